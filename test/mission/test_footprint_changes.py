"""A body that changes while the robot runs."""

import numpy as np
import pytest
import shapely
from support.real_lidars import ROUND, round_robot
from support.scanning import Scene
from support.scanning_cases import mapped, walled
from support.wheeled import Body

from mcmp_ros import InvalidInput, Navigator, Settings

# A door of 0.7 m in the straight way, and one of 1.4 m aside.
ROOM = walled(8.0, 5.0, (4.0, 0.0, 4.1, 0.9), (4.0, 1.6, 4.1, 3.2), (4.0, 4.6, 4.1, 5.0))
WORLD, START, GOAL = mapped(ROOM), (1.0, 1.25, 0.0), (7.0, 1.25)
WIDE = [[0.3, 0.42], [-0.3, 0.42], [-0.3, -0.42], [0.3, -0.42]]
SQUARE = [[0.22, 0.22], [-0.22, 0.22], [-0.22, -0.22], [0.22, -0.22]]


def changed_at(x, outline, has_lidar=True):
    told = {} if has_lidar else {"noise.bias": 0.01, "noise.yaw_bias": 0.01}
    run = round_robot(WORLD, ROOM, START, GOAL, told=told, truth=told)
    if not has_lidar:
        run.send = lambda scan: None
    assert run.until(lambda: run.pose[0] > x)
    run.navigator.set_footprint(outline)
    run.base.values, run.track = run.base.values | {"robot.footprint": outline}, [run.base.pose[:, :1]]
    return run


@pytest.mark.parametrize("has_lidar", [True, False])
@pytest.mark.parametrize("x", [1.5, 3.1])
def test_a_wider_body_goes_round_by_the_wider_door(x, has_lidar):
    trip = changed_at(x, WIDE, has_lidar).finish()
    assert trip.phase == "arrived" and not trip.touched and trip.track[1].max() > 3.5


def test_a_plan_that_still_holds_is_driven_on_without_a_stop():
    run = changed_at(5.0, WIDE)
    phases = set()
    assert run.until(lambda: phases.add(run.navigator.phase) or run.navigator.phase == "arrived")
    assert phases == {"driving", "arrived"} and not run.finish().touched


def test_a_body_that_would_not_have_passed_the_last_door_is_still_certified_for_what_is_ahead():
    run = changed_at(4.6, WIDE, has_lidar=False)
    run.navigator.set_world(mapped(walls := ROOM | shapely.box(6.0, 1.6, 6.2, 2.0)))
    run.scene = Scene(walls)
    assert not run.finish().touched


def test_a_narrower_body_takes_the_narrow_door_again():
    run = round_robot(WORLD, ROOM, START, told={"robot.footprint": WIDE}, truth={"robot.footprint": SQUARE})
    run.navigator.set_footprint(SQUARE)
    run.navigator.set_goal(GOAL)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched and trip.track[1].max() < 1.6


@pytest.mark.parametrize(("share", "before"), [(0.92, 1.0), (1.05, 0.0)])
def test_the_legs_of_a_cart_that_it_has_picked_up_are_no_obstacles(share, before):
    """They are within the outline and were seen `before`, or they come with it and jut out."""
    run = round_robot(WORLD, ROOM, (1.5, 2.5, 0.0))
    legs = np.array(WIDE) * share @ [1, 1j]
    run.until(lambda: False, patience=1.0)

    def look():
        places = complex(*run.pose[:2]) + legs * np.exp(1j * run.pose[2])
        return run.lidar.scan(Scene(ROOM, [(each.real, each.imag, 0.015) for each in places]), run.pose)

    run.look = look
    run.until(lambda: False, patience=before)
    run.navigator.set_footprint(WIDE)
    run.navigator.set_goal((7.0, 3.9))
    trip = run.finish()
    assert trip.phase == "arrived" and not Body({"robot.footprint": WIDE}, ROOM).touches(trip.track).any()


@pytest.mark.parametrize("outline", [[], [[0, 0], [1, 1]], [[0, 0], [1, 1], [1, 0], [0, 1]], "wide", None])
def test_a_bad_footprint_is_refused(outline):
    with pytest.raises(InvalidInput, match="footprint"):
        Navigator(Settings().updated(ROUND), WORLD).set_footprint(outline)
