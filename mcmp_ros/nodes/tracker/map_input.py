"""The tracker's view of the map: what comes on `map`, and what the planner confirms on `checked_map`."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import deserialize_message
from std_msgs.msg import String

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.inputs.map_patches import patched, subscribe_to_patches
from mcmp_ros.nodes.messages.maps import map_from
from mcmp_ros.nodes.runtime.qos import CHECKED_MAPS, AnyQosSubscription
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.tracking.checks.map_change import HeardMap, MapChangeCheck
from mcmp_ros.world.grid import Grid


class MapInput:
    """Maps are read on a worker, since a large one would hold up the control loop.

    `frame` is the last map's.
    """

    def __init__(self, node: SettingsNode, guard: MapChangeCheck) -> None:
        self._node, self._guard = node, guard
        self._share: Callable[[Grid, str, str], None] | None = None
        self._unread: deque[bytes] = deque(maxlen=2)
        self._read: deque[HeardMap | Exception] = deque(maxlen=8)
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="map")
        self._message: OccupancyGrid | None = None  # The last good one, with its patches.
        self.frame = ""
        maps = AnyQosSubscription(node, OccupancyGrid, "map", self._take, depth=1, past=True, raw=True)
        subscribe_to_patches(node, maps.topic, self._take_patch)
        node.create_subscription(String, "checked_map", self._take_confirmation, CHECKED_MAPS)

    def share_with(self, take: Callable[[Grid, str, str], None]) -> None:
        """From now on the worker passes on each grid, the last included, with its frame and its digest."""
        self._share = take
        self._worker.submit(self._share_last)

    def deliver(self) -> None:
        """Hand the guard the maps that have been read."""
        while self._read:
            heard = self._read.popleft()
            if isinstance(heard, Exception):
                raise heard
            self._guard.hear(heard, self._node.now())
            self.frame = heard.frame

    def _take(self, raw: bytes) -> None:
        self._unread.append(raw)
        self._worker.submit(self._read_next)

    def _take_patch(self, patch: Any) -> None:
        self._worker.submit(self._read_patch, patch)

    def _take_confirmation(self, digest: String) -> None:
        self.deliver()
        self._guard.confirm(digest.data)

    def _share_last(self) -> None:
        if self._share and self._message is not None:
            self._share(*map_from(self._message, self._node))

    def _read_next(self) -> None:
        if self._unread:
            self._hear(lambda: deserialize_message(self._unread.popleft(), OccupancyGrid))

    def _read_patch(self, patch: Any) -> None:
        if self._message is not None:
            self._hear(lambda: patched(self._message, patch))

    def _hear(self, read: Callable[[], OccupancyGrid]) -> None:
        try:
            grid, frame, digest = map_from(message := read(), self._node)
            self._message, settings = message, self._node.settings.world
            blocked = grid.blocked(settings.unknown, settings.occupied_from)
            self._read.append(HeardMap(digest, frame, replace(grid, cells=blocked.view(np.int8))))
            if self._share:
                self._share(grid, frame, digest)
        except InvalidInput:
            pass  # The planner refuses it too, and says why.
        except Exception as error:
            self._read.append(error)
