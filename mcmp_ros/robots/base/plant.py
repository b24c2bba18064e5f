"""The errors of a base and of its localiser, and their dynamics linearised about a nominal trajectory."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.pulses import ARM, pulse_noise
from mcmp_ros.robots.base.wheels import Wheels
from mcmp_ros.robots.linear_model import square_setting
from mcmp_ros.settings import Matrix, Settings
from mcmp_ros.world.se2 import motions_between

POSE = 3
_LATE_FEEDBACK = 1.35  # Late wheels obey the feedback late too, which a linear model cannot hold.
_NO_INFORMATION = 1e-4  # 1/m² and 1/rad²
_YAW_JITTER = 2e-3  # rad in each sample. No localiser's yaw is exact, and a filter must not think so.


@dataclass(frozen=True, eq=False)
class Linearisation:
    """In step t, δx' = A[t] δx + G[t] δm + defect[t] + N(0, V[t]), where δm is the wheels' extra motion.

    `commands` are the feedforward, and `wheels` the states that it gives. The `defect` is what the poses ask
    and the feedforward does not deliver, such as a sideways step of a unicycle. `W[t]` is the covariance
    of the step's reading.
    """

    A: Floats
    G: Floats
    V: Floats
    W: Floats
    defect: Floats
    commands: Floats
    wheels: Floats
    motions: Floats


class Plant:
    """The state is the pose, then those of `scale`, `latency`, `slip`, `bias` and `yaw_bias` that are set.

    The localiser's constant offset is no part of it. No filter can see that, so it adds to the true pose.
    `axes` are those of a twist that are commanded: ahead, leftward for a holonomic base, and turning.
    """

    def __init__(self, settings: Settings, axes: list[int]) -> None:
        noise, self.dt = settings.noise, settings.robot.dt
        self.axes, self.wheels, self._settings = axes, Wheels(settings.robot), settings
        slip = [noise.yaw_slip if axis == 2 else noise.slip for axis in axes]
        spreads, times = [0.0] * POSE, [math.inf] * POSE

        def appended(deviations: list[float], time: float) -> slice:
            first = len(spreads)
            spreads.extend(deviations * any(deviations))
            times.extend([time] * (len(spreads) - first))
            return slice(first, len(spreads))

        self.scale = appended([noise.scale] * 2, math.inf)
        self.latency = appended([noise.latency], math.inf)
        self.slip = appended(slip, noise.slip_time)
        self.bias = appended([noise.bias] * 2, noise.bias_time)
        self.yaw_bias = appended([noise.yaw_bias], noise.bias_time)
        self.size, self.offset = len(spreads), noise.offset
        self.decay, self._variances = np.exp(-self.dt / np.array(times)), np.square(spreads)
        self.C = np.eye(POSE, self.size)
        self.C[:2, self.bias], self.C[2, self.yaw_bias] = np.eye(2, self.bias.stop - self.bias.start), 1.0
        jitter = np.diag([0.0, 0.0, _YAW_JITTER**2])
        self.intensity = _of_pose("noise.process", noise.process) + np.diag([0.0, 0.0, noise.heading])
        self.intensity += pulse_noise(settings.robot)
        self.W = _of_pose("noise.measurement", noise.measurement) / self.dt + jitter
        self.initial = _of_pose("noise.initial", noise.initial) + jitter

    def start_covariance(self, pose_covariance: Floats) -> Floats:
        """Of the state. The start is read from the localiser, so its error holds the biases on top."""
        effect = np.eye(self.size)
        effect[:POSE, POSE:] = -self.C[:, POSE:]
        covariance = (effect * self._variances) @ effect.T
        covariance[:POSE, :POSE] += pose_covariance
        return covariance

    def growth(self, motions: Floats) -> Floats:
        return disturbance_growth(self._settings, motions / self.dt)

    def reading_noise(self, information: Floats) -> Floats:
        """W for a step in which scans give this much `information` per second."""
        return self.W + np.linalg.inv(information * self.dt + _NO_INFORMATION * np.eye(POSE))

    def about(self, poses: Floats, information: Floats | None = None) -> Linearisation:
        wanted, axes, wheels = motions_between(poses), self.axes, self.wheels
        steps, motions = len(wanted), np.zeros_like(wanted)
        motions[:, axes] = wanted[:, axes]
        commands, states = wheels.feedforward(motions[:, axes] / self.dt)
        delivered = np.zeros_like(wanted)
        delivered[:, axes] = np.einsum("j,tja->ta", wheels.travel, states[:-1]) + wheels.direct * commands

        turns = motions[:, 2]
        facing = np.exp(1j * (poses[:-1, 2] + turns / 2)) * np.sinc(turns / (2 * math.pi))
        chords = facing * (motions[:, 0] + 1j * motions[:, 1])
        effects = np.column_stack([facing, 1j * facing, 0.5j * chords])
        G = np.stack([effects.real, effects.imag, np.broadcast_to([0.0, 0.0, 1.0], effects.shape)], axis=1)

        A, growth = np.tile(np.diag(self.decay), (steps, 1, 1)), self.growth(motions)[:, None, None]
        A[:, 0, 2], A[:, 1, 2] = -chords.imag, chords.real
        if self.scale.stop > self.scale.start:
            scaled = G * motions[:, None]
            A[:, :POSE, self.scale] = np.stack([scaled[:, :, :2].sum(axis=2), scaled[:, :, 2]], axis=2)
        if self.latency.stop > self.latency.start and steps:
            # Wheels that are late fall short by that time of each change of the twist.
            twists = np.vstack([motions[:1], (motions[:-1] + motions[1:]) / 2, 0 * motions[:1]]) / self.dt
            A[:, :POSE, self.latency] = -_LATE_FEEDBACK * G @ np.diff(twists, axis=0)[:, :, None]
        if self.slip.stop > self.slip.start:
            A[:, :POSE, self.slip] = G[:, :, axes] * self.dt * np.sqrt(growth)

        # A push comes at any moment of the step, and one on the yaw steers what is left of it.
        steered = A[:, :POSE, :POSE] - np.eye(POSE)
        once = steered @ self.intensity
        pushes = self.intensity + (once + once.transpose(0, 2, 1)) / 2 + once @ steered.transpose(0, 2, 1) / 3
        V = np.tile(np.diag(self._variances * (1 - self.decay**2)), (steps, 1, 1))
        V[:, :POSE, :POSE] = pushes * self.dt * growth
        defect = np.einsum("tij,tj->ti", G, delivered - wanted)
        W = (
            np.broadcast_to(self.W, (steps, POSE, POSE))
            if information is None
            else self.reading_noise(information[:-1])
        )
        return Linearisation(A, G[:, :, axes], V, W, defect, commands, states, motions)


def disturbance_growth(settings: Settings, twists: Floats) -> Floats:
    """The factor on the variance of process noise and slip, for a base that has each of these twists."""
    noise, turning = settings.noise, np.abs(twists[..., 2])
    if not noise.rolling:
        return 1 + noise.turning * turning
    pace = np.maximum(np.hypot(twists[..., 0], twists[..., 1]), ARM * turning) / settings.robot.speed
    return (1 + noise.turning * turning) * (1 - noise.rolling * np.maximum(1 - pace, 0.0))


def _of_pose(name: str, value: Matrix) -> Floats:
    """A number, or a 2×2 matrix, is for the positions. A 3×3 matrix has the yaw too."""
    size = POSE if isinstance(value, tuple) and len(value) == POSE**2 else 2
    return np.pad(square_setting(name, value, size), (0, POSE - size))
