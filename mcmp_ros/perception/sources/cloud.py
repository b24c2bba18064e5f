"""A point cloud, from a 3D lidar or a depth camera."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_CLOUD_POINTS
from mcmp_ros.world.shapes import coordinates

# Where in its stretch of the cloud each point is taken. An even stride could miss whole columns or rings.
_JITTER = np.random.default_rng(0).random(40_000)
_FARTHEST = 1e3  # m


def check_size(count: int) -> None:
    if count > MAX_CLOUD_POINTS:
        raise InvalidInput(f"The cloud has {count:,} points; the limit is {MAX_CLOUD_POINTS:,}.")


def sampled(points: NDArray[Any]) -> NDArray[Any]:
    """As many as are read of a dense cloud."""
    count = len(_JITTER)
    if len(points) <= count:
        return points
    return points.take(((np.arange(count) + _JITTER) * (len(points) / count)).astype(int), axis=0)


@dataclass(frozen=True, eq=False)
class Cloud:
    """`points` has rows of x, y and z of the base frame, seen from `origin`.

    Only those within `heights` above the floor and `ranges` of the sensor can be obstacles.
    """

    time: float
    points: NDArray[np.float32]
    origin: Floats
    source: str
    heights: tuple[float, float] = (0.0, math.inf)
    ranges: tuple[float, float] = (0.0, math.inf)

    @classmethod
    def checked(cls, time: float, points: ArrayLike, origin: ArrayLike, source: str) -> "Cloud":
        """Raises InvalidInput, naming the argument. A point that is not finite is no reading."""
        try:
            check_size(len(points))  # type: ignore[arg-type]
            given = np.asarray(points)
            rows = sampled(given if given.size else np.zeros((0, 3))).astype(float)
        except (TypeError, ValueError, OverflowError) as error:
            if isinstance(error, InvalidInput):
                raise
            raise InvalidInput("The cloud's points must be rows of three numbers.") from None
        if rows.ndim != 2 or rows.shape[1] != 3:
            raise InvalidInput(f"The cloud's points must be N × 3; they have shape {given.shape}.")
        x, y, z = np.abs(rows.T)
        kept = rows[x + y + z < _FARTHEST].astype(np.float32)
        return cls(time, kept, coordinates("The cloud's origin", origin, (3,)), source)

    @property
    def end_time(self) -> float:
        return self.time
