"""Gazebo's pose is exact and its wheels obey, so the noise of the settings is added outside it."""

from dataclasses import replace

import numpy as np

from mcmp_ros.control.drive import Command, Drive, Odometry
from mcmp_ros.settings import Settings, square
from mcmp_ros.sim.robot import Localiser


class Noise:
    """Disturbs one pose and one command per `robot.dt`, for a planar single integrator."""

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        self._dt, self._rng = settings.robot.dt, rng
        self._drive, self._localiser = Drive(settings.robot, 2), Localiser(settings, 2, rng)
        self._velocity_covariance = square(settings.noise.process, 2) / self._dt

    def measured(self, truth: Odometry) -> Odometry:
        """`truth` with the localiser's white error and bias on its position. The yaw stays exact."""
        position = truth.position + self._localiser.error(self._dt)
        return replace(truth, position=position, covariance=self._localiser.covariance(self._dt))

    def disturbed(self, command: Command, yaw: float) -> Command:
        """The twist that moves the control point as `command` does, plus N(0, V dt).

        A robot that stands or turns on the spot is left alone.
        """
        if not command.linear.any():
            return command
        push = self._rng.multivariate_normal(np.zeros(2), self._velocity_covariance, check_valid="ignore")
        return self._drive.command(self._drive.velocity(command, yaw) + push, yaw)
