"""An extended Kalman filter for each hypothesis, all fed the same commands and poses.

The filters know nothing of plans, so what they have learnt outlasts stops and replans.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.robots.base.monitor.hypotheses import Hypothesis
from mcmp_ros.robots.base.plant import POSE, Plant
from mcmp_ros.robots.matrices import advance_covariance

_BIAS, _SCALE, _SLIP, _SIZE = 3, 6, 8, 11  # Where each part of a state begins.


class _Noises(NamedTuple):
    """What a step adds to each shared covariance: `pushes` grow while turning, `mistiming` with a change."""

    renewal: Floats
    pushes: Floats
    mistiming: Floats
    decay: Floats


class FilterBank:
    """A state is the pose, its bias, the scale and any slip. Hypotheses with one Noise share a covariance."""

    def __init__(self, plant: Plant, candidates: list[Hypothesis]) -> None:
        self._plant, noises = plant, list(dict.fromkeys(each.noise for each in candidates))
        self._noise_of = np.array([noises.index(each.noise) for each in candidates])
        spreads = np.array([[0, 0, 0, *noise.bias, noise.scale, noise.scale] for noise in noises])
        decay = np.repeat([1.0, math.exp(-plant.dt / noises[0].bias_time), 1.0], [POSE, POSE, 2])
        if len(kept := plant.decay[plant.slip]):
            slips = np.zeros((len(noises), POSE))
            slips[:, plant.axes] = plant.start_covariance(np.zeros((POSE, POSE))).diagonal()[plant.slip]
            spreads, decay = np.hstack([spreads, slips]), np.append(decay, [kept[0]] * POSE)
        size = len(decay)
        self._first_covariances = spreads[:, None] * np.eye(size)
        self._noises = _Noises(
            self._first_covariances * (1 - decay**2),
            plant.dt * np.array([noise.intensity for noise in noises]),
            np.array([(noise.timing / plant.dt) ** 2 for noise in noises]),
            decay,
        )
        # Readings are turned onto their jitter's own axes, where each can be taken by itself.
        self._jitters, axes = np.linalg.eigh(np.array([noise.jitter for noise in noises]))
        self._axes = np.ascontiguousarray(axes.transpose(0, 2, 1))
        self._first_states = np.zeros((len(candidates), size))
        self._first_states[:, _SCALE:_SLIP] = [each.scale for each in candidates]
        self._motions = np.zeros((len(candidates), POSE))
        self._gains, self._work = np.zeros((len(noises), POSE, size + 2)), np.zeros((2, size, size))
        self.reset()
        self.anchor(np.zeros(POSE))  # These two load the kernels, which the first step must not wait for.
        self.predict(self._motions)
        self.reset()

    def reset(self) -> None:
        self._states, self._covariances = self._first_states.copy(), self._first_covariances.copy()

    @property
    def scales(self) -> Floats:
        """Each hypothesis's estimate of the errors of speed and turn rate."""
        return self._states[:, _SCALE:_SLIP]

    def anchor(self, pose: Floats) -> None:
        """Take a reading that has no known relation to the last."""
        self._states[:, :POSE] = pose - self._states[:, _BIAS:_SCALE]
        self._covariances[:, :POSE], self._covariances[:, :, :POSE] = 0.0, 0.0
        self._covariances[:, :POSE, :POSE] = 100 * np.eye(POSE)
        self.update(pose)

    def update(self, pose: Floats) -> Floats:
        """Take a reading. Returns its log-likelihood under each hypothesis, up to a constant."""
        likelihoods = np.empty(len(self._states))
        _update(
            pose, self._states, self._noise_of, self._covariances, self._axes, self._jitters, self._gains,
            likelihoods,
        )  # fmt: skip
        return likelihoods

    def shift(self, change: Floats) -> None:
        self._states[:, :POSE] += change

    def predict(self, motions: Floats) -> None:
        """Move each filter by its wheels' motion. The covariances are linearised about the first's."""
        growth = float(self._plant.growth(motions[0]))
        _predict(
            motions, self._motions, self._states, self._covariances, self._noises, growth, self._plant.dt,
            self._work,
        )  # fmt: skip
        self._motions = motions


@subkernel
def _seen(values: Floats, axis: Floats) -> float:
    """The pose with its bias, along an axis."""
    total = 0.0
    for i in range(POSE):
        total += axis[i] * (values[i] + values[_BIAS + i])
    return total


