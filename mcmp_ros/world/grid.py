"""Occupancy grids, and the outline of their blocked cells."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_COORDINATE, MAX_MAP_CELLS
from mcmp_ros.world.occupancy import OCCUPIED as OCCUPIED
from mcmp_ros.world.occupancy import reading_of

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells as in nav_msgs/OccupancyGrid: `cells[row, column]`, with row 0 at the origin.

    `origin` is the x, y and yaw of the outer corner of cell (0, 0). A cell is a closed square.
    """

    cells: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if self.cells.ndim != 2 or self.cells.size == 0:
            raise InvalidInput(f"The map needs rows and columns of cells; its shape is {self.cells.shape}.")
        if self.cells.size > MAX_MAP_CELLS:
            raise InvalidInput(f"The map has {self.cells.size:,} cells; the limit is {MAX_MAP_CELLS:,}.")
        if not 1e-6 <= self.resolution <= 1e3:
            raise InvalidInput(f"The map's resolution must be from 1e-6 to 1000 m, not {self.resolution}.")
        if len(self.origin) != 3 or not all(abs(value) <= MAX_COORDINATE for value in self.origin):
            raise InvalidInput(f"The map's origin must be a finite x, y and yaw, not {list(self.origin)}.")

    def lines_up_with(self, other: "Grid") -> bool:
        """Whether both have the same cells in the same places, whatever is in them."""
        placed_alike = (self.resolution, self.origin) == (other.resolution, other.origin)
        return placed_alike and self.cells.shape == other.cells.shape

    def blocked(self, unknown: str = "blocked", occupied_from: int = 0) -> Flags:
        """Which cells are obstacles: those from the value `occupied_from` on, which 0 takes from the map."""
        occupied = self.cells >= reading_of(self.cells, occupied_from).occupied_from
        return occupied if unknown == "free" else occupied | (self.cells < 0)

    def values_at(self, points: Floats) -> Integers:
        """Of the cells that the points are in. Off the map it is unknown."""
        column, row = np.moveaxis(np.floor(self.to_cells(points)).astype(int), -1, 0)
        rows, columns = self.cells.shape
        on_map = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        return np.where(on_map, self.cells[row * on_map, column * on_map], UNKNOWN)

    def cells_near(self, centre: Floats, reach: float) -> tuple[Integers, Integers]:
        """The rows and columns of the cells that come within `reach` of a point."""
        middle, cells = self.to_cells(centre), reach / self.resolution
        first = np.clip(np.floor(middle - cells) - 1, 0, self.cells.shape[::-1]).astype(int)
        last = np.clip(np.floor(middle + cells) + 1, 0, self.cells.shape[::-1]).astype(int)
        across, up = (
            np.maximum(np.abs(np.arange(first[axis], last[axis]) + 0.5 - middle[axis]) - 0.5, 0.0)
            for axis in (0, 1)
        )
        rows, columns = np.nonzero(np.hypot(across, up[:, None]) <= cells)
        return rows + first[1], columns + first[0]

    def to_world(self, corners: NDArray) -> Floats:
        """World positions of (column, row) coordinates; whole numbers are cell corners."""
        x, y, yaw = self.origin
        cos, sin = math.cos(yaw) * self.resolution, math.sin(yaw) * self.resolution
        column, row = corners[..., 0], corners[..., 1]
        return np.stack([x + (cos * column - sin * row), y + (sin * column + cos * row)], axis=-1)

    def to_cells(self, points: Floats) -> Floats:
        """The inverse of `to_world`."""
        x, y, yaw = self.origin
        cos, sin = math.cos(yaw) / self.resolution, math.sin(yaw) / self.resolution
        east, north = points[..., 0] - x, points[..., 1] - y
        return np.stack([cos * east + sin * north, cos * north - sin * east], axis=-1)

    def outline(self, blocked: Flags) -> Floats:
        """Segments (n, 2, 2) between free and blocked space, each with the blocked side on its left."""
        walled = np.pad(blocked, 1, constant_values=True).view(np.int8)
        horizontal = _runs(walled[1:, 1:-1] - walled[:-1, 1:-1])
        vertical = _runs((walled[1:-1, :-1] - walled[1:-1, 1:]).T)[..., ::-1]
        return self.to_world(np.concatenate([horizontal, vertical]))


def _runs(sides: NDArray) -> NDArray:
    """Merge unit edges along each row into (column, row) segments: forwards where +1, backwards where -1."""
    row, column = np.divmod(np.flatnonzero(sides != 0), sides.shape[1])
    side = sides[row, column]
    breaks = (np.diff(row) != 0) | (np.diff(column) != 1) | (np.diff(side) != 0)
    first = np.flatnonzero(np.r_[True, breaks][: len(row)])
    last = np.flatnonzero(np.r_[breaks, True][: len(row)])
    runs = np.stack([column[first], row[first], column[last] + 1, row[first]], axis=1).reshape(-1, 2, 2)
    return np.where(side[first, None, None] > 0, runs, runs[:, ::-1])
