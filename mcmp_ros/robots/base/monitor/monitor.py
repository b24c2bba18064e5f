"""Weighs a mobile base's declared model against its rivals, while it drives.

The evidence is the rivals' mean likelihood, over that of the declared model or of one that differs only by a
little latency, whichever is greater. While the declared model holds, the chance that this ever reaches x is
at most 1 / x, however long the trip (Ville's inequality).
"""

import math

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.robots.base.monitor.advice import diagnosis, on_wheel_gain
from mcmp_ros.robots.base.monitor.filter_bank import FilterBank
from mcmp_ros.robots.base.monitor.hypotheses import TIMING, Cause, hypotheses, priors
from mcmp_ros.robots.base.monitor.wheel_bank import WheelBank
from mcmp_ros.robots.base.monitor.wheel_gain import WheelGain
from mcmp_ros.robots.base.plant import POSE, Plant
from mcmp_ros.robots.monitor import Diagnosis, Monitor
from mcmp_ros.settings import RobotSettings

_WHEELS = (Cause.SCALE, *TIMING)
# Logarithms of the evidence.
_WARNING = -math.log(0.008)
_CONTRADICTION = -math.log(1e-6)
_MOST_AT_ONCE = 3.5  # One wild reading is not enough for a warning.
_CEILING, _FLOOR = 40.0, -12.0  # So that a fault which ends, or begins late, is not outweighed by the past.


class MobileMonitor(Monitor):
    """Call `read` and then `command` in each step. Without a reading, the filters coast."""

    def __init__(self, robot: RobotSettings, plant: Plant) -> None:
        super().__init__(POSE, float(plant.W[0, 0]) * plant.dt)
        self._dt, self._hypotheses = plant.dt, hypotheses(plant)
        self._wheels, self._filters = WheelBank(robot, self._hypotheses), FilterBank(plant, self._hypotheses)
        self._first_rival = sum(each.cause is Cause.NONE for each in self._hypotheses)
        self._log_priors = np.log(priors(self._hypotheses)[self._first_rival :])
        self._is_noise = np.array(
            [each.cause not in _WHEELS for each in self._hypotheses[self._first_rival :]]
        )
        variances = plant.start_covariance(np.zeros((POSE, POSE))).diagonal()
        spread = variances[plant.scale][:1].sum() + variances[plant.slip][:1].sum() / robot.speed**2
        self._wheel_gain = WheelGain(robot, math.sqrt(spread))
        self._motion = np.zeros(POSE)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._filters.reset()
        self._wheel_gain.reset()
        self._tolerated = np.zeros(self._first_rival)  # Their log-likelihoods, less the greatest.
        self._log_weights, self._evidence, self._is_anchored = self._log_priors.copy(), 0.0, False

    @property
    def refutation(self) -> str:
        return self.likeliest_cause() if self._evidence > _CONTRADICTION else ""

    @property
    def blames_wheels(self) -> bool:
        """Whether the likeliest cause is how the base obeys, and not noise or one jump of the pose."""
        likeliest = self._hypotheses[self._first_rival + int(self._log_weights.argmax())]
        return likeliest.cause in _WHEELS and self._evidence > _WARNING

    def likeliest_cause(self) -> str:
        return self._diagnosis().text

    def _diagnosis(self, among: Flags | bool = True) -> Diagnosis:
        weights = np.exp(self._log_weights - self._evidence) * among
        posterior = np.append(np.zeros(self._first_rival), weights / weights.sum())
        return diagnosis(self._hypotheses, posterior, self._filters.scales, self._dt)

    def lose_track(self) -> None:
        """The next reading does not follow from the last. The evidence stays."""
        self._is_anchored = False

    def assume_moving(self, twist: Floats) -> None:
        self._wheels.settle(twist)

    def read(self, pose: Floats, velocity: complex) -> None:
        """Take the localiser's pose, and the odometry's velocity in the base frame."""
        if not self._is_anchored:
            self._filters.anchor(pose)
            self._is_anchored = True
            return
        self._wheel_gain.observe(velocity, complex(*self._motion[:2]) / self._dt)
        likelihoods = self._filters.update(pose)
        tolerated = self._tolerated + likelihoods[: self._first_rival]
        best = tolerated.max()
        self._tolerated = np.maximum(tolerated - best, _FLOOR)
        weights = self._log_weights + likelihoods[self._first_rival :] - best
        most = min(max(self._evidence, 0.0) + _MOST_AT_ONCE, _CEILING)
        weights -= max(_log_sum(weights) - most, 0.0)
        self._log_weights = np.maximum(weights, self._log_priors + _FLOOR)
        self._evidence = _log_sum(self._log_weights)

    def overran(self, change: Floats) -> None:
        """The pose changed by this much more, since the last step was longer than `robot.dt`."""
        self._filters.shift(change)

    def command(self, twist: Floats) -> Floats:
        """Note the command for the next step. Returns the motion that the declared wheels then make."""
        motions = self._wheels.advance(twist)
        if self._is_anchored:
            self._filters.predict(motions)
        self._motion = motions[0]
        return self._motion

    def _of_model(self) -> list[Diagnosis]:
        if self._evidence > _WARNING:
            return [self._diagnosis()]
        if error := self._wheel_gain.error:
            return [on_wheel_gain(error)]
        return [Diagnosis(text, self._diagnosis(self._is_noise).values) for text, _ in super()._of_model()]


def _log_sum(logarithms: Floats) -> float:
    largest = logarithms.max()
    return float(largest + math.log(np.exp(logarithms - largest).sum()))
