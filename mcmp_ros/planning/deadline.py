"""Answering on time, although a roadmap or a compiled search cannot be interrupted."""

import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.stopwatch import Stopwatch

_POLL = 0.01  # s


class Deadlines:
    """Runs each search on a thread, and stops waiting when its budget ends.

    An overdue search ends at its next checkpoint, so a roadmap under way is finished and cached. Later
    searches wait for that, or they would build it again and pile up.
    """

    def __init__(self) -> None:
        self._overdue: set[Future[Plan]] = set()

    def run(self, search: Callable[[], Plan], stopwatch: Stopwatch) -> Plan:
        """The result of `search`, or else the stopwatch's best. Raises PlanningFailed if it has none."""
        future: Future[Plan] = Future()
        end = time.monotonic() + stopwatch.budget - sys.getswitchinterval()  # The GIL must come back to us.
        threading.Thread(target=self._work, args=(search, stopwatch, future), name="mcmp-search").start()
        try:
            if wait([future], end - time.monotonic()).done:
                return future.result()
        finally:
            stopwatch.is_abandoned = True
            self._overdue.add(future)
            future.add_done_callback(self._overdue.discard)
        if stopwatch.best is None:
            raise stopwatch.timeout()
        return stopwatch.best

    def _work(self, search: Callable[[], Plan], stopwatch: Stopwatch, future: "Future[Plan]") -> None:
        try:
            with stopwatch.offline():
                earlier = self._overdue.copy()
                while wait(earlier, _POLL).not_done:
                    stopwatch.check_cancelled()
            future.set_result(search())
        except BaseException as error:
            future.set_exception(error)
