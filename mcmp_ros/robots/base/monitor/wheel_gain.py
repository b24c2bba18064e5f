"""Compares the speed that the odometry's twist shows with that which was commanded."""

import math

from mcmp_ros.settings import RobotSettings

_MEMORY = 60.0  # s of driving
_LEAST_STEPS = 10
_LEAST_ERROR = 0.03
_MOST_ERROR = 0.5  # Beyond it, the twist is missing or means something else.
_STALENESS = 0.1  # s by which a twist may trail the wheels, besides a step
_SPREADS = 4.0


class WheelGain:
    """No setting says how noisy or late the twist is, so this compares distances, and leaves room for both.

    `spread` is the declared deviation of the speed, as a share of it: some odometry shows the true speed.
    """

    def __init__(self, robot: RobotSettings, spread: float) -> None:
        self._speed, self._kept = robot.speed, math.exp(-robot.dt / _MEMORY)
        self._tolerance = max(_LEAST_ERROR, _SPREADS * spread)
        self._allowance = robot.speed * (1 + _STALENESS / robot.dt)
        self.reset()

    def reset(self) -> None:
        self._steps = self._expected = self._excess = self._scatter = self._last = 0.0

    def observe(self, shown: complex, expected: complex) -> None:
        """Take one step's velocities in the base frame. Slow steps are mostly feedback, and are left out."""
        speed, kept = abs(expected), self._kept
        if speed > self._speed / 2:
            excess = (shown / expected).real * speed - speed
            self._steps, self._expected = kept * self._steps + 1, kept * self._expected + speed
            self._excess = kept * self._excess + excess
            self._scatter, self._last = kept * self._scatter + (excess - self._last) ** 2 / 2, excess

    @property
    def error(self) -> float:
        """The share by which the wheels are fast, or 0 while that is within the tolerance."""
        room = self._tolerance * self._expected + self._allowance + _SPREADS * math.sqrt(self._scatter)
        if self._steps >= _LEAST_STEPS and room < abs(self._excess) < _MOST_ERROR * self._expected:
            return self._excess / self._expected
        return 0.0
