"""Maps as messages, and back."""

import hashlib
import math
from array import array

import numpy as np
from nav_msgs.msg import OccupancyGrid

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import frame_of, pose_message, rotation_of
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.world.grid import Grid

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


def map_from(message: OccupancyGrid, node: SettingsNode) -> tuple[Grid, str, str]:
    """The grid, its frame, and a digest of both, by which planner and tracker name a map to each other."""
    grid, frame = grid_from(message, node), frame_of(message.header) or "map"
    digest = hashlib.sha256(repr((frame, grid.resolution, grid.origin, grid.cells.shape)).encode())
    digest.update(grid.cells.data)
    return grid, frame, digest.hexdigest()[:16]
