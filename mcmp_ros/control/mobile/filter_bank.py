"""An extended Kalman filter for each hypothesis, all fed the same commands and poses.

The filters know nothing of plans, so what they have learnt outlasts stops and replans.
"""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import wrapped
from mcmp_ros.control.mobile.hypotheses import Hypothesis
from mcmp_ros.control.mobile.plant import POSE, Plant
from mcmp_ros.control.mobile.wheels import Wheels
from mcmp_ros.settings import RobotSettings

_BIAS, _SCALE, _SLIP = slice(3, 6), slice(6, 8), slice(8, None)
_UNKNOWN = np.eye(POSE)  # The covariance of a pose that has yet to be read.


class WheelBank:
    """What the wheels make of the commands, for each hypothesis's delay and lag."""

    def __init__(self, robot: RobotSettings, candidates: list[Hypothesis]) -> None:
        timings = [(each.delay, each.lag) for each in candidates]
        models = {pair: Wheels(replace(robot, delay=pair[0], lag=pair[1])) for pair in set(timings)}
        length = 1 + max(wheels.pending for wheels in models.values())
        # How the travel, and the next speed, depend on the speed and on the commands, newest first.
        self._of_speed, self._of_commands = (
            np.zeros((2, len(timings), 1)),
            np.zeros((2, len(timings), length)),
        )
        for row, wheels in enumerate(map(models.__getitem__, timings)):
            first, used = wheels.size - wheels.pending, slice(1 + wheels.pending)
            self._of_commands[0, row, used] = [wheels.direct, *wheels.travel[first:]]
            if first:
                self._of_speed[:, row, 0] = wheels.travel[0], wheels.transition[0, 0]
                self._of_commands[1, row, used] = [wheels.input[0], *wheels.transition[0, 1:]]
        self._commands, self._speeds = np.zeros((length, POSE)), np.zeros((len(timings), POSE))

    def settle(self, twist: Floats) -> None:
        self._commands[:], self._speeds[:] = twist, twist

    def advance(self, twist: Floats) -> Floats:
        """Each hypothesis's motion in a step with this command."""
        self._commands[1:], self._commands[0] = self._commands[:-1], twist
        motions, self._speeds = self._of_speed * self._speeds + self._of_commands @ self._commands
        return motions


class FilterBank:
    """A state is the pose, its bias, the scale and any slip. Hypotheses with one Noise share a covariance."""

    def __init__(self, plant: Plant, candidates: list[Hypothesis]) -> None:
        self._plant, noises = plant, list(dict.fromkeys(each.noise for each in candidates))
        self._noise_of = np.array([noises.index(each.noise) for each in candidates])
        slips = plant.start_covariance(np.zeros((POSE, POSE))).diagonal()[plant.slip]
        spreads = np.array([[0, 0, 0, *noise.bias, noise.scale, noise.scale, *slips] for noise in noises])
        size, kept = spreads.shape[1], math.exp(-plant.dt / noises[0].bias_time)
        self._decay = np.array([1, 1, 1, kept, kept, kept, 1, 1, *plant.decay[plant.slip]])
        self._A, self._C = np.diag(self._decay), np.eye(POSE, size) + np.eye(POSE, size, k=_BIAS.start)
        self._first_covariances = spreads[:, None] * np.eye(size)
        self._renewal = self._first_covariances * (1 - self._decay**2)
        self._pushes = plant.dt * np.array([noise.intensity for noise in noises])
        self._jitter = np.array([noise.jitter for noise in noises])
        self._mistiming = np.array([noise.timing**2 * np.eye(POSE) for noise in noises]) / plant.dt**2
        self._first_states = np.zeros((len(candidates), size))
        self._first_states[:, _SCALE] = [each.scale for each in candidates]
        self._motions = np.zeros((len(candidates), POSE))
        self.reset()

    def reset(self) -> None:
        self._states, self._covariances = self._first_states.copy(), self._first_covariances.copy()

    @property
    def scales(self) -> Floats:
        """Each hypothesis's estimate of the errors of speed and turn rate."""
        return self._states[:, _SCALE]

    def anchor(self, pose: Floats) -> None:
        """Take a reading that has no known relation to the last."""
        self._states[:, :POSE] = pose - self._states[:, _BIAS]
        self._covariances[:, :POSE], self._covariances[:, :, :POSE] = 0.0, 0.0
        self._covariances[:, :POSE, :POSE] = _UNKNOWN
        self.update(pose)

    def update(self, pose: Floats) -> Floats:
        """Take a reading. Returns its log-likelihood under each hypothesis, up to a constant."""
        innovations = pose - self._states @ self._C.T
        innovations[:, 2] += wrapped(innovations[0, 2]) - innovations[0, 2]
        seen = self._C @ self._covariances
        expected = seen @ self._C.T + self._jitter
        precisions = np.linalg.inv(expected)
        weighted = innovations[:, None] @ precisions[self._noise_of]
        self._states += (weighted @ seen[self._noise_of])[:, 0]
        self._covariances -= seen.transpose(0, 2, 1) @ (precisions @ seen)
        squares = np.einsum("hi,hi->h", weighted[:, 0], innovations)
        return -(squares + np.log(np.linalg.det(expected))[self._noise_of]) / 2

    def shift(self, change: Floats) -> None:
        self._states[:, :POSE] += change

    def predict(self, motions: Floats) -> None:
        """Move each filter by its wheels' motion. The covariances are linearised about the first's."""
        plant, states, A = self._plant, self._states, self._A
        ahead, leftward, turn = motions[0].tolist()
        growth = float(plant.growth(motions[0, 2]))
        moved = motions * (1 + states[:, _SCALE].take([0, 0, 1], axis=1))
        slipping = plant.dt * math.sqrt(growth) * (states.shape[1] > _SLIP.start)
        if slipping:
            moved[:, plant.axes] += slipping * states[:, _SLIP]
        facing = np.exp(1j * (states[:, 2] + moved[:, 2] / 2)) * (1 - moved[:, 2] ** 2 / 24)
        chords = facing * (moved[:, 0] + 1j * moved[:, 1])
        states *= self._decay
        states[:, 0] += chords.real
        states[:, 1] += chords.imag
        states[:, 2] += moved[:, 2]

        along = complex(facing[0])
        chord = along * complex(ahead, leftward)
        A[0, 2], A[1, 2] = -chord.imag, chord.real
        A[:POSE, _SCALE] = (
            (chord.real, -chord.imag * turn / 2),
            (chord.imag, chord.real * turn / 2),
            (0, turn),
        )
        if slipping:
            effects = [[along.real, -along.imag, -chord.imag / 2], [along.imag, along.real, chord.real / 2]]
            A[:POSE, _SLIP] = slipping * np.array([*effects, [0, 0, 1]])[:, plant.axes]
        changes, self._motions = np.abs(motions - self._motions).max(axis=0) ** 2, motions
        changes[:2] = changes[0] + changes[1]
        covariances = A @ self._covariances @ A.T + self._renewal
        covariances[:, :POSE, :POSE] += growth * self._pushes + self._mistiming * changes
        self._covariances = (covariances + covariances.transpose(0, 2, 1)) / 2
