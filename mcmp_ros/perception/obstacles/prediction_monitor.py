"""Notices when movers are less predictable than the settings say."""

import math
from collections import deque
from collections.abc import Hashable

import numpy as np

from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles, quantile
from mcmp_ros.robots.monitor import Diagnosis
from mcmp_ros.settings import MoverSettings

_HORIZON = 0.8  # s, about as far ahead as a robot must look to stop
_EXPECTED, _TOO_MANY = 0.05, 0.25  # shares of the predictions that miss
_ALARM = math.log(1e4)
_KEPT = 100  # errors, for the advice


class PredictionMonitor:
    """Page's CUSUM test of how often a mover ends outside the region that should hold 95% of them."""

    def __init__(self, settings: MoverSettings) -> None:
        self._settings, self._limit = settings, quantile(_EXPECTED, settings.tail)
        self._predictions: dict[Hashable, DynamicObstacles] = {}
        self._errors: deque[float] = deque(maxlen=_KEPT)
        self._evidence = 0.0

    def is_due(self, name: Hashable, time: float) -> bool:
        """Whether it wants that mover's state at `time`."""
        earlier = self._predictions.get(name)
        return earlier is None or time - earlier.times[0] >= _HORIZON - 1e-6

    def observe(self, name: Hashable, mover: DynamicObstacles) -> None:
        """Take the state of one that `is_due`."""
        earlier, self._predictions[name] = self._predictions.get(name), mover
        if earlier is None:
            return
        scale = earlier.scales_at(mover.times, self._settings, mover.place_variances[0]).item()
        self._errors.append(abs(mover.places[0] - earlier.places_at(mover.times).item()) / scale)
        missed = self._errors[-1] > self._limit
        ratio = _TOO_MANY / _EXPECTED if missed else (1 - _TOO_MANY) / (1 - _EXPECTED)
        self._evidence = min(max(self._evidence + math.log(ratio), 0.0), 2 * _ALARM)

    def forget(self, name: Hashable) -> None:
        self._predictions.pop(name, None)

    def forget_all(self) -> None:
        self._predictions.clear()

    def use(self, settings: MoverSettings) -> None:
        if settings != self._settings:
            self._settings, self._evidence = settings, 0.0
            self._errors.clear()

    def diagnoses(self) -> list[Diagnosis]:
        if self._evidence < _ALARM:
            return []
        factor = max(1.5, round(2 * float(np.quantile(self._errors, 1 - _EXPECTED)) / self._limit) / 2)
        text = (
            "Movers are less predictable than the settings say. Multiply movers.spread and "
            f"movers.standing_spread by {factor:g}, or fit them with `mcmp calibrate`."
        )
        names = "spread", "standing_spread"
        return [Diagnosis(text, {f"movers.{name}": factor * getattr(self._settings, name) for name in names})]

    @property
    def warning(self) -> str:
        return " ".join(each.text for each in self.diagnoses())
