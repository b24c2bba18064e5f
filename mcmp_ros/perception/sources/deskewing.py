"""A scan made usable: without false readings, and as if it had been taken in one instant."""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.settings import LidarSettings
from mcmp_ros.world.footprint import Footprint

_SURE_RANGE = 0.95  # Of the range: how far a beam without a return is taken to be clear.
_SMOOTHED_SPACING = 0.03  # m between beams, up to which a range is averaged with its neighbours'
_SUPPORT = 0.05  # m beyond their spacing, within which two returns are of one surface
_LEAST_RETURNS = 0.05  # Of the beams, without which zeros may be a covered or broken lidar.
_FEWEST_BENDS = 50
_NOISIER = 1.15  # times the declared noise, within which corners may explain what is measured
_STATIONS = 5  # poses through a sweep


class Bracket(NamedTuple):
    """For points of the base frame: their `distances` from the lidar, and the two beams either side.

    Those have the ranges `nearer` and `farther`, and the angle `gaps` between them.
    """

    distances: Floats
    nearer: Floats
    farther: Floats
    gaps: Floats


@dataclass(frozen=True, eq=False)
class DeskewedScan:
    """The beams that say something, by rising bearing, in the base frame at `time`.

    `offsets` lead from the lidar, at `origin`, to where each ends: at a return, or as far as it is clear.
    A return `is_supported` if another beam has one beside it. `spacing` is the angle between two beams.
    Returns from `within` the outline are kept apart. `noise` is that of a range, as declared or as measured.
    """

    time: float
    origin: complex
    offsets: Floats
    bearings: Floats
    is_return: Flags
    is_supported: Flags
    spacing: float
    reach: float
    range_min: float
    within: Floats
    noise: float

    @cached_property
    def returns(self) -> Floats:
        return self.origin + self.offsets[self.is_return]

    @cached_property
    def _wrapped(self) -> tuple[Floats, Floats]:
        """Bearings and ranges, with the last before the first and the first after the last."""
        if len(self.bearings) == 0:
            return np.array([-math.tau, math.tau]), np.zeros(2)
        bearings, ranges = self.bearings, np.abs(self.offsets)
        around = np.concatenate([bearings[-1:] - math.tau, bearings, bearings[:1] + math.tau])
        return around, np.concatenate([ranges[-1:], ranges, ranges[:1]])

    def bracket(self, points: Floats) -> Bracket:
        (bearings, ranges), offsets = self._wrapped, points - self.origin
        after = np.searchsorted(bearings, np.angle(offsets)).clip(1, len(bearings) - 1)
        first, second = ranges[after - 1], ranges[after]
        gaps = bearings[after] - bearings[after - 1]
        return Bracket(np.abs(offsets), np.minimum(first, second), np.maximum(first, second), gaps)


class Deskewer:
    """Reads ranges as REP 117 has them: +inf is no return, -inf one that is too near, and NaN no reading.

    A zero is no reading either, unless the driver has no other way to say "no return", as the TurtleBot's has
    not: then a run of zeros means that.
    """

    def __init__(self, lidar: LidarSettings, body: Footprint) -> None:
        self._lidar, self._body = lidar, body
        self.marks_no_return, self._noises = False, deque[float](maxlen=15)

    def read(self, scan: Scan, wheels: WheelOdometry) -> DeskewedScan:
        reach = min(scan.range_max, self._lidar.range)
        ranges = np.where(scan.ranges == -math.inf, max(scan.range_min, 1e-3), scan.ranges)
        is_empty = ranges >= scan.range_max
        self.marks_no_return |= bool(is_empty.any())
        is_return = (ranges > 0) & (ranges >= scan.range_min) & ~is_empty
        if not self.marks_no_return and is_return.mean() >= _LEAST_RETURNS:
            is_empty = (ranges == 0) & (np.roll(ranges, 1) == 0) & (np.roll(ranges, -1) == 0)

        mount, directions = complex(*scan.mount[:2]), np.exp(1j * scan.angles)
        ranges = np.where(is_return, ranges, _SURE_RANGE * reach)
        is_within = self._meets_body(mount + ranges * directions, is_return)
        is_return &= ~is_within
        spacing = abs(scan.angle_increment)
        noise = self._measure_noise(ranges, is_return)
        ranges = self._smoothed(ranges, is_return, spacing, noise)
        ends = mount + ranges * directions
        if scan.time_increment:
            ends = _at_end_of_sweep(ends, scan, wheels)
        is_supported = self._supported(ends, is_return, ranges * spacing)

        kept = np.flatnonzero(is_return | is_empty)
        bearings = np.angle(ends[kept] - mount)
        order = np.argsort(bearings)
        kept = kept[order]
        return DeskewedScan(
            scan.end_time, mount, ends[kept] - mount, bearings[order], is_return[kept], is_supported[kept],
            spacing, reach, scan.range_min, (mount + ranges * directions)[is_within], noise,
        )  # fmt: skip

    def _meets_body(self, ends: Floats, is_return: Flags) -> Flags:
        """A return just outside the outline is the body's too if it is beside one that is within."""
        margin, gaps = 3 * self._lidar.noise, np.full(len(ends), math.inf)
        near = is_return & (np.abs(ends) < self._body.outer_radius + margin)
        if near.any():
            gaps[near] = self._body.distances(ends[near])
        within = gaps <= self._lidar.noise / 2
        return (gaps < margin) & (np.convolve(within, np.ones(9), "full")[4:-4] > 0)

    def _measure_noise(self, ranges: Floats, is_return: Flags) -> float:
        """From the second differences along surfaces, whose median passes over corners and edges."""
        bends = np.diff(ranges, 2)[is_return[:-2] & is_return[1:-1] & is_return[2:]]
        if len(bends) >= _FEWEST_BENDS:
            self._noises.append(float(np.median(np.abs(bends))) / (ndtri(0.75) * math.sqrt(6)))
        measured = statistics.median(self._noises) if self._noises else 0.0
        return measured if measured > _NOISIER * self._lidar.noise else self._lidar.noise

    def _smoothed(self, ranges: Floats, is_return: Flags, spacing: float, noise: float) -> Floats:
        bends = ranges[:-2] + ranges[2:] - 2 * ranges[1:-1]
        is_smooth = is_return[:-2] & is_return[1:-1] & is_return[2:] & (np.abs(bends) < 9 * noise)
        is_smooth &= ranges[1:-1] * spacing < _SMOOTHED_SPACING
        return ranges + np.concatenate([[0.0], is_smooth * bends / 3, [0.0]])[: len(ranges)]

    def _supported(self, ends: Floats, is_return: Flags, spacings: Floats) -> Flags:
        limits = _SUPPORT + 2 * self._lidar.noise + 2 * spacings
        paired = is_return & np.roll(is_return, 1) & (np.abs(ends - np.roll(ends, 1)) < limits)
        return paired | np.roll(paired, -1)


def _at_end_of_sweep(ends: Floats, scan: Scan, wheels: WheelOdometry) -> Floats:
    """Each beam's end, from the base frame at its own time into that at the last beam's."""
    times = scan.times
    stations = np.linspace(times.min(), scan.end_time, _STATIONS)
    poses = np.array([wheels.pose_at(time) for time in stations.tolist()])
    x, y, yaw = (np.interp(times, stations, column) for column in (poses - poses[-1]).T)
    return (x + 1j * y) * np.exp(-1j * poses[-1, 2]) + ends * np.exp(1j * yaw)
