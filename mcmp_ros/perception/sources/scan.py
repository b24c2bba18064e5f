"""A scan as its driver sends it."""

import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_BEAMS, MAX_COORDINATE
from mcmp_ros.world.shapes import coordinates

DEFAULT_SOURCE = "scan"
_LONGEST_SWEEP = 5.0  # s


@dataclass(frozen=True, eq=False)
class Scan:
    """The fields of a LaserScan, from a lidar at the x, y and yaw `mount` of the base frame.

    `time` is that of the first beam. A lidar that is upside down has both of its angles negated.
    """

    time: float
    ranges: Floats
    angle_min: float
    angle_increment: float
    range_max: float
    mount: Floats
    range_min: float
    time_increment: float
    source: str = DEFAULT_SOURCE

    @classmethod
    def checked(
        cls, time: float, ranges: ArrayLike, angle_min: float, angle_increment: float, range_max: float,
        mount: ArrayLike = (0.0, 0.0, 0.0), range_min: float = 0.0, time_increment: float = 0.0,
        source: str = DEFAULT_SOURCE,
    ) -> "Scan":  # fmt: skip
        """Raises InvalidInput, naming the argument. Any value may stand in `ranges`."""
        try:
            beams = np.array(ranges, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InvalidInput("The scan's ranges must be a list of numbers.") from None
        if beams.ndim != 1 or not 2 <= len(beams) <= MAX_BEAMS:
            raise InvalidInput(
                f"A scan needs a list of 2 to {MAX_BEAMS:,} ranges; it has shape {beams.shape}."
            )
        given = {"angle_min": angle_min, "angle_increment": angle_increment, "range_min": range_min}
        given |= {"time_increment": time_increment}
        first, step, nearest, delay = (
            float(coordinates(f"The scan's {name}", value, ())) for name, value in given.items()
        )
        is_unlimited = isinstance(range_max, Real) and range_max > MAX_COORDINATE
        farthest = math.inf if is_unlimited else float(coordinates("The scan's range_max", range_max, ()))
        if not 0 < abs(step) * (len(beams) - 1) <= 1.1 * math.tau:
            raise InvalidInput(
                f"The scan's angle_increment is {step:g}. In rad, {len(beams)} beams span at most a turn."
            )
        if not 0 <= nearest < farthest:
            raise InvalidInput(
                f"The scan needs 0 <= range_min < range_max, not {nearest:g} and {farthest:g}."
            )
        if abs(delay) * len(beams) > _LONGEST_SWEEP:
            raise InvalidInput(
                f"The scan's time_increment, {delay:g} s, makes a sweep last over {_LONGEST_SWEEP:g} s."
            )
        place = coordinates("The scan's mount", mount, (3,))
        return cls(time, beams, first, step, farthest, place, nearest, delay, source)

    @property
    def sweep_time(self) -> float:
        return self.time_increment * (len(self.ranges) - 1)

    @property
    def middle_time(self) -> float:
        return self.time + self.sweep_time / 2

    @property
    def end_time(self) -> float:
        return self.time + max(0.0, self.sweep_time)

    @cached_property
    def angles(self) -> Floats:
        """In the base frame."""
        return self.mount[2] + self.angle_min + self.angle_increment * np.arange(len(self.ranges))
