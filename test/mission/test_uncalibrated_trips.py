"""A robot that was told only its body and its limits, or something false."""

import math

import numpy as np
import pytest
from support.crowds import ROBOT, Crowd, cross
from support.scanning_cases import BRISK, drive, mapped, walled
from support.unknown_base import EAST, FAULTLESS, TOLD, WEST, Robot, Truth, calibrated, door
from support.wheeled_cases import rectangle

from mcmp_ros import Navigator, Settings


def response(robot):
    learnt = robot.navigator.learnt
    return learnt["robot.delay"] + learnt["robot.lag"]


@pytest.mark.parametrize(
    ("speed", "delay", "lag"), [(0.5, 0.1, 0.15), (0.9, 0.1, 0.15), (1.0, 0.2, 0.2), (0.5, 0.2, 0.3)]
)
def test_a_late_base_learns_its_response_and_passes_a_door(speed, delay, lag):
    told = TOLD | {"robot.speed": speed, "robot.max_speed": 1.2 * speed}
    robot = Robot(Truth(delay, lag), door(1.1), told, start=(4.0, 0.9))
    assert [robot.drive_to(goal) for goal in (EAST, WEST)] == ["arrived"] * 2 and robot.clearance > 0
    assert response(robot) == pytest.approx(delay + lag, abs=0.04)
    assert robot.navigator.learnt["noise.latency"] < 0.06


def test_a_new_robot_sets_off_gently_and_is_soon_as_fast_as_one_that_was_told_the_truth():
    fast = TOLD | {"robot.speed": 1.0, "robot.max_speed": 1.2}
    new = Robot(Truth(0.1, 0.15), told=fast)
    told = Robot(Truth(0.1, 0.15), told=fast | {"robot.delay": 0.1, "robot.lag": 0.15})
    assert all(robot.drive_to(goal) == "arrived" for robot in (new, told) for goal in (EAST, WEST, EAST))
    assert max(new.commands[:15])[0] < 0.5 < max(told.commands[:15])[0]
    starts = new.time, told.time
    assert new.drive_to(WEST) == told.drive_to(WEST) == "arrived"
    assert new.time - starts[0] < 1.1 * (told.time - starts[1])


def test_a_declared_response_that_is_false_stops_the_robot_and_is_replaced():
    told = TOLD | FAULTLESS | {"robot.speed": 1.0, "robot.max_speed": 1.2}
    robot = Robot(Truth(0.2, 0.2, wander=0.0), door(0.8), told)
    assert robot.drive_to(EAST) == "arrived" and robot.clearance > 0
    assert response(robot) == pytest.approx(0.4, abs=0.06)
    assert any("The base obeys" in message for message in robot.messages)


def test_a_localiser_of_which_nothing_was_said_is_given_room_to_wander():
    pillar = (4.5, 0.0, 5.5, 2.6)
    robots = [Robot(Truth(wander=0.05), [pillar], seed=seed) for seed in range(3)]
    assert [robot.drive_to((8.5, 1.2)) for robot in robots] == ["arrived"] * 3
    assert min(robot.clearance for robot in robots) > 0.05


def test_wrong_wheels_are_learnt():
    robot = Robot(Truth(0.1, 0.1, speed_factor=0.92, turn_factor=1.08), door(1.2))
    assert [robot.drive_to(goal) for goal in (EAST, WEST, EAST, WEST)] == ["arrived"] * 4
    learnt = robot.navigator.learnt
    assert learnt["robot.speed_factor"] == pytest.approx(0.92, abs=3 * learnt["noise.scale"])
    assert learnt["robot.turn_factor"] == pytest.approx(1.08, abs=3 * learnt["noise.scale"])
    assert learnt["noise.scale"] < 0.025 and Settings().updated(TOLD).updated(learnt).robot.speed_factor < 1


