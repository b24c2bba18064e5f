"""Lidars as their drivers send them, for a robot that is told nothing of its lidar."""

import math

import numpy as np
import pytest
import shapely
from support.real_lidars import round_robot, spoiling, sweeping
from support.scanning import Scene
from support.scanning_cases import mapped, no_map, walled

ROOM = walled(7, 4, (1.5, 0, 2.1, 0.6), (3.4, 0, 3.55, 2.6), (5.5, 3.2, 6.2, 4))
WORLD, START, GOAL = mapped(ROOM), (1.0, 1.5, 0.0), (5.5, 1.0)
BOX = shapely.box(2.6, 1.0, 3.0, 2.0)


def arrives(run, goal=GOAL, within=45.0):
    trip = run.finish(within)
    assert trip.phase == "arrived" and not trip.touched, trip.messages
    assert math.dist(run.pose[:2], goal[:2]) < 0.1
    return trip


def calibration_after_a_tour(run):
    for goal in (GOAL, (1.0, 3.0), (6.0, 2.0)):
        run.navigator.set_goal(goal)
        arrives(run, goal)
    return run.navigator._loop.tracking.perception._estimator.calibration


@pytest.mark.parametrize("told", [{}, {"lidar.range": 3.0, "lidar.period": 0.2}], ids=["nothing", "wrongly"])
def test_the_scans_describe_the_lidar(told):
    run = round_robot(
        WORLD, ROOM | BOX, START, GOAL, told=told, truth={"lidar.beams": 500, "lidar.field_of_view": 5.0}
    )
    arrives(run)
    known = {"lidar.period": 0.1} | run.navigator.learnt
    assert [known[f"lidar.{name}"] for name in ("range", "beams", "field_of_view", "period")] == [
        12,
        500,
        5,
        0.1,
    ]


def test_a_robot_that_is_told_it_has_no_lidar_says_that_it_ignores_scans():
    run = round_robot(WORLD, ROOM, START, told={"lidar.range": 0.0})
    run.step()
    assert run.navigator.warnings == ["Scans are ignored, since lidar.range is 0."]


@pytest.mark.parametrize("world", [WORLD, no_map(-1, -1, 8, 5)], ids=["on a map", "without one"])
@pytest.mark.parametrize(("sweep", "lateness"), [(-0.2, 0.0), (0.2, 0.1)], ids=["newest first", "late"])
def test_it_finds_when_each_beam_was_taken(world, sweep, lateness):
    truth = {"lidar.period": 0.2, "noise.bias": 0.0, "noise.yaw_bias": 0.0}
    run = sweeping(round_robot(world, ROOM, START, truth=truth), sweep, lateness)
    found = calibration_after_a_tour(run)
    assert (found.sweep, found.delay) == pytest.approx((sweep, -lateness), abs=0.03)
    assert run.navigator.learnt["robot.delay"] + run.navigator.learnt["robot.lag"] == pytest.approx(
        0.15, abs=0.05
    )
    assert run.navigator._mission.counts.stops <= 3


def test_it_finds_a_mount_that_is_off():
    run = round_robot(WORLD, ROOM, START, mount=(0.1, 0.02, math.radians(1)))
    send = run.send
    run.send = lambda scan: send([*scan[:-1], (0.1, 0.0, 0.0)])
    found = calibration_after_a_tour(run)
    assert found.y > 0.005 and found.yaw == pytest.approx(math.radians(1), abs=0.01)


@pytest.mark.parametrize("code", [math.inf, math.nan, 0.0])
@pytest.mark.parametrize(
    "world", [mapped(walled(30, 30), 0.1), no_map(5, 5, 20, 20)], ids=["on a map", "without"]
)
def test_a_lidar_that_loses_every_echo_stops_the_robot_until_it_has_them_again(world, code):
    box, truth = shapely.box(12.5, 9.5, 13.0, 10.5), {"lidar.range": 5.0}
    run, is_covered = round_robot(world, box, (10.0, 10.0, 0.0), (15.0, 10.0), truth=truth), []
    spoiling(run, lambda ranges: np.where(np.isinf(ranges) | bool(is_covered), code, ranges))
    assert run.until(lambda: run.pose[0] > 10.5, 10.0)
    is_covered.append(True)
    run.until(lambda: False, 6.0)
    assert run.pose[0] < 11.2 and "hold no readings" in run.navigator.message
    is_covered.clear()
    assert run.finish(45.0).phase == "arrived"


