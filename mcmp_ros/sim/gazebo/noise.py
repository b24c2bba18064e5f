"""Gazebo's pose is exact and its wheels obey, so the noise of the settings is added outside it."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings, square
from mcmp_ros.sim.robot import Localiser
from mcmp_ros.sim.wheels import SimulatedWheels
from mcmp_ros.world.se2 import rotated, wrapped


class UnicycleNoise:
    """Disturbs one pose and one command per `robot.dt`.

    The constant errors are drawn once, and the delay and lag are Gazebo's own.
    Wheels cannot push a robot sideways, so that part of `noise.process` is left out.
    """

    def __init__(self, settings: Settings, rng: np.random.Generator) -> None:
        noise, self._dt, self._rng = settings.noise, settings.robot.dt, rng
        self._localiser = Localiser(settings, 2, rng)
        self._wheels = SimulatedWheels(settings.updated({"robot.delay": 0.0, "robot.lag": 0.0}), rng)
        size = 3 if np.size(noise.process) == 9 else 2  # A 3×3 matrix has the yaw too.
        intensity = np.pad(square(noise.process, size), (0, 3 - size)) + np.diag([0.0, 0.0, noise.heading])
        self._twist_covariance = intensity / self._dt
        self.added = np.zeros(2)  # To the speed and the turn rate of the last command.

    def measured(self, truth: Odometry) -> Odometry:
        """The localiser's pose, and the wheels' twist, which shows nothing of what they slip."""
        error, covariance = self._localiser.error(self._dt), self._localiser.covariance(self._dt)
        yaw = wrapped(truth.yaw + error[2])
        velocity = rotated(rotated(truth.velocity, -truth.yaw) - [self.added[0], 0.0], yaw)
        turn_rate = truth.turn_rate - self.added[1]
        return Odometry(truth.time, truth.position + error[:2], yaw, velocity, turn_rate, covariance)

    def disturbed(self, command: Command, yaw: float) -> Command:
        """`command` with its wrong scale, slip and process noise. A robot that stands is left alone."""
        asked = np.array([command.linear[0], 0.0, command.turn_rate])
        twist, growth = self._wheels.roll(asked, self._dt, driving=bool(asked.any()))
        if asked.any():
            push = self._rng.multivariate_normal(np.zeros(3), self._twist_covariance, check_valid="ignore")
            twist = twist + math.sqrt(growth) * rotated(push, -yaw)
        self.added = (twist - asked)[::2]
        return Command(np.array([twist[0], 0.0]), float(twist[2]))


class WheelOdometry:
    """What the encoders tell. It drifts by what Gazebo's wheels really slip, and by the noise.

    The noise turns Gazebo's joints, but stands for motion that encoders miss, so it is taken off again.
    """

    def __init__(self, start: Odometry) -> None:
        self._position, self._yaw = start.position, start.yaw
        self._last: Odometry | None = None

    def advanced(self, joints: Odometry, added: Floats) -> Odometry:
        """Take the joints' odometry, in any frame. `added` is the noise on their speed and turn rate."""
        last, self._last = self._last or joints, joints
        turn = wrapped(joints.yaw - last.yaw)
        chord = rotated(joints.position - last.position, -last.yaw - turn / 2)
        unseen = added * (joints.time - last.time)
        turn -= unseen[1]
        self._position = self._position + rotated(chord - [unseen[0], 0.0], self._yaw + turn / 2)
        self._yaw = wrapped(self._yaw + turn)
        velocity = rotated(rotated(joints.velocity, -joints.yaw) - [added[0], 0.0], self._yaw)
        return Odometry(joints.time, self._position, self._yaw, velocity, joints.turn_rate - added[1])


def with_twist(pose: Odometry, wheels: Odometry) -> Odometry:
    """`pose` with the twist of `wheels`."""
    return replace(pose, velocity=rotated(wheels.velocity, pose.yaw - wheels.yaw), turn_rate=wheels.turn_rate)
