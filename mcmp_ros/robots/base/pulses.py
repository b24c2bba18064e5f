"""Delta-sigma modulation of the commands that a base with a deadband would ignore."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import RobotSettings

ARM = 0.3  # m, at which a turn counts as a speed


def speed_of(twist: Floats) -> float:
    """Of the base or of a point on the arm, whichever is more."""
    return max(math.hypot(twist[0], twist[1]), ARM * abs(twist[2]))


def pulse_noise(robot: RobotSettings) -> Floats:
    """The intensity of a drift of the pose that adds a pulse's rounding error in every step."""
    turn = max(robot.min_turn_rate, robot.min_speed / ARM)
    return np.diag([robot.min_speed, robot.min_speed, turn]) ** 2 * robot.dt / 12


class Pulses:
    """Sends a slow twist as short pulses that have the same mean."""

    def __init__(self, robot: RobotSettings) -> None:
        self._speed, self._turn = (
            robot.min_speed * robot.speed_factor,
            robot.min_turn_rate * robot.turn_factor,
        )
        self._owed = np.zeros(3)

    def of(self, twist: Floats) -> Floats:
        owed = twist + self._owed
        sent = owed.copy()
        if (speed := speed_of(owed)) < self._speed:
            sent *= self._speed / speed if speed > self._speed / 2 else 0.0
        if abs(sent[2]) < self._turn:
            sent[2] = math.copysign(self._turn, sent[2]) * (abs(sent[2]) > self._turn / 2)
        self._owed = owed - sent
        return sent
