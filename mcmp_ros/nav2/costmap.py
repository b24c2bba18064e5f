"""A world as the cells of a Nav2 costmap, for the servers of Nav2's that check collisions in one."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from mcmp_ros.arrays import Floats
from mcmp_ros.world.se2 import as_rows, placed, seen_from
from mcmp_ros.world.world import World

FREE, INSCRIBED, LETHAL, NO_INFORMATION = 0, 253, 254, 255
_WIDEST_WINDOW = 400  # cells
_QUARTERS = (-0.25 - 0.25j, -0.25 + 0.25j, 0.25 - 0.25j, 0.25 + 0.25j)  # A turned wall has no gaps at these.


class Costmap(NamedTuple):
    """`costs[row, column]` lie along the axes of their frame, from the outer `corner` of cell (0, 0)."""

    costs: NDArray[np.uint8]
    resolution: float
    corner: complex


def whole_costmap(world: World, inscribed: float) -> Costmap:
    """In the map's frame. What the map does not know has NO_INFORMATION."""
    grid, (low, high) = world.grid, world.bounds.T
    assert grid is not None and world.blocked is not None
    corner = complex(*low)
    if grid.origin[2]:
        shape = np.ceil((high - low) / grid.resolution).astype(int)[::-1]
        costmap = Costmap(np.zeros(shape, np.uint8), grid.resolution, corner)
        is_unknown = grid.values_at(as_rows(_centres(costmap).ravel())).reshape(shape) < 0
        _draw_map(costmap, world, np.zeros(3))
    else:
        costmap = Costmap(np.uint8(LETHAL) * world.blocked, grid.resolution, corner)
        is_unknown = grid.cells < 0
    costmap.costs[is_unknown] = NO_INFORMATION
    return _finished(costmap, world, np.zeros(3), inscribed)


def window_costmap(world: World, frame: Floats, robot: Floats, side: float, inscribed: float) -> Costmap:
    """A square about the `robot`, in the frame that is at the pose `frame` on the map.

    Nav2's servers take NO_INFORMATION for a collision, so unknown cells are as the plans take them.
    """
    assert world.grid is not None
    resolution = max(world.grid.resolution, side / _WIDEST_WINDOW)
    count = math.ceil(round(side / resolution, 3))
    first = complex(seen_from(frame, np.array(complex(*robot)))) / resolution - count * (0.5 + 0.5j)
    corner = resolution * complex(round(first.real), round(first.imag))
    costmap = Costmap(np.zeros((count, count), np.uint8), resolution, corner)
    _draw_map(costmap, world, frame)
    return _finished(costmap, world, frame, inscribed)


def _centres(costmap: Costmap) -> NDArray:
    rows, columns = (np.arange(count) + 0.5 for count in costmap.costs.shape)
    return costmap.corner + costmap.resolution * (columns + 1j * rows[:, None])


def _draw_map(costmap: Costmap, world: World, frame: Floats) -> None:
    centres = _centres(costmap).ravel()
    for quarter in _QUARTERS:
        points = as_rows(placed(frame, centres + quarter * costmap.resolution))
        costmap.costs[world.contains(points).reshape(costmap.costs.shape)] = LETHAL


def _finished(costmap: Costmap, world: World, frame: Floats, inscribed: float) -> Costmap:
    """With what the sensors have seen, and the cells in which the robot's centre cannot be."""
    costs, resolution, corner = costmap
    if world.returns:
        places = (seen_from(frame, world.returns.points @ np.array([1, 1j])) - corner) / resolution
        cells = np.floor([places.imag, places.real]).astype(int).T
        rows, columns = cells[((cells >= 0) & (cells < costs.shape)).all(axis=1)].T
        costs[rows, columns] = LETHAL
    if (is_lethal := costs == LETHAL).any():
        costs[(distance_transform_edt(~is_lethal) * resolution <= inscribed) & ~is_lethal] = INSCRIBED
    return costmap
