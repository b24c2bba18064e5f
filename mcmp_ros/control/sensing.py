"""Turns odometry, which comes at its own rate and late, into one measurement per control step."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Command, Drive, Odometry, rotated


class Sensing:
    """Averages the samples of the last step, each moved to the present by the commands sent since.

    A step without a new sample uses the last again. Either way the noise keeps its intensity W_c.
    """

    def __init__(self, drive: Drive, dimension: int, dt: float) -> None:
        self._drive, self._dt = drive, dt
        self._rest = np.zeros(dimension)
        self._samples: deque[Odometry] = deque(maxlen=256)
        self._commands: deque[tuple[float, Floats, Command]] = deque(maxlen=1024)

    @property
    def newest_time(self) -> float:
        return self._samples[-1].time if self._samples else -math.inf

    def observe(self, odometry: Odometry) -> None:
        if odometry.time >= self.newest_time:
            self._samples.append(odometry)

    def commanded(self, now: float, velocity: Floats, command: Command) -> None:
        """Note the command that holds from `now`, and the velocity it gives the planned point."""
        self._commands.append((now, velocity, command))

    def measure(self, now: float) -> tuple[Floats, Floats, float]:
        """The planned point's position, its velocity in excess of the command, and the yaw."""
        while len(self._samples) > 1 and self._samples[0].time <= self.newest_time - 0.9 * self._dt:
            self._samples.popleft()
        position, excess, yaw = self._rest, self._rest, 0.0
        for sample in self._samples:
            moved, turned, command = self._since(sample.time, now)
            position = position + self._drive.point(sample.position, sample.yaw) + moved
            expected = self._drive.point_velocity(
                rotated(command.linear, sample.yaw), command.turn_rate, sample.yaw
            )
            excess = (
                excess + self._drive.point_velocity(sample.velocity, sample.turn_rate, sample.yaw) - expected
            )
            yaw = sample.yaw + turned
        return position / len(self._samples), excess / len(self._samples), yaw

    def _since(self, time: float, now: float) -> tuple[Floats, float, Command]:
        """The displacement and turn commanded since `time`, and the command in force just before it."""
        moved, turned, until = self._rest, 0.0, now
        for start, velocity, command in reversed(self._commands):
            duration = max(0.0, until - max(start, time))
            moved, turned, until = moved + velocity * duration, turned + command.turn_rate * duration, start
            if start < time:
                return moved, turned, command
        return moved, turned, Command(self._rest)
