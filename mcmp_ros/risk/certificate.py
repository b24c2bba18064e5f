"""The certificate: what is claimed about a trajectory's collision probability."""

from dataclasses import dataclass, field

import numpy as np

from mcmp_ros.arrays import Floats


@dataclass(frozen=True)
class Certificate:
    """With probability `confidence` over the samples, the true probability is at most `upper_bound`.

    `risk_by_step[t]` is the part of `collision_probability` whose first contact is in the step from
    position t to t + 1. A trajectory of one position has one entry.
    """

    alpha: float
    collision_probability: float
    standard_error: float
    upper_bound: float
    confidence: float
    particles: int
    seed: int
    risk_by_step: Floats = field(default_factory=lambda: np.zeros(0), compare=False, repr=False)

    @property
    def holds(self) -> bool:
        """Whether the bound, not merely the estimate, is within alpha."""
        return self.upper_bound <= self.alpha
