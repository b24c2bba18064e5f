"""Space that no sensor has seen is not free, also on a map."""

import math

import numpy as np
import pytest
import shapely
from support.real_lidars import round_robot
from support.scanning import Scene
from support.scanning_cases import mapped, walled

from mcmp_ros.nav2.tasks import Manoeuvre

ROOM = walled(8.0, 5.0, (1.0, 4.0, 1.6, 5.0), (6.0, 0.0, 6.5, 0.8))
WORLD = mapped(ROOM)
CART = {"robot.footprint": [[0.35, 0.25], [-0.35, 0.25], [-0.35, -0.25], [0.35, -0.25]]}
HALF, THREE_QUARTERS = ({"lidar.field_of_view": math.radians(degrees)} for degrees in (180, 270))
NOSE = (0.3, 0.0, 0.0)


def cart(world, scene, start, goal, seed=0, **told):
    return round_robot(world, scene, start, goal, seed, CART | told, HALF, mount=NOSE)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("drive", [{"robot.reverse": True}, {"robot.model": "omnidirectional"}])
def test_it_does_not_back_into_a_box_that_it_has_never_looked_at(drive, seed):
    scene = ROOM | shapely.box(3.3, 2.2, 3.7, 2.8)
    trip = round_robot(WORLD, scene, (5.5, 2.5, 0.0), (2.0, 2.5, 0.0), seed, drive, THREE_QUARTERS).finish()
    assert trip.phase == "arrived" and not trip.touched and trip.risk_spent < 1e-3


@pytest.mark.parametrize("gap", [0.03, 0.08])
@pytest.mark.parametrize("goal", [(2.0, 2.5), (4.0, 4.2), (4.0, 2.5, math.pi / 2)])
def test_a_cart_pulls_forward_before_it_turns_beside_what_it_cannot_see(goal, gap):
    boxes = [shapely.box(3.6, 2.5 + side * (0.25 + gap), 3.85, 2.5 + side * 0.6) for side in (-1, 1)]
    scene = shapely.union_all([ROOM, *boxes])
    run = cart(WORLD, scene, (4.0, 2.5, 0.0), goal)
    trip = run.finish(patience=25.0)
    assert not trip.touched and trip.track[0].max() > 4.5
    assert trip.phase == "arrived" or len(goal) == 3  # At that yaw the cart would stand in the boxes.


def test_a_cart_that_gets_a_new_goal_as_it_sets_off_still_pulls_forward():
    boxes = [shapely.box(3.6, 2.5 + side * 0.28, 4.0, 2.5 + side * 0.6) for side in (-1, 1)]
    told = {"robot.lag": 0.1, "robot.delay": 0.05, "robot.speed": 0.2}
    run = cart(WORLD, shapely.union_all([ROOM, *boxes]), (4.0, 2.5, 0.0), (7.0, 2.5), **told)
    assert run.until(lambda: run.pose[0] > 4.01)
    run.navigator.set_goal((4.2, 4.2))
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched and trip.risk_spent < 1e-4


def test_a_sliver_that_it_cannot_avoid_is_charged_to_alpha():
    run = cart(WORLD, ROOM, (7.4, 2.5, 0.0), (4.0, 2.5))
    assert run.until(lambda: run.navigator.plan, patience=3.0)
    certificate = run.navigator.plan.certificate
    assert "no sensor has seen" in run.navigator.plan.message
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched
    # By Shapely: it is between the rear half of the turning disc and all of it, with the allowance.
    unseen = shapely.Point(0, 0).buffer(math.hypot(0.35, 0.25)) - shapely.Polygon(CART["robot.footprint"])
    assert (unseen & shapely.box(-1, -1, 0, 1)).area < certificate.sliver.area < 1.25 * unseen.area
    assert trip.risk_spent >= 0.95 * 0.01 * certificate.sliver.area


def test_a_sliver_that_is_too_much_for_alpha_is_refused_with_its_place():
    trip = cart(WORLD, ROOM, (7.4, 2.5, 0.0), (4.0, 2.5), alpha=1e-5, **{"mission.retry_time": 2.0}).finish()
    assert trip.phase == "failed" and "no sensor has seen" in trip.message
    assert np.ptp(trip.track[2]) < 0.05


BAY = ROOM | shapely.box(6.4, 1.9, 8.0, 2.1) | shapely.box(6.4, 2.9, 8.0, 3.1)


def test_it_goes_back_the_way_it_came_and_no_further():
    run = cart(mapped(BAY), BAY, (4.0, 2.5, 0.0), (7.4, 2.5, 0.0), **{"robot.reverse": True})
    assert run.finish().phase == "arrived"
    run.scene = Scene(BAY | shapely.box(2.6, 2.2, 3.0, 2.8))
    run.navigator.set_goal((1.5, 2.5), 0.0)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


@pytest.mark.parametrize("drive", [{"robot.reverse": True}, {"robot.model": "omnidirectional"}])
def test_it_does_not_back_out_of_a_bay_that_it_was_put_in(drive):
    told = drive | {"mission.retry_time": 0.5}
    trip = cart(
        mapped(BAY), BAY | shapely.box(6.4, 2.2, 6.7, 2.8), (7.4, 2.5, 0.0), (4.0, 2.5), **told
    ).finish()
    assert trip.phase == "failed" and "no sensor has seen" in trip.message and not trip.touched


def test_a_fast_robot_does_not_run_into_a_box_round_a_corner():
    corner = walled(8.0, 6.0, (0.0, 1.4, 6.6, 6.0))
    told = {"robot.speed": 1.3, "robot.max_speed": 1.5, "robot.max_acceleration": 0.8}
    scene = corner | shapely.box(6.6, 2.0, 7.05, 2.4)
    trip = round_robot(mapped(corner), scene, (0.7, 0.7, 0.0), (7.3, 5.3), told=told).finish()
    assert trip.phase == "arrived" and not trip.touched


def test_the_certificate_of_a_robot_with_no_sensor_says_what_it_does_not_cover():
    run = round_robot(WORLD, ROOM, (2.0, 2.5, 0.0), (4.0, 2.5))
    run.send = lambda scan: None
    assert run.until(lambda: run.navigator.plan, patience=3.0)
    assert "no range sensor" in run.navigator.plan.message


@pytest.mark.parametrize(("view", "is_covered"), [(HALF, False), ({}, True)])
def test_a_commanded_backup_creeps_into_unseen_space_and_says_so(view, is_covered):
    run = round_robot(WORLD, ROOM, (4.0, 2.5, 0.0), truth=view)
    run.until(lambda: False, patience=1.0)
    mission = run.navigator._loop.mission
    Manoeuvre(mission, run.now, 0.0, back=0.6).start(mission, run.now, False)
    assert run.until(lambda: run.navigator.plan, patience=2.0)
    plan, trip = run.navigator.plan, run.finish()
    assert trip.phase == "arrived" and run.pose[0] == pytest.approx(3.4, abs=0.08)
    assert (
        ("does not cover" not in plan.message)
        == (np.abs(plan.trajectory.velocities).max() > 0.151)
        == is_covered
    )


def test_a_cart_that_may_not_reverse_does_not_back_away_from_a_wall():
    run = cart(
        WORLD, ROOM, (7.62, 2.5, 0.0), (4.0, 2.5), **{"robot.reverse": False, "mission.retry_time": 1.0}
    )
    run.send = lambda scan: None
    trip = run.finish()
    assert trip.phase == "failed" and np.ptp(trip.track[0]) < 1e-6
