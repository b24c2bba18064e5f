"""Algorithm 2 of Janson, Schmerling and Pavone (2015), with their block and backtrack.

As printed, it returns the last path it tried, which may break the constraint. This yields every path instead,
and the caller certifies the cheapest on fresh samples.
"""

from collections.abc import Callable, Iterator, Sequence

from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.roadmap.search import Block

BISECTIONS = 8
BACKTRACKS = 3
_SPENT = 0.75  # Of the target. What is left of it would shorten the path very little.
_CLOSE_ENOUGH = 1.003  # Ratio of a safe path's cost to a risky one's.

Propose = Callable[[float, Sequence[Block]], Candidate | None]
"""Lines 2 and 3: plan with obstacles inflated and blocks added, and estimate that path's risk."""


def mcmp(propose: Propose, max_inflation: float, target: float) -> Iterator[Candidate]:
    """Bisect the inflation towards a path whose risk is `target`."""
    blocks: list[Block] = []
    best: Candidate | None = None
    seen: set[Candidate] = set()
    ceiling = max_inflation
    for _ in range(1 + BACKTRACKS):
        low, high, risky, repeats = 0.0, ceiling, None, 0
        while high - low > 1.01 * max_inflation / 2**BISECTIONS:
            inflation = (low + high) / 2
            candidate = propose(inflation, blocks)
            if candidate is None:
                high = inflation
                continue
            if candidate in seen:
                repeats += 1
            else:
                seen.add(candidate)
                yield candidate
            if candidate.risk > target:
                low, risky = inflation, candidate
            else:
                high = inflation
                if best is None or candidate.cost < best.cost:
                    best, ceiling = candidate, inflation
            if best and (best.risk > _SPENT * target or (risky and best.cost <= _CLOSE_ENOUGH * risky.cost)):
                return
            if best and repeats >= 2:  # The roadmap has no path between the two.
                break

        # Bisection is stuck where inflation closes a risky route and the next one is needlessly safe.
        if risky is None:
            return
        blocks.append((risky.riskiest, _block_radius(high)))


def _block_radius(closing_inflation: float) -> float:
    """Enough to span a passage that this inflation closes, from anywhere across it."""
    return 2 * closing_inflation
