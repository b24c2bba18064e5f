"""A building as it is now, and the map of it that the robot and AMCL are given."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from benchmarks.fleet.buildings import free_standing
from benchmarks.fleet.draws import Draws
from benchmarks.fleet.maps import Map, MapErrors
from benchmarks.nav2.amcl_robot import Array, Floor, Hardware
from mcmp_ros import Grid

_INEXACT = MapErrors(warp=0.08, thickening=1, raggedness=0.15)


class Site(NamedTuple):
    """Starts and goals lie on the `mapped_floor`. `on_map` tells where a true pose lies on the `map`."""

    floor: Floor
    mapped_floor: Floor
    map: Grid
    on_map: Callable[[Array], Array]


def draw_site(grid: Grid, hardware: Hardware, gone: float, is_inexact: bool, seed: int) -> Site:
    """The share `gone` of the free-standing things on the `grid` has been taken away."""
    cells, origin, draws = grid.cells.copy(), np.array([*grid.origin[:2], 0.0]), Draws(seed)
    _, walls = np.unique(labels := ndimage.label(cells != 0, np.ones((3, 3)))[0], return_counts=True)
    pallets = free_standing(ndimage.binary_fill_holes((labels > 0) & (labels != 1 + walls[1:].argmax())))
    for index in draws.stream("gone").permutation(len(pallets))[: round(gone * len(pallets))]:
        cells[pallets[index]] = 0
    floor, mapped = (Floor(each, grid.resolution, grid.origin[:2], hardware) for each in (cells, grid.cells))
    if not is_inexact:
        return Site(floor, mapped, grid, lambda pose: pose)
    drawn = Map(draws, grid.cells != 0, _INEXACT)
    return Site(
        floor,
        mapped,
        replace(grid, cells=drawn.cells),
        lambda pose: drawn.pose_of(tuple(pose - origin)) + origin,
    )
