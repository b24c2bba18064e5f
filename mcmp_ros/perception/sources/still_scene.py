"""Tells the scans of an idle robot that show nothing new, and so need not be matched."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.sources.scan import Scan

_SETTLING = 2.0  # s of like scans that are all taken, for points to come and go
_LONGEST_SKIP = 3.0  # s, after which what is too small to count as a change is seen too
_FLICKERING = 0.02  # Of the beams, as at edges.
_NEW_POSE = 0.2  # m of the localiser's


class StillScene:
    def __init__(self, noise: float) -> None:
        self._tolerance = 6 * noise + 0.005
        self._ranges, self._place = np.zeros(0), np.zeros(3)
        self._since = self._taken = -math.inf

    def may_skip(self, scan: Scan, localised: Floats) -> bool:
        """Take a scan, with the localiser's pose."""
        ranges = np.nan_to_num(scan.ranges, posinf=0.0, neginf=0.0)
        is_alike = (
            ranges.shape == self._ranges.shape
            and 0 <= scan.time - self._taken < 2 * _LONGEST_SKIP
            and np.abs(localised - self._place).max() < _NEW_POSE
            and np.count_nonzero(np.abs(ranges - self._ranges) > self._tolerance) <= _FLICKERING * len(ranges)
        )
        if not is_alike:
            self._ranges, self._place, self._since = ranges, localised, scan.time
        elif scan.time > self._since + _SETTLING and scan.time < self._taken + _LONGEST_SKIP:
            return True
        self._taken = scan.time
        return False
