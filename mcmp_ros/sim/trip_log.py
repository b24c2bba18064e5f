"""What the nodes and the simulator published during a trip, by time."""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Generic, TypeVar

import numpy as np

from mcmp_ros.arrays import Flags, Floats

Value = TypeVar("Value")


class Series(Generic[Value]):
    """Values in the order of their times."""

    def __init__(self) -> None:
        self.times: list[float] = []
        self.values: list[Value] = []

    def add(self, time: float, value: Value) -> None:
        place = bisect_right(self.times, time)
        self.times.insert(place, time)
        self.values.insert(place, value)

    def count_by(self, time: float) -> int:
        return bisect_right(self.times, time)

    def at(self, time: float, default: Value) -> Value:
        """The newest by `time`."""
        count = self.count_by(time)
        return self.values[count - 1] if count else default


@dataclass(frozen=True, eq=False)
class TripLog:
    """`poses` are the true ones, and `tubes` are lists of convex sections.

    A scan has its beams' ends, as x + iy in the base frame, and which of them are returns. `predictions` are
    the centres and radii of `predicted_discs`.
    """

    poses: Series[Floats] = field(default_factory=Series)
    scans: Series[tuple[Floats, Flags]] = field(default_factory=Series)
    obstacles: Series[Floats] = field(default_factory=Series)
    paths: Series[Floats] = field(default_factory=Series)
    tubes: Series[list[Floats]] = field(default_factory=Series)
    certificates: Series[dict[str, str]] = field(default_factory=Series)
    predictions: Series[tuple[Floats, Floats]] = field(default_factory=Series)

    def pose_at(self, time: float) -> Floats:
        x, y, yaw = np.transpose(self.poses.values)
        return np.array([np.interp(time, self.poses.times, axis) for axis in (x, y, np.unwrap(yaw))])

    def scan_at(self, time: float) -> tuple[Floats, Floats]:
        """The outline of what the newest scan covers, and its returns, as rows in the map's frame."""
        count = self.scans.count_by(time)
        if not count:
            return np.zeros((1, 2)), np.zeros((0, 2))
        x, y, yaw = self.pose_at(self.scans.times[count - 1])
        ends, is_return = self.scans.values[count - 1]
        is_all_round = abs(np.angle(ends[0] * ends[-1].conjugate())) < 1.5 * math.tau / len(ends)
        offsets = np.append(ends, ends[0] if is_all_round else 0) * np.exp(1j * yaw)
        outline = np.column_stack([x + offsets.real, y + offsets.imag])
        return outline, outline[:-1][is_return]

    def driven_tube(self) -> list[Floats]:
        """Each plan's sections, up to where the next took over."""
        tubes, sections = [tube for tube in self.tubes.values if tube], []
        for tube, following in pairwise(tubes):
            gaps = [np.linalg.norm(section.mean(axis=0) - following[0].mean(axis=0)) for section in tube]
            sections += tube[: max(1, int(np.argmin(gaps)))]
        return sections + (tubes[-1] if tubes else [])
