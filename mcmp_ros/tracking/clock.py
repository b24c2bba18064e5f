"""Whether time goes on as it should."""

import math
import time


class ClockWatch:
    """Notices when a clock jumps back, or stands still while real time goes on.

    A `pause_timeout` of 0 is for a clock that real time means nothing to.
    """

    def __init__(self, pause_timeout: float = 0.0) -> None:
        self._pause_timeout = pause_timeout or math.inf
        self._latest, self._moved_at = -math.inf, time.monotonic()

    def jumped_back(self, now: float) -> bool:
        """Take a reading."""
        previous, self._latest = self._latest, now
        if now != previous:
            self._moved_at = time.monotonic()
        return now < previous - 1e-3

    @property
    def paused(self) -> bool:
        return time.monotonic() - self._moved_at > self._pause_timeout
