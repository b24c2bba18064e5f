"""The three approximations that the paper compares against (its section 4). None of them certifies anything.

All look at waypoints only. As in the authors' code for Table 1, the first two take a waypoint's probability
to be that of leaving the largest free confidence ellipsoid, and the third uses half-planes.
"""

import math

import numpy as np
from scipy.special import chdtrc, log_ndtr

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.half_planes import half_planes
from mcmp_ros.risk.planes import MARGIN, HalfPlanes
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.world.world import World

NAMES = ("additive", "multiplicative", "conditional_multiplicative")


def approximations(world: World, positions: Floats, deviation: Deviation, radius: float) -> dict[str, float]:
    """Each of NAMES with its value. All are 1 where a waypoint itself collides."""
    planes = half_planes(world, positions, deviation, radius, 1e-12, swept=False)
    if planes is None:
        return dict.fromkeys(NAMES, 1.0)
    nearest = np.full(len(positions), np.inf)
    np.minimum.at(nearest, planes.steps, planes.scores)
    pointwise = chdtrc(world.dimension, nearest**2)
    values = pointwise.sum(), -np.expm1(np.log1p(-pointwise).sum()), _conditional(planes, deviation)
    return {name: abs(float(value)) for name, value in zip(NAMES, values, strict=True)}


def _conditional(planes: HalfPlanes, deviation: Deviation) -> float:
    """Patil, van den Berg and Alterovitz (2012): truncate the belief at each plane, and refit a Gaussian."""
    dimension, covariance = deviation.dimension, deviation.covariance[0]
    mean, log_safe = np.zeros(len(covariance)), 0.0
    firsts = np.searchsorted(planes.steps, np.arange(len(deviation.covariance) + 1))
    for step in range(len(deviation.covariance)):
        for plane in planes.table[firsts[step] : firsts[step + 1]]:
            normal = plane[:dimension]
            response = covariance[:, :dimension] @ normal
            spread = math.sqrt(max(normal @ response[:dimension], 1e-40))
            score = (plane[MARGIN] - normal @ mean[:dimension]) / spread
            log_safe += log_ndtr(score)
            hazard = math.exp(-score * score / 2 - log_ndtr(score)) / math.sqrt(2 * math.pi)
            mean = mean - response * hazard / spread
            covariance = covariance - np.outer(response, response) * hazard * (hazard + score) / spread**2
        if step < len(deviation.transition):
            transition = deviation.transition[step]
            mean, covariance = (
                transition @ mean,
                transition @ covariance @ transition.T + deviation.noise[step],
            )
    return -math.expm1(log_safe)
