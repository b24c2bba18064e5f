"""Trips of a Navigator among people who do not dodge, and beside another robot."""

import numpy as np
import pytest
import shapely
from support.crowds import LIDAR, ROBOT, Crowd, corridor_swap, cross, door_swap, swap
from support.scanning_cases import mapped, walled
from support.unknown_base import calibrated

from mcmp_ros import Navigator, Planner, Settings
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.robots.regulator import Motion
from mcmp_ros.tracking.checks.dynamic_obstacles import DynamicObstacleCheck
from mcmp_ros.tracking.reference import Reference
from mcmp_ros.tracking.stopping import StoppingTrajectory

WALLS = walled(8, 8)
WORLD, START, GOAL = mapped(WALLS, 0.1), (1.0, 4.0, 0.0), (7.0, 4.0)
CROSSING = [(0, 4.5, -1.6), (10, 4.5, 10.4)]
SEEN = ROBOT | LIDAR | {"lidar.beams": 240}


def trip(*walks, values=ROBOT, **options):
    return cross(values, WALLS, WORLD, START, GOAL, Crowd.walking(*walks), **options)


def assert_safe(crossing, longest):
    assert crossing.arrived and not (crossing.hit or crossing.bumped or crossing.touched), crossing.messages
    assert crossing.time < longest and 0 < crossing.risk_spent <= ROBOT["movers.alpha"]


def test_a_robot_without_movers_alpha_runs_into_the_one_who_crosses():
    assert trip(CROSSING, values=ROBOT | {"movers.alpha": 0.0}).hit


def test_it_slows_once_and_passes_behind_one_who_crosses():
    crossing = trip(CROSSING)
    assert_safe(crossing, 10.5)
    speeds = crossing.speeds[10:-12]
    assert speeds.min() > 0.15 and np.count_nonzero(np.diff(speeds < 0.65)) == 2


@pytest.mark.parametrize(
    "walk", [[(0, 4, 4.05), (99, 4, 4.05)], [(0, 10, 4), (10, 0, 4)]], ids=["stands", "comes"]
)
def test_it_drives_round_one_who_is_in_the_way(walk):
    crossing = trip(walk)
    assert_safe(crossing, 10.0)
    assert np.ptp(crossing.track[1]) > 0.5 and crossing.speeds[10:-12].min() > 0.15


def test_it_brakes_for_one_who_swerves_whatever_the_planner_does():
    navigator = Navigator(calibrated(ROBOT), WORLD)
    update = navigator._mission.update
    navigator._mission.update = lambda world, now: update(world, now) if now < 2.1 else []
    swerving = [(0, 1.5, 5.3), (2.2, 3.7, 5.3), (3.2, 3.7, 4.0), (9, 3.7, 4.0)]
    crossing = trip(swerving, navigator=navigator, patience=3.9)
    assert not crossing.hit and any("too near" in text for text in crossing.messages)


def test_it_waits_while_one_stands_on_the_goal_and_a_new_goal_has_a_fresh_account():
    navigator = Navigator(calibrated(ROBOT), WORLD)
    crossing = trip([(0, 7, 4), (9, 7, 4), (12, 7, 7.5)], navigator=navigator)
    assert_safe(crossing, 20.0)
    assert crossing.time > 10
    navigator.move_goal((6, 2))
    assert navigator.mover_risk_spent == crossing.risk_spent
    navigator.set_goal((2, 2))
    assert navigator.mover_risk_spent == 0


def test_the_lidar_alone_sees_one_who_crosses_and_remembers_no_wall():
    navigator, most = Navigator(calibrated(SEEN), WORLD), [0]
    step, memory = navigator.step, navigator._loop.tracking.perception.memory
    navigator.step = lambda now: (most.append(len(memory.returns().unmapped.points)), step(now))[1]
    assert_safe(trip(CROSSING, values=SEEN, navigator=navigator), 12.0)
    assert max(most) < 3


