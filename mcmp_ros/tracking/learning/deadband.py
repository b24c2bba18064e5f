"""Notices a base that ignores slow commands."""

import math

import numpy as np

from mcmp_ros.arrays import Floats

DEADBAND = 0.07  # m/s. An ordinary base ignores no more.
_LEAST = 0.012  # m/s, below which a twist's noise hides it
_IGNORED_FOR = 0.5  # s


class DeadbandDetector:
    """Twists are as `ResponseEstimator` has them."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._since = np.full(2, math.inf)

    def observe(self, time: float, twist: Floats, plausible: Floats) -> tuple[bool, bool]:
        """Whether the base has ignored a slow motion, and whether a slow turn while it drove."""
        speed, turn = np.hypot(*plausible[:, :2].T), np.abs(plausible[:, 2])
        driving = math.hypot(*twist[:2])
        asked = np.array([np.maximum(speed, turn).min(), turn.min() * (driving > DEADBAND)])
        made = np.array([max(driving, abs(twist[2])), abs(twist[2])])
        is_ignored = (asked > _LEAST) & (made < asked / 3)
        self._since = np.where(is_ignored, np.minimum(self._since, time), math.inf)
        whole, turning = (time - self._since >= _IGNORED_FOR) & (asked < DEADBAND)
        return bool(whole), bool(turning)
