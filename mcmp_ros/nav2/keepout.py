"""Keepout masks, laid over a map."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from mcmp_ros.world.grid import OCCUPIED, Grid
from mcmp_ros.world.world import World

_INSET = 1e-3  # Of a cell, so that a mask on the map's own cells blocks no neighbour.


def with_keepout(world: World, masks: Sequence[Grid]) -> World:
    """`world` with every cell blocked that a mask's cell of 100 reaches into. Lower values are only costs."""
    grid = world.grid
    if grid is None:
        return world
    cells = np.zeros(grid.cells.shape, bool)
    for mask in masks:
        corners = np.argwhere(mask.cells >= OCCUPIED)[:, ::-1]
        is_turned = mask.origin[2] != grid.origin[2]
        count = math.ceil((1 + 3 * is_turned) * mask.resolution / grid.resolution) + 1
        for offset in itertools.product(np.linspace(_INSET, 1 - _INSET, count), repeat=2):
            found = np.floor(grid.to_cells(mask.to_world(corners + offset))).astype(int)
            columns, rows = found[((found >= 0) & (found < cells.shape[::-1])).all(axis=1)].T
            cells[rows, columns] = True
    return world.with_keepout(cells) if cells.any() else world
