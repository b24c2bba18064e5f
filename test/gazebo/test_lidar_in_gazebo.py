"""Gazebo 11's ray sensor, and the odometry of its wheel joints."""

import math
from contextlib import closing

import numpy as np
import pytest
import shapely

from benchmarks.gazebo.navigator import navigated
from benchmarks.gazebo.server import Gazebo11
from benchmarks.gazebo.trips import Trip
from mcmp_ros import Box, Circle, World
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.resources import resource_path
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.sim.gazebo.sdf import world_sdf

SETTINGS = load_parameters(resource_path("gazebo/parameters.yaml"))[0].updated({"lidar.range": 3.0})
BOUNDS = [[0, 6], [0, 3]]
WALLS = [(-0.1, 0, 0, 3), (6, 0, 6.1, 3), (0, -0.1, 6, 0), (0, 3, 6, 3.1)]
CRATE, POST = (2.7, 1.2, 3.3, 1.8), (1.5, 2.6)


def room(*boxes):
    return World.from_shapes(BOUNDS, [Circle(POST, 0.075), *(Box(b[:2], b[2:]) for b in (*WALLS, *boxes))])


def gazebo_with(settings, pose):
    robot, lidar = settings.robot, settings.lidar
    sdf = world_sdf(room(CRATE), pose, robot.dt, outline=robot.outline, lidar=lidar, gazebo11=True)
    return closing(Gazebo11(sdf))


def true_ranges(pose, angles, reach):
    solids = [shapely.Point(POST).buffer(0.075, 256), *(shapely.box(*box) for box in (*WALLS, CRATE))]
    ends = pose[:2] + reach * np.column_stack([np.cos(pose.yaw + angles), np.sin(pose.yaw + angles)])
    hits = shapely.intersection(
        shapely.linestrings([[pose[:2], end] for end in ends]), shapely.union_all(solids)
    )
    return np.nan_to_num(shapely.distance(shapely.Point(pose[:2]), hits), nan=math.inf)


@pytest.mark.parametrize(
    ("lidar", "angles"),
    [
        ({"noise": 0.0}, np.radians(np.arange(360) - 179.5)),
        ({"noise": 0.02, "beams": 721, "field_of_view": 4.0}, np.linspace(-2, 2, 721)),
    ],
)
def test_scans_on_the_move_agree_with_shapely(lidar, angles):
    settings, errors = SETTINGS.updated({f"lidar.{name}": lidar[name] for name in lidar}), []
    with gazebo_with(settings, Pose(1.0, 1.0, -0.3)) as gazebo:
        for _ in range(10):
            pose, scan = gazebo.drive(0.5, 1.5).pose, gazebo.scan()
            beams = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
            assert beams == pytest.approx(angles, abs=1e-5)
            expected = true_ranges(pose, angles, 3.0)
            assert 10 < np.isinf(expected).sum() < len(angles) / 2
            assert np.isposinf(scan.ranges).tolist() == np.isinf(expected).tolist()
            errors += list(scan.ranges[np.isfinite(expected)] - expected[np.isfinite(expected)])
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(lidar["noise"], rel=0.05, abs=1e-4)


def test_the_joints_odometry_follows_the_robot_until_a_wheel_spins():
    with gazebo_with(SETTINGS, Pose(1.0, 1.3, 0.0)) as gazebo:
        for _ in range(20):
            state = gazebo.drive(0.4, 0.1)
        assert state.joint_pose == pytest.approx(np.subtract(state.pose, (1.0, 1.3, 0.0)), abs=0.005)
        assert state.joint_twist == pytest.approx(state.twist, abs=0.005)
        for _ in range(50):
            state = gazebo.drive(0.4, 0)
    assert state.touched
    assert math.dist(state.joint_pose, np.subtract(state.pose, (1.0, 1.3, 0.0))) > 0.5


@pytest.mark.parametrize(("reach", "ending"), [(3.0, "arrived"), (0.0, "contact")])
def test_only_with_a_lidar_does_the_robot_get_round_a_crate_that_its_map_lacks(reach, ending):
    settings, trip = SETTINGS.updated({"lidar.range": reach}), Trip(Pose(0.8, 1.5), Pose(5.2, 1.5), seed=0)
    with gazebo_with(settings, trip.start) as gazebo:
        outcome = navigated(gazebo, room(), trip, settings, settings)
    assert (outcome.ending, outcome.contact) == (ending, not reach)
    assert outcome.track[-1] == pytest.approx(trip.goal if reach else (2.7 - 0.22, 1.5, 0), abs=0.12)
