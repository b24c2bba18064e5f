"""Half-planes in the deviation from a path, as the events that a collision needs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import subkernel
from mcmp_ros.world.separation import Tensor

# Columns of a plane, after its normal.
MARGIN, SPREAD, FRACTION, STEP = 3, 4, 5, 6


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
        order = np.argsort(self.probabilities, kind="stable")
        dropped = np.cumsum(self.probabilities[order])
        count = int(np.searchsorted(dropped, allowance, side="right"))
        return HalfPlanes(
            self.table[np.sort(order[count:])], self.neglected + float(dropped[:count].max(initial=0))
        )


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
