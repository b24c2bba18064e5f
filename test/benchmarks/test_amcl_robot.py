"""The robot of benchmarks/nav2/amcl.py: its figures are only as good as its lidar, body and wheels."""

import math

import numpy as np
import pytest
import shapely
from support.scanning import Scene

from benchmarks.nav2.amcl_robot import BURGER, DRIFT_MEAN, DriftingRobot, Floor, wheeled
from benchmarks.validation.barn_robot import Jackal

CELL, ORIGIN = 0.1, (-2.0, 1.0)


@pytest.fixture(scope="module")
def clutter():
    """A floor with occupied and unknown cells, and the same as a Shapely geometry with its surroundings."""
    cells = np.random.default_rng(0).choice([0, 100, -1], (40, 60), p=[0.97, 0.015, 0.015]).astype(np.int8)
    free = ORIGIN + np.argwhere(cells == 0)[:, ::-1] * CELL
    room = shapely.union_all(shapely.box(*free.round(6).T, *(free + CELL).round(6).T))
    return Floor(cells, CELL, ORIGIN), shapely.box(-3, 0, 5, 6).difference(room)


def test_rays_and_touches_are_those_of_shapely(clutter):
    (floor, solid), rng = clutter, np.random.default_rng(1)
    poses = rng.uniform((-2, 1, -3), (4, 5, 3), (300, 3)).T
    touching = wheeled.Body(BURGER.base, solid).within(poses)
    assert [floor.touches(pose[:, None]) for pose in poses.T] == touching.tolist()
    assert 30 < touching.sum() < 270
    for x, y, yaw in poses.T[~touching][:10]:
        angles = yaw + np.linspace(0, math.tau, 100)
        expected = Scene(solid).ranges(complex(x, y), angles, 3.5)
        assert floor.cast(np.array([x, y]), angles, 3.5) == pytest.approx(expected)


def test_a_wall_stops_the_body_and_not_the_wheels():
    floor = Floor(np.zeros((20, 20), np.int8), CELL, (0.0, 0.0))
    robot = DriftingRobot(floor, np.array([1.5, 1.0, 0.0]), np.random.default_rng(0))
    touches = [robot.step((0.2, 0.0, 0.0)) for _ in range(50)]
    assert touches.index(True) == pytest.approx(23, abs=1)
    assert 1.93 < robot.pose[0] < 1.96 and robot.odometry[0] == pytest.approx(0.99)


def test_the_truth_drifts_from_the_odometry():
    floor = Floor(np.zeros((20, 20), np.int8), CELL, (0.0, 0.0))
    robot = DriftingRobot(floor, np.array([1.0, 1.0, 0.0]), np.random.default_rng(0))
    for _ in range(200):
        robot.step((0.0, 0.0, 2.0))
    assert robot.pose[2] / robot.odometry[2] - 1 == pytest.approx(DRIFT_MEAN[2, 1], abs=0.004)


def test_the_jackal_casts_the_beams_that_the_plain_scene_does():
    rng = np.random.default_rng(0)
    discs = np.column_stack([rng.uniform(-8, 8, (150, 2)), np.full(150, 0.075)])
    jackal = Jackal(discs[np.hypot(*discs[:, :2].T) > 0.4], np.zeros(3), rng)
    for yaw in (0.0, 2.0, -3.0):
        beams = 0.01j, yaw + jackal.lidar.angles, 6.0
        np.testing.assert_allclose(jackal.ranges(*beams), Scene(discs=jackal._scene.discs).ranges(*beams))
