"""What the robot commits itself to by running one more step."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.regulator import Motion
from mcmp_ros.tracking.reference import Reference
from mcmp_ros.world.polyline import interpolated


class StoppingTrajectory:
    """The way to rest along the running `motion`, for a robot that brakes after some more steps of it.

    One is made for each step, at the time `now`, and every safety check looks at it. `error` is the pose's
    estimated deviation from the plan. The plan's first step from rest `sets_off`.
    """

    def __init__(
        self,
        model: MobileBase,
        motion: Motion,
        reference: Reference,
        error: Floats,
        sets_off: bool,
        now: float,
    ) -> None:
        self.motion, self.error, self.sets_off, self.now = motion, error, sets_off, now
        self.tube, self.learnt, self.unseen_area = reference.tube, reference.learnt, reference.unseen_area
        self.ahead = motion.states[motion.step :]
        self._model, self._stations = model, dict[int, Floats]()

    @property
    def steps_to_go(self) -> int:
        return len(self.ahead) - 1

    def reach(self, after: int) -> int:
        """How many of the poses `ahead` it gets past, if it brakes `after` so many steps."""
        return math.ceil(self._stations_after(after)[-1])

    def poses(self, after: int) -> Floats:
        """The planned pose at each step from now until it is at rest."""
        ahead = self.ahead[: self.reach(after) + 1]
        return interpolated(self._stations_after(after), np.arange(len(ahead)), ahead)

    def _stations_after(self, after: int) -> Floats:
        after = min(after, self.steps_to_go)
        if after not in self._stations:
            rest = self.ahead[after:]
            # A plan that begins by standing has commanded nothing yet.
            stands = self.motion.step + after == 0 and np.array_equal(rest[:1], rest[1:2])
            braking = np.zeros(1) if stands else self._model.braking_stations(rest)
            self._stations[after] = np.concatenate([np.arange(after), after + braking])
        return self._stations[after]
