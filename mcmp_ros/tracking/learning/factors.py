"""How far the robot truly drives and turns for what it is commanded, from its poses."""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.world.se2 import displacement, motion_between, wrapped

_STRETCH = 1.0  # s
_LEAST_MOTION = 0.05  # m or rad in a stretch
_KEPT = 0.99  # Of the evidence, for each stretch. So a change of load or floor is followed.
_FIRST_ERROR, _FIRST_WEIGHT = 0.03, 3.0  # m or rad of a stretch, as if from so many stretches
_WILD = 0.3  # Of a stretch's motion: a larger error is a jump of the localiser's.
_VEER = 0.05  # rad/m by which unequal wheels may turn a robot


class Factors(NamedTuple):
    """`deviation` is the larger standard deviation of the two."""

    speed: float
    turn: float
    deviation: float


class _Regression:
    """Bayesian least squares with a noise of unknown size. Only the first coefficient is wanted."""

    def __init__(self, means: list[float], deviations: list[float]) -> None:
        self._means, self._precision = np.array(means), np.diag(np.array(deviations) ** -2.0)
        self._moments, self._count = np.zeros((len(means) + 1,) * 2), 0.0
        self.coefficients, self.deviation, self.noise = self._means, deviations[0], _FIRST_ERROR

    def add(self, inputs: list[float], output: float) -> None:
        if abs(output - self.coefficients @ inputs) > _WILD * abs(inputs[0]) + 4 * self.noise:
            return
        row = np.append(inputs, output)
        self._moments, self._count = _KEPT * self._moments + np.outer(row, row), _KEPT * self._count + 1
        normal, products = self._moments[:-1, :-1] / self.noise**2, self._moments[:-1, -1] / self.noise**2
        covariance = np.linalg.inv(normal + self._precision)
        self.coefficients = covariance @ (products + self._precision @ self._means)
        signs = np.append(self.coefficients, -1.0)
        squares = signs @ self._moments @ signs + _FIRST_WEIGHT * _FIRST_ERROR**2
        self.deviation, self.noise = (
            math.sqrt(covariance[0, 0]),
            math.sqrt(squares / (self._count + _FIRST_WEIGHT)),
        )


class FactorEstimator:
    """Compares, a second at a time, the motion of the poses with the one that the commands should give."""

    def __init__(self, start: Factors) -> None:
        self._speed = _Regression([start.speed], [start.deviation])
        self._turn = _Regression([start.turn, 0.0], [start.deviation, _VEER])
        self.estimate = start
        self.forget()

    def forget(self) -> None:
        """The next pose does not follow from the last by the commands alone."""
        self._first: tuple[float, Floats] | None = None
        self._time, self._twist, self._rolled = -math.inf, np.zeros(3), np.zeros(3)

    def observe(self, time: float, pose: Floats, twist: Floats) -> None:
        """Take a pose, and the twist that the wheels should have then."""
        if self._first and time - self._time < _STRETCH:
            motion = (twist + self._twist) / 2 * (time - self._time)
            self._rolled = self._rolled + displacement(self._rolled[2], *motion.tolist())
            if time - self._first[0] >= _STRETCH:
                self._learn(motion_between(self._first[1], pose), self._rolled)
                self._first = None
        else:
            self._first = None
        if self._first is None:
            self._first, self._rolled = (time, pose), np.zeros(3)
        self._time, self._twist = time, twist

    def _learn(self, true: Floats, rolled: Floats) -> None:
        way = math.hypot(*rolled[:2])
        if way > _LEAST_MOTION:
            self._speed.add([way], float(true[:2] @ rolled[:2]) / way)
        if max(way, abs(rolled[2])) > _LEAST_MOTION:
            self._turn.add([rolled[2], rolled[0]], rolled[2] + wrapped(true[2] - rolled[2]))
            speed, turn = self._speed, self._turn
            deviation = max(speed.deviation, turn.deviation)
            self.estimate = Factors(float(speed.coefficients[0]), float(turn.coefficients[0]), deviation)
