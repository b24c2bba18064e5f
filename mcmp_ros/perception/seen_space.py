"""The space that is known to be free: from the map, or since a recent sweep has crossed it."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.poses import as_rows, difference, placed, seen_from
from mcmp_ros.perception.sweep import Sweep
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid

_KEPT = 60  # sweeps
_APART = np.array([0.15, 0.15, 0.25])  # m and rad between them
_BRIDGED = 0.2  # rad without a reading, as behind a post of the robot's own
_GRAZING = 0.02  # m by which a point may lie in a shadow, since poses and ranges err


class SeenSpace:
    """The room to turn where the robot first stood counts as seen, for a lidar that only faces ahead."""

    def __init__(self, body: Footprint, field_of_view: float) -> None:
        self._turning_room = 0.1 + body.outer_radius / math.sin(min(field_of_view, math.pi) / 2)
        self.forget()

    def forget(self) -> None:
        self._sweeps: deque[tuple[Sweep, Floats]] = deque(maxlen=_KEPT)
        self._first_place: complex | None = None

    def observe(self, sweep: Sweep, pose: Floats) -> None:
        sweeps = self._sweeps
        if len(sweeps) > 1 and np.all(np.abs(difference(sweeps[-1][1], sweeps[-2][1])) < _APART):
            sweeps.pop()
        sweeps.append((sweep, pose))
        if self._first_place is None:
            self._first_place = complex(pose[0], pose[1])

    def carry(self, before: Floats, after: Floats) -> None:
        """The robot's pose has jumped, and what it has seen goes with it."""
        for index, (sweep, pose) in enumerate(list(self._sweeps)):
            place = complex(placed(after, seen_from(before, np.array(complex(pose[0], pose[1])))))
            self._sweeps[index] = sweep, np.array([place.real, place.imag, pose[2] + after[2] - before[2]])
        if self._first_place is not None:
            self._first_place = complex(placed(after, seen_from(before, np.array(self._first_place))))

    def unseen(self, points: Floats, grid: Grid) -> Floats:
        """Those of `points` that neither a sweep nor the map vouches for."""
        column, row = (
            np.floor(grid.to_cells(as_rows(points)))
            .astype(int)
            .clip(0, np.array(grid.cells.shape[::-1]) - 1)
            .T
        )
        points = points[grid.cells[row, column] < 0]
        if self._first_place is not None:
            points = points[np.abs(points - self._first_place) > self._turning_room]
        for sweep, pose in reversed(self._sweeps):
            if len(points) == 0:
                break
            distances, nearer, _, gaps = sweep.bracket(seen_from(pose, points))
            points = points[(gaps > max(_BRIDGED, 2.5 * sweep.spacing)) | (distances > nearer + _GRAZING)]
        return points
