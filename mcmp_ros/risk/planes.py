"""Half-planes in the deviation from a path, as the events that a collision needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import subkernel
from mcmp_ros.world.index import TOUCH, Index, touches
from mcmp_ros.world.separation import Tensor
from mcmp_ros.world.vectors import distance, nearest_on_segment, row

# Columns of a plane, after its normal.
MARGIN, SPREAD, FRACTION, STEP = 3, 4, 5, 6
RUN = 16  # steps that one look at the obstacles may clear


@dataclass(frozen=True, eq=False)
class HalfPlanes:
    """Events normal·δp ≥ margin, where δp is the deviation a `fraction` of the way through `step`.

    `table` has a row for each, in order of step. A collision that crosses none has probability at most
    `neglected`.
    """

    table: Floats
    neglected: float

    @cached_property
    def steps(self) -> Integers:
        return self.table[:, STEP].astype(np.int64)

    @cached_property
    def scores(self) -> Floats:
        """Margins in standard deviations."""
        return self.table[:, MARGIN] / self.table[:, SPREAD]

    @cached_property
    def probabilities(self) -> Floats:
        return ndtr(-self.scores)

    @cached_property
    def total(self) -> float:
        """θ, the expected number of crossings: Boole's bound on their union."""
        return float(self.probabilities.sum())

    def pruned(self, allowance: float) -> "HalfPlanes":
        """Drop the least likely planes, moving at most `allowance` of probability into `neglected`."""
        chances = self.probabilities
        is_dropped = chances * len(chances) <= allowance / 2  # Most are, and need no sorting.
        order = np.flatnonzero(~is_dropped)
        order = order[np.argsort(chances[order], kind="stable")]
        is_dropped[order] = chances[is_dropped].sum() + np.cumsum(chances[order]) <= allowance
        return HalfPlanes(self.table[~is_dropped], self.neglected + float(chances[is_dropped].sum()))


@subkernel
def _entry(covariance: Floats, transition: Floats, step: int, fraction: float, i: int, j: int) -> float:
    if fraction == 0.0 or fraction == 1.0:
        return covariance[step + int(fraction), i, j]
    lagged = 0.0
    for k in range(covariance.shape[1]):
        lagged += (
            transition[step, i, k] * covariance[step, k, j] + transition[step, j, k] * covariance[step, k, i]
        )
    rest = 1.0 - fraction
    return (
        rest * (rest * covariance[step, i, j] + fraction * lagged) + fraction**2 * covariance[step + 1, i, j]
    )


@subkernel
def covariance_within(
    covariance: Floats, transition: Floats, step: int, fraction: float, planar: bool
) -> Tensor:
    """Covariance of the deviation interpolated between two waypoints."""
    xx = _entry(covariance, transition, step, fraction, 0, 0)
    xy = _entry(covariance, transition, step, fraction, 0, 1)
    yy = _entry(covariance, transition, step, fraction, 1, 1)
    xz = yz = zz = 0.0
    if not planar:
        xz = _entry(covariance, transition, step, fraction, 0, 2)
        yz = _entry(covariance, transition, step, fraction, 1, 2)
        zz = _entry(covariance, transition, step, fraction, 2, 2)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@subkernel
def is_in_the_open(index: Index, centres: Floats, first: int, last: int, reach: float) -> bool:
    """Whether no obstacle is within `reach` of the path between those waypoints. A yaw plays no part."""
    height, sag = 0.0 if index.planar else 1.0, 0.0
    start = centres[first, 0], centres[first, 1], height * centres[first, 2]
    end = centres[last, 0], centres[last, 1], height * centres[last, 2]
    for step in range(first + 1, last):
        x, y, z = row(centres, step)
        sag = max(sag, distance((x, y, height * z), nearest_on_segment((x, y, height * z), start, end)))
    return not touches(index, start, end, reach + sag + 3 * TOUCH)
