"""Maximum-likelihood fit of a series that is a random walk, plus a Gauss-Markov bias, plus white noise.

The likelihood is that of a Kalman filter's innovations, so it holds for recordings made under feedback.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.compiled import kernel

EVIDENCE = 5.0  # The gain in log-likelihood at which one more term is believed.
_VARIANCE_RANGE = (1e-10, 1e4)
_DROP = 1.645**2 / 2  # The log-likelihood falls by this at the ends of a 90% interval.


class Noise(NamedTuple):
    """Per axis: the walk's intensity, m²/s; variances of white noise and bias, m²; the bias's time, s."""

    walk: float = 0.0
    white: float = 0.0
    bias: float = 0.0
    bias_time: float = 1.0


@dataclass(frozen=True, eq=False)
class Series:
    """`values[sample, axis]` at `times`. The walk begins anew, from anywhere, where `restarts` is set.

    `weight` discounts the likelihood of a series that uses the same stretch of time several times.
    """

    times: Floats
    values: Floats
    restarts: Flags
    weight: float = 1.0

    def along(self, angle: float) -> "Series":
        """The component in one direction."""
        return replace(self, values=self.values @ np.array([[math.cos(angle)], [math.sin(angle)]]))

    def every(self, stride: int) -> "Series":
        """Every `stride`-th sample, once from each possible first one."""
        phases = [np.arange(first, len(self.times), stride) for first in range(stride)]
        stretch = np.cumsum(self.restarts)
        restarts = np.concatenate([np.diff(stretch[phase], prepend=-1) > 0 for phase in phases])
        order = np.concatenate(phases)
        return Series(self.times[order], self.values[order], restarts, self.weight / stride)

    def filtered(self, noise: Noise) -> tuple[float, Floats]:
        """The log-likelihood of `noise`, less a constant, and the innovations in standard deviations."""
        innovations = np.zeros(self.values.shape)
        values = np.ascontiguousarray(self.values)
        total = _filter(self.times, values, self.restarts, np.array(noise, dtype=float), innovations)
        return self.weight * total, innovations


@dataclass(frozen=True, eq=False)
class Fit:
    """The likeliest `noise` for `series`, among those that differ only in the fields named by `free`."""

    series: Series
    free: tuple[str, ...]
    noise: Noise
    log_likelihood: float

    def interval(self, name: str) -> tuple[float, float]:
        """The 90% profile-likelihood interval of one field, which stays honest near zero."""
        others = [other for other in self.free if other != name]

        def margin(logarithm: float) -> float:
            held = self.noise._replace(**{name: math.exp(logarithm)})
            return fit(self.series, held, others).log_likelihood - self.log_likelihood + _DROP

        def end(limit: float) -> float:
            inner, step = math.log(getattr(self.noise, name)), 0.25
            while inner != limit:
                outer = float(np.clip(limit, inner - step, inner + step))
                if margin(outer) < 0:
                    return brentq(margin, inner, outer, xtol=2e-3)
                inner, step = outer, 2 * step
            return limit

        low, high = (math.exp(end(limit)) for limit in _log_range(self.series, name))
        return low, high

    def unevenness(self, name: str) -> float:
        """A variance in the plane's worst direction over its mean in all: from 1 to 2."""
        variances = [other for other in self.free if other != "bias_time"]
        east, northeast, north, northwest = (
            getattr(fit(self.series.along(turn * math.pi / 4), self.noise, variances).noise, name)
            for turn in range(4)
        )
        mean = (east + northeast + north + northwest) / 4
        return min(2.0, 1 + math.hypot(east - north, northeast - northwest) / (2 * mean))


def fit(series: Series, guess: Noise, free: Sequence[str]) -> Fit:
    """Maximise the likelihood over the fields `free`, starting from `guess`, which also fixes the others."""
    if not free:
        return Fit(series, (), guess, series.filtered(guess)[0])

    def noise_at(logarithms: Floats) -> Noise:
        return guess._replace(**dict(zip(free, np.exp(logarithms).tolist(), strict=True)))

    size = series.values.size * series.weight
    bounds = np.array([_log_range(series, name) for name in free])
    best = minimize(
        lambda logarithms: -series.filtered(noise_at(logarithms))[0] / size,
        np.log([max(getattr(guess, name), _VARIANCE_RANGE[0]) for name in free]).clip(*bounds.T),
        method="SLSQP",
        bounds=bounds,
        options={"ftol": 1e-3 / size / 100},
    )
    return Fit(series, tuple(free), noise_at(best.x), -best.fun * size)


def _log_range(series: Series, name: str) -> tuple[float, float]:
    low, high = _VARIANCE_RANGE
    if name == "bias_time":  # Anything quicker is white noise, and anything slower a constant.
        low, high = 2 * float(np.median(np.diff(series.times))), float(np.ptp(series.times))
    return math.log(low), math.log(high)


@kernel
def _filter(times: Floats, values: Floats, restarts: Flags, noise: Floats, innovations: Floats) -> float:
    intensity, white, bias_variance, bias_time = noise[0], noise[1], noise[2], noise[3]
    total = 0.0
    for axis in range(values.shape[1]):
        walk = bias = walk_spread = shared = 0.0  # The estimate, and its covariance with bias_spread.
        bias_spread = bias_variance
        for t in range(len(times)):
            elapsed = abs(times[t] - times[max(t - 1, 0)])
            decay = math.exp(-elapsed / bias_time)
            bias, shared = decay * bias, decay * shared
            bias_spread = bias_variance + decay * decay * (bias_spread - bias_variance)
            walk_spread += intensity * elapsed
            if restarts[t]:
                walk, walk_spread, shared = values[t, axis] - bias, bias_spread + white, -bias_spread
                continue
            surprise = values[t, axis] - walk - bias
            with_walk, with_bias = walk_spread + shared, bias_spread + shared
            variance = with_walk + with_bias + white
            walk += with_walk * surprise / variance
            bias += with_bias * surprise / variance
            walk_spread -= with_walk * with_walk / variance
            shared -= with_walk * with_bias / variance
            bias_spread -= with_bias * with_bias / variance
            innovations[t, axis] = surprise / math.sqrt(variance)
            total -= 0.5 * (math.log(variance) + surprise * surprise / variance)
    return total
