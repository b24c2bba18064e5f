"""Nav2's keepout and speed masks, read as its costmap filters read them, and `speed_limit`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.msg import CostmapFilterInfo, SpeedLimit
from nav_msgs.msg import OccupancyGrid

from mcmp_ros.errors import InvalidInput, McmpError
from mcmp_ros.nav2.keepout import with_keepout
from mcmp_ros.nav2.speed_limits import SpeedLimits, SpeedMask
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of, pose_message
from mcmp_ros.nodes.messages.maps import grid_from
from mcmp_ros.nodes.planner.map_input import MapInput
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.query import Plan
from mcmp_ros.world.grid import Grid

_KEEPOUT, _PERCENT, _ABSOLUTE = 0, 1, 2


class FilterInput:
    """`problem` says why a mask that has come cannot be obeyed. The robot must then stand."""

    def __init__(
        self,
        node: SettingsNode,
        frames: Frames,
        maps: MapInput,
        limits: SpeedLimits,
        wake: Callable[[], None],
    ) -> None:
        self._node, self._frames, self._maps, self._limits, self._wake = node, frames, maps, limits, wake
        self._subscriptions: dict[str, Any] = {}
        self._masks: dict[str, tuple[CostmapFilterInfo, OccupancyGrid]] = {}  # Replaced, never changed.
        self._placed: tuple[object, str] = (self._masks, "")
        self.problem: Plan | None = None
        for topic in set(node.options["filter_info_topics"].split()):
            node.create_subscription(CostmapFilterInfo, topic, partial(self._take_info, topic), latched())
        node.create_subscription(SpeedLimit, "speed_limit", self._take_limit, 10)

    def place(self, frame: str | None) -> None:
        """Bring new masks into the map's frame, on the mission's thread."""
        masks = self._masks
        if not frame or (self._placed[0] is masks and self._placed[1] == frame):
            return
        try:
            placed = [(info, self._in_frame(message, frame)) for info, message in masks.values()]
        except McmpError as error:
            self.problem = Plan(error.status, f"A filter mask cannot be obeyed. {error}")
            self._node.warn(self.problem.message, kind="mask")
            return
        self._placed, self.problem = (masks, frame), None
        if keepouts := [grid for info, grid in placed if info.type == _KEEPOUT]:
            self._maps.restrict = partial(with_keepout, masks=keepouts)
        self._limits.masks = tuple(
            SpeedMask(grid, info.base, info.multiplier, info.type == _PERCENT)
            for info, grid in placed
            if info.type != _KEEPOUT
        )

    def _in_frame(self, message: OccupancyGrid, frame: str) -> Grid:
        grid = grid_from(message, self._node)
        origin = PoseStamped(pose=pose_message(grid.origin[:2], grid.origin[2]))
        origin.header.frame_id = frame_of(message.header)
        if origin.header.frame_id in ("", frame):
            return grid
        (x, y), yaw = self._frames.pose(origin, frame, "The mask")
        return replace(grid, origin=(x, y, yaw))

    def _take_info(self, source: str, info: CostmapFilterInfo) -> None:
        if info.type not in (_KEEPOUT, _PERCENT, _ABSOLUTE):
            self._node.warn(
                f"Ignoring the filter on {source}: its type {info.type} is neither keepout nor speed."
            )
            return
        if earlier := self._subscriptions.pop(source, None):
            self._node.destroy_subscription(earlier)
        self._subscriptions[source] = self._node.create_subscription(
            OccupancyGrid, info.filter_mask_topic, partial(self._take_mask, source, info), latched()
        )

    def _take_mask(self, source: str, info: CostmapFilterInfo, message: OccupancyGrid) -> None:
        try:
            grid_from(message, self._node)
        except InvalidInput as error:
            self._node.warn(
                f"Refusing the mask on {info.filter_mask_topic}, and keeping any last one. {error}"
            )
            return
        self._masks = self._masks | {source: (info, message)}
        kind = "keepout" if info.type == _KEEPOUT else "speed"
        self._node.get_logger().info(f"Obeying the {kind} mask on {info.filter_mask_topic}.")
        self._wake()

    def _take_limit(self, message: SpeedLimit) -> None:
        if not 0 <= message.speed_limit < math.inf:
            self._node.warn(f"Ignoring a speed_limit of {message.speed_limit}.")
            return
        self._limits.requested = message.speed_limit, message.percentage
        self._wake()
