"""A sonar or an infrared ranger: one range for a whole cone."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import Beams
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan, deskewed
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.world.shapes import coordinates

_SPACING = math.radians(1.5)  # between the rays that stand for the cone


@dataclass(frozen=True, eq=False)
class Echo:
    """The fields of a Range, from a sensor at the x, y and yaw `mount` of the base frame."""

    time: float
    range: float
    field_of_view: float
    min_range: float
    max_range: float
    mount: Floats
    source: str

    @classmethod
    def checked(
        cls, time: float, range: float, field_of_view: float, min_range: float, max_range: float,
        mount: ArrayLike, source: str,
    ) -> "Echo":  # fmt: skip
        """Raises InvalidInput, naming the argument."""
        given = {"field_of_view": field_of_view, "min_range": min_range, "max_range": max_range}
        angle, low, high = (
            float(coordinates(f"The ranger's {name}", each, ())) for name, each in given.items()
        )
        if isinstance(range, bool) or not isinstance(range, Real):
            raise InvalidInput(f"The range must be a number, not {range!r:.80}.")
        if not 0 <= angle <= math.pi:
            raise InvalidInput(f"The ranger's field_of_view is {angle:g}. It must be from 0 to π, in rad.")
        if not (0 <= low <= high and high > 0):
            raise InvalidInput(f"The ranger needs 0 <= min_range <= max_range, not {low:g} and {high:g}.")
        return cls(
            time, float(range), angle, low, high, coordinates("The ranger's mount", mount, (3,)), source
        )

    @property
    def end_time(self) -> float:
        return self.time


class Ranger(RangeSource[Echo]):
    """As in REP 117, -inf is something too near, and max_range or more is nothing. NaN is no reading."""

    rank = 2

    def _read(self, reading: Echo, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan:
        count, reach = max(3, math.ceil(reading.field_of_view / _SPACING)), reading.max_range
        step, every = max(reading.field_of_view, _SPACING) / count, np.ones(count, bool)
        is_return, is_clear = reading.range < reach, reading.range >= reach
        ranges = every * (max(reading.range, reading.min_range, 1e-3) if is_return else reach)
        scan = Scan(reading.time, ranges, -step * (count - 1) / 2, step, reach, reading.mount, 0.0, 0.0)
        is_outside = self.body.distances(complex(*reading.mount[:2]) + ranges * np.exp(1j * scan.angles)) > 0
        beams = Beams(
            ranges, is_outside & is_return, every & is_clear, ~every, every, reach, self._stated.noise
        )
        return deskewed(scan, beams, wheels, None)

    def _is_blank(self, rays: DeskewedScan, expected: Callable[[], Floats]) -> bool:
        return len(rays.bearings) == 0
