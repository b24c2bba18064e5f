"""The space that is known to be free: from the map, or since a recent scan has crossed it."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.se2 import as_rows, difference, placed, seen_from

_KEPT = 60  # scans
_APART = np.array([0.15, 0.15, 0.25])  # m and rad between them
_BRIDGED = 0.2  # rad without a reading, as behind a post of the robot's own
_GRAZING = 0.02  # m by which a point may lie in a shadow, since poses and ranges err


class SeenSpace:
    """The room to turn where the robot first stood counts as seen, for a lidar that only faces ahead."""

    def __init__(self, body: Footprint) -> None:
        self._body, self._turning_room = body, 0.0
        self.forget()

    def forget(self) -> None:
        self._scans: deque[tuple[DeskewedScan, Floats]] = deque(maxlen=_KEPT)
        self._first_place: complex | None = None

    def observe(self, deskewed: DeskewedScan, pose: Floats) -> None:
        deskewed_scans = self._scans
        if len(deskewed_scans) > 1 and np.all(
            np.abs(difference(deskewed_scans[-1][1], deskewed_scans[-2][1])) < _APART
        ):
            deskewed_scans.pop()
        deskewed_scans.append((deskewed, pose))
        if self._first_place is None:
            self._first_place, view = complex(pose[0], pose[1]), len(deskewed.bearings) * deskewed.spacing
            self._turning_room = 0.1 + self._body.outer_radius / math.sin(min(view, math.pi) / 2)

    def carry(self, before: Floats, after: Floats) -> None:
        """The robot's pose has jumped, and what it has seen goes with it."""
        for index, (deskewed, pose) in enumerate(list(self._scans)):
            place = complex(placed(after, seen_from(before, np.array(complex(pose[0], pose[1])))))
            self._scans[index] = deskewed, np.array([place.real, place.imag, pose[2] + after[2] - before[2]])
        if self._first_place is not None:
            self._first_place = complex(placed(after, seen_from(before, np.array(self._first_place))))

    def unseen(self, points: Floats, grid: Grid) -> Floats:
        """Those of `points` that neither a scan nor the map vouches for."""
        points = points[grid.values_at(as_rows(points)) < 0]
        if self._first_place is not None:
            points = points[np.abs(points - self._first_place) > self._turning_room]
        for deskewed, pose in reversed(self._scans):
            if len(points) == 0:
                break
            distances, nearer, _, gaps = deskewed.bracket(seen_from(pose, points))
            points = points[(gaps > max(_BRIDGED, 2.5 * deskewed.spacing)) | (distances > nearer + _GRAZING)]
        return points
