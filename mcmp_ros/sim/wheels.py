"""Simulated wheels, which answer late, slowly and at the wrong scale."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.plant import disturbance_growth
from mcmp_ros.robots.spec import kinematics_of
from mcmp_ros.settings import Settings


class SimulatedWheels:
    """Twists are ahead, leftward and turning. `twist` and the last `travel` are what the encoders show."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._robot, self._noise, self._rng = settings.robot, settings.noise, rng
        self._axes = np.isin(range(3), kinematics_of(settings.robot).axes)
        self._settings = settings
        self._scale = settings.robot.factors * (1 + settings.noise.scale * rng.standard_normal(2)[[0, 0, 1]])
        self._slip_spread = np.array([settings.noise.slip] * 2 + [settings.noise.yaw_slip]) * self._axes
        self._slip = self._slip_spread * rng.standard_normal(3)
        self.twist, self.travel, self._target = np.zeros((3, 3))
        self._pending: deque[tuple[float, Floats]] = deque()  # With the time from which each acts.
        self._time, self._delay = 0.0, settings.robot.delay
        if settings.noise.latency:
            self._delay = max(0.0, rng.normal(self._delay, settings.noise.latency))

    @property
    def are_at_rest(self) -> bool:
        commands = [self._target, *(twist for _, twist in self._pending)]
        return np.abs(self.twist).max() < 1e-3 and not np.any(commands)

    def roll(self, command: Floats, duration: float, driving: bool) -> tuple[Floats, float]:
        """The body's mean twist over `duration`, and the factor on the variance of disturbances."""
        self._pending.append((self._time + self._delay, command * self._axes))
        travel, end = np.zeros(3), self._time + duration
        while self._pending and self._pending[0][0] < end - 1e-9:
            since, target = self._pending.popleft()
            travel += self._follow(since)
            self._target = target
        travel += self._follow(end)
        self.travel = travel
        growth = float(disturbance_growth(self._settings, travel / duration))
        kept = math.exp(-duration / self._noise.slip_time)
        slip = self._slip * math.sqrt(growth) * driving
        self._slip = kept * self._slip + math.sqrt(1 - kept**2) * self._slip_spread * self._rng.normal(size=3)
        return self._scale * travel / duration + slip, growth

    def _follow(self, until: float) -> Floats:
        """Approach the target until then, and return the travel."""
        elapsed, lag, gap = max(0.0, until - self._time), self._robot.lag, self.twist - self._target
        if not elapsed:
            return np.zeros(3)
        kept = math.exp(-elapsed / lag) if lag else 0.0
        self.twist, self._time = self._target + kept * gap, until
        return self._target * elapsed + gap * lag * (1 - kept)
