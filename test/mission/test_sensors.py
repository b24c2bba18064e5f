"""Second lidars, point clouds and sonars, through Navigator."""

import math

import numpy as np
import pytest
import shapely
from support.depth import SIXTEEN_RINGS, DepthSensor, pinhole, room_boxes, shadow_of
from support.real_lidars import ROUND, round_robot
from support.scanning import Lidar, Scene
from support.scanning_cases import lidar, mapped

from mcmp_ros import InvalidInput, Navigator, Settings

FURNITURE = (1.0, 4.0, 1.6, 5.0, 0.0, 1.8), (6.0, 0.0, 6.5, 0.8, 0.0, 1.8)
BOXES = room_boxes(8.0, 5.0, *FURNITURE)
ROOM = shadow_of(BOXES)
WORLD, START, GOAL = mapped(ROOM), (1.0, 2.5, 0.0), (7.0, 2.5)
PALLET, TABLE_TOP = (3.6, 2.1, 4.4, 2.9, 0.0, 0.14), (3.4, 2.0, 4.6, 3.0, 0.7, 0.73)


def camera(**options):
    return DepthSensor(pinhole(pitch=5.0), (0.18, 0.0, 0.5), **options)


def with_cloud(sensor, *things, has_lidar=True, start=START, goal=GOAL, **told):
    """The lidar sees the room alone. A test may change `run.boxes`, and set `run.is_silent`."""
    run = round_robot(
        WORLD, shadow_of([*BOXES, *things], told.get("robot.height", 2.0)), start, goal, told=told
    )
    send, room, run.boxes, run.is_silent = run.send, Scene(ROOM), [*BOXES, *things], False

    def send_both(scan):
        if has_lidar:
            send(scan)
        if not run.is_silent:
            points = sensor.points(run.boxes, run.pose)
            run.navigator.observe_points(run.now, points, origin=sensor.origin, source="camera")

    run.look, run.send = lambda: run.lidar.scan(room, run.pose), send_both
    return run


@pytest.mark.parametrize("thing", [PALLET, TABLE_TOP])
@pytest.mark.parametrize("tilt", [-1.5, 1.5])
def test_what_only_the_camera_has_seen_stays_when_it_is_out_of_view(thing, tilt):
    trip = with_cloud(camera(tilt=tilt), thing).finish()
    assert trip.phase == "arrived" and not trip.touched


@pytest.mark.parametrize("thing", [PALLET, TABLE_TOP])
@pytest.mark.parametrize("sensor", [camera(), DepthSensor(SIXTEEN_RINGS, (0.0, 0.0, 0.45), (0.4, 30.0))])
def test_a_cloud_alone_is_enough_to_drive_by(sensor, thing):
    run = with_cloud(sensor, thing, has_lidar=False)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched
    assert math.dist(run.pose[:2], GOAL) < 0.15


@pytest.mark.parametrize(("height", "pitch"), [(0.3, 0.0), (1.2, 15.0)])
def test_what_is_remembered_of_a_table_top_covers_the_sides_that_were_never_faced(height, pitch):
    sensor = DepthSensor(pinhole(64, 48, 70.0, pitch), (0.18, 0.0, height))
    run = with_cloud(sensor, TABLE_TOP, start=(2.0, 2.5, 0.0), goal=None)
    run.until(lambda: False, patience=1.0)
    discs = run.navigator._loop.mission.returns.unmapped.discs
    covered = shapely.union_all(shapely.buffer(shapely.points(discs[:, :2]), discs[:, 2])).convex_hull
    assert covered.contains(shapely.box(3.6, 2.0, 4.1, 3.0))
    assert shapely.box(*TABLE_TOP[:4]).buffer(0.15).contains(covered)


def test_a_camera_that_fails_does_not_free_it_to_drive_backwards():
    omnidirectional = {"robot.model": "omnidirectional"}
    run = with_cloud(camera(), PALLET, start=(*START[:2], math.pi), goal=None, **omnidirectional)
    run.until(lambda: False, 1.0)
    run.is_silent = True
    run.until(lambda: False, 1.0)
    run.navigator.set_goal(GOAL, math.pi)
    assert not run.finish(10.0).touched
    run.is_silent = False
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


def test_a_low_robot_drives_under_a_table():
    trip = with_cloud(camera(), TABLE_TOP, **{"robot.height": 0.6}).finish()
    assert trip.phase == "arrived" and np.ptp(trip.track[1]) < 0.15


