"""Whether a simulated robot's own body has touched anything."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import RobotSettings
from mcmp_ros.sim.scene import Scene
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.world import World


class Body:
    """The footprint, or else the disc about the base's centre, without any margin."""

    def __init__(self, robot: RobotSettings) -> None:
        self._radius = robot.radius
        self._footprint = None if robot.outline is None else Footprint.polygon(robot.outline)

    def touches(self, world: World | Scene, poses: Floats) -> bool:
        """Along rows of x, y and yaw. It turns the short way between them."""
        if self._footprint is None:
            return world.collides(poses[:, :2], self._radius)
        return world.collides(np.column_stack([poses[:, :2], np.unwrap(poses[:, 2])]), self._footprint)
