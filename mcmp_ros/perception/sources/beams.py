"""What each range of a scan means: a return, clear space, the robot itself, or nothing."""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Flags, Floats, cycled
from mcmp_ros.perception.sources.own_returns import OwnReturns
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.settings import RULES, LidarSettings
from mcmp_ros.world.footprint import Footprint

_SURE_RANGE = 0.95  # Of the range: how far a beam without an echo is taken to be clear.
_SMOOTHED_SPACING = 0.03  # m between beams, up to which a range is averaged with its neighbours'
_BEYOND = 1.001  # Of range_max, beyond rounding.
_MANY = 8  # beams
_FEWEST_BENDS = 50
_NOISIER = 1.15  # times the declared noise, within which corners may explain what is measured


class Beams(NamedTuple):
    """In the driver's order. One that `is_clear` has no echo, and its range is as far as that tells."""

    ranges: Floats
    is_return: Flags
    is_clear: Flags
    is_within: Flags
    is_proven: Flags
    reach: float
    noise: float


class BeamReader:
    """Drivers say "no echo" with +inf (REP 117), range_max, more than that, NaN or zero.

    They say the same of a failed reading, so it takes a run of three to show clear space. NaN and zero count
    only from a driver that has no other way to say it. More than range_max is also how a filter blanks a
    sector, and counts only once a beam that has had a return says so. -inf is a return that is too near.
    """

    def __init__(self, lidar: LidarSettings, body: Footprint) -> None:
        self._stated, self.own = lidar, OwnReturns(body)
        self._is_proven, self._farthest = np.zeros(0, bool), lidar.range
        self._has_a_code = self._says_beyond = False
        self._noises = deque[float](maxlen=15)

    def read(self, scan: Scan, rolled: Floats) -> Beams:
        """`rolled` is the pose that the wheels alone give for it."""
        ranges = np.where(scan.ranges == -math.inf, max(scan.range_min, 1e-3), scan.ranges)
        limit = self._limit(ranges, scan.range_max)
        is_return = (ranges > 0) & (ranges >= scan.range_min) & (ranges < limit)
        is_clear = self._without_echo(ranges, is_return, limit)
        self._farthest = max(self._farthest, ranges[is_return].max(initial=0.0))
        reach = min(self._farthest if scan.range_max == math.inf else limit, RULES["lidar.range"].high)
        ranges = np.where(is_return, ranges, _SURE_RANGE * reach)
        noise = self._measure_noise(ranges, is_return)
        is_within, is_own = self.own.read(scan, ranges, is_return, noise, rolled)
        is_return &= ~is_own
        ranges = _smoothed(ranges, is_return, abs(scan.angle_increment), noise)
        return Beams(ranges, is_return, is_clear, is_within, self._is_proven, reach, noise)

    @staticmethod
    def _limit(ranges: Floats, range_max: float) -> float:
        """Without a range_max, the greatest range is a code if many beams have just that."""
        greatest = ranges[np.isfinite(ranges)].max(initial=0.0) if range_max == math.inf else 0.0
        return (
            greatest / _BEYOND**2 if greatest and np.count_nonzero(ranges == greatest) >= _MANY else range_max
        )

    def _without_echo(self, ranges: Floats, is_return: Flags, range_max: float) -> Flags:
        self._is_proven = is_return | (self._is_proven if len(self._is_proven) == len(ranges) else False)
        is_beyond = np.isfinite(ranges) & (ranges > _BEYOND * range_max)
        self._says_beyond |= bool((is_beyond & self._is_proven).any())
        silent = (ranges >= range_max) & (~is_beyond | self._says_beyond)
        self._has_a_code |= bool(silent.any())
        if not self._has_a_code:
            silent = np.isnan(ranges) | (ranges == 0)
        is_middle = silent & cycled(silent, 1) & cycled(silent, -1)
        return is_middle | cycled(is_middle, 1) | cycled(is_middle, -1)

    def _measure_noise(self, ranges: Floats, is_return: Flags) -> float:
        """From the second differences along surfaces, whose median passes over corners and edges."""
        bends = np.abs(np.diff(ranges, 2)[is_return[:-2] & is_return[1:-1] & is_return[2:]])
        if len(bends) >= _FEWEST_BENDS:
            median = np.partition(bends, len(bends) // 2)[len(bends) // 2]
            self._noises.append(float(median) / (ndtri(0.75) * math.sqrt(6)))
        measured = statistics.median(self._noises) if self._noises else 0.0
        return measured if measured > _NOISIER * self._stated.noise else self._stated.noise


def _smoothed(ranges: Floats, is_return: Flags, spacing: float, noise: float) -> Floats:
    bends = ranges[:-2] + ranges[2:] - 2 * ranges[1:-1]
    is_smooth = is_return[:-2] & is_return[1:-1] & is_return[2:] & (np.abs(bends) < 9 * noise)
    is_smooth &= ranges[1:-1] * spacing < _SMOOTHED_SPACING
    return ranges + np.concatenate([[0.0], is_smooth * bends / 3, [0.0]])[: len(ranges)]
