"""Where TF puts the robot, and when that may not be used. Real tf2 is in ros/test_real_localiser.py."""

import math

import numpy as np
import pytest

from mcmp_ros.calibration.recorded_tf import RecordedTransform, TfReplay
from mcmp_ros.perception.localisation.localiser import (
    LocaliserFault,
    LocaliserFeed,
    TransformWatch,
    worst_deviation,
)
from mcmp_ros.robots.odometry import Odometry

DT = 0.02


def sent(parent, child, times, ahead=0.0, place=lambda time: (0.0, 0.0, 0.0)):
    def values(x, y, yaw):
        return np.array([x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)])

    return [RecordedTransform(time, time + ahead, parent, child, values(*place(time))) for time in times]


def placed(transforms, now, frame="odom"):
    """The robot, whose odometry message says that it is at the origin."""
    replay = TfReplay(transforms)
    replay.advance(now)
    return replay.tree.place_robot("map", frame, "base", np.eye(4), now)


def first_fault(transforms, until=20.0):
    replay, watch = TfReplay(transforms), TransformWatch(0.7, 2.0, 0.5)
    for now in np.arange(1.0, until, DT):
        replay.advance(now)
        try:
            watch.check(replay.tree.place_robot("map", "odom", "base", np.eye(4), now), now, now)
        except LocaliserFault as fault:
            return now, str(fault)
    return None


EKF = sent("odom", "base", np.arange(0, 20, 1 / 30), place=lambda time: (time, 0.0, 0.0))
STATIC = sent("map", "odom", [0.0], ahead=math.inf, place=lambda _: (1.0, 2.0, math.pi / 2))


@pytest.mark.parametrize("frame", ["odom", "wheels"])
def test_where_tf_has_the_robot_it_counts_as_of_its_own_stamp(frame):
    slow = sent("map", "odom", [0.0, 1.0, 2.0], place=lambda _: (1.0, 2.0, math.pi / 2))
    placement = placed(EKF + slow, 2.91, frame)
    assert placement.time == pytest.approx(2.9) and placement.pose[:2, 3] == pytest.approx([1.0, 4.9])


def test_tf_counts_also_on_a_map_in_the_odometrys_frame():
    direct = [each._replace(parent="map") for each in EKF]
    assert placed(direct, 3.01, frame="map").pose[:2, 3] == pytest.approx([3.0, 0.0])


def test_otherwise_the_message_counts():
    assert placed(STATIC, 3.0).pose[:2, 3] == pytest.approx([1.0, 2.0])
    assert placed(EKF + STATIC, 3.0, frame="map").pose == pytest.approx(np.eye(4))
    assert placed(EKF, 3.0) is None


def test_the_map_need_not_be_the_root_and_a_loop_does_not_hang():
    world = sent("world", "map", [0.0], math.inf, lambda _: (5.0, 0.0, 0.0)) + sent(
        "world", "odom", [0.0], math.inf
    )
    assert placed(EKF + world, 3.01).pose[:2, 3] == pytest.approx([-2.0, 0.0])
    assert placed(EKF + sent("base", "odom", [0.0]), 3.0) is None


@pytest.mark.parametrize(
    ("period", "ahead"),
    [(0.2, 1.0), (0.02, 0.2), (0.1, 0.0), (0.5, 1.0)],
    ids=["amcl", "slam", "ekf", "2 Hz"],
)
@pytest.mark.parametrize("ekf", [[], EKF], ids=["wheels", "fused"])
def test_a_localiser_that_stops_is_noticed_within_a_second(period, ahead, ekf):
    times = np.arange(0, 5.001, period)
    when, reason = first_fault(ekf + sent("map", "odom", times, ahead))
    assert 5.0 < when < 6.0 and "map → odom has stopped" in reason


def test_an_ekf_that_stops_is_noticed_too():
    assert 5.0 < first_fault(STATIC + EKF[:151])[0] < 5.6


def test_slow_uneven_and_static_transforms_are_no_fault():
    scans = np.arange(0, 21, 0.2) + np.random.default_rng(0).uniform(0, 0.05, 105)
    stalled = [
        each._replace(stamp=each.recorded // 1.5 * 1.5 + 0.2)
        for each in sent("map", "odom", np.arange(0, 21, DT))
    ]
    for localiser in (
        STATIC,
        sent("map", "odom", np.delete(scans, [20, 21, 50]), ahead=1.0),  # It drops scans.
        sent("map", "odom", np.arange(0, 21, 1.5)),
        stalled,  # slam_toolbox repeats its transform while it closes a loop.
    ):
        assert first_fault(EKF + localiser) is None


@pytest.mark.parametrize(
    ("covariance", "is_lost"),
    [
        (np.diag([0.25, 0.25]), False),  # RViz's 2D Pose Estimate
        (np.zeros((2, 2)), False),
        (np.diag([0.01, 1.5]), True),
        (np.array([[0.7, 0.6], [0.6, 0.7]]), True),  # along a slanted corridor
        (np.full((2, 2), math.nan), True),
        (np.diag([1e308, 1e308]), True),
    ],
)
def test_the_localisers_own_covariance_is_an_alarm(covariance, is_lost):
    def is_refused(lost_deviation):
        feed, rest = LocaliserFeed(DT, lost_deviation), np.zeros(2)
        sample = Odometry(1.0, rest, 0.0, rest, localiser_deviation=worst_deviation(covariance))
        return not feed.accept(sample, 1.0, False) and "lost" in str(feed.fault)

    assert is_refused(1.0) == is_lost and not is_refused(0.0)
