"""The ways in which a base may differ from its settings, each with a prior weight."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.plant import POSE, Plant
from mcmp_ros.settings import NoiseSettings

_FACTORS = np.array([0.04, 0.06, 0.08, 0.11, 0.15, 0.2, 0.3, 0.45])  # Errors of scale.
_LAGS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7)  # s
_DELAY_SPACING, _MOST_EXTRA_DELAY = 0.05, 0.6  # s
_MOST_DELAYED_STEPS = 100
_LATENCY, _MISTIMING = 0.02, 0.015  # s. No middleware keeps the delay any more exactly.
_EXCESSES = (1.5, 4.0, 12.0, 40.0, 150.0, 1000.0)  # Extra variance, over that which is declared.
_LEAST_DRIFT = np.array([2e-6, 2e-6, 2e-5])  # m²/s and rad²/s, which stand in for a declared zero
_LEAST_JITTER = np.array([2.5e-7, 2.5e-7, 0.0])  # m²
_POSITION, _YAW = np.array([1.0, 1.0, 0.0]), np.array([0.0, 0.0, 1.0])


class Cause(Enum):
    NONE = auto()
    SCALE = auto()
    DELAY = auto()
    LAG = auto()
    DELAY_AND_LAG = auto()
    PROCESS = auto()
    BIAS = auto()
    MEASUREMENT = auto()
    HEADING = auto()
    YAW_BIAS = auto()
    YAW_MEASUREMENT = auto()


TIMING = (Cause.DELAY, Cause.LAG, Cause.DELAY_AND_LAG)
# A declared noise.scale bounds the evidence that any trip can give about the scale, so that gets most.
_SHARES = {Cause.NONE: 0.0, Cause.SCALE: 0.7, Cause.DELAY: 0.06, Cause.LAG: 0.04, Cause.DELAY_AND_LAG: 0.02}
_NOISE_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Noise:
    """`intensity` and `jitter` are the pose's V_c and W. `bias` has a variance for each of its axes.

    `scale` is a variance too. `timing` is the deviation of the moment at which the wheels change speed, s.
    """

    intensity: Floats
    jitter: Floats
    bias: Floats
    bias_time: float
    scale: float
    timing: float = 0.0


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """`scale` is the mean error of speed and turn rate. `weight` is relative to the others of its cause."""

    cause: Cause
    noise: Noise
    delay: float
    lag: float
    scale: tuple[float, float] = (0.0, 0.0)
    weight: float = 1.0


def hypotheses(plant: Plant) -> list[Hypothesis]:
    """The declared model, those that are too near it to matter, and then its rivals."""
    declared = Hypothesis(Cause.NONE, _declared_noise(plant), plant.wheels.delay, plant.wheels.lag)
    # A robot that keeps better time than declared refutes nothing.
    timings = sorted({_MISTIMING, max(_MISTIMING, declared.noise.timing)})
    delays = sorted({max(declared.delay + shift, 0.0) for shift in (-_LATENCY, 0.0, _LATENCY)})
    tolerated = [
        replace(declared, noise=replace(declared.noise, timing=timing), delay=delay)
        for timing in timings
        for delay in delays
    ]
    return [declared, *tolerated, *_of_scale(declared), *_of_timing(declared, plant.dt), *_of_noise(declared)]


def priors(candidates: list[Hypothesis]) -> Floats:
    """They sum to 1 over the rivals."""
    totals = {cause: sum(each.weight for each in candidates if each.cause is cause) for cause in Cause}
    weights = [
        _SHARES.get(each.cause, _NOISE_SHARE) * each.weight / totals[each.cause] for each in candidates
    ]
    return np.array(weights) / sum(weights)


def _declared_noise(plant: Plant) -> Noise:
    variances = plant.start_covariance(np.zeros((POSE, POSE))).diagonal()
    bias = _POSITION * variances[plant.bias].max(initial=0) + _YAW * variances[plant.yaw_bias].sum()
    kept = plant.decay[plant.bias.start :]
    time = (
        -plant.dt / math.log(min(max(kept[0], 1e-300), 1 - 1e-15)) if len(kept) else NoiseSettings.bias_time
    )
    scale = variances[plant.scale].max(initial=0)
    timing = math.sqrt(variances[plant.latency].sum())
    return Noise(plant.intensity, plant.W + np.diag(_LEAST_JITTER), bias, time, scale, timing)


def _of_scale(declared: Hypothesis) -> list[Hypothesis]:
    """Errors beyond noise.scale. Each is blurred, to cover those between it and the next."""
    noise = replace(declared.noise, scale=max(declared.noise.scale, 0.015**2))
    sizes = _FACTORS[min(3 * math.sqrt(declared.noise.scale), _FACTORS[-1]) <= _FACTORS]
    return [
        Hypothesis(
            Cause.SCALE, noise, declared.delay, declared.lag, (sign * size * speed, sign * size * turn),
            share * (2 - sign) / size,  # Wheels that slip or wear are slow.
        )
        for size in sizes
        for sign in (-1, 1)
        for speed, turn, share in ((1, 1, 4), (1, 0, 2), (0, 1, 1))
    ]  # fmt: skip


def _of_timing(declared: Hypothesis, dt: float) -> list[Hypothesis]:
    """Blurred likewise, and open to a wrong scale as well: otherwise more noise would explain both better."""
    noise = replace(declared.noise, scale=max(declared.noise.scale, 0.03**2), timing=_MISTIMING)
    longest = min(declared.delay + _MOST_EXTRA_DELAY, _MOST_DELAYED_STEPS * dt)
    delays = np.arange(0.0, longest + 1e-9, _DELAY_SPACING).tolist()
    delays = [delay for delay in delays if abs(delay - declared.delay) > _DELAY_SPACING / 2]
    lags = [lag for lag in (*_LAGS, 2 * max(declared.lag, 0.5)) if abs(lag - declared.lag) > 0.02]
    return [
        *(Hypothesis(Cause.DELAY, noise, delay, declared.lag) for delay in delays),
        *(Hypothesis(Cause.LAG, noise, declared.delay, lag) for lag in lags),
        *(Hypothesis(Cause.DELAY_AND_LAG, noise, *pair) for pair in itertools.product(delays, lags)),
    ]


def _of_noise(declared: Hypothesis) -> list[Hypothesis]:
    """Over a short time a slow error is a random walk too, so both are measured against their sum."""
    noise, rivals = declared.noise, []
    drift = np.maximum(noise.intensity.diagonal() + 2 * noise.bias / noise.bias_time, _LEAST_DRIFT)
    for axes, causes in (
        (_POSITION, (Cause.PROCESS, Cause.BIAS, Cause.MEASUREMENT)),
        (_YAW, (Cause.HEADING, Cause.YAW_BIAS, Cause.YAW_MEASUREMENT)),
    ):
        for excess in _EXCESSES:
            noisier = (
                replace(noise, intensity=noise.intensity + np.diag(excess * axes * drift)),
                replace(noise, bias=noise.bias + excess * axes * drift * noise.bias_time / 2),
                replace(noise, jitter=noise.jitter + np.diag(excess * axes * noise.jitter.diagonal())),
            )
            rivals += [replace(declared, cause=c, noise=n) for c, n in zip(causes, noisier, strict=True)]
    return rivals
