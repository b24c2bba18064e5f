"""Scans, the lidar's state, its obstacles and a plan's information, as messages and back."""

import json
import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Header
from support.rig_lidar import points_message
from support.scanning_cases import BRISK, mapped, walled
from trajectory_msgs.msg import MultiDOFJointTrajectory
from transforms3d.euler import euler2mat

from mcmp_ros import Planner, Query, Settings
from mcmp_ros.errors import InvalidInput
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.nodes.inputs.blank_map import BlankMap
from mcmp_ros.nodes.messages import plans
from mcmp_ros.nodes.messages.packing import packed_trajectory
from mcmp_ros.nodes.messages.percepts import (
    LidarState,
    cloud_message,
    lidar_state_from,
    lidar_values,
    returns_from,
)
from mcmp_ros.nodes.messages.readings import cloud_from, matrix_from, scan_from
from mcmp_ros.nodes.tracker.sensor_input import SCAN_OPTIONS
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.sensor_settings import SensorSettings
from mcmp_ros.tracking.reference import Reference
from mcmp_ros.world.returns import Returns

SETTINGS = Settings().updated(BRISK)
SOURCE = "scan", SensorSettings("scan")
UTM = np.array([5e5, 6e6])


def as_text(values):
    return plans.values_of(plans.diagnostics(Header(), "", b"\0", "", values))


def laser_scan(stamp=10, **fields):
    usual = {"angle_min": -1.0, "angle_increment": 0.25, "range_max": 5.0, "ranges": [2.0] * 9}
    return LaserScan(header=Header(stamp=Time(sec=stamp), frame_id="laser"), **usual | fields)


def placed(roll, pitch, yaw):
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = euler2mat(roll, pitch, yaw), (0.1, -0.2, 0.3)
    return matrix


@pytest.mark.parametrize("turn", [(0, 0, 0.7), (math.pi, 0, 0.7), (0, math.pi, -2.0), (3.14, 0.01, 0)])
def test_beams_end_where_the_transform_puts_them(turn):
    matrix, angles = placed(*turn), -1.0 + 0.25 * np.arange(9)
    x, y, *_ = matrix @ np.array([2 * np.cos(angles), 2 * np.sin(angles), 0 * angles, 1 + 0 * angles])
    scan = scan_from(laser_scan(), matrix, 10.0, *SOURCE)
    assert complex(*scan.mount[:2]) + scan.ranges * np.exp(1j * scan.angles) == pytest.approx(
        x + 1j * y, abs=1e-3
    )


@pytest.mark.parametrize("turn", [(0.2, 0, 0), (math.pi, 0.2, 1.0)])
def test_a_tilted_lidar_is_refused(turn):
    with pytest.raises(InvalidInput, match=r"'laser' is tilted by 11\.5°"):
        scan_from(laser_scan(), placed(*turn), 10.0, *SOURCE)


@pytest.mark.parametrize(("stamp", "first_beam"), [(10, 10.0), (0, 10.5), (11, 10.5), (5000, 10.5)])
def test_no_scan_ends_after_it_has_come(stamp, first_beam):
    scan = scan_from(laser_scan(stamp, time_increment=0.0625, range_min=0.5), np.eye(4), 11.0, *SOURCE)
    assert (scan.time, scan.end_time, scan.range_min) == (first_beam, first_beam + 0.5, 0.5)


@pytest.mark.parametrize("fault", [{"ranges": []}, {"range_max": 0.0}, {"time_increment": math.nan}])
def test_a_bad_scan_names_its_field(fault):
    with pytest.raises(InvalidInput, match=next(iter(fault))):
        scan_from(laser_scan(**fault), np.eye(4), 10.0, *SOURCE)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_a_cloud_is_read_in_any_layout_and_placed_as_a_urdf_places_it(kind):
    points, turn = np.random.default_rng(0).normal(size=(12, 3)), (0.3, -0.4, 2.0)
    points[3], points[7] = math.nan, 0.0
    message = points_message(Header(), points, kind, rows=3, padding=5)
    cloud = cloud_from(message, matrix_from((0.1, -0.2, 0.3, *turn)), np.zeros(3), 1.0, *SOURCE)
    expected = np.delete(points, [3, 7], axis=0) @ euler2mat(*turn).T + (0.1, -0.2, 0.3)
    assert cloud.points == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"width": 13}, "do not fit"),
        ({"fields": []}, "the fields x, y and z"),
        ({"width": 100_000, "height": 100_000}, "the limit is 2,500,000"),
    ],
)
def test_a_bad_cloud_names_its_cause(fault, cause):
    message = points_message(Header(), np.ones((12, 3)))
    for name, value in fault.items():
        setattr(message, name, value)
    with pytest.raises(InvalidInput, match=cause):
        cloud_from(message, np.eye(4), np.zeros(3), 1.0, *SOURCE)


def test_the_mount_is_three_numbers_or_none():
    rule = SCAN_OPTIONS["lidar_mount"]
    assert rule.checked("lidar_mount", "") == "" and rule.checked("lidar_mount", [0, "1e-2", 3]) == (
        0,
        0.01,
        3,
    )
    for bad in ([0.0, 0.0], "laser", [0.0, math.nan, 0.0], 0.0):
        with pytest.raises(InvalidInput, match="lidar_mount"):
            rule.checked("lidar_mount", bad)


