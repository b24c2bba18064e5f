"""Tells when something after `cmd_vel`, such as a safety scanner, slows or holds the base."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.tracking.learning.deadband import DEADBAND

_STILL = 0.015  # m/s
_RAMP = 1.0  # s in which a base that is released gets its whole command again
_SLOWEST = 0.1  # The clock's rate where the twist tells nothing, so that a plan always ends.


class Throttle:
    """`rate` is the share of its commands that the base makes. It is 1 within the `tolerance` of its model.

    A base that is held is sent only the share `passed`, just enough to show when it is released.
    A twist that has never shown motion is taken to be missing.
    """

    def __init__(self, tolerance: float) -> None:
        self._least_share, self.has_moved, self._time = 1 - tolerance, False, -math.inf
        self.release()

    def release(self) -> None:
        self.rate, self.passed, self.held_since = 1.0, 1.0, math.inf

    def observe(self, time: float, twist: Floats, expected: Floats, plausible: Floats, noise: float) -> None:
        """Twists are as `ResponseEstimator` has them."""
        size, elapsed, self._time = float(np.linalg.norm(expected)), time - self._time, time
        self.has_moved |= bool(twist.any())
        if size < DEADBAND or not self.has_moved:
            self.rate, self.passed, self.held_since = max(self.rate, _SLOWEST), 1.0, math.inf
            return
        made, least = float(twist @ expected) / size, float((plausible @ expected).min()) / size
        if self.rate < 1:
            self.rate = 1.0 if made > (1 + self._least_share) / 2 * size else max(made / size, 0.0)
        elif least > DEADBAND and made < self._least_share * least - max(3 * noise, _STILL):
            self.rate = max(made / size, 0.0)
        if self.rate < 1 and made < _STILL:
            self.passed, self.held_since = min(1.0, 2 * DEADBAND / size), min(self.held_since, time)
        else:
            self.passed, self.held_since = min(1.0, self.passed + elapsed / _RAMP), math.inf
