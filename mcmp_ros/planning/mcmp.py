"""Algorithm 2 of Janson, Schmerling and Pavone (2015), with their block and backtrack.

As printed, it returns the last path it tried, which may break the constraint. This yields every path instead,
and the caller certifies the cheapest on fresh samples.
"""

from collections.abc import Callable, Iterator, Sequence

from mcmp_ros.planning.bracket import Bracket, SameRoute
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.roadmap.search import Block

BISECTIONS = 8
BACKTRACKS = 3
_SPENT = 0.75  # Of the target. What is left of it would shorten the path very little.
_NEARLY_SAFE = 1.5  # Of the target.
_AIM = 0.85  # Of the target.
CLOSE_ENOUGH = 1.003  # Ratio of a safe path's cost to a risky one's.
TIGHT = 0.25  # Of the largest inflation: what halving would try second.
_DETOUR = 1.01  # Of the least cost.
_LUCKIEST = 30.0  # times less risk that another route may have, at the same inflation

Propose = Callable[[float, Sequence[Block]], Candidate | None]
"""Lines 2 and 3: plan with obstacles inflated and blocks added, and estimate that path's risk."""


def mcmp(
    propose: Propose, max_inflation: float, target: float, least_cost: float, is_same_route: SameRoute | None
) -> Iterator[Candidate]:
    """Narrow the inflation down towards a path whose risk is `target`. None costs less than `least_cost`."""
    blocks: list[Block] = []
    best: Candidate | None = None
    seen: set[Candidate] = set()
    ceiling = lowest = max_inflation
    for _ in range(1 + BACKTRACKS):
        bracket, repeats = Bracket(ceiling, best, _AIM * target, is_same_route), 0
        while bracket.high - bracket.low > 1.01 * max_inflation / 2**BISECTIONS:
            if (inflation := bracket.next_inflation()) is None:
                break
            candidate, lowest = propose(inflation, blocks), min(lowest, inflation)
            if candidate is None:
                bracket.high, bracket.safe = inflation, None
                continue
            if candidate in seen:
                repeats += 1
            else:
                seen.add(candidate)
                yield candidate
            if candidate.risk > target:
                bracket.low, bracket.risky = inflation, candidate
            else:
                bracket.high, bracket.safe = inflation, candidate
                if best is None or candidate.cost < best.cost:
                    best, ceiling = candidate, inflation
            if best and best.cost <= CLOSE_ENOUGH * _floor(bracket, target, least_cost):
                # A narrow passage can be safe at an inflation that no corner is.
                tight = TIGHT * max_inflation
                may_gain = is_same_route and tight < lowest and best.cost > _DETOUR * least_cost
                if may_gain and (candidate := propose(tight, ())) and candidate not in seen:
                    yield candidate
                return
            if best and repeats >= 2:  # The roadmap has no path between the two.
                break

        # The search is stuck where inflation closes a risky route and the next one is needlessly safe.
        if bracket.risky is None or (best is None and bracket.is_hopeless(_LUCKIEST)):
            return
        blocks.append((bracket.risky.riskiest, _block_radius(bracket.high)))


def _floor(bracket: Bracket, target: float, least_cost: float) -> float:
    """About the least that a path within the bracket costs."""
    safe, risky = bracket.safe, bracket.risky
    is_shortcut = safe and risky and risky.risk < _NEARLY_SAFE * target and _DETOUR * risky.cost < safe.cost
    if safe and safe.risk > _SPENT * target and not is_shortcut:
        return safe.cost
    return risky.cost if risky else least_cost


def _block_radius(closing_inflation: float) -> float:
    """Enough to span a passage that this inflation closes, from anywhere across it."""
    return 2 * closing_inflation
