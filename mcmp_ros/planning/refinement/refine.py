"""Refinement: spend the risk where it shortens the path, instead of one inflation everywhere.

A route's shape is optimised against the expected number of half-planes crossed, which is smooth and uses the
true covariance. Monte Carlo tells how many crossings make the target risk.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.robots.trajectory import Trajectory

_AIMS = 0.98, 0.94, 0.92, 0.9, 0.88  # Of the target, after each try, so that the last ends on the safe side.
_USUAL_CROSSINGS = 5.0  # Per collision, where a candidate does not tell.
_PROGRESS = 0.7  # Of the risk before. A round that gets below it earns another.
_WORTH_A_TRY = 5e-4  # Of the cost.

Trial = tuple[float, float]
"""The crossings of an optimised shape, and its risk by Monte Carlo."""


class Shapes(Protocol):
    """A route's optimiser. One more expected crossing saves the cost `price`."""

    price: float
    crossings: float

    @property
    def path(self) -> Floats | None:
        """What the last trajectory was timed along, to start from again."""

    def settle(self, allowed: float, cost_to_beat: float) -> Trajectory | None:
        """The optimum with `allowed` crossings, or as few as it gets. None if it cannot beat the cost."""


def refine(
    problem: Problem, seed: Candidate, optimiser: Callable[[Any, Candidate, float], Shapes],
    cost_to_beat: float, caution: float = 1.0,
) -> Iterator[Candidate]:  # fmt: skip
    """Judged trajectories along the route of `seed`, the last near the target risk if one can be.

    `caution` is the share of that risk to aim at.
    """
    shaping = optimiser(problem, seed, first_price(problem, seed, caution))
    return shapes(problem, seed, shaping, cost_to_beat, caution)


def first_price(problem: Problem, seed: Candidate, caution: float = 1.0) -> float:
    return problem.cost_of_safety(seed) / _first_allowance(problem, seed, caution)


def _first_allowance(problem: Problem, seed: Candidate, caution: float) -> float:
    crossings = problem.memo.proxies.get(seed, seed.crossings)
    return _crossings_for(caution * problem.target, [(crossings, seed.risk if seed.risk < 0.3 else 0.0)])


def shapes(
    problem: Problem, seed: Candidate, shaping: Shapes, cost_to_beat: float, caution: float = 1.0
) -> Iterator[Candidate]:
    """`refine`, by an optimiser that was made for `seed`."""
    target, trials = caution * problem.target, list[Trial]()
    allowed, before, last = _first_allowance(problem, seed, caution), seed.risk, None
    for aim in _AIMS:
        trajectory = shaping.settle(allowed, cost_to_beat)
        if trajectory is None:
            return
        candidate = problem.judge(trajectory, shaping.path)
        if candidate is last:  # The route gets no safer.
            return
        last, problem.memo.proxies[candidate] = candidate, shaping.crossings
        yield candidate
        trials.append((shaping.crossings, candidate.risk))
        wanted = _crossings_for(aim * target, trials)
        saving = shaping.price * (wanted - shaping.crossings)
        if problem.within_target(candidate, caution):
            if problem.has_spent(candidate, caution) or saving < _WORTH_A_TRY * candidate.cost:
                return
        elif candidate.cost - min(saving, 0.0) > cost_to_beat or (
            shaping.crossings > 1.2 * allowed and candidate.risk > max(problem.alpha, _PROGRESS * before)
        ):
            return  # Too dear already, or as safe as this route gets.
        allowed, before = wanted, candidate.risk


def _crossings_for(risk: float, trials: list[Trial]) -> float:
    """Between the nearest trials on both sides of `risk`, by a power law; else in proportion to the last."""
    safe = max((trial for trial in trials if 0 < trial[1] <= risk), default=None)
    risky = min((trial for trial in trials if trial[1] > risk), default=None)
    if safe and risky and 0 < safe[0] < risky[0]:
        return safe[0] * (risky[0] / safe[0]) ** (math.log(risk / safe[1]) / math.log(risky[1] / safe[1]))
    crossings, measured = trials[-1]
    return risk * (float(np.clip(crossings / measured, 0.05, 1e3)) if measured > 0 else _USUAL_CROSSINGS)
