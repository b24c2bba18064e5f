"""The inflations between a risky path and a safe one, and which of them to try next.

A taut path's risk falls with the inflation as a Gaussian tail does. That finds the target in two or three
searches, where halving takes six. It only chooses what is tried: no estimate rests on it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.special import ndtri

from mcmp_ros.planning.problem import Candidate
from mcmp_ros.world.polyline import turning

_GUESSES = 4  # After these the tail is no guide, as where the risk is at an end.
_CORNERS = 5.0  # that share a path's risk, or one for each radian that it turns
_INSIDE = 0.1  # Of the bracket: how far from its ends a guess between two paths stays.
_AT_LEAST = 0.6  # Of the further inflation that the tail calls for.

SameRoute = Callable[[Candidate, Candidate], bool]


@dataclass(eq=False)
class Bracket:
    """`risky` is the path at `low`, and `safe` that at `high`, where there is one.

    The risk jumps between two routes. Without a way to tell them apart, the bracket is only halved.
    """

    high: float
    safe: Candidate | None
    aim: float
    is_same_route: SameRoute | None
    low: float = 0.0
    risky: Candidate | None = None
    _guesses: int = 0

    def next_inflation(self) -> float | None:
        """None where the risky route closes before it is safe, and the safe one lies beyond."""
        low, high, middle = self.low, self.high, (self.low + self.high) / 2
        risky, safe = _in_the_tail(self.risky), _in_the_tail(self.safe)
        if self.is_same_route is None or not (risky or safe):
            return middle
        self._guesses += 1
        if risky and safe and self.is_same_route(risky, safe):
            share = math.log(risky.risk / self.aim) / math.log(risky.risk / safe.risk)
            guesses = [math.sqrt(low**2 + (high**2 - low**2) * min(max(share, _INSIDE), 1 - _INSIDE))]
        elif safe and self.is_hopeless():
            return None
        else:
            guesses = [self._needed(at, each) for at, each in ((low, risky), (high, safe)) if each]
        inside = (each for each in guesses if low < each < high)
        return next(inside, middle) if self._guesses <= _GUESSES else middle

    def is_hopeless(self, luck: float = 1.0) -> bool:
        """Whether no inflation in it would do, even for a route with `luck` times less risk than `risky`."""
        if not (self.is_same_route and (risky := _in_the_tail(self.risky))):
            return False
        return _AT_LEAST * (self._needed(self.low, risky, luck) - self.low) >= self.high - self.low

    def _needed(self, inflation: float, found: Candidate, luck: float = 1.0) -> float:
        corners = max(_CORNERS, 0.0 if found.path is None else turning(found.path))
        return float(inflation * ndtri(self.aim / corners) / ndtri(found.risk / luck / corners))


def _in_the_tail(candidate: Candidate | None) -> Candidate | None:
    return candidate if candidate and candidate.risk > 0 and candidate.crossings < math.inf else None
