"""The surfaces of a map that a lidar can see, with their normals."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.world.contours import smooth_normals
from mcmp_ros.world.facing import find_facing
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.index import Index, build_index
from mcmp_ros.world.primitives import RADIUS
from mcmp_ros.world.rays import cast_rays
from mcmp_ros.world.se2 import as_rows
from mcmp_ros.world.world import World

_KEPT_MAPS = 4


class Hits(NamedTuple):
    """Where rays end: their `ranges`, and as x + iy their `offsets` from the origin and the `normals`.

    A ray that meets nothing has an infinite range, and zero for the other two.
    """

    ranges: Floats
    offsets: Floats
    normals: Floats


@dataclass(frozen=True, eq=False)
class Surfaces:
    """A map's outlines without its border, which is no wall. Shapes have no `grid`."""

    index: Index
    normals: Floats
    grid: Grid | None = None
    has_frontier: bool = False

    @property
    def cell(self) -> float:
        return self.grid.resolution if self.grid else 0.0

    @property
    def is_empty(self) -> bool:
        return len(self.normals) == 0

    def hits(self, origins: Floats, angles: Floats, reach: float) -> Hits:
        """As (origins, angles), for the arguments of `cast_rays`."""
        ranges, pieces = cast_rays(self.index, origins, angles, reach)
        met = pieces >= 0
        offsets = np.where(met, ranges, 0.0) * np.exp(1j * origins[:, 2:]) * np.exp(1j * angles)
        normals = np.zeros_like(offsets)
        normals[met] = self.normals[pieces[met]]
        if (round_ := met & (normals == 0)).any():
            discs = self.index.pieces[pieces[round_]]
            points = (offsets + origins[:, :1] + 1j * origins[:, 1:2])[round_]
            normals[round_] = (points - discs[:, 0] - 1j * discs[:, 1]) / discs[:, RADIUS]
        return Hits(ranges, offsets, normals)

    def nearest(self, points: Floats, origin: complex, reaches: Floats) -> tuple[Floats, Floats]:
        """For each point, the nearest surface that faces `origin`, and its normal; 0 if none is in reach."""
        partners, normals = np.zeros((2, len(points)), complex)
        find_facing(self.index, self.normals, points, origin, reaches, partners, normals)
        return partners, normals

    def is_frontier(self, points: Floats, normals: Floats) -> Flags:
        """Which of these points of a surface have unknown cells behind them, and no wall that was drawn."""
        if not self.has_frontier:
            return np.zeros(len(points), bool)
        behind = points - normals * self.cell * np.array([[0.5], [1.5]])
        return np.logical_and(*self.is_unknown(behind.ravel()).reshape(2, -1))

    def is_unknown(self, points: Floats) -> Flags:
        """Which are where the map has seen nothing."""
        return self.grid.values_at(as_rows(points)) < 0 if self.grid else np.zeros(len(points), bool)


_known: dict[str, Surfaces] = {}
_lock = threading.Lock()


def surfaces_of(world: World) -> Surfaces:
    """Those of a planar world's map, without what a lidar has added to it."""
    world = world.visible
    surfaces = _known.get(world.digest) or _built(world)
    with _lock:
        _known.pop(world.digest, None)
        _known[world.digest] = surfaces
        if len(_known) > _KEPT_MAPS:
            del _known[next(iter(_known))]
    return surfaces


def is_blank(world: World) -> bool:
    """Whether it stands for no map: it has unknown space to drive in, and no obstacle."""
    return surfaces_of(world).is_empty and world.has_unknown_space


def _built(world: World) -> Surfaces:
    index, grid = world.index, world.grid
    if grid is not None:
        cells = np.rint(grid.to_cells(index.pieces[:, :6].reshape(-1, 2, 3)[:, :, :2]))
        on_border = (cells == 0).all(axis=1) | (cells == grid.cells.shape[::-1]).all(axis=1)
        index = build_index(index.pieces[~on_border.any(axis=1)], planar=True, enclosed=False)
    corners = index.pieces[:, :6].reshape(-1, 2, 3)[:, :, :2]
    if grid is None or world.blocked is None:
        edges = np.diff(corners @ [1, 1j])[:, 0]
        return Surfaces(index, -1j * edges / np.maximum(np.abs(edges), 1e-300))
    normals = smooth_normals(*(np.rint(grid.to_cells(corners)) @ [1, 1j]).T) * np.exp(1j * grid.origin[2])
    is_unknown, is_free = world.blocked & (grid.cells < 0), ~world.blocked
    return Surfaces(index, normals, grid, bool((binary_dilation(is_free) & is_unknown).any()))
