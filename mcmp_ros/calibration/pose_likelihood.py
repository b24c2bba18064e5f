"""The likelihood of a base's poses given its commands, by an extended Kalman filter, and its maximum.

The terms mean what they do in `robots.base.plant`. As it rests on innovations, the likelihood holds for
recordings made under feedback.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.recording import Track
from mcmp_ros.calibration.response import Response
from mcmp_ros.compiled import kernel

_SLIP, _BIAS, _STATES = 3, 6, 9  # The state is the pose, the slip of each axis, and the bias of each.
_PROBE = 1e-3  # The step of the finite differences.
_CONVERGED = 0.05  # of log-likelihood


class Terms(NamedTuple):
    """The wheels' response, then intensities and variances. `white` is that of one pose."""

    delay: float = 0.0
    lag: float = 0.0
    speed_scale: float = 0.0
    turn_scale: float = 0.0
    process: float = 0.0
    heading: float = 0.0
    slip: float = 0.0
    yaw_slip: float = 0.0
    white: float = 0.0
    yaw_white: float = 0.0
    bias: float = 0.0
    yaw_bias: float = 0.0
    turning: float = 0.0
    slip_time: float = 2.0
    bias_time: float = 5.0

    @property
    def response(self) -> Response:
        return Response(*self[:4])


_VARIANCE_RANGE = (1e-10, 1e2)
_RANGES = {
    "delay": (0.0, 2.0), "lag": (0.0, 3.0), "speed_scale": (-2.0, 2.0), "turn_scale": (-2.0, 2.0),
    "turning": (1e-2, 1e3),
}  # fmt: skip
_LONGEST_TIME = 60.0  # s


@dataclass(frozen=True, eq=False)
class PoseSeries:
    """`poses`, whose yaws do not wrap, at `times`. The filter begins anew where `restarts` is set."""

    times: Floats
    poses: Floats
    restarts: Flags
    commands: Track
    slips_sideways: bool = False
    longest_bias_time: float = _LONGEST_TIME
    least_white: float = _VARIANCE_RANGE[0]

    def part(self, samples: slice) -> "PoseSeries":
        restarts = np.r_[True, self.restarts[samples][1:]]
        return replace(self, times=self.times[samples], poses=self.poses[samples], restarts=restarts)

    def filtered(self, terms: Terms, motions: Floats | None = None) -> tuple[Floats, Floats]:
        """The innovations and their variances. `motions` are those of `terms.response`, if at hand."""
        if motions is None:
            motions = terms.response.motions(self.commands, self.times)
        steps = np.diff(self.times)
        growth = 1 + terms.turning * np.abs(motions[:, 2] / steps)
        spreads = [terms.slip, terms.slip * self.slips_sideways, terms.yaw_slip]
        spreads += [terms.bias, terms.bias, terms.yaw_bias] * bool(terms.bias or terms.yaw_bias)
        noise = [terms.process, terms.process, terms.heading, terms.white, terms.white, terms.yaw_white]
        innovations, variances = np.zeros(self.poses.shape), np.ones(self.poses.shape)
        _filter(
            steps, self.poses, self.restarts, motions, growth, np.array(noise), np.array([0.0] * 3 + spreads),
            terms.slip_time, terms.bias_time, np.zeros((_STATES + 3, _STATES)), innovations, variances,
        )  # fmt: skip
        return innovations.ravel(), variances.ravel()

    def log_likelihood(self, terms: Terms) -> float:
        """Less a constant."""
        return _log_density(*self.filtered(terms))


@dataclass(frozen=True, eq=False)
class PoseFit:
    """The likeliest `terms`, with the standard `errors` of the free ones: relative, but for the response."""

    series: PoseSeries
    terms: Terms
    errors: dict[str, float]
    log_likelihood: float

    def interval(self, name: str) -> tuple[float, float]:
        """At 90%, from the Fisher information."""
        value, reach = getattr(self.terms, name), 1.645 * self.errors.get(name, 0.0)
        if name in Response._fields:
            return value - reach, value + reach
        return value / (1 + reach), value * (1 + reach)


def fit_poses(series: PoseSeries, guess: Terms, free: Iterable[str], iterations: int = 25) -> PoseFit:
    """Fisher scoring over the terms `free`, starting from `guess`, which also fixes the others."""
    names = list(free)
    is_linear = np.array([name in Response._fields for name in names])
    shortest = 2 * float(np.median(np.diff(series.times)))
    known = _RANGES | {
        "white": (series.least_white, _VARIANCE_RANGE[1]),
        "slip_time": (shortest, _LONGEST_TIME),
        "bias_time": (shortest, series.longest_bias_time),
    }
    ranges = np.array([known.get(name, _VARIANCE_RANGE) for name in names])
    start = np.clip([getattr(guess, name) for name in names], *ranges.T)
    point, low, high = (np.log(each, out=each.copy(), where=~is_linear) for each in (start, *ranges.T))
    longest = np.where(is_linear, 0.15, 1.5)

    def terms_at(where: Floats) -> Terms:
        values = np.where(is_linear, where, np.exp(where))
        return guess._replace(**dict(zip(names, values.tolist(), strict=True)))

    best = series.log_likelihood(terms_at(point))
    for _ in range(iterations):
        score, information = _scored(
            series, terms_at(point), map(terms_at, point + _PROBE * np.eye(len(names)))
        )
        moving = ~((point <= low) & (score < 0) | (point >= high) & (score > 0))
        before = best
        for damping in (0.1, 1.0, 10.0, 1e2, 1e3, 1e4):
            # A term that the data hardly constrain is held to its longest step without slowing the others.
            curvature = information + np.diag(damping * np.abs(score) / longest + 1e-6)
            step = np.zeros(len(names))
            step[moving] = np.linalg.solve(curvature[np.ix_(moving, moving)], score[moving])
            tried = np.clip(point + step.clip(-longest, longest), low, high)
            if (reached := series.log_likelihood(terms_at(tried))) > best:
                point, best = tried, reached
                break
        if best - before < _CONVERGED:
            break
    errors = np.sqrt(np.diag(np.linalg.inv(information + np.eye(len(names)))))
    return PoseFit(series, terms_at(point), dict(zip(names, errors.tolist(), strict=True)), best)