def test_it_stands_while_somebody_stays_within_its_outline():
    navigator = Navigator(calibrated(SEEN), WORLD)
    navigator.set_goal, set_goal, step = lambda _: None, navigator.set_goal, navigator.step
    navigator.step = lambda now: (round(now, 1) == 2.5 and set_goal(GOAL), step(now))[1]
    leaning = [(0, 1.0, 6.4), (2.1, 1.0, 4.27), (7, 1.0, 4.27), (9, 1.0, 6.4)]
    crossing = trip(leaning, values=SEEN, navigator=navigator, patience=10.0)
    assert crossing.bumped and not crossing.hit and crossing.speeds[-1] > 0.5


def test_it_leaves_straight_ahead_where_it_has_no_room_to_turn_beside_somebody():
    beside = Crowd.walking([(0, 0.85, 4.68), (99, 0.85, 4.68)])
    crossing = cross(ROBOT, WALLS, WORLD, START, (1.0, 1.5), beside)
    assert_safe(crossing, 15.0)


def test_it_is_slow_beside_a_corner_if_told_to_be():
    walls = walled(8, 3.2, (0, 0, 4, 2))
    crossing = cross(
        ROBOT | {"movers.corner_speed": 0.3}, walls, mapped(walls), (0.6, 2.6, 0), (7, 2.6), Crowd({})
    )
    along = crossing.track[0, 10::10]
    assert crossing.arrived and crossing.speeds[(along > 3.3) & (along < 3.8)].max() < 0.36
    assert crossing.speeds[along < 2].max() > 0.75 and crossing.speeds[along > 5].max() > 0.75


@pytest.mark.parametrize(
    ("setting", "seed", "longest"),
    [
        (corridor_swap, 0, 13.0),
        (corridor_swap, 503, 15.0),
        (door_swap, 8, 40.0),
        (door_swap, 1046, 40.0),
        (door_swap, 735, 40.0),
    ],
)
def test_two_robots_swap_places(setting, seed, longest):
    walls, places, delay = setting(seed)
    outcome = swap(ROBOT, walls, places, seed, delay)
    assert outcome.arrived and not (outcome.met or outcome.touched) and outcome.time < longest


def test_setting_off_is_charged_in_full_on_wheels_that_lag():
    model = Planner(Settings().updated(ROBOT | {"robot.lag": 0.25})).model(2)
    trajectory = model.timed(np.linspace([0, 0, 0], [3, 0, 0], 20))
    guard, gains = (
        DynamicObstacleCheck(model),
        model.gains(trajectory, model.initial_belief.filter_covariance),
    )
    guard.reported.observe(Detection(0.0, "near", 0.68, 0j, 0.3))
    guard.look(0.0)
    reference = Reference(1, "", 0.0, trajectory, np.eye(3))
    stopping = StoppingTrajectory(model, Motion(trajectory, gains), reference, np.zeros(3), True, 0.0)
    assert "too near" in guard.stop_reason(stopping).message
    assert model.braking(trajectory, 0) is None


@pytest.mark.parametrize("lead", [-1.5, 1.5])
def test_a_mover_with_a_wrong_time_still_counts(lead):
    navigator = Navigator(calibrated(ROBOT), WORLD)
    observe = navigator.observe_mover
    navigator.observe_mover = lambda now, *rest: observe(now + lead, *rest)
    crossing = trip([(0, 2.5, 4), (99, 2.5, 4)], navigator=navigator, patience=4.0)
    assert not crossing.hit and any(f"stamped {lead:+} s" in text for text in crossing.messages)


def test_a_thin_post_is_nobody():
    walls = walled(6, 1.5)
    crossing = cross(
        SEEN, walls | shapely.Point(3, 0.5).buffer(0.06), mapped(walls), (0.6, 0.8, 0), (5.3, 0.8), Crowd({})
    )
    assert crossing.arrived and not crossing.touched
