"""A localiser like AMCL. It corrects the odometry in steps, to a pose whose error wanders slowly."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from .base import TICK, Twist
from .draws import Draws, Trouble
from .geometry import Pose, moved, wrapped
from .maps import Map

_UPDATE_DISTANCE, _UPDATE_ANGLE = 0.25, 0.2  # AMCL's update_min_d and update_min_a


@dataclass(frozen=True)
class LocaliserErrors:
    position: float = 0.0  # m, the standard deviation on each axis
    yaw: float = 0.0  # rad
    correlation: float = 0.0  # from one update to the next


class Localiser:
    def __init__(self, errors: LocaliserErrors, map_: Map, true: Pose, rng: Generator) -> None:
        self._errors, self._map, self._rng = errors, map_, rng
        self._deviations = np.array([errors.position, errors.position, errors.yaw])
        self.jump = (0.0, 0.0, 0.0)
        self.place(true)

    @property
    def pose(self) -> Pose:
        x, y, yaw = (each + jump for each, jump in zip(self._pose, self.jump, strict=True))
        return x, y, wrapped(yaw)

    def place(self, true: Pose) -> None:
        """Take a new initial pose."""
        self._error = self._rng.normal(0, self._deviations)
        self._update(true)

    def advance(self, wheels: Twist, true: Pose) -> None:
        ahead, left, turn = (each * TICK for each in wheels)
        self._pose = moved(self._pose, ahead, left, turn)
        self._distance, self._angle = self._distance + math.hypot(ahead, left), self._angle + turn
        if self._distance > _UPDATE_DISTANCE or abs(self._angle) > _UPDATE_ANGLE:
            kept = self._errors.correlation
            self._error = kept * self._error + math.sqrt(1 - kept**2) * self._rng.normal(0, self._deviations)
            self._update(true)

    def _update(self, true: Pose) -> None:
        self._pose = tuple((self._map.pose_of(true) + self._error).tolist())
        self._distance = self._angle = 0.0


def wander(rng: Generator) -> dict[str, float]:
    position, yaw = rng.uniform(0.02, 0.09), rng.uniform(0.01, 0.05)
    return {"position": position, "yaw": yaw, "correlation": rng.uniform(0.93, 0.99)}


TROUBLES = (Trouble("localiser-errors", 1.0, wander),)


def draw_localiser_errors(draws: Draws) -> LocaliserErrors:
    return draws.spoil(LocaliserErrors(), TROUBLES)