def test_a_new_load_is_noticed():
    robot = Robot(Truth(0.04, 0.05), door(1.2))
    assert robot.drive_to(EAST) == "arrived" and response(robot) < 0.15
    robot.truth.lag = 0.35
    assert [robot.drive_to(goal) for goal in (WEST, EAST)] == ["arrived"] * 2 and robot.clearance > 0
    assert response(robot) == pytest.approx(0.39, abs=0.08)


@pytest.mark.parametrize(("allowed", "seconds"), [(0.3, 13.0), (0.0, 10.0), (0.0, 25.0)])
def test_a_base_that_is_slowed_or_held_keeps_its_plan_and_learns_nothing_false(allowed, seconds):
    robot = Robot(Truth(0.1, 0.1), door(1.2))
    navigator = robot.navigator
    assert robot.drive_to(EAST) == "arrived"
    navigator.set_goal(WEST)
    learnt = robot.run(7.0).navigator.learnt
    robot.truth.allowed = allowed
    robot.run(seconds)
    assert navigator.phase == "driving" and any("base" in warning for warning in navigator.warnings)
    robot.truth.allowed, released = 1.0, len(robot.commands)
    assert robot.finish() == "arrived" and robot.clearance > 0
    assert np.abs(np.diff(robot.commands[released - 1 : released + 20], axis=0)).max() <= 0.25
    assert response(robot) == pytest.approx(0.2, abs=0.04)
    assert navigator.learnt.get("robot.speed_factor", 1) == pytest.approx(
        learnt.get("robot.speed_factor", 1), abs=0.03
    )


def test_a_base_that_stays_held_gives_up_and_takes_the_next_goal():
    robot = Robot(Truth(0.1, 0.1))
    robot.navigator.set_goal(EAST)
    robot.run(5.0).truth.allowed = 0.0
    assert robot.finish() == "failed" and "not followed its commands" in robot.navigator.message
    robot.truth.allowed = 1.0
    assert robot.run(1.0).drive_to(EAST) == "arrived"


def test_wheels_that_slipped_for_a_moment_do_not_stop_every_later_plan():
    robot = Robot(Truth(0.1, 0.1, wander=0.0), told=TOLD | FAULTLESS | {
        "robot.delay": 0.1, "robot.lag": 0.1, "noise.process": 4e-4, "noise.measurement": 1e-5,
    })  # fmt: skip
    robot.navigator.set_goal(EAST)
    robot.run(3.0).truth.speed_factor = 0.55
    robot.run(2.0).truth.speed_factor = 1.0
    assert robot.finish() == "arrived" and any("The base drives at" in text for text in robot.messages)


def test_a_base_with_a_deadband_arrives():
    robot = Robot(Truth(0.1, 0.1, deadband=(0.05, 0.2)), door(1.2))
    assert robot.drive_to(EAST) == "arrived" and robot.clearance > 0
    assert math.dist(robot.pose[:2], EAST) < 0.25


def test_a_base_that_is_weaker_than_its_file_drives_at_what_it_makes():
    robot = Robot(
        Truth(0.05, 0.05, top_speed=0.22), told=TOLD | {"robot.speed": 0.27, "robot.max_speed": 0.3}
    )
    assert robot.drive_to(EAST) == "arrived" and robot.time < 1.5 * math.dist(WEST, EAST) / 0.22
    assert robot.navigator.learnt["robot.max_speed"] == pytest.approx(0.22, abs=0.01)


def test_a_fast_base_with_gentle_ramps_is_not_refused_for_errors_that_are_only_assumed():
    told = TOLD | {"robot.speed": 1.26, "robot.max_speed": 1.4, "robot.max_turn_acceleration": 0.5}
    robot = Robot(Truth(0.1, 0.15), door(1.2), told | {"robot.max_acceleration": 0.5})
    assert robot.drive_to(EAST) == "arrived" and robot.clearance > 0


