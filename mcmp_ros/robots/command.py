"""What a base is told to do."""

from dataclasses import dataclass

from mcmp_ros.arrays import Floats


@dataclass(frozen=True, eq=False)
class Command:
    """A twist in the body frame: m/s along each axis, and rad/s about the vertical."""

    linear: Floats
    turn_rate: float = 0.0
