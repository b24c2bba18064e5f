"""The space that sensors have looked through, or that the body has been in."""

import math

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import kernel
from mcmp_ros.limits import MAX_SENSORS
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import FARTHEST
from mcmp_ros.world.coverage import first_sweeps
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import UNKNOWN, Grid
from mcmp_ros.world.se2 import motion_between, moved, placed, placed_point

_DRIVEN = 1 << MAX_SENSORS
_KEPT = 6.0  # m on every side of the robot, at least
_SHOWN = 2.0  # m beyond the body, for the planner
_GRAZING = 0.02  # m by which a cell may lie in a shadow, since poses and ranges err


class SeenSpace:
    """Each cell has a bit for every sensor that has seen it. Only those in `working` vouch for it.

    The cells lie in a frame of their own, which goes along when the robot's pose jumps. Readings count as far
    as `ahead` metres beyond the body.
    """

    def __init__(self, body: Footprint, ahead: float) -> None:
        self.body, self._ahead, self.working = body, min(max(ahead, _SHOWN), FARTHEST), 0
        self.cell = min(max(body.outer_radius / 12, 0.03), 0.2)
        self._quarter = math.ceil(max(_KEPT, self._ahead + 2 * body.outer_radius) / self.cell)
        self.forget()

    def forget(self) -> None:
        self._cells = np.zeros((4 * self._quarter,) * 2, np.int32)
        self._frame = np.zeros(3)  # The pose of the middle of cell (0, 0).
        self._shift = 0j  # How many cells it has moved on.

    def observe(self, rays: DeskewedScan, pose: Floats, bit: int) -> None:
        self._centre_on(pose)
        local = motion_between(self._frame, pose)
        origin = placed_point(local, rays.origin) / self.cell
        radius = min(self.body.outer_radius + abs(rays.origin) + self._ahead, rays.reach) / self.cell
        sight = (rays.sight + _GRAZING * (rays.sight > 0)) / self.cell
        _mark(self._cells, bit, origin.real, origin.imag, local[2], rays.range_min / self.cell, radius, sight)

    def stand_at(self, pose: Floats) -> None:
        self._centre_on(pose)
        cells = self._swept(pose[None], -0.005, _DRIVEN)
        self._cells[cells.imag.astype(int), cells.real.astype(int)] |= _DRIVEN

    def carry(self, before: Floats, after: Floats) -> None:
        self._frame = moved(after, motion_between(before, self._frame))

    def unseen_along(self, poses: Floats, inset: float) -> Floats:
        """The unseen cells that the body would have over `inset` within it, each by a number that lasts."""
        return self._swept(poses, inset, self.working | _DRIVEN) + self._shift

    def places_of(self, cells: Floats) -> Floats:
        return placed(self._frame, self.cell * (cells - self._shift))

    def about(self, pose: Floats) -> Grid:
        place, reach = complex(*motion_between(self._frame, pose)[:2]), self.body.outer_radius + _SHOWN
        cells, corner = self._window(np.array([place]), reach)
        origin = moved(self._frame, self.cell * np.array([corner.real - 0.5, corner.imag - 0.5, 0.0]))
        values = ((cells & (self.working | _DRIVEN)) == 0) * np.int8(UNKNOWN)
        return Grid(values if values.size else np.full((1, 1), UNKNOWN, np.int8), self.cell, tuple(origin))

    def _swept(self, poses: Floats, inset: float, bits: int) -> Floats:
        """The cells without any of those `bits`, as column + i row."""
        places = (poses[:, 0] + 1j * poses[:, 1] - complex(*self._frame[:2])) * np.exp(-1j * self._frame[2])
        cells, corner = self._window(places, self.body.outer_radius)
        rows, columns = np.nonzero((cells & bits) == 0)
        found = corner + columns + 1j * rows
        if len(found) == 0:
            return found
        return found[
            first_sweeps(placed(self._frame, self.cell * found), poses, self.body, inset) < len(poses)
        ]

    def _window(self, places: Floats, reach: float) -> tuple[Integers, complex]:
        """The cells in a box about `places` of the own frame, and the first of them."""
        left, right, bottom, top = (
            min(max(round(edge / self.cell), 0), len(self._cells))
            for axis in (places.real, places.imag)
            for edge in (axis.min() - reach, axis.max() + reach + self.cell)
        )
        return self._cells[bottom:top, left:right], complex(left, bottom)

    def _centre_on(self, pose: Floats) -> None:
        size = len(self._cells)
        across, up = (round(each / self.cell) - size // 2 for each in motion_between(self._frame, pose)[:2])
        if max(abs(across), abs(up)) <= self._quarter:
            return
        kept = self._cells[max(up, 0) : max(size + up, 0), max(across, 0) : max(size + across, 0)]
        self._cells = np.zeros_like(self._cells)
        self._cells[max(-up, 0) :, max(-across, 0) :][: kept.shape[0], : kept.shape[1]] = kept
        self._frame = moved(self._frame, self.cell * np.array([across, up, 0.0]))
        self._shift += complex(across, up)


@kernel
def _mark(
    cells: Integers, bit: int, x: float, y: float, yaw: float, near: float, radius: float, sight: Floats
) -> None:
    """Set the `bit` of the cells in `sight` from x and y. All lengths are in cells."""
    for row in range(max(math.ceil(y - radius), 0), min(math.floor(y + radius) + 1, len(cells))):
        half = math.sqrt(max(radius**2 - (row - y) ** 2, 0.0))
        for column in range(max(math.ceil(x - half), 0), min(math.floor(x + half) + 1, len(cells))):
            if not cells[row, column] & bit:
                turns = (math.atan2(row - y, column - x) - yaw) / math.tau + 0.5
                farthest = sight[math.floor(turns * len(sight)) % len(sight)]
                if near**2 <= (column - x) ** 2 + (row - y) ** 2 < farthest**2:
                    cells[row, column] |= bit
