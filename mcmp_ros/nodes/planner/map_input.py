"""The planner's copy of the last good map."""

import math
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from nav_msgs.msg import OccupancyGrid

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.nodes.inputs.blank_map import BlankMap
from mcmp_ros.nodes.inputs.map_patches import patched, subscribe_to_patches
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
    """Keeps the last good map. The world is built by whoever asks for it, never in a callback.

    `restrict` adds keepout zones to each.
    """

    def __init__(self, node: SettingsNode, received: Callable[[], None]) -> None:
        self._node, self._received, self.blank = node, received, BlankMap(node)
        self._latest: tuple[Grid, str, str, int] | None = None
        self._message: OccupancyGrid | None = None
        self._built: tuple[object, World] | None = None
        self.restrict: Callable[[World], World] = lambda world: world
        self._refusal = self._remark = ""
        self._last_at, self._interval = math.inf, 0.0
        self._building = threading.Lock()
        self.topic = AnyQosSubscription(node, OccupancyGrid, "map", self._take, depth=1, past=True).topic
        self.reads_patches = subscribe_to_patches(node, self.topic, self._take_patch)

    def snapshot(self) -> MapSnapshot:
        """The newest map. Raises McmpError with `no_map`."""
        with self._building:
            if self._latest is None:
                if blank := self.blank.world:
                    return MapSnapshot(self._restricted("", lambda: blank), self.blank.frame, "", 0)
                raise McmpError(f"{self.blank.absence} {self._refusal}".strip(), Status.NO_MAP)
            grid, frame, digest, number = self._latest
            return MapSnapshot(self._restricted(digest, lambda: self._world_of(grid)), frame, digest, number)

    @property
    def frame(self) -> str | None:
        return self._latest[1] if self._latest else self.blank.frame or None

    def misses_updates(self) -> bool:
        """Whether this is a costmap that sends only patches. Every costmap advertises them."""
        if not self._node.count_publishers(f"{self.topic}_updates"):
            self._interval = 0.0
            return False
        self._last_at = self._last_at or self._node.now()  # A map that came before /clock has the time 0.
        return self._node.now() - self._last_at > max(_QUIET, 3 * self._interval)

    def _restricted(self, digest: str, build: Callable[[], World]) -> World:
        restrict = self.restrict
        if self._built is None or self._built[0] != (digest, restrict):
            self._built = (digest, restrict), restrict(build())
        return self._built[1]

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
        self._keep(message, grid, frame, digest)

    def _take_patch(self, patch: Any) -> None:
        try:
            if self._message is not None:
                message = patched(self._message, patch)
                self._keep(message, *map_from(message, self._node))
        except InvalidInput as error:
            self._node.warn(f"Refusing a patch on {self.topic}_updates. {error}", kind="patch")

    def _keep(self, message: OccupancyGrid, grid: Grid, frame: str, digest: str) -> None:
        self._message, self._latest = (
            message,
            (grid, frame, digest, self._latest[3] + 1 if self._latest else 1),
        )
        self._received()
