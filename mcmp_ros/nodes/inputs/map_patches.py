"""Patches of the map on `map_updates`. They are read where map_msgs is installed, as it is with Nav2."""

from array import array
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.node import Node

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of

_DEPTH = 100  # Each patch counts.


def subscribe_to_patches(node: Node, map_topic: str, take: Callable[[Any], None]) -> bool:
    """Tell whether they can be read."""
    try:
        from map_msgs.msg import OccupancyGridUpdate
    except ImportError:
        return False
    node.create_subscription(OccupancyGridUpdate, f"{map_topic}_updates", take, _DEPTH)
    return True


def patched(whole: OccupancyGrid, patch: Any) -> OccupancyGrid:
    """A copy of a good map with the patch, or the map itself if that is newer. Raises InvalidInput."""
    info, cells = whole.info, np.asarray(patch.data, np.int8)
    if 0 < seconds_of(patch.header.stamp) < seconds_of(whole.header.stamp):
        return whole
    if frame_of(patch.header) not in ("", frame_of(whole.header) or "map"):
        raise InvalidInput(f"It is in frame {frame_of(patch.header)!r}, and the map is not.")
    if cells.size != patch.width * patch.height:
        raise InvalidInput(f"It is {patch.width}×{patch.height} and has {cells.size} cells.")
    if not (0 <= patch.x <= info.width - patch.width and 0 <= patch.y <= info.height - patch.height):
        raise InvalidInput(
            f"Its {patch.width}×{patch.height} cells from ({patch.x}, {patch.y}) do not fit the map's "
            f"{info.width}×{info.height}."
        )
    grid = np.array(whole.data, np.int8).reshape(info.height, info.width)
    grid[patch.y :, patch.x :][: patch.height, : patch.width] = cells.reshape(patch.height, patch.width)
    result = copy(whole)
    result.data = array("b", grid.tobytes())
    return result
