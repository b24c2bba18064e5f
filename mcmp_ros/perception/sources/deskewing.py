"""A scan as if it had been taken in one instant."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats, cycled
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import Beams
from mcmp_ros.perception.sources.range_image import RangeImage
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.world.coverage import View

SURELY_SEEN = 0.8  # Of the range.
_BRIDGED = 0.2  # rad without a reading, as behind a post of the robot's own
_BEARINGS = (np.arange(720) + 0.5) / 720 * math.tau - math.pi
_SUPPORT = 0.05  # m beyond their spacing, within which two returns are of one surface
_THINNEST = 0.03  # m. Anything thinner has to show in more than one scan.
_STATIONS = np.linspace(-0.5, 0.5, 5)  # poses through a sweep
_SHORTEST_SWEEP = 0.05  # s over which the twist is taken
_BASELINE = 0.04  # m of surface on each side of a return that give its normal


class Calibration(NamedTuple):
    """The lidar is off its mount by `x`, `y` and `yaw`. The middle of a sweep comes `delay` after its stamps.

    From the first beam to the last takes the time `sweep`, which is negative if the last is the oldest.
    """

    x: float
    y: float
    yaw: float
    delay: float
    sweep: float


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
    `phases` run from -1/2 to 1/2 along the driver's list. A beam `is_proven` once it has had a return.
    A return `is_supported` if another beam has one beside it. `spacing` is the angle between two beams.
    Returns from `within` the outline are kept apart. `noise` is that of a range, and `twist` the base's.
    One that was made from a cloud has that as its `image`.
    """

    time: float
    origin: complex
    offsets: Floats
    bearings: Floats
    phases: Floats
    is_return: Flags
    is_supported: Flags
    is_proven: Flags
    spacing: float
    reach: float
    range_min: float
    within: Floats
    noise: float
    twist: Floats
    image: RangeImage | None = None

    @cached_property
    def returns(self) -> Floats:
        return self.origin + self.offsets[self.is_return]

    @cached_property
    def ranges(self) -> Floats:
        """Of the returns."""
        return np.abs(self.offsets[self.is_return])

    @cached_property
    def normals(self) -> Floats:
        """Of the surfaces at the returns. They are shorter at a corner, which the edge of a shadow is too."""
        index = np.flatnonzero(self.is_return)
        span = np.rint(_BASELINE / (self.ranges * self.spacing)).clip(1, 12).astype(int)
        before, after = (
            np.exp(1j * np.angle(self.offsets.take(index + side * span, mode="wrap") - self.offsets[index]))
            for side in (-1, 1)
        )
        return 0.25j * (after - before) * np.abs(after - before)

    @cached_property
    def proven(self) -> "DeskewedScan":
        """Without the beams that may be blind."""
        return self._only(self.is_proven)

    @cached_property
    def sight(self) -> Floats:
        """How far space is clear at even bearings from -π on, or 0 where it does not look.

        A beam that has never had a return may be blanked. It counts only ahead, where it has to.
        """
        trusted = self._only(self.is_proven | (np.abs(self.bearings) < math.pi / 2))
        _, nearer, _, gaps = trusted.bracket(self.origin + np.exp(1j * _BEARINGS))
        return nearer * (gaps <= max(_BRIDGED, 2.5 * self.spacing))

    def view_over(self, is_watched: Flags) -> View:
        """From this sensor, at those of the bearings of `sight`."""
        edges = np.flatnonzero(np.diff(is_watched, prepend=False, append=False)).reshape(-1, 2)
        firsts, lasts = edges.T * math.tau / len(_BEARINGS) - math.pi
        shared = np.tile([self.origin.real, self.origin.imag, self.range_min, self.reach], (len(edges), 1))
        return View(np.column_stack([shared, firsts, lasts - firsts]))

    def _only(self, kept: Flags) -> "DeskewedScan":
        names = "offsets", "bearings", "phases", "is_return", "is_supported", "is_proven"
        return self if kept.all() else replace(self, **{name: getattr(self, name)[kept] for name in names})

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
        after = np.minimum(np.maximum(np.searchsorted(bearings, np.angle(offsets)), 1), len(bearings) - 1)
        first, second = ranges[after - 1], ranges[after]
        gaps = bearings[after] - bearings[after - 1]
        return Bracket(np.abs(offsets), np.minimum(first, second), np.maximum(first, second), gaps)


def deskewed(
    scan: Scan, beams: Beams, wheels: WheelOdometry, calibration: Calibration | None
) -> DeskewedScan:
    """Each beam's end, from the base frame at its own time into that at the scan's end.

    Without a `calibration`, the scan is taken at its word.
    """
    calibration = calibration or Calibration(0.0, 0.0, 0.0, 0.0, scan.sweep_time)
    mount = complex(*scan.mount[:2]) + complex(calibration.x, calibration.y)
    ends = mount + beams.ranges * np.exp(1j * (scan.angles + calibration.yaw))
    phases, span = np.linspace(-0.5, 0.5, len(ends)), max(abs(calibration.sweep), _SHORTEST_SWEEP)
    times, last = scan.middle_time + calibration.delay + span * _STATIONS, wheels.pose_at(scan.end_time)
    poses = np.array([wheels.pose_at(time) for time in times.tolist()]) - last
    places, yaws = (poses[:, 0] + 1j * poses[:, 1]) * np.exp(-1j * last[2]), poses[:, 2]
    stations = phases * (calibration.sweep / span)
    ends = np.interp(stations, _STATIONS, places) + ends * np.exp(1j * np.interp(stations, _STATIONS, yaws))
    origin, velocity = complex(places[2] + mount * np.exp(1j * yaws[2])), (places[-1] - places[0]) / span

    spacing = abs(scan.angle_increment)
    is_paired = np.abs(ends - cycled(ends, 1)) < _SUPPORT + 2 * beams.noise + 2 * spacing * beams.ranges
    is_paired &= beams.is_return & cycled(beams.is_return, 1)
    # Where beams are dense, anything real meets three.
    is_paired &= (3 * spacing * beams.ranges > _THINNEST) | cycled(is_paired, 1) | cycled(is_paired, -1)
    kept = np.flatnonzero(beams.is_return | beams.is_clear)
    bearings = np.angle(ends[kept] - origin)
    order = np.argsort(bearings)
    kept = kept[order]
    return DeskewedScan(
        scan.end_time, origin, ends[kept] - origin, bearings[order], phases[kept], beams.is_return[kept],
        (is_paired | cycled(is_paired, -1))[kept], beams.is_proven[kept], spacing, beams.reach,
        scan.range_min, ends[beams.is_within], beams.noise,
        np.array([velocity.real, velocity.imag, (yaws[-1] - yaws[0]) / span]),
    )  # fmt: skip
