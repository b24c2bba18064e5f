"""Every estimator mode and every approximation, side by side on one path."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.risk.approximations import approximations
from mcmp_ros.risk.certify import MAX_PARTICLES, checked_path, path_estimator
from mcmp_ros.risk.estimator import Estimate, Mode
from mcmp_ros.robots.lqg import Lqg
from mcmp_ros.settings import RULES, Rule
from mcmp_ros.world.world import World

_SMALLEST_OF_INTEREST = 1e-4  # Stands in for alpha, which decides how far out obstacles are looked for.


@dataclass(frozen=True)
class Comparison:
    """`estimators` holds each mode's estimates at growing particle counts."""

    approximations: dict[str, float]
    estimators: dict[str, list[Estimate]]


def compare(
    world: World, positions: ArrayLike, lqg: Lqg, *, radius: float, particles: int = 20_000, seed: int = 0
) -> Comparison:
    """Raises InvalidInput for a malformed argument."""
    path = checked_path(world, positions, lqg)
    radius = RULES["robot.radius"].checked("radius", radius)
    particles = Rule(0, "", 1, MAX_PARTICLES).checked("particles", particles)
    seed = RULES["planner.seed"].checked("seed", seed)
    deviation = lqg.deviation(len(path) - 1)
    estimators = {}
    for mode in Mode:
        estimator = path_estimator(world, path, deviation, radius, _SMALLEST_OF_INTEREST, (seed,), mode)
        estimates = [estimator.extend(count) for count in np.geomspace(min(100, particles), particles, 25)]
        estimators[mode.name.lower()] = list(dict.fromkeys(estimates))
    return Comparison(approximations(world, path, deviation, radius), estimators)
