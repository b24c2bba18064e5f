"""A differential drive, about the middle of its axle."""

import math
from typing import ClassVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.kinematics.interface import Kinematics
from mcmp_ros.robots.base.paths import facing_along, facing_along_curve
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.se2 import motions_between

_REVERSING = 0.2  # Extra cost of a metre backwards, since sensors face forwards.
_STILL = 1e-9  # m in a step


class Unicycle(Kinematics):
    axes: ClassVar[list[int]] = [0, 2]

    @property
    def crab_angles(self) -> tuple[float, ...]:
        return (0.0, math.pi) if self.may_reverse else (0.0,)

    def steer(
        self, path: Floats, first: float | None, last: float | None, is_round: bool
    ) -> list[tuple[Floats, float]]:
        extra = _REVERSING * arc_lengths(path)[-1]
        return [(facing_along(path, first, last, angle), extra * bool(angle)) for angle in self.crab_angles]

    def follow(self, path: Floats, first: float | None, last: float | None) -> Floats:
        """It turns on the spot at each real corner."""
        return facing_along_curve(path, first, last)

    def yaws_through(self, positions: Floats, heading: float | None) -> Floats:
        strides = np.diff(positions, axis=0)
        moves = np.flatnonzero(np.abs(strides).max(axis=1, initial=0.0) > _STILL)
        if len(moves) == 0:
            return np.zeros(len(positions))
        courses = np.unwrap(np.arctan2(strides[moves, 1], strides[moves, 0]))
        return np.interp(np.arange(len(positions)), moves + 0.5, courses)

    def can_drive(self, motions: Floats) -> bool:
        ahead, sideways, _ = motions.T
        slides = np.any(np.abs(sideways) > 0.1 * np.hypot(ahead, sideways) + 5e-4)
        return not slides and (self.may_reverse or not np.any(ahead < -1e-3))

    def sliding(self, poses: Floats) -> Floats:
        return np.abs(motions_between(poses)[:, 1])

    def projected(self, velocity: Floats, yaw: float) -> Floats:
        facing = np.array([math.cos(yaw), math.sin(yaw)])
        return facing * (facing @ velocity)
