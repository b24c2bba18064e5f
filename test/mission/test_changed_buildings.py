"""Maps that are wrong or out of date, places that look alike, and what the lidar cannot see."""

import math

import numpy as np
import pytest
import shapely
from support.real_lidars import WIDTHS, at_a_door, round_robot
from support.scanning_cases import JACKAL, drive, mapped, walled

from mcmp_ros import Planner, Query, Settings


def arrives(run, goal, within=0.15):
    trip = run.finish(150.0)
    assert trip.phase == "arrived" and not trip.touched, trip.messages
    assert math.dist(run.pose[:2], goal) < within
    return trip


def rooms(door):
    return walled(8, 5, (4, 0, 4.15, 2.5 - door / 2), (4, 2.5 + door / 2, 4.15, 5), (1, 4.2, 2, 5))


@pytest.mark.parametrize("reach", [3.0, 12.0])
def test_a_pallet_that_has_gone_is_no_sign_of_being_lost(reach):
    pallets = [(x, 9.0, x + 1.2, 9.8) for x in (7.0, 10.0, 13.0)]
    drawn, real = walled(22, 16, *pallets), walled(22, 16, *pallets[::2])
    run = round_robot(mapped(drawn), real, (6.0, 8.0, 0.0), (15.0, 8.0), truth={"lidar.range": reach})
    assert not run.until(lambda: run.navigator.is_lost or run.navigator.phase == "failed", 20.0)
    arrives(run, (15.0, 8.0))


def test_a_new_map_opens_the_place_of_a_pallet_that_has_gone():
    real, place = rooms(0.9), (2.2, 2.5)
    run = round_robot(mapped(real | shapely.box(2.2, 2.2, 2.8, 2.8)), real, (1.0, 2.5, 0.0))
    run.until(lambda: False, 2.0)
    run.navigator.set_world(mapped(real))
    run.navigator.set_goal(place)
    arrives(run, place)


def test_it_keeps_off_mapped_glass_that_it_sees_through():
    walls, glass = walled(8, 5, (1, 4.2, 2, 5)), shapely.box(4, 0, 4.1, 3.5)
    run = round_robot(mapped(walls | glass), walls, (2.0, 1.0, 0.0), (6.0, 1.0))
    assert shapely.LineString(arrives(run, (6.0, 1.0)).track[:2].T).distance(glass) > 0.22


def test_a_line_that_is_drawn_across_a_door_stays_shut_however_thick_the_walls_are_drawn():
    real = rooms(0.9)
    run = round_robot(
        mapped(real.buffer(0.1) | shapely.box(4.05, 0, 4.1, 5)), real, (3.0, 2.5, 0.0), (6.0, 2.5)
    )
    assert run.finish(60.0).phase == "failed" and run.pose[0] < 3.8


def test_walls_that_are_drawn_too_thick_do_not_close_a_door():
    real = rooms(0.64)
    arrives(round_robot(mapped(real.buffer(0.1)), real, (1.0, 1.0, 0.0), (7.0, 4.0)), (7.0, 4.0))


@pytest.mark.parametrize("phase", [0.0, 2.0])
def test_a_warped_map_does_not_close_a_door(phase):
    def warped(points):
        return points + 0.106 * np.sin(points[:, ::-1] * math.tau / 12 + phase)

    real = rooms(0.7)
    world, goal = mapped(shapely.transform(real.segmentize(0.2), warped)), warped(np.array([[7.0, 4.0]]))[0]
    run = round_robot(world, real, (1.0, 1.0, 0.0), goal)
    localise = run.localise
    run.localise = lambda: (lambda pose: np.append(warped(pose[None, :2]), pose[2]))(localise())
    arrives(run, (7.0, 4.0))


@pytest.mark.parametrize("robot", WIDTHS)
def test_it_passes_a_door_that_is_10_cm_wider_than_the_body(robot):
    trips = [at_a_door(robot, 0.1, seed, is_exact=robot == "Jackal").finish() for seed in range(3)]
    assert sum(trip.phase == "arrived" for trip in trips) >= 2 and not any(trip.touched for trip in trips)


AISLES = walled(40, 13, *((2, y, 38, y + 1.0) for y in (1.6, 4.2, 6.8, 9.4)))


