"""The least cost at a given proxy risk: Newton's method on cost + price × risk, adjusting the price."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.planning.refinement.objective import Derivatives, Objective, evaluate
from mcmp_ros.world.polyline import interpolated

_ITERATIONS = 25
DEAREST_RISK = 0.5  # Of the cost: the most that is paid for e times less risk.


@dataclass(frozen=True, eq=False)
class Solution:
    points: Floats
    scale: float
    price: float
    risk: float


def minimise(
    objective: Objective, points: Floats, dimension: int, fixed: int, target: float, price: float,
    retime: bool,
) -> Solution:  # fmt: skip
    """Move all but `fixed` points at each end, and the time scale if `retime`, until the risk is `target`.

    Where the target is out of reach, or of no concern, the price ends at a limit and the risk stays off it.
    """
    size, points = len(points) * dimension, points.copy()
    out = Derivatives(np.empty((size, (fixed + 1) * dimension)), np.empty((2, size)), np.empty(2), dimension)
    log_scale, price, risk = _iterate(
        objective, points, points.copy(), fixed, float(target), float(price), retime, out, np.empty((2, size))
    )
    return Solution(points, math.exp(log_scale), price, risk)


def minimise_string(
    objective: Objective, points: Floats, dimension: int, target: float, price: float
) -> Solution:
    """The same for a cost of tension alone, which pulls straight all that no plane pushes."""
    is_pushed = np.zeros(len(points), dtype=bool)
    is_pushed[[0, 1, -1]] = is_pushed[objective.first] = is_pushed[objective.first + 1] = True
    kept, slack = np.flatnonzero(is_pushed), np.concatenate([[0.0], np.cumsum(1 / objective.tension)])
    reduced = objective._replace(
        tension=1 / np.diff(slack[kept]), first=np.searchsorted(kept, objective.first)
    )
    solution = minimise(reduced, points[kept], dimension, 1, target, price, False)
    return replace(solution, points=interpolated(slack, slack[kept], solution.points))


@kernel
def _iterate(
    objective: Objective, points: Floats, trial: Floats, fixed: int, target: float, price: float,
    retime: bool, out: Derivatives, solved: Floats,
) -> tuple[float, float, float]:  # fmt: skip
    """Move `points`, and return the log time scale, the price and the risk."""
    axes, log_scale = out.dimension, 0.0
    cost, risk = evaluate(objective, points, log_scale, price, out)
    lowest = 1e-5 * cost / target
    for _ in range(_ITERATIONS):
        stretch, promised = _newton_step(out, fixed * axes, (len(points) - fixed) * axes, retime, solved)
        share = 1 / max(1.0, abs(stretch) / 0.3)
        while share > 1e-4:
            for i in range(fixed, len(points) - fixed):
                for axis in range(axes):
                    trial[i, axis] = points[i, axis] + share * solved[0, i * axes + axis]
            trial_cost, trial_risk = evaluate(objective, trial, log_scale + share * stretch, price, out)
            if trial_cost + price * trial_risk <= cost + price * risk:
                for i in range(len(points)):
                    for axis in range(axes):
                        points[i, axis] = trial[i, axis]
                log_scale, cost, risk = log_scale + share * stretch, trial_cost, trial_risk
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
        cost, risk = evaluate(objective, points, log_scale, price, out)
    return log_scale, price, risk


@subkernel
def _newton_step(
    out: Derivatives, first: int, last: int, retime: bool, solved: Floats
) -> tuple[float, float]:
    """Put the step of those coordinates in `solved[0]`, and spend `out.band`.

    Returns the step of the log time scale, and the decrease that both promise to first order.
    """
    gradient, mixed = out.columns[0], out.columns[1]
    is_definite = _factorise(out.band, first, last)
    for column in range(1 + retime):
        for i in range(first, last):
            solved[column, i] = -out.columns[column, i] if is_definite else 0.0
        if not is_definite:
            return 0.0, 0.0
        _substitute(out.band, first, last, solved[column])
    stretch, slope, curvature = 0.0, out.scale[0], out.scale[1]
    if retime:  # Eliminate the coordinates, leaving one equation for the time scale.
        pull = slope
        for i in range(first, last):
            pull, curvature = pull + mixed[i] * solved[0, i], curvature + mixed[i] * solved[1, i]
        stretch = -pull / max(curvature, 1e-12)
        for i in range(first, last):
            solved[0, i] += stretch * solved[1, i]
    promised = -slope * stretch
    for i in range(first, last):
        promised -= gradient[i] * solved[0, i]
    return stretch, promised


@subkernel
def _factorise(band: Floats, first: int, last: int) -> bool:
    """L D Lᵀ in place, with 1 / D on the diagonal. On so narrow a band, LAPACK's calls cost more."""
    for i in range(first, last):
        if not band[i, 0] > 0:
            return False
        band[i, 0], width = 1 / band[i, 0], min(band.shape[1], last - i)
        for below in range(1, width):
            factor = band[i, below] * band[i, 0]
            for other in range(below, width):
                band[i + below, other - below] -= factor * band[i, other]
            band[i, below] = factor
    return True


@subkernel
def _substitute(factors: Floats, first: int, last: int, values: Floats) -> None:
    for i in range(first, last):
        for below in range(1, min(factors.shape[1], last - i)):
            values[i + below] -= factors[i, below] * values[i]
    for i in range(last - 1, first - 1, -1):
        total = values[i] * factors[i, 0]
        for below in range(1, min(factors.shape[1], last - i)):
            total -= factors[i, below] * values[i + below]
        values[i] = total
