import numpy as np
import pytest

from mcmp_ros.mission.start_filter import StartFilter
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings


def test_the_start_filter_averages_at_rest_and_follows_a_jump():
    start_filter, rng = StartFilter(robot_model(Settings(), 2)), np.random.default_rng(0)
    errors = []
    for step in range(2000):
        start_filter.observe(Odometry(0.1 * step, rng.normal(0, 0.05, 2), 0.0, np.zeros(2)))
        errors.append(start_filter.estimate.position)
    assert np.var(errors) < start_filter.estimate.covariance[0, 0] < 0.0016
    assert start_filter.belief(start_filter.estimate).filter_covariance == pytest.approx(0.0016 * np.eye(2))
    start_filter.observe(Odometry(200.0, np.array([1.0, 0.0]), 0.0, np.zeros(2)))
    assert start_filter.estimate.position.tolist() == [1.0, 0.0]
    assert start_filter.belief(start_filter.estimate).filter_covariance == pytest.approx(0.0025 * np.eye(2))


@pytest.mark.parametrize(("reported", "assumed"), [(0.0025, 0.0005), (0.09, 0.0875)])
def test_a_restart_trusts_the_filter_unless_the_localiser_is_lost(reported, assumed):
    start_filter = StartFilter(robot_model(Settings(), 2))
    for step in range(30):
        start_filter.observe(
            Odometry(0.1 * step, np.zeros(2), 0.0, np.zeros(2), covariance=reported * np.eye(2))
        )
    start_filter.has_been_tracked = True
    assert start_filter.belief(start_filter.estimate).filter_covariance[0, 0] == pytest.approx(
        assumed, rel=0.2
    )
