"""The delay and the lag with which the odometry's twist follows the commands.

Each pair on a grid predicts the twist from the commands alone, at their real times. The pairs are scored a
second at a time, with the gain on each axis left free, so that a base which is slowed teaches nothing false.
"""

import math
import statistics
from collections import deque
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats

_DELAYS = np.arange(0.0, 0.601, 0.02)  # s
_LAGS = np.array(
    [0, 0.02, 0.04, 0.06, 0.08, 0.1, 0.125, 0.15, 0.18, 0.21, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.8]
)
_TOTALS, _DECAYS = _DELAYS[:, None] + _LAGS, -1 / (_LAGS + 1e-12)
_FORGOTTEN = -50.0  # An exponent. Lower ones underflow, which is slow.
_WINDOW = 1.0  # s
_INDEPENDENT = 4.0  # samples that a window is worth on each axis, since its errors are correlated
_FINEST = 0.004  # m/s, below which no fit counts as better
_KEPT = 0.9  # Of the evidence, for each window that adds some. So a change of load is followed.
_MOST_DISBELIEF = 12.0  # nats, with which a pair is held to be wrong
_PLAUSIBLE = 5.0  # nats below the best


class Response(NamedTuple):
    """`latency` is the standard deviation of the sum of the other two, s."""

    delay: float
    lag: float
    latency: float


class ResponseEstimator:
    """Twists are ahead, leftward and turning, the last as the speed of a point on an arm."""

    def __init__(self, start: Response) -> None:
        spread = max(start.latency / math.sqrt(2), _DELAYS[1])
        squares = ((_DELAYS[:, None] - start.delay) ** 2 + (_LAGS - start.lag) ** 2) / spread**2
        self._prior = -np.minimum(squares / 2, _MOST_DISBELIEF)
        self._evidence, self._noises = np.zeros_like(_TOTALS), deque[float](maxlen=9)
        self._conclude()
        self.forget()

    def forget(self) -> None:
        """Drop the commands and samples, whose times no longer apply. What has been learnt stays."""
        self._times, self._commands = np.array([-1e18]), np.zeros((1, 3))
        self._speeds = np.zeros((1, len(_LAGS), 3))  # At each command's time, for each lag.
        self._window: list[tuple[Floats, Floats]] = []
        self._window_start = math.inf

    def command(self, now: float, twist: Floats) -> None:
        if now <= self._times[-1] or np.array_equal(twist, self._commands[-1]):
            return
        speeds = self._speeds_at(np.array([now]))
        first = max(int(np.searchsorted(self._times, now - _DELAYS[-1] - _WINDOW)) - 1, 0)
        self._times, self._commands = (
            np.append(self._times[first:], now),
            np.vstack([self._commands[first:], twist]),
        )
        self._speeds = np.concatenate([self._speeds[first:], speeds])

    def observe(self, time: float, twist: Floats, is_free: bool) -> tuple[Floats, Floats]:
        """Take a sample, and return the twist that was expected and those that any plausible pair expects.

        Once it has evidence, it learns only from a base that `is_free` to follow its commands.
        """
        predicted = self._speeds_at(time - _DELAYS)
        if self.has_evidence and not is_free:
            self._window, self._window_start = [], math.inf
        elif np.abs(predicted).max() > _FINEST:
            self._window.append((predicted, twist))
            self._window_start = min(self._window_start, time)
        if time >= self._window_start + _WINDOW:
            self._score()
        return self._mean(predicted), predicted[self._is_plausible]

    def expected(self, time: float) -> Floats:
        return self._mean(self._speeds_at(time - _DELAYS))

    @property
    def has_evidence(self) -> bool:
        return bool(self._evidence.any())

    @property
    def noise(self) -> float:
        """The usual error of the best prediction."""
        return statistics.median(self._noises) if self._noises else _FINEST

    def _mean(self, predicted: Floats) -> Floats:
        return self._weights.ravel() @ predicted.reshape(-1, 3)

    def _speeds_at(self, times: Floats) -> Floats:
        """For each of the `times` and each lag."""
        latest = np.maximum(self._times.searchsorted(times - 1e-6) - 1, 0)
        elapsed, commands = np.maximum(times - self._times[latest], 0.0), self._commands[latest, None]
        left = np.exp(np.maximum(elapsed[:, None] * _DECAYS, _FORGOTTEN))
        return commands + (self._speeds[latest] - commands) * left[..., None]

    def _score(self) -> None:
        predicted, measured = (np.array(each) for each in zip(*self._window, strict=True))
        self._window, self._window_start = [], math.inf
        scores, variance = np.zeros_like(_TOTALS), 0.0
        for axes in (slice(2), slice(2, 3)):
            expected, seen = predicted[..., axes], measured[:, axes]
            products = np.einsum("tdla,ta->dl", expected, seen).clip(0)
            explained = products**2 / np.maximum(np.einsum("tdla,tdla->dl", expected, expected), 1e-12)
            errors = (np.sum(seen**2) - explained).clip(0) / len(seen)
            scores -= min(_INDEPENDENT, len(seen) - 1) / 2 * np.log(errors + _FINEST**2)
            variance += errors.min()
        self._noises.append(math.sqrt(variance))
        if np.ptp(scores) > 1:
            self._evidence = _KEPT * self._evidence + scores - scores.max()
            self._evidence = np.maximum(self._evidence - self._evidence.max(), -3 * _MOST_DISBELIEF)
            self._conclude()

    def _conclude(self) -> None:
        logarithms = self._prior + self._evidence
        logarithms -= logarithms.max()
        weights = self._weights = np.exp(logarithms) / np.exp(logarithms).sum()
        self._is_plausible = logarithms > -_PLAUSIBLE
        delay, lag = float(weights.sum(axis=1) @ _DELAYS), float(weights.sum(axis=0) @ _LAGS)
        self.estimate = Response(delay, lag, math.sqrt(np.sum(weights * (_TOTALS - delay - lag) ** 2)))
