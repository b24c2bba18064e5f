"""Tells when something after `cmd_vel`, such as a safety scanner, slows or holds the base."""

import math

import numpy as np

from mcmp_ros.arrays import Floats

_DEADBAND = 0.07  # m/s. An ordinary base may ignore less, so that tells nothing.
_LEAST_MARGIN = 0.015  # m/s
_HELD_FOR = 0.3  # s
_SLOWEST = 0.1  # The clock's rate where the twist tells nothing, so that a plan always ends.


class Throttle:
    """`rate` is the share of its commands that the base makes. It is 1 within the `tolerance` of its model.

    A twist that has never shown motion is taken to be missing.
    """

    def __init__(self, tolerance: float) -> None:
        self._least_share, self._has_moved = 1 - tolerance, False
        self.release()

    def release(self) -> None:
        self.rate, self.is_held, self._still_since = 1.0, False, math.inf

    def observe(self, time: float, twist: Floats, expected: Floats, plausible: Floats, noise: float) -> None:
        """Twists are as `ResponseEstimator` has them."""
        size, margin = float(np.linalg.norm(expected)), max(3 * noise, _LEAST_MARGIN)
        self._has_moved |= bool(twist.any())
        if size < _DEADBAND or not self._has_moved:
            self.rate, self._still_since = max(self.rate, _SLOWEST), math.inf
            return
        made, least = float(twist @ expected) / size, float((plausible @ expected).min()) / size
        if self.rate < 1:
            self.rate = 1.0 if made > (1 + self._least_share) / 2 * size else max(made / size, 0.0)
        elif least > _DEADBAND and made < self._least_share * least - margin:
            self.rate = max(made / size, 0.0)
        is_still = self.rate < 1 and made < _LEAST_MARGIN
        self._still_since = min(self._still_since, time) if is_still else math.inf
        self.is_held = time - self._still_since >= _HELD_FOR - 1e-6