@kernel
def _update(
    pose: Floats, states: Floats, noise_of: Integers, covariances: Floats, axes: Floats, jitters: Floats,
    gains: Floats, likelihoods: Floats,
) -> None:  # fmt: skip
    """A row of `gains` is P cᵀ, then the innovation's precision and the logarithm of its variance."""
    size = states.shape[1]
    for noise in range(len(covariances)):
        for axis in range(POSE):
            covariance, gain = covariances[noise], gains[noise, axis]
            for i in range(size):
                gain[i] = _seen(covariance[i], axes[noise, axis])
            variance = _seen(gain, axes[noise, axis]) + jitters[noise, axis]
            gain[size], gain[size + 1] = 1 / variance, math.log(variance)
            for i in range(size):
                for j in range(size):
                    covariance[i, j] -= gain[i] * gain[j] * gain[size]
    yaw = pose[2] - math.tau * np.rint((pose[2] - states[0, 2] - states[0, _BIAS + 2]) / math.tau)
    for index in range(len(states)):
        state, likelihoods[index] = states[index], 0.0
        for axis in range(POSE):
            along, gain = axes[noise_of[index], axis], gains[noise_of[index], axis]
            innovation = along[0] * pose[0] + along[1] * pose[1] + along[2] * yaw - _seen(state, along)
            for i in range(size):
                state[i] += gain[i] * gain[size] * innovation
            likelihoods[index] -= (innovation * innovation * gain[size] + gain[size + 1]) / 2


@subkernel
def _move(state: Floats, motion: Floats, slipping: float, decay: Floats) -> None:
    ahead, leftward = motion[0] * (1 + state[_SCALE]), motion[1] * (1 + state[_SCALE])
    turn = motion[2] * (1 + state[_SCALE + 1])
    if len(state) == _SIZE:
        ahead, leftward = ahead + slipping * state[_SLIP], leftward + slipping * state[_SLIP + 1]
        turn += slipping * state[_SLIP + 2]
    chord, yaw = 1 - turn * turn / 24, state[2] + turn / 2
    cos, sin = chord * math.cos(yaw), chord * math.sin(yaw)
    state[0] += cos * ahead - sin * leftward
    state[1] += sin * ahead + cos * leftward
    state[2] += turn
    for i in range(POSE, len(state)):
        state[i] *= decay[i]


@subkernel
def _linearise(yaw: float, motion: Floats, slipping: float, decay: Floats, A: Floats) -> None:
    turn = motion[2]
    cos, sin = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2)
    east, north = cos * motion[0] - sin * motion[1], sin * motion[0] + cos * motion[1]
    for i in range(len(A)):
        A[i, i] = decay[i]
    A[0, 2], A[1, 2], A[0, _SCALE], A[1, _SCALE] = -north, east, east, north
    A[0, _SCALE + 1], A[1, _SCALE + 1], A[2, _SCALE + 1] = -north * turn / 2, east * turn / 2, turn
    if len(A) == _SIZE:
        A[0, _SLIP], A[0, _SLIP + 1], A[0, _SLIP + 2] = slipping * cos, -slipping * sin, -slipping * north / 2
        A[1, _SLIP], A[1, _SLIP + 1], A[1, _SLIP + 2] = slipping * sin, slipping * cos, slipping * east / 2
        A[2, _SLIP + 2] = slipping


@kernel
def _predict(
    motions: Floats, before: Floats, states: Floats, covariances: Floats, noises: _Noises, growth: float,
    dt: float, work: Floats,
) -> None:  # fmt: skip
    A, slipping = work[0], dt * math.sqrt(growth)
    _linearise(states[0, 2], motions[0], slipping, noises.decay, A)
    driving = turning = 0.0  # The largest squared changes of motion, by any hypothesis.
    for index in range(len(states)):
        now, last = motions[index], before[index]
        driving = max(driving, (now[0] - last[0]) ** 2 + (now[1] - last[1]) ** 2)
        turning = max(turning, (now[2] - last[2]) ** 2)
        _move(states[index], now, slipping, noises.decay)
    for noise in range(len(covariances)):
        covariance = covariances[noise]
        advance_covariance(A, noises.renewal[noise], covariance, covariance, work[1])
        for i in range(POSE):
            for j in range(POSE):
                covariance[i, j] += growth * noises.pushes[noise, i, j]
            covariance[i, i] += noises.mistiming[noise] * (turning if i == 2 else driving)
