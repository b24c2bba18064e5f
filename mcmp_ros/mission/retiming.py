"""The same path, driven more slowly for a while."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.wheels import decayed
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.polyline import interpolated


class Retiming(NamedTuple):
    """At each of its steps the robot is where `base` has it at one of these `stations`."""

    base: Trajectory
    stations: Floats

    @classmethod
    def of(cls, base: Trajectory) -> "Retiming":
        return cls(base, np.arange(base.steps + 1.0))

    @property
    def rate(self) -> float:
        """Stations in the first step."""
        return float(self.stations[1] - self.stations[0])

    def after(self, step: int) -> "Retiming":
        return Retiming(self.base, self.stations[step:])

    def slowed(self, rate: float, steps: int, ramp: float, kept: float) -> "Retiming":
        """Go to `rate` stations a step, and after `steps` back to 1. The rate changes by `ramp` a step.

        That is what is commanded. Wheels that lag have the share `kept` of their error left after a step.
        """
        first, now = self.stations[0], self.rate
        ticks = np.arange(steps + math.ceil(1 / ramp + 1 / (1 - kept) + self.base.steps - first) + 1)
        held = now + np.clip(rate - now, -ramp * ticks, ramp * ticks)
        rates = np.minimum(held[np.minimum(ticks, steps)] + ramp * np.maximum(ticks - steps, 0), 1.0)
        rates = decayed(np.array([now]), kept, (1 - kept) * rates[:, None])[:, 0]
        stations = first + np.concatenate([[0.0], np.cumsum(rates)])
        last = int(np.searchsorted(stations, self.base.steps - 1e-9))
        return Retiming(self.base, np.minimum(stations[: last + 1], self.base.steps))

    def trajectory(self, steps: int | None = None) -> Trajectory:
        """All of it, or so many steps."""
        base, stations = self.base, self.stations[: steps and steps + 1]
        timed = Trajectory.of_poses(interpolated(stations, np.arange(base.steps + 1), base.states), base.dt)
        if base.information is None:
            return timed
        return replace(timed, information=base.information[stations.astype(int)])
