"""Drive kinematics: between the velocity of the planned point and the twist that a base takes."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import RobotSettings


@dataclass(frozen=True, eq=False)
class Command:
    """A twist in the body frame: m/s along each axis, and rad/s about the vertical."""

    linear: Floats
    turn_rate: float = 0.0


@dataclass(frozen=True, eq=False)
class Odometry:
    """One measurement of the body's centre, in the map frame.

    `covariance` is the position's. It and `yaw_variance` are None where the localiser reports none. A pose
    from the scan matcher has the `information` that its scans now give per second.
    """

    time: float
    position: Floats
    yaw: float
    velocity: Floats
    turn_rate: float = 0.0
    covariance: Floats | None = None
    yaw_variance: float | None = None
    information: Floats | None = None


def rotated(vector: Floats, angle: float) -> Floats:
    """`vector` turned about the vertical."""
    cos, sin = math.cos(angle), math.sin(angle)
    x, y, *up = vector.tolist()
    return np.array([cos * x - sin * y, sin * x + cos * y, *up])


def wrapped(angle: float) -> float:
    """The same angle, within ±π."""
    return math.remainder(angle, math.tau)


class Drive:
    """Steers the planned point: a holonomic base's centre, or the point `offset` ahead of an axle."""

    def __init__(self, robot: RobotSettings, dimension: int) -> None:
        self._robot = robot
        self._arm = robot.offset * np.eye(dimension)[0]

    def point(self, position: Floats, yaw: float) -> Floats:
        """Where the planned point is, for a body at this pose."""
        return position + rotated(self._arm, yaw)

    def body(self, point: Floats, yaw: float) -> Floats:
        """The inverse of `point`."""
        return point - rotated(self._arm, yaw)

    def aim(self, point: Floats, yaw: float, goal: Floats) -> Floats:
        """Where the planned point must go for `goal`: nowhere, if the body is as near as a trip would end."""
        return point if np.linalg.norm(goal - self.body(point, yaw)) < self._robot.offset else goal

    def point_velocity(self, velocity: Floats, turn_rate: float, yaw: float) -> Floats:
        """How fast the planned point moves, for a body whose centre has `velocity`."""
        return velocity + turn_rate * rotated(self._arm, yaw + math.pi / 2)

    def command(self, velocity: Floats, yaw: float) -> Command:
        """The twist that, held for one step, moves the planned point by exactly `velocity` × dt.

        For a displacement d in the body frame, the axle's arc turns by θ with tan(θ/2) = d_y / (2ℓ + d_x),
        and its chord is the part of d along θ/2.
        """
        ahead = rotated(velocity, -yaw)
        if self._robot.drive == "holonomic":
            return Command(ahead)
        dt = self._robot.dt
        half_turn = math.remainder(math.atan2(ahead[1] * dt, 2 * self._robot.offset + ahead[0] * dt), math.pi)
        linear = np.zeros(len(velocity))
        linear[0] = rotated(ahead, -half_turn)[0] / _chord_per_arc(half_turn)
        return Command(linear, 2 * half_turn / dt)

    def velocity(self, command: Command, yaw: float) -> Floats:
        """The planned point's mean velocity over a step of `command`: the inverse of `command`."""
        dt = self._robot.dt
        half_turn = command.turn_rate * dt / 2
        chord = rotated(command.linear, yaw + half_turn) * _chord_per_arc(half_turn)
        return chord + (rotated(self._arm, yaw + 2 * half_turn) - rotated(self._arm, yaw)) / dt

    def limited(self, wanted: Floats, previous: Floats, yaw: float) -> tuple[Command, Floats, bool]:
        """The command for `wanted` within the base's limits, the velocity it gives, and if a limit bit."""
        robot = self._robot
        change = _share(math.dist(wanted, previous), robot.max_acceleration * robot.dt)
        velocity = previous + change * (wanted - previous)
        command = self.command(velocity, yaw)
        scale = min(
            _share(math.hypot(*command.linear), robot.max_speed),
            _share(abs(command.turn_rate), robot.max_turn_rate),
        )
        if scale < 1:
            command = Command(command.linear * scale, command.turn_rate * scale)
            velocity = self.velocity(command, yaw)
        return command, velocity, min(change, scale) < 1 - 1e-9


def _chord_per_arc(half_turn: float) -> float:
    return math.sin(half_turn) / half_turn if half_turn else 1.0


def _share(amount: float, limit: float) -> float:
    """How much of `amount` fits under `limit`, where a limit of 0 is none."""
    return limit / amount if 0 < limit < amount else 1.0
