"""One step of an integrator's certified LQG: from odometry to a command within the limits."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.monitor import Monitor
from mcmp_ros.robots.regulator import HINDSIGHT, Jump, Motion
from mcmp_ros.robots.sensing import Sensing
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.se2 import rotated


@dataclass(frozen=True, eq=False)
class _Reading:
    """The measurement that the last step's filter update took, at `time` and with `gain`.

    `drift` is a double integrator's estimated velocity in excess of the command.
    """

    time: float
    position: Floats
    excess: Floats
    drift: Floats
    gain: Floats


class Regulator:
    """Keeps the filter's `estimate` δx̂, which carries over from one motion to the next."""

    def __init__(self, robot: RobotSettings, model: LinearModel) -> None:
        self._model, self._robot = model, robot
        self.sensing, self.monitor = Sensing(model.dimension, model.dt), Monitor(len(model.C))
        self.estimate, self._zero = np.zeros(len(model.A)), np.zeros(model.dimension)
        self._drift_rate = model.V.diagonal()[: model.dimension].sum() / model.dt
        self._velocity = self._integral = self._zero  # last command; a double integrator's ∫u dt
        self._reading: _Reading | None = None

    @property
    def is_engaged(self) -> bool:
        """Whether the last command came from `step`."""
        return self._reading is not None

    def start(self, velocity: Floats) -> None:
        """Begin afresh, on a trajectory with this first velocity."""
        self.monitor.forget()
        self.estimate, self._reading = np.zeros_like(self.estimate), None
        self._velocity = self._integral = velocity

    def hold(self, command: Command, now: float) -> Command:
        """Note a command that tracks nothing, and pass it on."""
        self._velocity, self._reading = self._zero, None
        self.sensing.commanded(now, self._zero, command)
        return command

    def step(self, motion: Motion, now: float) -> Command:
        """δu = L δx̂, then δx̂ ← A δx̂ + B δu + K (δy - C δx̂), with the δu that the limits let through.

        Raises Jump.
        """
        model, size, step, trajectory = self._model, self._model.dimension, motion.step, motion.trajectory
        predicted, revision, lag, overrun = self.estimate.copy(), 0.0 * self.estimate, 0.0, 0.0
        if self._reading:
            overrun = now - self._reading.time - model.dt
            predicted[:size] += overrun * self._velocity  # The last command was held that much longer.
            revision, lag = self._hindsight(self._reading, now)
        estimate = predicted + revision

        position, excess, yaw, age = self.sensing.measure(now)
        accelerates, drift = trajectory.accelerations is not None, self._zero
        if accelerates:
            drift = trajectory.velocities[step] + estimate[size : 2 * size] - self._integral
            position = position + drift * age
        measured = np.concatenate([position, self._integral + excess]) if accelerates else position
        deviation, covariance = measured - motion.states[step], motion.gains.filter_covariance[step]
        # The revision may rest on these very samples, and would hide a jump in them.
        self._check(deviation - model.C @ predicted, covariance)

        nominal, kalman = trajectory.controls[step], motion.gains.kalman[step]
        control = nominal + motion.gains.feedback[step] @ estimate
        # A held velocity covers the same ground as an acceleration if it is the step's mean.
        wanted = self._integral + control * model.dt / 2 if accelerates else control
        velocity, saturated = self._limited(wanted)
        command = Command(rotated(velocity, -yaw))
        self.estimate = (
            model.A @ estimate + model.B @ (control - nominal) + kalman @ (deviation - model.C @ estimate)
        )
        self.estimate[:size] += (velocity - wanted) * model.dt  # What the limits withheld.
        if accelerates:
            self.estimate[size : 2 * size] += velocity - wanted
            self._integral = velocity + control * model.dt / 2

        motion.step += 1
        self._velocity, self._reading = velocity, _Reading(now, position, excess, drift, kalman)
        self.sensing.commanded(now, velocity, command)
        unseen, variance = self._drift_rate * max(0.0, lag), covariance.diagonal()[:size].sum()
        self.monitor.count(saturated, overrun > model.dt / 2, unseen / variance if variance else 0.0)
        return command

    def _limited(self, wanted: Floats) -> tuple[Floats, bool]:
        """The velocity that the limits let through, and whether one of them bit."""
        robot, previous = self._robot, self._velocity
        change = _share(math.dist(wanted, previous), robot.max_acceleration * robot.dt)
        velocity = previous + change * (wanted - previous)
        scale = _share(math.hypot(*velocity), robot.max_speed)
        return velocity * scale, min(change, scale) < 1 - 1e-9

    def _hindsight(self, reading: _Reading, now: float) -> tuple[Floats, float]:
        """What the estimate gains if the last update takes the samples come since, and how old those were.

        The certificate assumes a measurement of each step's very instant, and samples from before it miss
        some of the disturbance. The filter needs it only a step later, so it can wait for newer ones.
        """
        elapsed = now - reading.time
        later = self.sensing.measure(now, until=reading.time + HINDSIGHT * self._model.dt)
        lag = later.age - elapsed
        then = later.position - self._velocity * elapsed + reading.drift * lag
        change = np.concatenate([then - reading.position, later.excess - reading.excess])
        return reading.gain @ change[: len(self._model.C)], lag

    def _check(self, innovation: Floats, covariance: Floats) -> None:
        model = self._model
        if self.monitor.is_jump(innovation, model.W + model.C @ covariance @ model.C.T):
            raise Jump(
                f"Odometry is {np.linalg.norm(innovation[: model.dimension]):.2f} m from where the robot "
                "should be, which the noise model cannot explain."
            )


def _share(amount: float, limit: float) -> float:
    """How much of `amount` fits under `limit`, where a limit of 0 is none."""
    return limit / amount if 0 < limit < amount else 1.0
