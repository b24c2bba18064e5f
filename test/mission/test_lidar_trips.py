"""Trips of a Navigator with a lidar, on a base and among obstacles that are simulated independently."""

import math

import numpy as np
import pytest
import shapely
from support.amcl_errors import through_door
from support.scanning import Scene
from support.scanning_cases import BRISK, drive, mapped, no_map, walled
from support.scanning_places import corridor

ROOM = walled(4, 2.4, (0.8, 0, 1.2, 0.4), (2.8, 1.9, 3.3, 2.4))
BOX = shapely.box(1.9, 0.95, 2.2, 1.35)
WORLD, START, GOAL = mapped(ROOM), (0.5, 1.2, 0.0), (3.5, 1.2)
QUICK = BRISK | {"alpha": 0.01, "planner.slack": 0.0}


def under_way(scene=ROOM, world=WORLD, values=QUICK):
    run = drive(values, world, scene, START, GOAL)
    assert run.until(lambda: run.command[0] > 0.45, 5.0)
    return run


def assert_arrives(run, within=0.05):
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched, trip.messages
    assert math.dist(run.pose[:2], GOAL) < within
    return trip


def says(run, words):
    return any(words in text for text in run.messages)


def test_it_goes_round_a_box_that_the_map_lacks():
    assert assert_arrives(under_way(ROOM | BOX)).risk_spent <= QUICK["alpha"]


def test_with_no_map_it_passes_a_door_narrower_than_its_localisers_error_allows():
    door = walled(4, 2.4, (2.0, 0, 2.1, 1.4), (2.0, 1.8, 2.1, 2.4))
    assert_arrives(under_way(door, no_map(-0.5, -0.5, 4.5, 3)), within=0.3)


def test_it_brakes_in_the_step_of_the_scan_whatever_the_planner_does():
    run = under_way()
    run.until(lambda: run.steps % 2 == 0)
    run.navigator._mission.update = lambda world, now: []
    speed, (x, y, _) = run.command[0], run.pose
    run.scene = Scene(ROOM | shapely.box(x + 0.3, y - 0.3, x + 0.5, y + 0.3))
    run.step()
    assert run.command[0] < speed - 0.1 and says(run, "obstacle in the way")
    assert not run.finish(2.0).touched


def test_stray_returns_do_not_stop_it():
    run, rng = under_way(), np.random.default_rng(1)
    send = run.send

    def with_a_stray(scan):
        scan[0][rng.integers(80, 100)] = rng.uniform(0.15, 1.0)
        send(scan)

    run.send = with_a_stray
    assert_arrives(run)
    assert run.navigator._mission.counts.stops == 0


def test_a_short_range_slows_it_to_stop_within_sight():
    values = QUICK | {"lidar.range": 0.5}
    run, speeds = drive(values, no_map(-1, -1, 5, 3), shapely.box(1.2, -1, 1.4, 3), START, GOAL), []
    trip = run.finish(8.0, lambda: speeds.append(run.command[0]))
    assert 0.1 < max(speeds) < 0.35 and run.pose[0] > 0.7 and not trip.touched


def test_it_stands_while_the_scans_have_stopped():
    run = under_way()
    send, run.send = run.send, lambda scan: None
    assert run.until(lambda: not any(run.command), 1.2)
    assert not run.until(lambda: any(run.command), 2.0) and "scans have stopped" in run.navigator.message
    run.send = send
    assert_arrives(run)


def test_wheels_that_spin_never_arrive():
    run = under_way()
    run.base.scale[:] = 0.0
    assert run.until(lambda: not any(run.command), 1.5)
    assert run.finish(60.0).phase == "failed" and says(run, "the robot is stuck")


def test_it_stops_and_says_so_when_it_is_not_where_the_map_is():
    run = under_way()
    run.scene = Scene(shapely.Point(1.0, 1.5).buffer(2.9).exterior.buffer(0.1))
    assert run.until(lambda: not any(run.command), 1.2)
    trip = run.finish(60.0)
    assert trip.phase == "failed" and "lost" in trip.message


