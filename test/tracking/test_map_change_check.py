"""The tracker beside a changing map, with a planner that confirms maps late or never."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support.rooms import START, distance_to, room

from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.regulator import Motion
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.checks.map_change import HeardMap, MapChangeCheck
from mcmp_ros.tracking.loop import TrackingLoop
from mcmp_ros.tracking.reference import Activity, Reference, Tube
from mcmp_ros.tracking.stopping import StoppingTrajectory

DT, STEPS, RADIUS, TIMEOUT = 0.1, 80, 0.2, 0.5
LINE = Trajectory.of_poses(np.append(START, 0.0) + np.outer(np.arange(STEPS + 1), [0.05, 0.0, 0.0]), DT)
TUBE = Tube(clearance=0.09, reach=0.32)
EMPTY = HeardMap("empty", "map", room())


def heard(*boxes, **placing):
    return HeardMap(repr((boxes, placing)), "map", room(*boxes, value=1, **placing))


def drive(map_at, lag=None, first=EMPTY, changes=()):
    """The track and the last report. The planner confirms each map `lag` steps late, or with None never."""
    settings = Settings().updated(dict(changes)).as_base()
    model = robot_model(settings, 2)
    loop, track = TrackingLoop(model, map_check_timeout=TIMEOUT), [np.array(START)]
    guard, tracker = loop.map_check, loop.tracker
    if first:
        guard.confirm(first.digest)
        guard.hear(first, 0.0)
    plan = Reference(
        1, RobotSpec.of(settings).fingerprint, 0.0, LINE, model.initial_belief.filter_covariance, tube=TUBE
    )
    for step in range(STEPS + 2):
        loop.receive(plan, step * DT)
        if current := map_at(step):
            guard.hear(current, step * DT)
        if lag is not None and step >= lag and (checked := map_at(step - lag)):
            guard.confirm(checked.digest)
        tracker.observe(Odometry(step * DT, track[-1], 0.0, np.zeros(2)))
        track.append(track[-1] + tracker.tick(step * DT).linear * DT)
    return np.array(track), tracker.report()


@pytest.mark.parametrize("changes", [{}, {"robot.max_acceleration": 0.65}])
@pytest.mark.parametrize("ahead", [0.4, 2.0])
def test_the_robot_stops_short_of_an_obstacle_that_no_planner_has_seen(changes, ahead):
    box = (2.0 + RADIUS + ahead, 1.9, 2.4 + ahead, 2.1)
    track, report = drive(lambda step: heard(box) if step == 20 else None, changes=changes)
    assert report.activity is Activity.STOPPED and "new obstacle" in report.reason
    assert distance_to(box, track) > RADIUS + TUBE.clearance


def test_an_obstacle_beside_the_path_gives_the_planner_a_moment_and_no_more():
    beside = heard((1.0, 2.35, 5.0, 2.5))
    report = drive(lambda step: beside if step == 20 else None)[1]
    assert report.activity is Activity.STOPPED and report.step * DT == pytest.approx(2.0 + TIMEOUT, abs=0.11)
    assert drive(lambda step: beside if step == 20 else None, lag=4)[1].activity is Activity.ARRIVED


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_an_edge_that_flickers_does_not_stop_a_robot_with_a_healthy_planner(lag):
    maps = [
        heard((3.0, 2.25 + 0.05 * (number % 2), 3.2, 4.0), (0, 0, number / 20, 0.1)) for number in range(99)
    ]
    assert drive(maps.__getitem__, lag)[1].activity is Activity.ARRIVED


def test_changes_far_from_the_path_or_behind_the_robot_need_no_planner():
    def map_at(step):
        return heard((step / 20, 2.8, 6.0, 3.0), *[(0.9, 1.9, 1.1, 2.1)] * (step > 20))

    assert drive(map_at)[1].activity is Activity.ARRIVED


def test_a_map_that_grows_or_shrinks_is_compared_by_place():
    wall = (0.0, 2.3, 6.0, 2.5)
    grown = heard((1.0, 3.3, 7.0, 3.5), size=(8.0, 6.0), origin=(-1.0, -1.0, 0.0))
    assert drive(lambda _: grown, first=heard(wall))[1].activity is Activity.ARRIVED
    track, report = drive(lambda _: heard(wall, size=(3.0, 4.0)), first=heard(wall))
    assert report.activity is Activity.STOPPED and 2.0 < track[-1, 0] < 3.0 - RADIUS
    assert "frame changed" in drive(lambda _: replace(grown, frame="other"))[1].reason


def test_without_a_map_that_the_planner_shares_the_tracker_drives_as_told():
    assert drive(lambda _: None, first=None)[1].activity is Activity.ARRIVED
    assert (
        drive(lambda step: heard((3.0, 0.0, 3.0 + step / 20, 4.0)), first=None)[1].activity
        is Activity.ARRIVED
    )


def test_an_old_confirmation_does_not_cover_a_map_that_comes_back():
    blocked, model = heard((1.3, 1.9, 1.5, 2.1)), robot_model(Settings().as_base(), 2)
    reference = Reference(1, "", 0.0, LINE, np.eye(3), tube=TUBE)
    stopping = StoppingTrajectory(model, Motion(LINE, None), reference, np.zeros(3), True, 9.0)
    for first, second in itertools.product([False, True], repeat=2):
        guard = MapChangeCheck(model, TIMEOUT)
        for each, is_confirmed_first in (
            (blocked, first),
            (blocked, second),
            (EMPTY, first),
            (EMPTY, second),
        ):
            if is_confirmed_first:
                guard.confirm(each.digest)
            guard.hear(each, 0.0)
            guard.confirm(each.digest)
        guard.begin_plan()
        assert not guard.stop_reason(stopping)
        guard.hear(blocked, 9.0)
        assert "new obstacle at (1.3" in guard.stop_reason(stopping).message
