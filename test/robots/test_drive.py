import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mcmp_ros.mission.start_filter import StartFilter
from mcmp_ros.robots.drive import Drive
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.monitor import Monitor
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.sensing import Sensing
from mcmp_ros.settings import RobotSettings, Settings

velocities = st.tuples(st.floats(-1, 1), st.floats(-1, 1)).map(np.array)
yaws = st.floats(-math.pi, math.pi)
MODEL = LinearModel.from_settings(Settings(), 2)
LIMITED = RobotSettings(drive="differential", max_speed=0.6, max_acceleration=3.0, max_turn_rate=2.0)


@pytest.mark.parametrize("kind", ["holonomic", "differential"])
@given(velocity=velocities, yaw=yaws)
def test_a_held_twist_moves_the_planned_point_exactly(kind, velocity, yaw):
    drive = Drive(RobotSettings(drive=kind), 2)
    command = drive.command(velocity, yaw)

    def rates(_, state):
        moved = complex(*command.linear) * np.exp(1j * state[2])
        return [moved.real, moved.imag, command.turn_rate]

    end = solve_ivp(rates, (0, 0.1), [0, 0, yaw], rtol=1e-9, atol=1e-11).y[:, -1]
    moved = drive.point(end[:2], end[2]) - drive.point(np.zeros(2), yaw)
    np.testing.assert_allclose(moved, 0.1 * velocity, atol=1e-7)
    np.testing.assert_allclose(drive.velocity(command, yaw), velocity, atol=1e-9)
    assert kind == "holonomic" or command.linear[1] == 0


@given(wanted=velocities, previous=velocities, yaw=yaws)
def test_limits_are_kept_and_saturation_is_reported(wanted, previous, yaw):
    drive = Drive(LIMITED, 2)
    command, velocity, saturated = drive.limited(wanted, previous, yaw)
    assert abs(command.linear[0]) <= 0.6 + 1e-9 and abs(command.turn_rate) <= 2.0 + 1e-9
    np.testing.assert_allclose(drive.velocity(command, yaw), velocity, atol=1e-9)
    assert saturated or np.allclose(velocity, wanted, atol=1e-8)


def test_acceleration_is_limited_from_the_last_command():
    _, velocity, saturated = Drive(LIMITED, 2).limited(np.array([0.5, 0.0]), np.zeros(2), 0.0)
    assert saturated and velocity == pytest.approx([0.3, 0.0])


def test_late_and_frequent_samples_are_moved_to_the_present_and_averaged():
    drive, velocity = Drive(RobotSettings(), 2), np.array([0.5, 0.0])
    sensing = Sensing(drive, 2, 0.1)
    sensing.commanded(0.0, velocity, drive.command(velocity, 0.0))
    for time, error in ((0.6, 9.0), (0.75, 0.02), (0.8, -0.04), (0.7, 9.0)):
        sensing.observe(Odometry(time, np.array([0.5 * time, error]), 0.0, velocity))
    position, excess, _, age = sensing.measure(1.0)
    assert position == pytest.approx([0.5, -0.01]) and excess == pytest.approx([0, 0])
    assert age == pytest.approx(0.225) and sensing.measure(1.0, until=0.77).position[1] == pytest.approx(0.02)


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


@pytest.mark.parametrize(("scale", "doubted"), [(1.0, False), (2.0, True)])
def test_the_monitor_doubts_only_noise_beyond_the_model(scale, doubted):
    monitor, rng, warnings = Monitor(2), np.random.default_rng(0), []
    for _ in range(2000):
        monitor.is_jump(rng.normal(0, 0.05 * scale, 2), 0.0025 * np.eye(2))
        warnings.append(bool(monitor.warnings()))
    assert np.mean(warnings) > 0.95 if doubted else not any(warnings)
    assert monitor.innovation_ratio == pytest.approx(scale**2, rel=0.5)


def test_the_monitor_names_jumps_saturation_late_steps_and_old_odometry():
    monitor = Monitor(2)
    assert not monitor.is_jump(np.array([0.01, 0.0]), np.zeros((2, 2)))
    assert monitor.is_jump(np.array([0.5, 0.0]), 0.0025 * np.eye(2))
    for _ in range(10):
        monitor.count(saturated=True, late=True, drift=1.0)
    saturation, lateness, age = monitor.warnings()[-3:]
    assert "saturate" in saturation and "late" in lateness and "too old" in age
