"""A point cloud, from a 3D lidar or a depth camera."""

import math
from collections.abc import Sized
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_CLOUD_POINTS
from mcmp_ros.world.shapes import coordinates

# Where in its stretch of the cloud each point is taken. An even stride could miss whole columns or rings.
_JITTER = np.random.default_rng(0).random(40_000)
_FARTHEST = 1e3  # m


def check_size(count: int) -> None:
    if count > MAX_CLOUD_POINTS:
        raise InvalidInput(f"The cloud has {count:,} points; the limit is {MAX_CLOUD_POINTS:,}.")


def sample_of(count: int) -> Integers:
    """Which of so many points are read."""
    most = len(_JITTER)
    return np.arange(count) if count <= most else ((np.arange(most) + _JITTER) * (count / most)).astype(int)


@dataclass(frozen=True, eq=False)
class Cloud:
    """`points` has rows of x, y and z of the base frame, seen from `origin`.

    Only those within `heights` above the floor and `ranges` of the sensor can be obstacles. One that
    `is_void` had points, and none of them was a reading.
    """

    time: float
    points: NDArray[np.float32]
    origin: Floats
    source: str
    is_void: bool
    heights: tuple[float, float] = (0.0, math.inf)
    ranges: tuple[float, float] = (0.0, math.inf)

    @classmethod
    def checked(cls, time: float, points: ArrayLike, origin: ArrayLike, source: str) -> "Cloud":
        """Raises InvalidInput, naming the argument. A point that is not finite is no reading."""
        check_size(len(points) if isinstance(points, Sized) else 0)
        try:
            given = np.asarray(points)
            rows = given[sample_of(len(given))].astype(float) if given.size else np.zeros((0, 3))
        except (TypeError, ValueError, OverflowError):
            raise InvalidInput("The cloud's points must be rows of three numbers.") from None
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise InvalidInput(f"The cloud's points must be N × 3; they have shape {given.shape}.")
        kept = rows[np.abs(rows) @ np.ones(3) < _FARTHEST].astype(np.float32)
        return cls(
            time, kept, coordinates("The cloud's origin", origin, (3,)), source, len(rows) > len(kept) == 0
        )

    @property
    def end_time(self) -> float:
        return self.time
