"""A base that moves in any direction, whichever way it faces."""

import math
from typing import ClassVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.kinematics.interface import Kinematics
from mcmp_ros.robots.base.paths import facing_along, turning_evenly


class Omnidirectional(Kinematics):
    axes: ClassVar[list[int]] = [0, 1, 2]

    @property
    def crab_angles(self) -> tuple[float, ...]:
        return tuple(quarters * math.pi / 2 for quarters in range(4))

    def steer(
        self, path: Floats, first: float | None, last: float | None, is_round: bool
    ) -> list[tuple[Floats, float]]:
        """A body that is not round may fit only with its narrow side first."""
        ways = (turning_evenly,) if is_round else (turning_evenly, facing_along)
        return [(way(path, first, last), 0.0) for way in ways]

    def follow(self, path: Floats, first: float | None, last: float | None) -> Floats:
        return turning_evenly(path, first, last)

    def yaws_through(self, positions: Floats, heading: float | None) -> Floats:
        return np.full(len(positions), heading or 0.0)

    def can_drive(self, motions: Floats) -> bool:
        """Yaws that never change have been left at their default."""
        turns = motions[:, 2]
        return bool(np.all(np.abs(turns) < 0.5) and turns.any())

    def sliding(self, poses: Floats) -> Floats:
        return np.zeros(len(poses) - 1)

    def projected(self, velocity: Floats, yaw: float) -> Floats:
        return velocity
