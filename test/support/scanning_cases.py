"""Robots with a lidar, and maps of what scanning.py has around them."""

import math

import numpy as np
import shapely
from support import wheeled_cases
from support.scanning import Drive, Lidar, Scene
from support.unknown_base import calibrated
from support.wheeled import Base

from mcmp_ros import Grid, Navigator, World


def lidar(reach, beams, degrees, period):
    names = "range", "beams", "field_of_view", "noise", "period"
    values = reach, beams, math.radians(degrees), 0.01, period
    return {f"lidar.{name}": value for name, value in zip(names, values, strict=True)}


JACKAL = wheeled_cases.JACKAL | lidar(10.0, 720, 270, 0.05)
BURGER = wheeled_cases.BURGER | lidar(3.5, 360, 360, 0.2) | {"noise.bias": 0.08}
BRISK = BURGER | {"robot.speed": 0.5, "robot.max_speed": 0.7, "lidar.beams": 180}  # For short tests.


def no_map(left, bottom, right, top, resolution=0.05):
    cells = np.full((round((top - bottom) / resolution), round((right - left) / resolution)), -1, np.int8)
    return World.from_grid(Grid(cells, resolution, (left, bottom, 0.0)), unknown="free")


def walled(width, height, *boxes):
    """A room with its corner at the origin, and these boxes in it."""
    walls = shapely.box(-0.1, -0.1, width + 0.1, height + 0.1) - shapely.box(0, 0, width, height)
    return shapely.union_all([walls, *(shapely.box(*box) for box in boxes)])


def mapped(obstacles, resolution=0.05):
    """The map whose cells are occupied where their centres are in `obstacles`."""
    left, bottom = np.floor(np.array(obstacles.bounds[:2]) / resolution - 2) * resolution
    columns, rows = np.ceil((np.array(obstacles.bounds[2:]) - (left, bottom)) / resolution + 2).astype(int)
    y, x = (np.mgrid[:rows, :columns] + 0.5) * resolution
    cells = shapely.contains_xy(obstacles, x + left, y + bottom) * np.int8(100)
    return World.from_grid(Grid(cells, resolution, (left, bottom, 0.0)))


def drive(values, world, scene, start, goal=None, seed=0, truth=None, settings=calibrated, **mounting):
    """A new Navigator with the map `world`, among `scene`. `truth` has the settings not as declared."""
    rng, real = np.random.default_rng(seed), values | (truth or {})
    navigator = Navigator(settings(values), world)
    if goal is not None:
        navigator.set_goal(goal[:2], *goal[2:])
    scene = scene if isinstance(scene, Scene) else Scene(scene)
    return Drive(navigator, Base(real, start, rng), Lidar(real, rng, **mounting), scene)