@pytest.mark.parametrize("code", [math.nan, 0.0, 4.5])
def test_any_way_to_say_no_echo_clears_what_has_left(code):
    corridor, truth = shapely.box(0, -0.1, 20, 0) | shapely.box(0, 1.2, 20, 1.3), {"lidar.range": 3.5}
    run = round_robot(mapped(corridor), corridor | shapely.box(7, 0, 7.2, 1.2), (5.0, 0.6, 0.0), truth=truth)
    spoiling(run, lambda ranges: np.where(np.isinf(ranges), code, ranges)).until(lambda: False, 2.0)
    run.scene = Scene(corridor)
    run.navigator.set_goal((9.0, 0.6))
    assert run.finish(30.0).phase == "arrived"


def test_a_sector_that_a_filter_blanks_clears_nothing():
    run = round_robot(WORLD, ROOM | BOX, START, (*START[:2], math.pi))
    spoiling(run, lambda ranges: np.where(np.abs(run.lidar.angles) > 2.3, 13.0, ranges))
    assert run.finish(15.0).phase == "arrived" and not run.until(lambda: False, 2.0)
    points = run.navigator._mission.returns.unmapped.points
    assert shapely.dwithin(BOX, shapely.points(points), 0.05).sum() > 20


def test_an_infinite_range_max_is_taken():
    run = round_robot(WORLD, ROOM | BOX, START, GOAL)
    send = run.send
    run.send = lambda scan: send([*scan[:3], math.inf, scan[4]])
    arrives(run)


def test_specks_of_sunlight_are_nobody():
    rng, durations, seen = np.random.default_rng(0), [], set()
    for share in (0.0, 0.01):
        run = round_robot(WORLD, ROOM, START, GOAL, told={"movers.alpha": 0.01})
        spoiling(
            run, lambda ranges, share=share: ranges * np.where(rng.random(360) < share, rng.random(360), 1.0)
        )
        trip = run.finish(60.0, lambda run=run: seen.update(run.navigator.movers))
        durations.append(run.now if trip.phase == "arrived" else math.inf)
    assert not seen and durations[1] < 1.15 * durations[0] < 40


def test_posts_that_move_with_the_robot_are_the_robot():
    run = round_robot(WORLD, ROOM, START, GOAL)
    posts = np.abs((run.lidar.angles - math.pi / 4 + 0.05) % (math.pi / 2)) < 0.1
    arrives(spoiling(run, lambda ranges: np.where(posts, 0.24 + run.lidar.rng.normal(0, 0.01, 360), ranges)))


def test_a_post_that_a_wall_hid_at_the_start_is_found_later():
    run = round_robot(WORLD, ROOM, (0.27, 1.5, 0.0), GOAL)
    post = np.abs(np.remainder(run.lidar.angles, math.tau) - math.pi) < 0.05
    trip = arrives(
        spoiling(run, lambda ranges: np.where(post, 0.24 + run.lidar.rng.normal(0, 0.01, 360), ranges))
    )
    local = run.navigator._loop.tracking.perception.obstacles(run.now) - complex(*run.pose[:2])
    assert np.abs(local).min() > 0.4, trip.messages


def test_a_leg_that_stands_at_the_outline_is_not_taken_for_a_post():
    leg = shapely.Point(START[0] + 0.275, START[1]).buffer(0.015)
    assert (
        not round_robot(WORLD, ROOM | leg, (*START[:2], 0.0), (2.8, 1.5), truth={"noise.process": 1e-6})
        .finish(10.0)
        .touched
    )
