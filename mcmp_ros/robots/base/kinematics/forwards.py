"""How a base drives that sees best ahead, whatever else it could do."""

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.kinematics.unicycle import Unicycle
from mcmp_ros.robots.base.paths import facing_along
from mcmp_ros.settings import BACKING_SPEED


class Forwards(Unicycle):
    """It faces where it goes. If it may reverse, it does so only to get out of a tight place, and slowly."""

    backing_speed, backing_cost = BACKING_SPEED, 5.0

    def steer(
        self, path: Floats, first: float | None, last: float | None, is_round: bool
    ) -> list[tuple[Floats, float]]:
        return [(facing_along(path, first, last), 0.0)]
