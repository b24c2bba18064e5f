"""A query's time, split into offline and online, and the ways it can be cut short."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.query import Plan

_SEARCH_SHARE = 0.85  # Of the budget, at most. The rest is for certifying.


class OutOfTime(Exception):
    """The search must end. What it has found may still be certified."""


class Stopwatch:
    """`budget` is in seconds, offline and online together; 0 is no limit.

    `reserve` tells how long certifying would take, or 0. `best` is the answer if the budget ends first.
    """

    def __init__(self, budget: float, cancelled: Callable[[], bool]) -> None:
        self._began, self.budget, self._cancelled = perf_counter(), budget or math.inf, cancelled
        self._offline: tuple[float, float | None] = 0.0, None  # The sum, and when the present stretch began.
        self._checked, self._longest_step = 0.0, 0.0  # online
        self._is_hurried = self.is_abandoned = False
        self.reserve: Callable[[], float] = lambda: 0.0
        self.best: Plan | None = None

    def split(self) -> tuple[float, float]:
        """The offline and the online seconds so far."""
        (offline, since), now = self._offline, perf_counter()
        offline += 0.0 if since is None else now - since
        return offline, now - self._began - offline

    @contextmanager
    def offline(self) -> Iterator[None]:
        self._offline = self._offline[0], perf_counter()
        try:
            yield
        finally:
            self._offline = self.split()[0], None

    def time_left(self) -> float:
        return self.budget - (perf_counter() - self._began)

    def is_hurried(self) -> bool:
        return self._is_hurried or perf_counter() - self._began > _SEARCH_SHARE * self.budget

    def check_cancelled(self) -> None:
        if self.is_abandoned or self._cancelled():
            raise PlanningFailed("Planning was cancelled.", Status.CANCELLED)

    def check(self) -> None:
        """Raises OutOfTime unless another step of search, as long as any so far, leaves the reserve."""
        self.check_cancelled()
        if self.budget == math.inf:
            return
        offline, online = self.split()
        self._checked, self._longest_step = online, max(self._longest_step, online - self._checked)
        needed = 0.0  # With nothing to certify, there is no use in stopping early.
        if reserve := self.reserve():
            needed = max((1 - _SEARCH_SHARE) * self.budget, self._longest_step + reserve)
        self._is_hurried |= offline + online + needed > self.budget
        if self._is_hurried:
            raise OutOfTime

    def timeout(self) -> PlanningFailed:
        offline = self.split()[0]
        kept = f" {offline:.2g} s went on roadmaps and gains, which this planner keeps for later queries."
        return PlanningFailed(
            f"No plan was certified within {self.budget:g} s. Raise planner.time_budget."
            + kept * (offline > 0.25 * self.budget),
            Status.TIMEOUT,
        )
