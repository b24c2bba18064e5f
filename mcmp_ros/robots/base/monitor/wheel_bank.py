"""The wheels of many hypotheses at once."""

from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.monitor.hypotheses import Hypothesis
from mcmp_ros.robots.base.plant import POSE
from mcmp_ros.robots.base.wheels import Wheels
from mcmp_ros.settings import RobotSettings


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
