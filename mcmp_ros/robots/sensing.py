"""Turns odometry, which comes at its own rate and late, into one measurement per control step."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import rotated


class Measurement(NamedTuple):
    """The position, the velocity in `excess` of the command, and the samples' mean `age`."""

    position: Floats
    excess: Floats
    yaw: float
    age: float


class Sensing:
    """Averages one step's worth of samples, each moved to the present by the commands sent since.

    A step without a new sample uses the last again. Either way the noise keeps its intensity W_c.
    """

    def __init__(self, dimension: int, dt: float) -> None:
        self._dt = dt
        self._zero = np.zeros(dimension)
        self._samples: deque[Odometry] = deque(maxlen=256)
        self._commands: deque[tuple[float, Floats, Command]] = deque(maxlen=1024)

    @property
    def newest_time(self) -> float:
        return self._samples[-1].time if self._samples else -math.inf

    def forget(self) -> None:
        self._samples.clear()
        self._commands.clear()

    def observe(self, odometry: Odometry) -> None:
        if odometry.time >= self.newest_time:
            self._samples.append(odometry)

    def commanded(self, now: float, velocity: Floats, command: Command) -> None:
        """Note the command that holds from `now`, and the velocity that it gives in the map."""
        self._commands.append((now, velocity, command))

    def measure(self, now: float, until: float = math.inf) -> Measurement:
        """Samples stamped after `until` are left out, unless there are no others."""
        while len(self._samples) > 2 and self._samples[0].time <= self.newest_time - 3 * self._dt:
            self._samples.popleft()
        usable = [sample for sample in self._samples if sample.time <= until] or [self._samples[0]]
        samples = [sample for sample in usable if sample.time > usable[-1].time - 0.9 * self._dt]
        position, excess, yaw, age = self._zero, self._zero, 0.0, 0.0
        for sample in samples:
            moved, turned, command = self._since(sample.time, now)
            position = position + sample.position + moved
            excess = excess + sample.velocity - rotated(command.linear, sample.yaw)
            yaw, age = sample.yaw + turned, age + now - sample.time
        return Measurement(position / len(samples), excess / len(samples), yaw, age / len(samples))

    def _since(self, time: float, now: float) -> tuple[Floats, float, Command]:
        """The displacement and turn commanded since `time`, and the command in force just before it."""
        moved, turned, until = self._zero, 0.0, now
        for start, velocity, command in reversed(self._commands):
            duration = max(0.0, until - max(start, time))
            moved, turned, until = moved + velocity * duration, turned + command.turn_rate * duration, start
            if start < time:
                return moved, turned, command
        return moved, turned, Command(self._zero)