@pytest.mark.parametrize("ramp", [1e-3, 0.5], ids=["at once", "gradually"])
def test_it_follows_a_localiser_that_corrects_the_aisle(ramp):
    run = round_robot(mapped(AISLES), AISLES, (16.0, 6.0, 0.0), (22.0, 8.6), truth={"lidar.range": 6.0})
    localise, way = run.localise, [0.0]

    def one_aisle_off_at_first():
        way[0] += abs(run.base.twist[0, 0]) * run.base.dt
        return localise() + np.array([0, 2.6 * np.clip((1 + ramp - way[0]) / ramp, 0, 1), 0])

    run.localise = one_aisle_off_at_first
    trip = run.finish(200.0)
    assert trip.phase == "arrived" and math.dist(run.pose[:2], (22.0, 8.6)) < 0.3, trip.messages
    assert any("two places fit" in text for text in trip.messages)


def test_the_end_of_an_aisle_still_counts_when_the_localiser_jumps_to_the_next():
    building = AISLES | shapely.box(0, 5.2, 0.6, 6.4) | shapely.box(3, 5.2, 4, 5.5)
    run = round_robot(mapped(building), building, (1.3, 6.0, 0.0), (12.0, 6.0), truth={"lidar.range": 3.5})
    localise = run.localise
    run.localise = lambda: localise() + np.array([0, 2.6 * (run.pose[0] > 8), 0])
    arrives(run, (12.0, 6.0), 0.3)


def test_it_claims_no_arrival_while_two_places_fit():
    run = round_robot(mapped(AISLES), AISLES, (16.0, 6.0, 0.0), (18.0, 6.0), truth={"lidar.range": 6.0})
    run.until(lambda: run.pose[0] > 17.6)
    localise = run.localise
    run.localise = lambda: localise() + np.array([0, 2.6, 0])
    assert not run.until(lambda: run.navigator.phase == "arrived", 6.0)
    assert "two places fit" in " ".join(run.navigator.warnings)


def test_it_crosses_a_hall_that_is_wider_than_its_range():
    hall = walled(24, 24)
    arrives(drive(JACKAL, mapped(hall), hall, (1.0, 12.0, 0.0), (23.5, 12.0)), (23.5, 12.0))


@pytest.mark.parametrize("along", [9.0, 25.0])
def test_it_turns_into_a_door_far_along_a_corridor(along):
    walls = walled(60, 5, (0, 1.8, 20 + along, 1.95), (20.9 + along, 1.8, 60, 1.95))
    goal = (20.45 + along, 3.5)
    arrives(round_robot(mapped(walls), walls, (20.0, 0.9, 0.0), goal), goal)


def test_a_lidar_never_costs_a_plan():
    world, rng = (
        mapped(walled(30, 26, (12, 0, 12.2, 12), (12, 12.9, 12.2, 26)), 0.1),
        np.random.default_rng(0),
    )
    without, seeing = (Planner(Settings().updated(JACKAL | {"lidar.range": reach})) for reach in (0.0, 4.0))
    for _ in range(4):
        query = Query((rng.uniform(1, 8), rng.uniform(1, 25), 0.0), (29.6, rng.uniform(1, 25)))
        assert without.plan(world, query).status == seeing.plan(world, query).status == "ok"


def test_the_published_pose_is_as_good_as_its_covariance_says():
    real = rooms(0.9)
    run, squares = round_robot(mapped(real), real, (1.0, 1.0, 0.0), (7.0, 4.0)), []
    assert run.navigator.pose is None and run.navigator.pose_covariance is None
    while run.navigator.phase in ("waiting", "driving"):
        true = run.pose.copy()
        run.step()
        error = np.subtract(run.navigator.pose, true)
        squares.append(error @ np.linalg.solve(run.navigator.pose_covariance, error))
    assert np.mean(squares) < 3 and np.sqrt(run.navigator.pose_covariance.diagonal()).max() < 0.03


def test_a_pose_that_has_slid_where_little_is_in_view_comes_back_with_the_localisers_help():
    hall = walled(20, 20, (11, 9.4, 11.1, 10.6), (11, 10.5, 12, 10.6))
    short = {"lidar.range": 3.5, "noise.bias": 0.01, "noise.yaw_bias": 0.005}
    run = round_robot(mapped(hall), hall, (10.0, 11.0, 0.0), truth=short)
    run.until(lambda: False, 3.0)
    run.navigator._loop.tracking.perception._estimator.filter._state[:3] += [0.2, -0.2, 0.0]
    run.until(lambda: False, 3.0)
    assert math.dist(run.navigator.pose[:2], run.pose[:2]) < 0.05