def test_a_camera_that_looks_steeply_down_sees_a_near_thing_go():
    sensor, door = DepthSensor(pinhole(pitch=25.0), (0.18, 0.0, 0.9)), (1.9, 2.0, 2.0, 3.0, 0.0, 2.0)
    run = with_cloud(sensor, door, goal=None)
    run.until(lambda: False, patience=1.0)
    mission, run.boxes = run.navigator._loop.mission, BOXES
    assert mission.world.clearance([1.9, 2.5])[0] < 0.05
    run.until(lambda: False, patience=1.5)
    assert mission.world.clearance([1.9, 2.5])[0] > 0.45


def test_what_the_camera_has_seen_go_is_gone():
    run = with_cloud(camera(), goal=None)
    run.boxes = [*BOXES, (3.0, 2.3, 3.4, 2.7, 0.0, 1.7)]
    run.until(lambda: False, patience=1.0)
    assert len(run.navigator._loop.mission.returns.unmapped.points) > 5
    run.boxes = BOXES
    run.until(lambda: False, patience=1.0)
    assert len(run.navigator._loop.mission.returns.unmapped.points) == 0


@pytest.mark.parametrize("fault", ["silent", "covered"])
def test_it_does_not_drive_where_a_failed_camera_would_look(fault):
    run = with_cloud(sensor := camera(ranges=(0.25, 2.0)), TABLE_TOP)
    run.until(lambda: run.pose[0] > 1.1)
    run.is_silent, sensor.ranges = fault == "silent", (0.0, 0.0)
    run.until(lambda: False, patience=12.0)
    assert run.pose[0] < 1.6 and any("'camera'" in message for message in run.messages)
    run.is_silent, sensor.ranges = False, (0.25, 2.0)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


def with_rear_lidar(scene, goal):
    """Each sees half of the way round."""
    half = {"lidar.field_of_view": math.pi}
    run = round_robot(WORLD, scene, (5.5, 2.5, 0.0), goal, told={"robot.reverse": True}, truth=half)
    rear, send = Lidar(lidar(8.0, 240, 180, 0.1), np.random.default_rng(1), (-0.1, 0.0, math.pi)), run.send
    run.is_silent = False

    def send_both(scan):
        if not run.is_silent:  # It comes first, and is not the one to place the robot.
            run.navigator.observe_scan(run.now, *rear.scan(run.scene, run.pose), source="rear")
        send(scan)

    run.send = send_both
    return run


def test_a_rear_lidar_lets_it_reverse_round_a_box():
    trip = with_rear_lidar(ROOM | shapely.box(3.9, 2.3, 4.2, 2.6), (3.0, 2.5, 0.0)).finish()
    assert trip.phase == "arrived" and not trip.touched and np.abs(trip.track[2]).max() < 1.5


def test_a_second_lidar_that_sits_askew_is_calibrated_against_the_first():
    run = round_robot(WORLD, ROOM, (1.0, 1.0, 0.0), (7.0, 4.0, 3.0))
    askew, send = Lidar(lidar(8.0, 360, 270, 0.1), np.random.default_rng(1), (-0.12, 0.02, 3.165)), run.send

    def send_both(scan):
        send(scan)
        run.navigator.observe_scan(
            run.now, *askew.scan(run.scene, run.pose)[:4], (-0.1, 0, 3.14), source="rear"
        )

    run.send = send_both
    for goal in ((1.0, 3.0), (7.0, 2.0), None):
        assert run.finish().phase == "arrived"
        if goal:
            run.navigator.set_goal(goal)
    perception = run.navigator._loop.tracking.perception
    (found,) = (each.calibration for each in perception._mounts.values())
    first = perception._estimator.calibration
    assert np.subtract(found, first)[:3] == pytest.approx((-0.02, 0.02, 0.025), abs=0.008)


def test_a_lidar_that_falls_silent_takes_its_space_with_it():
    run = with_rear_lidar(ROOM, None)
    run.until(lambda: False, patience=1.0)
    run.is_silent, run.scene = True, Scene(ROOM | shapely.box(4.2, 2.2, 4.5, 2.8))
    run.navigator.set_goal((3.0, 2.5), 0.0)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched
    assert any("'rear' has been silent" in message for message in trip.messages)


