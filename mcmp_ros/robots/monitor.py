"""Checks, while driving, that the robot behaves as the certificate assumed."""

from collections import deque
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mcmp_ros.arrays import Floats

_WINDOW = 30  # steps
_FALSE_ALARM = 1e-5  # per step, for a robot that follows the model
_FALSE_STOP = 1e-12
_NEGLIGIBLE = 1e-4  # m²; keeps a noiseless model from taking a centimetre for a jump
_TOLERATED_SHARE = 0.1
_TOLERATED_DRIFT = 0.15  # of the filter's variance; at usual gains, 5% more tracking error


class Diagnosis(NamedTuple):
    """An assumption that does not hold. The `values`, by dotted name, would cover it, if any would."""

    text: str
    values: dict[str, float]


class Monitor:
    """Chi-square tests on the filter's innovations, and counts of saturated and late steps."""

    def __init__(self, outputs: int, measurement: float = 0.0) -> None:
        self._outputs, self._measurement = outputs, measurement
        self._jump = float(chdtri(outputs, _FALSE_STOP))
        self._outlier = float(chdtri(outputs, _FALSE_ALARM))  # One wild reading is no sign of more noise.
        self._floor = np.eye(outputs)
        self._squares: deque[float] = deque(maxlen=_WINDOW)
        self._saturated: deque[bool] = deque(maxlen=_WINDOW)
        self._late: deque[bool] = deque(maxlen=_WINDOW)
        self._drifts: deque[float] = deque(maxlen=_WINDOW)
        self.steps = self.saturated_steps = self.late_steps = 0

    def forget(self) -> None:
        """Judge a plan that starts from rest by its own steps."""
        for window in (self._squares, self._saturated, self._late, self._drifts):
            window.clear()

    def reset(self) -> None:
        """Drop all evidence, for a new trip. The counts of steps go on."""
        self.forget()

    def is_jump(self, innovation: Floats, covariance: Floats) -> bool:
        """Record an innovation, and tell whether the model cannot have produced it."""
        square = float(innovation @ np.linalg.solve(covariance + 1e-12 * self._floor, innovation))
        self._squares.append(min(square, self._outlier))
        if square <= self._jump:
            return False
        return bool(
            innovation @ np.linalg.solve(covariance + _NEGLIGIBLE * self._floor, innovation) > self._jump
        )

    def count(self, saturated: bool, late: bool, drift: float) -> None:
        """Record a step. `drift` is the variance that its odometry was too old to show, over the filter's."""
        self._drifts.append(drift)
        self._saturated.append(saturated)
        self._late.append(late)
        self.steps += 1
        self.saturated_steps += saturated
        self.late_steps += late

    @property
    def innovation_ratio(self) -> float:
        """Recent squared innovations over what the model predicts: about 1 when it is right."""
        return sum(self._squares) / (self._outputs * max(1, len(self._squares)))

    @property
    def refutation(self) -> str:
        """The likeliest cause, once rival models have been weighed and this one has clearly lost."""
        return ""

    @property
    def blames_wheels(self) -> bool:
        """Whether the likeliest cause is how the base answers commands, and not noise."""
        return False

    def diagnoses(self) -> list[Diagnosis]:
        """The assumptions that the recent steps contradict."""
        found = self._of_model()
        is_steady = sum(drift > _TOLERATED_DRIFT / 2 for drift in self._drifts) > 0.6 * _WINDOW  # No outage.
        if is_steady and (excess := sum(self._drifts) / (_TOLERATED_DRIFT * _WINDOW)) > 1:
            # The filter's variance goes with the root of noise.measurement.
            text = "Odometry is too old when it is used. Publish it more often and with less delay."
            found.append(Diagnosis(text, {"noise.measurement": (2 * excess) ** 2 * self._measurement}))
        if sum(self._saturated) > _TOLERATED_SHARE * _WINDOW:
            found.append(Diagnosis("Commands saturate. Lower robot.speed or tracking.state_weight.", {}))
        return found

    def warnings(self) -> list[str]:
        found = [each.text for each in self.diagnoses()]
        if sum(self._late) > _TOLERATED_SHARE * _WINDOW:
            found.append("Control steps run late. Raise robot.dt or the rate of /clock, or free a core.")
        return found

    def _of_model(self) -> list[Diagnosis]:
        if self._squares and sum(self._squares) > chdtri(self._outputs * len(self._squares), _FALSE_ALARM):
            text = (
                f"Innovations have {self.innovation_ratio:.1f} times the variance of the noise model. "
                "Raise the noise settings, or fit them with `mcmp calibrate`."
            )
            return [Diagnosis(text, {})]
        return []
