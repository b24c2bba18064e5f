"""What the last seconds' scans have shown of a place: that it was free, or that something stood there."""

from collections import deque

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.world.se2 import as_rows, seen_from

LOOK_BACK = 0.6  # s to the scan that tells whether a place was free
THROUGH = 0.15  # m that a beam must pass a place by
_KEPT = 4.0  # s for which a place counts as taken
_CELL = 0.05  # m


class ScanHistory:
    def __init__(self) -> None:
        self._scans: deque[tuple[DeskewedScan, Floats, Floats]] = deque()
        self._taken, self._times = np.zeros(0, complex), np.zeros(0)

    def add(self, deskewed: DeskewedScan, pose: Floats, standing: Floats) -> None:
        """Take a scan, with those of its returns in the map that were nobody walking."""
        self._scans.append((deskewed, pose, standing))

    def of(self, points: Floats, chosen: Flags, time: float) -> tuple[Flags, Flags]:
        """Which of the `chosen` points a recent beam has passed, and which had a return before that."""
        while len(self._scans) > 1 and self._scans[1][0].time <= time - LOOK_BACK:
            self._retire(*self._scans.popleft()[::2])
        was_free, was_taken = np.zeros((2, len(points)), dtype=bool)
        if chosen.any():
            for deskewed, pose, _ in list(self._scans)[:: max(1, len(self._scans) // 2)]:
                was_free[chosen] |= is_passed(deskewed, pose, points[chosen])
            tree = KDTree(as_rows(self._taken), balanced_tree=False)
            was_taken[chosen] = tree.query(as_rows(points[chosen]), distance_upper_bound=THROUGH)[0] < THROUGH
        return was_free, was_taken

    def _retire(self, deskewed: DeskewedScan, standing: Floats) -> None:
        is_kept = self._times > deskewed.time - _KEPT
        cells = np.append(np.round(standing / _CELL) * _CELL, self._taken[is_kept])
        self._taken, firsts = np.unique(cells, return_index=True)
        self._times = np.append(np.full(len(standing), deskewed.time), self._times[is_kept])[firsts]


def is_passed(deskewed: DeskewedScan, pose: Floats, points: Floats) -> Flags:
    distances, nearer, _, gaps = deskewed.bracket(seen_from(pose, points))
    return (gaps < 2.5 * deskewed.spacing) & (nearer > distances + THROUGH)