def test_a_sonar_stops_it_before_glass_and_closes_no_door():
    glass, door = shapely.box(4.0, 1.9, 4.02, 3.1), shapely.box(6, 0, 6.1, 2.1) | shapely.box(6, 2.9, 6.1, 5)
    run = round_robot(mapped(ROOM | door), ROOM | door | glass, START, GOAL)
    opaque, send = Scene(ROOM | door), run.send

    def send_all(scan):
        send(scan)
        for index, yaw in enumerate((-0.9, -0.45, 0.0, 0.45, 0.9)):
            x, y, heading = run.pose
            origin = complex(x, y) + 0.2 * np.exp(1j * (heading + yaw))
            nearest = run.scene.ranges(origin, heading + yaw + np.linspace(-0.25, 0.25, 9), 2.0).min()
            mount = 0.2 * math.cos(yaw), 0.2 * math.sin(yaw), yaw
            run.navigator.observe_range(run.now, nearest, 0.5, 0.02, 2.0, mount, source=f"sonar {index}")

    run.look, run.send = lambda: run.lidar.scan(opaque, run.pose), send_all
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


@pytest.mark.parametrize(
    ("points", "origin", "cause"),
    [
        (np.zeros((5, 2)), (0, 0, 1), "N × 3"),
        ([["a", "b", "c"]], (0, 0, 1), "three numbers"),
        (None, (0, 0, 1), "three numbers"),
        (np.zeros((5, 3)), (0, 0), "origin"),
        (np.broadcast_to(np.zeros(3), (10**9, 3)), (0, 0, 1), "the limit is 2,500,000"),
    ],
)
def test_a_bad_cloud_is_refused_by_its_cause(points, origin, cause):
    with pytest.raises(InvalidInput, match=cause):
        Navigator(Settings().updated(ROUND), WORLD).observe_points(0.0, points, origin)


def test_too_many_sensors_and_too_many_readings_are_refused():
    navigator = Navigator(Settings().updated(ROUND), WORLD)
    for index in range(30):
        navigator.observe_points(0.0, [], (0, 0, 1), source=str(index))
    with pytest.raises(InvalidInput, match="the limit is 30"):
        navigator.observe_points(0.0, [], (0, 0, 1), source="more")
    with pytest.raises(InvalidInput, match="Another kind of sensor"):
        navigator.observe_range(0.0, 1.0, 0.5, 0.0, 2.0, (0, 0, 0), source="0")
    for count in range(1, 6):
        navigator.observe_points(0.001 * count, [], (0, 0, 1), source="0")
    navigator.observe_pose(0.0, START, (0, 0, 0))
    assert navigator.step(0.0) == (0, 0, 0) and "over 100 readings" in " ".join(navigator.warnings)


def test_a_camera_that_is_covered_from_the_start_keeps_the_robot_standing():
    run = with_cloud(camera(ranges=(0.0, 0.0)), TABLE_TOP)
    run.until(lambda: False, patience=3.0)
    assert run.pose[0] < 1.02 and "'camera' shows nothing" in run.navigator.message


@pytest.mark.parametrize("is_covered", [False, True])
def test_a_camera_that_starts_too_near_a_wall_to_see_it_gets_a_short_way_to_show_that_it_works(is_covered):
    start = (0.4, 2.5, math.pi)
    sensor = DepthSensor(pinhole(pitch=5.0), (0.18, 0.0, 0.5), (50.0 if is_covered else 0.4, 60.0))
    run = with_cloud(sensor, PALLET, start=start)
    trip = run.finish(40.0)
    assert not trip.touched and (trip.phase == "arrived") != is_covered
    assert not is_covered or math.dist(run.pose[:2], start[:2]) < 1.0


@pytest.mark.parametrize("has_lidar", [True, False])
def test_a_cloud_that_was_cut_down_to_its_obstacles_may_be_empty(has_lidar):
    sensor = camera(ranges=(0.25, 2.0))
    whole = sensor.points
    sensor.points = lambda *scene: (points := whole(*scene))[points[:, 2] > 0.05]
    trip = with_cloud(sensor, PALLET, has_lidar=has_lidar, **{"mission.retry_time": 2.0}).finish()
    assert not trip.touched and trip.phase == ("arrived" if has_lidar else "failed")


def test_the_floor_is_found_below_the_base_frame():
    sensor = camera()
    run, observe = with_cloud(sensor, PALLET), Navigator.observe_points
    lower = np.array([0.0, 0.0, 0.13])
    run.navigator.observe_points = lambda time, points, origin, source: observe(
        run.navigator, time, points - lower, origin - lower, source
    )
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched
