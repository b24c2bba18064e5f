"""What the planner, the certificate and the simulators ask of a base's kinematics."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import RobotSettings


class Kinematics(ABC):
    """`axes` are those of a twist that it takes: 0 ahead, 1 leftward and 2 turning.

    Poses are rows of x, y and a yaw that does not wrap. A `first` or `last` yaw of None is left open.
    """

    axes: ClassVar[list[int]]
    backing_speed: ClassVar[float] = math.inf  # m/s
    backing_cost: ClassVar[float] = 1.2  # In a search over headings, of the cost forwards.

    def __init__(self, robot: RobotSettings) -> None:
        self.may_reverse = robot.reverse or self.is_holonomic

    @property
    def is_holonomic(self) -> bool:
        """Whether its yaw is free of its course."""
        return len(self.axes) == 3

    @property
    @abstractmethod
    def crab_angles(self) -> tuple[float, ...]:
        """The angles from its course to its yaw that a search over headings should try, rad."""

    @abstractmethod
    def steer(
        self, path: Floats, first: float | None, last: float | None, is_round: bool
    ) -> list[tuple[Floats, float]]:
        """The ways to drive a polyline's legs, as seeds to optimise, each with an extra cost, m."""

    @abstractmethod
    def follow(self, path: Floats, first: float | None, last: float | None) -> Floats:
        """The poses that keep to a polyline as it is."""

    @abstractmethod
    def yaws_through(self, positions: Floats, heading: float | None) -> Floats:
        """One for each of the positions, which it visits a step apart."""

    @abstractmethod
    def can_drive(self, motions: Floats) -> bool:
        """Whether another planner's poses, with these motions between them, have yaws that it can keep."""

    @abstractmethod
    def sliding(self, poses: Floats) -> Floats:
        """How much of each step is a motion that it cannot make, m."""

    @abstractmethod
    def projected(self, velocity: Floats, yaw: float) -> Floats:
        """The part of a velocity in the map that it can have at that yaw."""
