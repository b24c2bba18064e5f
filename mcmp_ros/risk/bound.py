"""A finite-sample upper confidence bound on the mean of bounded samples, valid whenever sampling stops.

For samples Y in [0, 1] with mean m and a stake s in (0, 1), the wealth ∏(1 + s (m - Y)) is a non-negative
martingale that starts at 1, and so is its average over stakes. By Ville's inequality it ever reaches 1/δ with
probability at most δ. It rises with m, so the bound is the m at which it equals 1/δ. Nothing is assumed about
the samples' shape, and zero collisions still give a positive bound.
"""

import math

import numpy as np

from mcmp_ros.arrays import Floats

_STAKES = np.array([0.97, 0.8, 0.55, 0.3, 0.15, 0.07, 0.025])[:, None]


def upper_bound(values: Floats, counts: Floats, failure: float) -> float:
    """Bound the mean of samples in [0, 1], where `values[i]` was seen `counts[i]` times.

    The bound is below the true mean with probability at most `failure`.
    """
    needed = math.log(len(_STAKES) / failure)
    low, high = max(float(values @ counts), 1.0) / float(counts.sum()), 1.0
    while high > low * 1.001:
        mean = math.sqrt(low * high)
        wealth = np.log1p(_STAKES * (mean - values)) @ counts
        low, high = (low, mean) if np.logaddexp.reduce(wealth) >= needed else (mean, high)
    return high