def test_a_blank_map_needs_a_lidar_and_is_offered_only_with_one():
    def blank(size, settings):
        return BlankMap(SimpleNamespace(options={"blank_map_size": size}, settings=settings))

    without = Settings().updated({"lidar.range": 0.0})
    with pytest.raises(InvalidInput, match="needs a lidar"):
        blank(10.0, without)
    with pytest.raises(InvalidInput, match="no room"):
        blank(0.1, SETTINGS)
    assert "blank_map_size" in blank(0.0, SETTINGS).absence and "blank" not in blank(0.0, without).absence


def lidar_state():
    spread = np.array([[2e-4, 1e-4], [1e-4, 3e-4]])
    pose = Odometry(1.8e9 + 0.1, UTM + 1 / 3, -2.1, np.array([0.1, 0.2]), 0.3, spread, 1e-5, 1e9 * np.eye(3))
    return LidarState("", pose, 1.8e9, True)


def test_the_matched_pose_arrives_exactly_and_never_from_the_future():
    state = lidar_state()
    heard = lidar_state_from(as_text(lidar_values(state)), 2e9)
    assert heard._replace(odometry=None) == state._replace(odometry=None)
    for name, value in vars(state.odometry).items():
        assert np.array_equal(getattr(heard.odometry, name), value), name
    assert lidar_state_from(as_text(lidar_values(state)), 5.0).odometry.time == 5.0
    assert lidar_state_from({"activity": "idle"}, 5.0) is None


@pytest.mark.parametrize(
    "fault",
    [{"pose": "[1, 2]"}, {"pose_time": "nan"}, {"velocity": "[0, NaN, 0]"}, {"information": "{}"},
     {"pose_covariance": json.dumps((-np.eye(3)).tolist())}],
)  # fmt: skip
def test_a_malformed_pose_is_refused(fault):
    with pytest.raises(InvalidInput, match="malformed"):
        lidar_state_from(as_text(lidar_values(lidar_state())) | fault, 2e9)


@pytest.mark.parametrize(("obstacles", "vanished"), [(0, 0), (50, 0), (0, 7), (50, 7)])
def test_obstacles_arrive_exactly_even_far_from_the_origin(obstacles, vanished):
    rng = np.random.default_rng(0)
    points, gone = (UTM + rng.normal(size=(count, 2)) for count in (obstacles, vanished))
    returns = Returns(
        points,
        1.8e9 + rng.random(obstacles),
        rng.random(obstacles).round(),
        0.01 + rng.random(obstacles),
        gone,
        gone + 1,
    )
    heard = returns_from(
        deserialize_message(serialize_message(cloud_message(Header(), returns)), PointCloud2)
    )
    assert heard.is_like(returns) and np.array_equal(heard.times, returns.times)
    assert np.array_equal(heard.pieces, returns.pieces)


def test_a_cloud_that_is_not_the_trackers_is_refused():
    returns = Returns(np.ones((2, 2)), np.ones(2), np.zeros(2), np.ones(2))
    cut, foreign = cloud_message(Header(), returns), cloud_message(Header(), returns)
    cut.data, foreign.fields = cut.data[:-8], foreign.fields[:3]
    broken = [replace(returns, points=np.full((2, 2), math.nan)), replace(returns, radii=-np.ones(2))]
    for message in (cut, foreign, *(cloud_message(Header(), each) for each in broken)):
        with pytest.raises(InvalidInput, match="malformed"):
            returns_from(message)


def test_the_tracker_gets_the_information_that_was_certified():
    planner = Planner(SETTINGS)
    plan = planner.plan(mapped(walled(4.0, 2.0)), Query([0.6, 1.0, 0.0], [2.6, 1.0]))
    model, trajectory = planner.model(2), plan.require()[0]
    reference = Reference(1, "", 0.0, trajectory, model.initial_belief.filter_covariance)
    update = MissionUpdate(Phase.DRIVING, plan, 0.01, 0.0, reference)
    values = as_text(plans.certificate_values(plan, SETTINGS, "") | plans.mission_values(update))
    message = deserialize_message(packed_trajectory(Header(), trajectory), MultiDOFJointTrajectory)
    assert np.array_equal(
        plans.reference_from(message, values, lambda _: model).trajectory.information, trajectory.information
    )

    steps = json.loads(values["information_steps"])
    assert 1 < len(steps) < trajectory.steps / 2
    for bad in ([], steps[1:], steps[::-1], [*steps[:-1], 10**6], [0.5, *steps[1:]], [steps]):
        with pytest.raises(InvalidInput, match="malformed"):
            plans.reference_from(message, values | {"information_steps": json.dumps(bad)}, lambda _: model)
    negated = json.dumps([-entry for entry in json.loads(values["information"])])
    with pytest.raises(InvalidInput, match="semidefinite"):
        plans.reference_from(message, values | {"information": negated}, lambda _: model)
