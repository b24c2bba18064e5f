"""The robot never parks where it cannot leave, and gets out of a tight place by itself."""

import math

import numpy as np
import pytest
import shapely
from support.real_lidars import round_robot
from support.scanning import Scene
from support.scanning_cases import mapped, walled

from mcmp_ros.nav2.tasks import Manoeuvre

ROOM = walled(6.0, 4.0, (1.0, 3.2, 1.6, 4.0), (4.0, 0.0, 4.5, 0.6))
WORLD = mapped(ROOM)
CART = {"robot.footprint": [[0.35, 0.25], [-0.35, 0.25], [-0.35, -0.25], [0.35, -0.25]]}
TOLERANT = {"planner.goal_tolerance": 0.5}
HALF = {"lidar.field_of_view": math.pi}
ROLLING = {"noise.rolling": 0.9}  # Its wheels slip only as they turn.


def without_lidar(run):
    run.send = lambda scan: None
    return run


def arrives(run):
    trip = run.finish(90.0)
    assert trip.phase == "arrived" and not trip.touched, trip.messages
    assert trip.risk_spent <= 0.01
    return trip


def room_at(run, scene=ROOM):
    return scene.distance(shapely.Point(run.pose[:2]))


@pytest.mark.parametrize(("told", "reach"), [({}, 0.22), (CART, math.hypot(0.35, 0.25))])
def test_a_goal_in_a_wall_is_moved_to_where_it_can_turn(told, reach):
    run = round_robot(
        WORLD, ROOM, (3.0, 2.0, 0.0), (5.95, 2.2, 0.0), told=told | {"planner.goal_tolerance": 0.7}
    )
    arrives(run)
    assert room_at(run) > reach + 0.1 and math.dist(run.pose[:2], (5.95, 2.2)) < 0.75
    run.navigator.set_goal((3.0, 2.0))
    assert not any("too little room" in text for text in arrives(run).messages)


@pytest.mark.parametrize("gap", [0.02, 0.04])
@pytest.mark.parametrize("yaw", [0.0, math.pi / 2, 2.3, math.pi])
def test_a_round_robot_leaves_a_wall_whichever_way_it_faces(yaw, gap):
    arrives(round_robot(WORLD, ROOM, (0.22 + gap, 2.0, yaw), (2.0, 2.0), truth=ROLLING))


@pytest.mark.parametrize("view", [{}, HALF])
@pytest.mark.parametrize("is_mapped", [False, True])
def test_a_cart_leaves_a_charger_at_its_back(is_mapped, view):
    scene = ROOM | shapely.box(0.0, 1.8, 0.2, 2.2)
    start = (0.2 + 0.35 + 0.02, 2.0, 0.0)
    arrives(round_robot(mapped(scene) if is_mapped else WORLD, scene, start, (0.8, 0.8), 1, CART, view))


def test_a_cart_backs_away_from_a_wall_that_it_faces():
    arrives(round_robot(WORLD, ROOM, (0.38, 2.0, math.pi), (2.5, 2.0), told=CART))


def test_a_robot_with_no_lidar_leaves_a_wall_though_its_localiser_has_it_inside():
    run = without_lidar(round_robot(WORLD, ROOM, (0.25, 2.0, 0.0), (2.5, 2.0), truth={"noise.bias": 0.0}))
    localise = run.localise
    run.localise = lambda: localise() - np.array([0.05, 0.0, 0.0])
    arrives(run)


@pytest.mark.parametrize(
    ("yaw", "move", "end"),
    [(math.pi, {"back": 0.3}, (0.55, 2.0, math.pi)), (0.0, {"turn": 1.57}, (0.33, 2.0, 1.57))],
)
def test_backup_and_spin_work_beside_a_wall(yaw, move, end):
    run = round_robot(WORLD, ROOM, (0.25, 2.0, yaw), truth=ROLLING)
    run.until(lambda: False, patience=1.5)
    mission = run.navigator._loop.mission
    Manoeuvre(mission, run.now, 0.0, **move).start(mission, run.now, False)
    arrives(run)
    assert run.pose == pytest.approx(end, abs=0.1)


def test_a_backup_into_the_wall_is_still_refused():
    run = round_robot(WORLD, ROOM, (0.25, 2.0, 0.0), told={"mission.retry_time": 1.0})
    run.until(lambda: False, patience=1.5)
    mission = run.navigator._loop.mission
    Manoeuvre(mission, run.now, 0.0, back=0.3).start(mission, run.now, False)
    trip = run.finish()
    assert trip.phase == "failed" and np.ptp(trip.track[0]) < 1e-6


def bay(width):
    return (
        ROOM
        | shapely.box(4.6, 1.8 - width / 2, 6.0, 2.0 - width / 2)
        | shapely.box(4.6, 2.0 + width / 2, 6.0, 2.2 + width / 2)
    )


@pytest.mark.parametrize(("width", "depth"), [(0.9, 5.4), (0.7, 5.55)])
def test_a_cart_backs_slowly_out_of_a_bay(width, depth):
    run = round_robot(mapped(bay(width)), bay(width), (2.5, 2.0, 0.0), (depth, 2.0, 0.0), 0, CART, HALF)
    arrives(run)
    run.navigator.set_goal((2.5, 2.0))
    speeds = []
    run.until(lambda: speeds.append(run.command[0]) or run.navigator.phase in ("arrived", "failed"))
    arrives(run)
    assert -0.2 < min(speeds) < 0.0


@pytest.mark.parametrize("tolerance", [0.0, 1.5])
def test_a_cart_that_may_not_reverse_stays_out_of_a_bay(tolerance):
    told = CART | {"robot.reverse": False, "planner.goal_tolerance": tolerance}
    run = round_robot(mapped(bay(0.8)), bay(0.8), (2.5, 2.0, 0.0), (5.4, 2.0, 0.0), told=told)
    trip = run.finish()
    assert not (shapely.contains_xy(shapely.box(4.6, 1.6, 6.0, 2.4), *trip.track[:2]).any() or trip.touched)
    assert trip.phase == "arrived" if tolerance else "could not leave" in trip.message


@pytest.mark.parametrize("seed", range(3))
def test_a_cart_goes_on_after_it_has_braked_before_a_box(seed):
    run = round_robot(WORLD, ROOM, (0.8, 2.0, 0.0), (5.3, 2.0), seed, CART)
    assert run.until(lambda: run.pose[0] > 2.0)
    nose = run.pose[0] + 0.35 + 0.25
    run.scene = Scene(ROOM | shapely.box(nose, 1.7, nose + 0.4, 2.3))
    run.track = run.track[-1:]
    arrives(run)


@pytest.mark.parametrize(
    ("size", "told"), [((0.3, 0.2), {}), ((0.6, 0.2), {}), ((0.35, 0.35), {"robot.radius": 0.11})]
)
def test_a_goal_in_a_cart_that_only_the_lidar_sees_is_reached_within_its_tolerance(size, told):
    scene = ROOM | shapely.box(4.0 - size[0], 2.2 - size[1], 4.0 + size[0], 2.2 + size[1])
    run = round_robot(WORLD, scene, (1.0, 1.5, 0.0), (4.0, 2.2), told=told | {"planner.goal_tolerance": 0.55})
    arrives(run)
    assert math.dist(run.pose[:2], (4.0, 2.2)) < 0.6


def test_a_fast_robot_that_steers_sluggishly_slows_down_for_a_narrow_door_alone():
    rooms = walled(
        16.0,
        4.0,
        (8.0, 0.0, 8.15, 1.68),
        (8.0, 2.32, 8.15, 4.0),
        (3.0, 3.5, 3.5, 4.0),
        (12.0, 0.0, 12.5, 0.5),
    )
    told = {
        "robot.speed": 1.3,
        "robot.max_speed": 1.45,
        "robot.max_turn_acceleration": 1.3,
        "robot.lag": 0.3,
        "robot.delay": 0.15,
        "tracking.state_weight": 5.0,
    }
    run = round_robot(
        mapped(rooms, 0.02),
        rooms,
        (1.0, 2.0, 0.0),
        (15.0, 2.0),
        0,
        told,
        ROLLING | {"robot.lag": 0.3, "robot.delay": 0.15},
    )
    x = arrives(run).track[0]
    speeds = np.diff(x) / 0.01
    assert (
        np.median(speeds[np.abs(x[1:] - 8.0) < 0.2]) < 0.8
        and np.median(speeds[np.abs(x[1:] - 12.0) < 1]) > 1.1
    )


def test_it_turns_again_if_it_ends_facing_elsewhere():
    run = round_robot(WORLD, ROOM, (2.0, 2.0, 0.0), (3.0, 2.0, 0.0))
    tracker = run.navigator._loop.tracking.tracker
    assert run.until(lambda: tracker.report().activity == "arrived")
    run.base.pose[2] += 0.2
    arrives(run)
    assert abs(run.pose[2]) < 0.1


@pytest.mark.parametrize("gap", [0.052, 0.056, 0.06])
def test_setting_off_beside_a_wall_leaves_most_of_alpha_for_the_way(gap):
    trip = arrives(round_robot(WORLD, ROOM, (0.22 + gap, 2.0, 0.0), (2.0, 2.0), truth=ROLLING))
    assert trip.risk_spent < 0.005
