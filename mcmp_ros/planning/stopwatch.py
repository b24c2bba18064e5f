"""A query's time, split into offline and online, and the ways it can be cut short."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import perf_counter

from mcmp_ros.errors import PlanningFailed, Status


class OutOfTime(Exception):
    """The search must end. What it has found may still be certified."""


class Stopwatch:
    """`budget` is in online seconds; 0 is no limit."""

    def __init__(self, budget: float, cancelled: Callable[[], bool]) -> None:
        self._began, self._budget, self._cancelled = perf_counter(), budget or math.inf, cancelled
        self.offline_s = 0.0

    @property
    def online_s(self) -> float:
        return perf_counter() - self._began - self.offline_s

    @contextmanager
    def offline(self) -> Iterator[None]:
        began = perf_counter()
        try:
            yield
        finally:
            self.offline_s += perf_counter() - began

    def is_over(self) -> bool:
        return self.online_s > self._budget

    def check_cancelled(self) -> None:
        if self._cancelled():
            raise PlanningFailed("Planning was cancelled.", Status.CANCELLED)

    def check(self) -> None:
        self.check_cancelled()
        if self.online_s > 0.85 * self._budget:  # The rest is for certifying.
            raise OutOfTime
