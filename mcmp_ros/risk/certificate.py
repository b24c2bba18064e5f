"""The certificate: what is claimed about a trajectory's collision probability."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats


class Sliver(NamedTuple):
    """The `area` of unseen space that a trajectory may sweep, m², and the risk that is charged for it."""

    area: float
    risk_by_step: Floats

    @property
    def risk(self) -> float:
        return float(self.risk_by_step.sum())


@dataclass(frozen=True)
class Certificate:
    """With probability `confidence` over the samples, the true probability is at most `upper_bound`.

    `risk_by_step[t]` is the part of `collision_probability` whose first contact is in the step from
    position t to t + 1. A trajectory of one position has one entry. The figures include the `sliver`.
    """

    alpha: float
    collision_probability: float
    standard_error: float
    upper_bound: float
    confidence: float
    particles: int
    seed: int
    risk_by_step: Floats = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)
    sliver: Sliver | None = field(default=None, compare=False, repr=False)

    def with_sliver(self, sliver: Sliver, first: int = 0) -> "Certificate":
        """By Boole's inequality, for a certificate that begins at the sliver's step `first`."""
        risks = sliver.risk_by_step[first : first + len(self.risk_by_step)]
        risks = np.pad(risks, (0, len(self.risk_by_step) - len(risks)))
        return replace(
            self,
            collision_probability=min(self.collision_probability + float(risks.sum()), 1.0),
            upper_bound=min(self.upper_bound + float(risks.sum()), 1.0),
            risk_by_step=self.risk_by_step + risks,
            sliver=sliver,
        )

    @property
    def holds(self) -> bool:
        """Whether the bound, not merely the estimate, is within alpha."""
        return self.upper_bound <= self.alpha
