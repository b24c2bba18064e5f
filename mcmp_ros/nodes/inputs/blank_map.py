"""The map of a robot that has none: unknown space, which its lidar must vouch for."""

import numpy as np
from nav_msgs.msg import Odometry

from mcmp_ros.errors import InvalidInput
from mcmp_ros.mission.mission import NO_MAP
from mcmp_ros.nodes.messages.geometry import frame_of
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.world.grid import UNKNOWN, Grid
from mcmp_ros.world.world import World

BLANK_MAP_SIZE = Option(
    0.0, "Until a map comes, drive by the lidar in a square this wide, m; 0 needs a map.", high=1e4
)
_RESOLUTION = 0.05  # m
_MOST_CELLS = 1000  # along a side


class BlankMap:
    """A square about the origin of the odometry's `frame`, which is empty until odometry has come.

    Raises InvalidInput for a size without a lidar.
    """

    def __init__(self, node: SettingsNode) -> None:
        self._size, self._has_lidar = node.options["blank_map_size"], node.settings.may_have_lidar
        if self._size and not self._has_lidar:
            raise InvalidInput(
                "blank_map_size needs a lidar, to see what no map shows. lidar.range must not be 0."
            )
        if 0 < self._size <= 2 * node.settings.robot.planning_radius:
            raise InvalidInput(f"blank_map_size is in metres, and {self._size:g} leaves the robot no room.")
        self.frame, self._world = "", None if not self._size else _unknown_square(self._size)

    @property
    def world(self) -> World | None:
        return self._world if self.frame else None

    @property
    def absence(self) -> str:
        """What to say while there is neither this map nor a real one."""
        if self._size:
            return f"{NO_MAP} The blank map waits for odometry on `odom`, whose frame it takes."
        return NO_MAP + " To drive by the lidar alone, set blank_map_size." * self._has_lidar

    def hear(self, odometry: Odometry) -> None:
        if self._size:
            self.frame = frame_of(odometry.header) or "map"


def _unknown_square(size: float) -> World:
    count = min(max(1, round(size / _RESOLUTION)), _MOST_CELLS)
    cells = np.full((count, count), UNKNOWN, np.int8)
    return World.from_grid(Grid(cells, size / count, (-size / 2, -size / 2, 0.0)), unknown="free")
