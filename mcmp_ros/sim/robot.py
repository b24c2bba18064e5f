"""A simulated base and localiser. Their noise shares no code with the certificate's."""

import math
from functools import lru_cache

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Matrix, Settings, square
from mcmp_ros.sim.wheels import SimulatedWheels
from mcmp_ros.world.se2 import rotated, wrapped


class Localiser:
    """The error of a measured state: white noise of intensity W_c, Gauss-Markov biases, and an offset."""

    def __init__(self, settings: Settings, dimension: int, rng: np.random.Generator) -> None:
        self._noise, self._rng = settings.noise, rng
        self._intensity = _matrix(settings, settings.noise.measurement, dimension)
        self._root = _root(self._intensity)
        self._covariance = (0.0, np.zeros((dimension, dimension)))
        self.bias = settings.noise.bias * rng.standard_normal(dimension)
        self.offset, self.yaw_bias = np.zeros(dimension), 0.0
        if settings.robot.has_heading:
            self.offset = settings.noise.offset * rng.standard_normal(dimension)
            self.yaw_bias = settings.noise.yaw_bias * rng.standard_normal()

    def error(self, period: float) -> Floats:
        """The error of a sample, of which one is taken every `period` seconds."""
        error = self._root @ self._rng.standard_normal(len(self._root)) / math.sqrt(period)
        error[: len(self.bias)] += self.bias + self.offset
        kept = math.exp(-period / self._noise.bias_time)
        if self._noise.yaw_bias:
            error[2] += self.yaw_bias
            fresh_yaw = self._noise.yaw_bias * self._rng.standard_normal()
            self.yaw_bias = kept * self.yaw_bias + math.sqrt(1 - kept**2) * fresh_yaw
        if self._noise.bias:
            fresh = self._noise.bias * self._rng.standard_normal(len(self.bias))
            self.bias = kept * self.bias + math.sqrt(1 - kept**2) * fresh
        return error

    def covariance(self, period: float) -> Floats:
        """The covariance of a sample's position error."""
        if self._covariance[0] != period:
            size, slow = len(self.bias), self._noise.bias**2 + self._noise.offset**2
            self._covariance = (period, self._intensity[:size, :size] / period + slow * np.eye(size))
        return self._covariance[1].copy()


