"""The least cost at a given proxy risk: Newton's method on cost + price × risk, adjusting the price."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbsv

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.refinement.objective import Derivatives, Objective, evaluate

_ITERATIONS = 25
DEAREST_RISK = 0.5  # Of the cost: the most that is paid for e times less risk.


@dataclass(frozen=True, eq=False)
class Solution:
    points: Floats
    scale: float
    price: float
    risk: float


def minimise(
    objective: Objective,
    points: Floats,
    dimension: int,
    fixed: int,
    target: float,
    price: float,
    retime: bool,
) -> Solution:
    """Move all but `fixed` points at each end, and the time scale if `retime`, until the risk is `target`.

    Where the target is out of reach, or of no concern, the price ends at a limit and the risk stays off it.
    """
    free = slice(fixed * dimension, (len(points) - fixed) * dimension)

    def measured(where: Floats, log_scale: float) -> tuple[float, float, Derivatives]:
        size = len(where) * dimension
        out = Derivatives(
            np.zeros((size, (fixed + 1) * dimension)), np.zeros((2, size)), np.zeros(2), dimension
        )
        return *evaluate(objective, where, log_scale, price, out), out

    log_scale = 0.0
    cost, risk, derivatives = measured(points, log_scale)
    lowest = 1e-5 * cost / target
    for _ in range(_ITERATIONS):
        step, stretch, promised = _newton_step(derivatives, free, retime)
        share = 1 / max(1.0, abs(stretch) / 0.3)
        while share > 1e-4:
            trial = points.copy()
            trial[fixed:-fixed, :dimension] += share * step.reshape(-1, dimension)
            trial_cost, trial_risk, trial_derivatives = measured(trial, log_scale + share * stretch)
            if trial_cost + price * trial_risk <= cost + price * risk:
                points, log_scale = trial, log_scale + share * stretch
                cost, risk, derivatives = trial_cost, trial_risk, trial_derivatives
                break
            share /= 3
        if share > 1e-4 and promised > max(0.3 * price * risk, 1e-6 * cost):
            continue  # Too far from this price's optimum to judge the price.
        # At the optimum, each plane's share of the risk is about inversely proportional to the price.
        highest = DEAREST_RISK * cost / max(risk, target)
        wanted = min(max(price * min(max(risk / target, 0.1), 10.0), lowest), highest)
        if abs(wanted / price - 1) < 0.02 and (promised < 1e-4 * cost or share <= 1e-4):
            break
        price = wanted
        cost, risk, derivatives = measured(points, log_scale)
    return Solution(points, math.exp(log_scale), price, risk)


def _newton_step(derivatives: Derivatives, free: slice, retime: bool) -> tuple[Floats, float, float]:
    """Steps for the coordinates and the log time scale, and the decrease they promise to first order."""
    gradient, mixed = columns = derivatives.columns[:, free]
    _, solved, failed = dpbsv(derivatives.band[free].T, columns[: 1 + retime].T, lower=1)
    if failed:
        return 0 * gradient, 0.0, 0.0
    step, stretch, (slope, curvature) = -solved[:, 0], 0.0, derivatives.scale
    if retime:  # Eliminate the coordinates, leaving one equation for the time scale.
        stretch = -(slope + _dot(mixed, step)) / max(curvature - _dot(mixed, solved[:, 1]), 1e-12)
        step -= stretch * solved[:, 1]
    return step, stretch, -_dot(gradient, step) - slope * stretch


def _dot(first: Floats, second: Floats) -> float:
    """Not BLAS, whose sum can depend on its thread count."""
    return float(np.einsum("i,i", first, second))