def test_a_localiser_that_jumps_now_and_then_widens_nothing():
    robot = Robot(Truth(0.1, 0.1))
    first = robot.navigator.learnt
    robot.navigator.set_goal(EAST)
    for jump in (0.9, -0.9, 0.9, -0.9):
        robot.run(3.0).pose[1] += jump
    assert robot.finish() == "arrived"
    assert all(robot.navigator.learnt[name] == first[name] for name in ("noise.process", "noise.bias"))


def test_a_starved_tracker_keeps_to_its_path():
    robots = [Robot(Truth(0.05, 0.05, starved=0.2), door(1.1), seed=seed) for seed in range(3)]
    assert [robot.drive_to(EAST) for robot in robots] == ["arrived"] * 3
    assert min(robot.clearance for robot in robots) > 0.1


def test_nothing_is_imposed_where_nothing_changes_and_the_total_has_every_trip():
    robot, total = Robot(Truth(0.15, 0.2, 0.95, 1.05, wander=0.03), door(1.2)), 0.0
    for goal in (EAST, WEST, EAST):
        assert robot.drive_to(goal) == "arrived" and robot.navigator.risk_imposed == 0
        total += robot.navigator.risk_spent
    assert robot.navigator.risk_total == pytest.approx(total)


@pytest.mark.parametrize("seed", range(3))
def test_a_heavy_robot_with_a_lidar_passes_a_door_that_is_little_wider(seed):
    told = {
        "robot.model": "unicycle", "robot.footprint": rectangle(0.55, 0.55, 0.45), "robot.dt": 0.05,
        "robot.speed": 0.9, "robot.max_speed": 1.0, "robot.max_acceleration": 0.5, "robot.max_turn_rate": 1.0,
        "robot.max_turn_acceleration": 0.5, "lidar.range": 3.0, "lidar.period": 0.2, "planner.slack": 0.02,
        "tracking.state_weight": 1.0, "noise.measurement": 1e-5, "noise.initial": 4e-4,
    }  # fmt: skip
    room = walled(8, 4, (4.0, 0, 4.2, 1.4), (4.0, 2.6, 4.2, 4))
    truth = BRISK | told | {"robot.delay": 0.1, "robot.lag": 0.15}
    run = drive(told, mapped(room), room, (2.0, 1.2, 0.0), (6.5, 2.5), seed, truth, Settings().updated)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched, trip.messages


def test_plans_count_on_no_more_than_the_lidar_sees():
    room, truth = walled(4, 2.4, (0.8, 0, 1.2, 0.4)), {"lidar.range": 2.0, "lidar.field_of_view": 4.0}
    run = drive(BRISK, mapped(room), room, (0.5, 1.2, 0.0), (3.5, 1.2), truth=truth)
    assert run.finish().phase == "arrived"
    assert {name: run.navigator.learnt[name] for name in truth} == pytest.approx(truth, abs=0.05)


def test_somebody_who_zigzags_widens_the_prediction():
    room = walled(14, 8)
    navigator = Navigator(calibrated(ROBOT), mapped(room, 0.1))
    zigzag = Crowd.walking([(0.7 * turn, 6.0 + turn % 2, 7.0) for turn in range(60)])
    assert cross(ROBOT, room, None, (1.0, 1.5, 0.0), (13.0, 1.5), zigzag, navigator=navigator).arrived
    assert navigator.learnt["movers.spread"] >= 1.5 * Settings().movers.spread


def test_old_odometry_widens_the_model():
    robot = Robot(Truth(), told=TOLD | FAULTLESS | {"noise.measurement": 1e-5})
    observe, late = robot.navigator.observe_pose, []
    robot.navigator.observe_pose = lambda *sample: (
        late.append(sample) or observe(*late[max(len(late) - 4, 0)])
    )
    assert robot.run(1.0).drive_to(EAST) == "arrived"
    assert any("too old" in message for message in robot.messages)
    assert robot.navigator.learnt["noise.measurement"] > 1e-4