def test_it_arrives_in_truth_while_the_localiser_runs_away():
    run = under_way()
    run.localise = lambda: run.pose + np.array([0.4, 0.2, 0.1]) * run.now
    assert_arrives(run)


@pytest.mark.parametrize(("recording", "seed"), [("willow", 1), ("depot", 0)])
def test_the_burger_passes_a_door_of_40_cm_with_the_errors_of_real_amcl(recording, seed):
    trip, errors = through_door(recording, seed)
    assert errors.max() > 0.1 and trip.phase == "arrived" and not trip.touched


@pytest.mark.parametrize("off", [0.0, 3.0], ids=["a localiser that keeps up", "one that is lost"])
def test_after_a_blind_stretch_it_arrives_only_if_something_says_so(off):
    hall, values = walled(12, 12), QUICK | {"lidar.range": 1.5, "noise.heading": 1.5e-3, "noise.bias": 0.02}
    run = drive(values, mapped(hall, 0.1), hall, (0.8, 0.8, 0.8), (4.5, 4.5), seed=3)
    run.localise = lambda: run.base.localise()[:, 0] + [off * min(max(run.now - 4, 0) / 5, 1), 0, 0]
    trip = run.finish(60.0)
    if off:
        assert trip.phase == "failed" and "may be lost" in trip.message
    else:
        assert trip.phase == "arrived" and math.dist(run.pose[:2], (4.5, 4.5)) < 0.25


def test_a_smooth_corridor_is_no_stall():
    site = corridor(np.random.default_rng(130))
    run = drive(QUICK | {"alpha": 0.1}, *site, seed=130)
    assert not run.until(lambda: says(run, "stuck"), 12.0) and run.navigator.phase == "driving"


def at_rest_in_a_hall(*boxes):
    hall = walled(14, 14, *boxes)
    run = drive(QUICK | {"lidar.range": 2.0}, mapped(hall), hall, (4.0, 4.0, 0.0))
    run.until(lambda: False, 3.0)
    return run


def sets_off_from(run):
    run.until(lambda: False, 1.0)
    run.navigator.set_goal((7.0, 7.0))
    assert run.until(lambda: run.navigator.plan, 2.0), run.navigator.message
    return run.navigator.plan.trajectory.positions[0]


@pytest.mark.parametrize(
    ("boxes", "jump"),
    [([], (0, 25, 0)), ([(5.5, 3.9, 5.7, 4.1)], (5, 5, 0))],
    ids=["off the map", "off a post"],
)
def test_a_localiser_that_jumps_at_rest_is_not_followed_against_the_evidence(boxes, jump):
    run = at_rest_in_a_hall(*boxes)
    run.localise = lambda: run.pose + jump
    assert math.dist(sets_off_from(run), (4, 4)) < 0.3


def test_a_robot_that_is_carried_out_of_sight_takes_its_new_pose():
    run = at_rest_in_a_hall((5.5, 3.9, 5.7, 4.1))
    run.base.pose[:2] += 5.0
    assert math.dist(sets_off_from(run), (9, 9)) < 0.3


def test_a_localiser_that_drifts_off_among_changed_furniture_is_not_followed():
    things = shapely.box(5.3, 3.3, 5.6, 3.6) | shapely.box(4.0, 5.5, 5.0, 5.8)
    seen = shapely.box(5.3, 3.3, 5.6, 3.6) | shapely.box(5.5, 4.6, 5.8, 5.6)
    hall, values = walled(12, 12), QUICK | {"lidar.range": 2.0, "noise.heading": 1.5e-3}
    run = drive(values, mapped(hall | things), hall | seen, (0.8, 0.8, 0.8), (4.5, 4.5), seed=3)
    run.localise = lambda: run.base.localise()[:, 0] + [2 * min(max(run.now - 4, 0) / 5, 1), 0, 0]
    trip = run.finish(60.0)
    assert trip.phase == "arrived" and math.dist(run.pose[:2], (4.5, 4.5)) < 0.15