class SimulatedRobot:
    """A base that follows twists, feels the process noise as it drives, and brakes at its limit."""

    def __init__(self, settings: Settings, position: Floats, yaw: float, rng: np.random.Generator) -> None:
        self.position, self.yaw = np.array(position, dtype=float), yaw
        self.localiser = Localiser(settings, len(position), rng)
        self._settings, self._rng = settings, rng
        self._states = settings.robot.states(len(position))
        self._twist = Command(np.zeros(len(position)))
        self._drift = np.zeros(len(position))  # a double integrator's velocity error
        self._wheels = SimulatedWheels(settings, rng) if settings.robot.has_heading else None
        if self._wheels:
            noise = settings.noise
            self._intensity = _matrix(settings, noise.process, 2) + np.diag([0.0, 0.0, noise.heading])
        self._reckoned = np.zeros(len(position)), 0.0  # The pose that the encoders give.
        self._disturbance = (0.0, np.zeros((self._states, self._states)))

    @property
    def pose(self) -> Floats:
        return np.append(self.position, self.yaw)

    @property
    def is_at_rest(self) -> bool:
        if self._wheels:
            return self._wheels.are_at_rest
        return not (self._twist.linear.any() or self._twist.turn_rate or self._drift.any())

    def scatter_about(self, point: Floats) -> None:
        """Move to a true start that `point` is the estimate of."""
        size = len(point)
        root, localiser = _root(_matrix(self._settings, self._settings.noise.initial, size)), self.localiser
        error = root @ self._rng.standard_normal(len(root))
        self.position = point + error[:size] - localiser.bias - localiser.offset
        if self._wheels:
            self.yaw += error[2] - localiser.yaw_bias
        else:
            self._drift[: self._states - size] = error[size:]

    def advance(self, command: Command, duration: float, driving: bool) -> None:
        """Hold `command` for `duration` seconds. A robot that is not `driving` brakes, free of noise."""
        twist = self._twist = command if driving else self._braked(command, duration)
        if self._wheels:
            self._roll(self._wheels, duration, driving)
            return
        self._move(twist, duration)
        size = len(self.position)
        if not driving:
            self._drift = np.zeros(size)
            return
        push = self._disturbance_root(duration) @ self._rng.standard_normal(self._states)
        self.position += self._drift * duration + push[:size]
        self._drift[: self._states - size] += push[size:]

    def truth(self, time: float) -> Odometry:
        twist = Command(self._wheels.twist[:2], self._wheels.twist[2]) if self._wheels else self._twist
        velocity = rotated(twist.linear, self.yaw) + self._drift
        return Odometry(time, self.position, self.yaw, velocity, twist.turn_rate)

    def odometry(self, time: float, period: float) -> Odometry:
        """A noisy sample, of which one is taken every `period` seconds."""
        truth, error, size = self.truth(time), self.localiser.error(period), len(self.position)
        velocity = truth.velocity + error[size:] if self._states > size else truth.velocity
        yaw, covariance = self.yaw, self.localiser.covariance(period)
        if self._wheels:
            yaw, velocity = wrapped(yaw + error[2]), rotated(velocity, error[2])
        return Odometry(time, truth.position + error[:size], yaw, velocity, truth.turn_rate, covariance)

    def wheel_odometry(self, time: float) -> Odometry:
        """Dead reckoning from the start, in its frame. It drifts, being blind to scale, slip and pushes."""
        assert self._wheels
        (position, yaw), twist = self._reckoned, self._wheels.twist
        return Odometry(time, position, yaw, rotated(twist[:2], yaw), twist[2])

    def _move(self, twist: Command, duration: float) -> None:
        self.position, self.yaw = _after_arc(self.position, self.yaw, twist, duration)

    def _roll(self, wheels: SimulatedWheels, duration: float, driving: bool) -> None:
        twist, growth = wheels.roll(np.append(self._twist.linear, self._twist.turn_rate), duration, driving)
        self._reckoned = _after_arc(*self._reckoned, Command(wheels.travel[:2], wheels.travel[2]), 1.0)
        push = _root(self._intensity * growth * duration) @ self._rng.standard_normal(3) * driving
        self._move(Command(twist[:2], twist[2] + push[2] / duration), duration)
        self.position += push[:2]

    def _braked(self, command: Command, duration: float) -> Command:
        speed, limit = float(np.linalg.norm(self._twist.linear)), self._settings.robot.max_acceleration
        if not 0 < limit * duration < speed:
            return command
        kept = 1 - limit * duration / speed
        return Command(self._twist.linear * kept, self._twist.turn_rate * kept)

    def _disturbance_root(self, duration: float) -> Floats:
        """A square root of ∫ exp(At) V exp(At)ᵀ dt, which for an integrator is a cubic."""
        if self._disturbance[0] != duration:
            V, A = (
                square(self._settings.noise.process, self._states),
                np.eye(self._states, k=len(self.position)),
            )
            covariance = V * duration + (A @ V + V @ A.T) * duration**2 / 2 + A @ V @ A.T * duration**3 / 3
            self._disturbance = (duration, _root(covariance))
        return self._disturbance[1]


def _after_arc(position: Floats, yaw: float, twist: Command, duration: float) -> tuple[Floats, float]:
    half_turn = twist.turn_rate * duration / 2
    chord = duration * (math.sin(half_turn) / half_turn if half_turn else 1.0)
    return position + rotated(twist.linear, yaw + half_turn) * chord, wrapped(yaw + 2 * half_turn)


def _matrix(settings: Settings, value: Matrix, dimension: int) -> Floats:
    """A noise setting for all states. A robot with a heading has the yaw last."""
    if not settings.robot.has_heading:
        return square(value, settings.robot.states(dimension))
    return square(value, 3) if np.size(value) == 9 else np.pad(square(value, 2), (0, 1))


def _root(covariance: Floats) -> Floats:
    """Most steps and trips ask for the same few. The result is shared, so do not change it."""
    return _root_of(np.asarray(covariance, dtype=float).tobytes(), len(covariance))


@lru_cache(maxsize=16)
def _root_of(entries: bytes, size: int) -> Floats:
    variances, axes = np.linalg.eigh(np.frombuffer(entries).reshape(size, size))
    return axes * np.sqrt(np.maximum(variances, 0.0))
