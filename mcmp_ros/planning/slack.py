"""Taking cheap safety: the safest plan that costs at most `planner.slack` more than the cheapest.

The cost of a route grows about linearly with the number of standard deviations that it keeps clear, so a few
secant steps in that number find the level of risk that the slack pays for.
"""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from scipy.special import ndtr, ndtri

from mcmp_ros.errors import InvalidInput
from mcmp_ros.planning.problem import NEGLECTED_SHARE, Candidate, Problem
from mcmp_ros.planning.stopwatch import OutOfTime

FLOOR = 1e-6  # Of alpha. Less risk than this is not worth any cost.
_LEVELS = 6
_CLOSE = 0.1  # standard deviations, a factor of 1.3 to 1.8 in risk
_NEAR = 0.25  # Of the floor. A plan with so much risk is about the cheapest there.
_SPENT = 0.95  # Of the slack.

Explore = Callable[[Problem, Sequence[Candidate]], Iterable[Candidate]]
"""Candidates for a problem with a stricter alpha: from the given seeds, or else from a new search."""


class Choice(NamedTuple):
    """A candidate, with the problem that it was judged for."""

    problem: Problem
    candidate: Candidate

    @property
    def cost(self) -> float:
        """With the wait at the start, which a stricter alpha may lengthen."""
        return self.problem.tracked_cost(self.candidate)

    @property
    def risk(self) -> float:
        """No less than the search could have overlooked."""
        return max(self.candidate.risk, NEGLECTED_SHARE * self.problem.alpha)


def safer_choices(
    cheapest: Choice, risk: float, strictest: Problem, ceiling: float, explore: Explore
) -> list[Choice]:
    """Those that cost at most `ceiling` and seem safer than `cheapest` with its `risk`, the safest first."""
    found: list[Choice] = []
    affordable, dear = (-ndtri(risk), cheapest.cost), (-ndtri(strictest.alpha), math.inf)
    problem, spreads, seeds = strictest, dear[0], list[Candidate]()
    with contextlib.suppress(OutOfTime, InvalidInput):
        for _ in range(_LEVELS):
            for candidate in explore(problem, seeds):
                found.append(Choice(problem, candidate))
                is_at_the_floor = _NEAR * strictest.alpha < candidate.risk <= strictest.alpha
                if is_at_the_floor and found[-1].cost <= ceiling:
                    break
            cost = min((each.cost for each in found if each.risk <= problem.alpha), default=math.inf)
            if cost <= ceiling:
                affordable = spreads, cost
            else:
                dear = spreads, cost
            gap = dear[0] - affordable[0]
            if gap < _CLOSE or affordable[1] - cheapest.cost > _SPENT * (ceiling - cheapest.cost):
                break
            share = (ceiling - affordable[1]) / (dear[1] - affordable[1]) if dear[1] < math.inf else 0.5
            spreads = affordable[0] + gap * min(max(0.97 * share, 0.15), 0.9)
            problem = replace(strictest, alpha=float(ndtr(-spreads)))
            seeds = _bracket(found, problem.alpha, ceiling)
            seeds += [cheapest.candidate] * (len(seeds) < 2)
    safer = (each for each in found if each.cost <= ceiling and each.risk < risk)
    return sorted(safer, key=lambda each: (max(each.risk, strictest.alpha), each.cost))


def _bracket(found: list[Choice], alpha: float, ceiling: float) -> list[Candidate]:
    """The cheapest that is safe enough and the safest that is cheap enough, which may take two routes."""
    safe = sorted((each for each in found if each.risk <= alpha), key=lambda each: each.cost)
    cheap = sorted((each for each in found if each.cost <= ceiling), key=lambda each: each.risk)
    return list(dict.fromkeys(each.candidate for each in safe[:1] + cheap[:1]))
