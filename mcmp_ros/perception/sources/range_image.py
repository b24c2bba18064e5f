"""A cloud's rays, by their bearing and their slope."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers

_SLOPE, _SLOPES = 0.01, 400  # between two rows, and their count
_THROUGH = 0.1  # m that a ray must pass a place by


@dataclass(frozen=True, eq=False)
class RangeImage:
    """From `origin`, in the base frame, each ray ends at one of `distances` and `z`, in one of `columns`.

    Those are `count` to the turn, from -π on. A span is the lowest and the highest z of an obstacle, as the
    two parts of a complex number. `spans` are those of the nearest one in each column. The places `behind`
    are taken too, such as the rest of a table top, and have `spans_behind`.
    """

    origin: Floats
    count: int
    columns: Integers
    distances: Floats
    z: Floats
    is_floor: Flags
    spans: Floats
    behind: Floats
    spans_behind: Floats

    def spans_at(self, phases: Floats) -> Floats:
        """Of the columns at those `phases`, which run from -1/2 to 1/2."""
        return self.spans[np.rint((phases + 0.5) * (self.count - 1)).astype(int)]

    def passes(self, points: Floats, spans: Floats) -> Flags:
        """Which obstacles rays have gone through at their own height. One over or under says nothing."""
        offsets = points - complex(*self.origin[:2])
        distances, nearest = np.abs(offsets), np.full(len(points), np.inf)
        low, high = (self._rows(z, distances) for z in (spans.real, spans.imag))
        before = np.floor((np.angle(offsets) / math.tau + 0.5) * self.count - 0.5).astype(int)
        order = np.lexsort([low, before])  # So that the stretches between two spans are short.
        for column in (before, before + 1) if len(points) else ():
            bounds = (column % self.count * _SLOPES + np.array([low, high + 1]))[:, order]
            nearest[order] = np.minimum(
                nearest[order], np.minimum.reduceat(self._image, bounds.T.ravel())[::2]
            )
        return np.isfinite(nearest) & (nearest > distances + _THROUGH)

    def _rows(self, z: Floats, distances: Floats) -> Integers:
        slopes = (z - float(self.origin[2])) / np.maximum(distances, 1e-3)
        return (slopes / _SLOPE + _SLOPES / 2).clip(0, _SLOPES - 1).astype(int)

    @cached_property
    def _image(self) -> Floats:
        image = np.full(self.count * _SLOPES + 1, np.inf, self.distances.dtype)
        # A steep ray meets the floor just behind the foot of a thing that has gone.
        ends = self.distances + self.is_floor * self.distances.dtype.type(_THROUGH)
        np.minimum.at(image, self.columns * _SLOPES + self._rows(self.z, self.distances), ends)
        return image
