"""Maps as messages, and the planner's copy of the last good one."""

import math
import threading
from array import array
from collections.abc import Callable

import numpy as np
from nav_msgs.msg import OccupancyGrid

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.mission.mission import NO_MAP
from mcmp_ros.nodes.messages.geometry import frame_of, pose_message, rotation_of
from mcmp_ros.nodes.runtime.qos import AnyQosSubscription, latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.world import World

LATCHED = latched()


def grid_message(grid: Grid, frame: str = "map") -> OccupancyGrid:
    message = OccupancyGrid(data=array("b", grid.cells.tobytes()))
    message.header.frame_id = frame
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution = float(grid.resolution)
    message.info.origin = pose_message(grid.origin[:2], grid.origin[2])
    return message


def grid_from(message: OccupancyGrid, node: SettingsNode) -> Grid:
    """Raises InvalidInput for a map that is empty, of the wrong length, or not placed in the plane."""
    info, cells = message.info, np.asarray(message.data, dtype=np.int8)
    if cells.size != info.width * info.height or cells.size == 0:
        raise InvalidInput(f"The map is {info.width}×{info.height} and has {cells.size} cells.")
    rotation = rotation_of(info.origin.orientation, "map.info.origin", node)
    if rotation[2, 2] < 0.999:
        raise InvalidInput("map.info.origin.orientation tilts the map. It may only turn about z.")
    origin = info.origin.position.x, info.origin.position.y, math.atan2(rotation[1, 0], rotation[0, 0])
    # The message's single precision would turn 0.05 into 0.0500000007.
    return Grid(cells.reshape(info.height, info.width), float(str(np.float32(info.resolution))), origin)


class MapInput:
    """Keeps the last good map. The world is built by whoever asks for it, never in a callback."""

    def __init__(self, node: SettingsNode, changed: Callable[[], None]) -> None:
        self._node, self._changed = node, changed
        self._latest: tuple[Grid, str] | None = None
        self._built: tuple[Grid, World] | None = None
        self._refusal = ""
        self._building = threading.Lock()
        self.topic = AnyQosSubscription(node, OccupancyGrid, "map", self._take, depth=1, past=True).topic

    def snapshot(self) -> tuple[World, str]:
        """The newest world and its frame. Raises McmpError with `no_map`."""
        with self._building:
            if self._latest is None:
                raise McmpError(f"{NO_MAP} {self._refusal}".strip(), Status.NO_MAP)
            grid, frame = self._latest
            if self._built is None or self._built[0] is not grid:
                self._built = grid, World.from_grid(grid, self._node.settings.world.unknown)
            return self._built[1], frame

    @property
    def frame(self) -> str | None:
        return self._latest[1] if self._latest else None

    def _take(self, message: OccupancyGrid) -> None:
        try:
            grid, frame = grid_from(message, self._node), frame_of(message.header) or "map"
        except InvalidInput as error:
            self._refusal = f"The last one was refused: {error}"
            self._node.warn(
                f"Refusing a map{', and keeping the last good one' * bool(self._latest)}. {error}"
            )
            return
        if self._latest is None or self._latest[1] != frame or not _same(self._latest[0], grid):
            self._latest = grid, frame
            self._changed()


def _same(first: Grid, second: Grid) -> bool:
    return first.lines_up_with(second) and np.array_equal(first.cells, second.cells)