def _log_density(innovations: Floats, variances: Floats) -> float:
    return -0.5 * float(np.sum(np.log(variances) + innovations**2 / variances))


def _scored(series: PoseSeries, terms: Terms, probes: Iterable[Terms]) -> tuple[Floats, Floats]:
    """The log-likelihood's gradient and the Fisher information, toward each of the `probes`."""
    motions = terms.response.motions(series.commands, series.times)
    innovations, variances = series.filtered(terms, motions)
    runs = np.array([series.filtered(p, motions if p.response == terms.response else None) for p in probes])
    spreads = np.sqrt(variances)
    shifts, stretches = (runs[:, 0] - innovations) / spreads / _PROBE, (runs[:, 1] / variances - 1) / _PROBE
    surprises = innovations / spreads
    score = stretches @ (surprises**2 - 1) / 2 - shifts @ surprises
    return score, shifts @ shifts.T + stretches @ stretches.T / 2


@kernel
def _filter(
    steps: Floats, poses: Floats, restarts: Flags, motions: Floats, growth: Floats, noise: Floats,
    spreads: Floats, slip_time: float, bias_time: float, work: Floats, innovations: Floats, variances: Floats,
) -> None:  # fmt: skip
    """`noise` is the pose's three intensities and three white variances; `spreads` each state's variance."""
    size = len(spreads)
    P, x, kept, seen = work[:_STATES], work[_STATES], work[_STATES + 1], work[_STATES + 2]
    for t in range(len(poses)):
        if restarts[t]:
            for i in range(size):
                x[i] = poses[t, i] if i < _SLIP else 0.0
                for j in range(size):
                    P[i, j] = 0.0
                P[i, i] = noise[3 + i] if i < _SLIP else spreads[i]
            for i in range(_BIAS, size):
                P[i - _BIAS, i - _BIAS] += spreads[i]
                P[i - _BIAS, i] = P[i, i - _BIAS] = -spreads[i]
            continue
        dt = steps[t - 1]
        slipping = dt * math.sqrt(growth[t - 1])
        ahead, leftward = motions[t - 1, 0] + slipping * x[3], motions[t - 1, 1] + slipping * x[4]
        turn = motions[t - 1, 2] + slipping * x[5]
        chord = 1 - turn * turn / 24
        cos, sin = chord * math.cos(x[2] + turn / 2), chord * math.sin(x[2] + turn / 2)
        east, north = cos * ahead - sin * leftward, sin * ahead + cos * leftward
        x[0], x[1], x[2] = x[0] + east, x[1] + north, x[2] + turn

        # P ← A P Aᵀ + V. Beside its diagonal, A has entries only in the pose's rows.
        for j in range(size):
            forth, side, spin = slipping * P[3, j], slipping * P[4, j], slipping * P[5, j]
            P[0, j] += cos * forth - sin * side - north * (P[2, j] + spin / 2)
            P[1, j] += sin * forth + cos * side + east * (P[2, j] + spin / 2)
            P[2, j] += spin
        for i in range(size):
            forth, side, spin = slipping * P[i, 3], slipping * P[i, 4], slipping * P[i, 5]
            P[i, 0] += cos * forth - sin * side - north * (P[i, 2] + spin / 2)
            P[i, 1] += sin * forth + cos * side + east * (P[i, 2] + spin / 2)
            P[i, 2] += spin
        slip_kept, bias_kept = math.exp(-dt / slip_time), math.exp(-dt / bias_time)
        for i in range(size):
            kept[i] = 1.0 if i < _SLIP else slip_kept if i < _BIAS else bias_kept
        for i in range(size):
            x[i] *= kept[i]
            for j in range(size):
                P[i, j] *= kept[i] * kept[j]
            P[i, i] += noise[i] * dt * growth[t - 1] if i < _SLIP else spreads[i] * (1 - kept[i] * kept[i])

        # A push on the yaw comes at any moment, and steers what is left of the step.
        push = noise[2] * dt * growth[t - 1]
        for i in range(2):
            arm = east if i else -north
            P[i, 0] -= push * arm * north / 3
            P[i, 1] += push * arm * east / 3
            P[i, 2] += push * arm / 2
            P[2, i] += push * arm / 2

        biased = size > _BIAS
        for axis in range(3):
            for i in range(size):
                seen[i] = P[axis, i] + P[_BIAS + axis, i] if biased else P[axis, i]
            variance = seen[axis] + (seen[_BIAS + axis] if biased else 0.0) + noise[3 + axis]
            surprise = poses[t, axis] - x[axis] - (x[_BIAS + axis] if biased else 0.0)
            inverse = 1 / variance
            for i in range(size):
                x[i] += seen[i] * inverse * surprise
                for j in range(size):
                    P[i, j] -= seen[i] * seen[j] * inverse
            innovations[t, axis], variances[t, axis] = surprise, variance
