"""What is really around a simulated robot, whatever its map says."""

import math
from collections.abc import Sequence

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import UNKNOWN, Grid
from mcmp_ros.world.rays import cast_rays
from mcmp_ros.world.shapes import Shape
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.world import World

_CELL = 0.05  # m
_FEWEST_CELLS, _MOST_CELLS = 100, 2000  # along a blank map's longer side
_MARGIN = 4  # cells


class Scene:
    """A world, and the obstacles that it lacks."""

    def __init__(self, world: World, unmapped: Sequence[Shape] = ()) -> None:
        self._parts = [world, World.from_shapes(world.bounds, unmapped)] if unmapped else [world]

    def collides(self, positions: Floats, body: float | Footprint) -> bool:
        """As `World.collides`."""
        return any(part.collides(positions, body) for part in self._parts)

    def blocks(self, model: RobotModel, point: Floats, yaw: float | None) -> bool:
        """Whether a robot cannot stand there."""
        return any(model.collides_at(part, point, yaw) for part in self._parts)

    def ranges(self, pose: Floats, angles: Floats, reach: float) -> Floats:
        """How far each ray gets from a pose in the plane; inf beyond `reach`. A map's border is no wall."""
        fans = [cast_rays(surfaces_of(part).index, pose[None], angles, reach)[0] for part in self._parts]
        return np.vstack(fans).min(axis=0)


def blank_grid(world: World, radius: float) -> Grid:
    """Unknown cells over a planar world. They reach beyond bounds, which a body of `radius` may overhang."""
    if world.grid is not None:
        return Grid(np.full_like(world.grid.cells, UNKNOWN), world.grid.resolution, world.grid.origin)
    low, high = world.bounds.T
    longest = float((high - low).max()) + 2 * radius
    cell = min(max(_CELL, longest / _MOST_CELLS), longest / _FEWEST_CELLS)
    margin = radius + _MARGIN * cell
    columns, rows = (math.ceil((side + 2 * margin) / cell) for side in high - low)
    return Grid(np.full((rows, columns), UNKNOWN, np.int8), cell, (low[0] - margin, low[1] - margin, 0.0))
