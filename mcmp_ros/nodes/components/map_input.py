"""The planner's copy of the last good map."""

import math
import threading
from collections.abc import Callable
from typing import NamedTuple

from nav_msgs.msg import OccupancyGrid

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.nodes.components.blank_map import BlankMap
from mcmp_ros.nodes.messages.maps import map_from
from mcmp_ros.nodes.runtime.qos import AnyQosSubscription
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.world import World

_QUIET = 5.0  # s without a whole costmap; Nav2 sends one a second


class MapSnapshot(NamedTuple):
    """`number` counts the good maps received, equal ones included. It is 0 for the blank map."""

    world: World
    frame: str
    digest: str
    number: int


class MapInput:
    """Keeps the last good map. The world is built by whoever asks for it, never in a callback."""

    def __init__(self, node: SettingsNode, received: Callable[[], None]) -> None:
        self._node, self._received, self.blank = node, received, BlankMap(node)
        self._latest: tuple[Grid, str, str, int] | None = None
        self._built: tuple[str, World] | None = None
        self._refusal = self._remark = ""
        self._last_at, self._interval = math.inf, 0.0
        self._building = threading.Lock()
        self.topic = AnyQosSubscription(node, OccupancyGrid, "map", self._take, depth=1, past=True).topic

    def snapshot(self) -> MapSnapshot:
        """The newest map. Raises McmpError with `no_map`."""
        with self._building:
            if self._latest is None:
                if blank := self.blank.world:
                    return MapSnapshot(blank, self.blank.frame, "", 0)
                raise McmpError(f"{self.blank.absence} {self._refusal}".strip(), Status.NO_MAP)
            grid, frame, digest, number = self._latest
            if self._built is None or self._built[0] != digest:
                self._built = digest, self._world_of(grid)
            return MapSnapshot(self._built[1], frame, digest, number)

    @property
    def frame(self) -> str | None:
        return self._latest[1] if self._latest else self.blank.frame or None

    def misses_updates(self) -> bool:
        """Whether this is a costmap that sends only patches. Every costmap advertises them."""
        if not self._node.count_publishers(f"{self.topic}_updates"):
            self._interval = 0.0
            return False
        return self._node.now() - self._last_at > max(_QUIET, 3 * self._interval)

    def _world_of(self, grid: Grid) -> World:
        settings = self._node.settings.world
        world = World.from_grid(grid, settings.unknown, settings.occupied_from)
        if world.remark not in ("", self._remark):
            self._remark = world.remark
            self._node.get_logger().warning(world.remark)
        return world

    def _take(self, message: OccupancyGrid) -> None:
        try:
            grid, frame, digest = map_from(message, self._node)
        except InvalidInput as error:
            self._refusal = f"The last one was refused: {error}"
            self._node.warn(
                f"Refusing a map{', and keeping the last good one' * bool(self._latest)}. {error}"
            )
            return
        now = self._node.now()
        # A costmap that sends patches sends itself whole only when it moves or is resized.
        is_repeat = self._latest is not None and self._latest[0].lines_up_with(grid)
        self._last_at, self._interval = now, now - self._last_at if is_repeat else 0.0
        self._latest = grid, frame, digest, self._latest[3] + 1 if self._latest else 1
        self._received()
