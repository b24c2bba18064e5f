"""Where somebody could step out from behind an obstacle, close to the robot."""

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.world.rays import cast_rays
from mcmp_ros.world.world import World

_AHEAD = np.radians(np.arange(-100.0, 100.1, 1.0))
_NEAR = 1.0  # m from the body to the corner
_HIDING = 0.5  # m of depth behind it
_STATIONS = 0.15  # m


def is_beside_corner(world: World, poses: Floats, radius: float) -> Flags:
    """For each pose of a path, whether an edge that hides room for a person is near, and not behind."""
    strides = np.diff(poses[:, :2], axis=0, append=poses[-1:, :2]) @ [1, 1j]
    _, firsts, station = np.unique(np.cumsum(np.abs(strides)) // _STATIONS, True, True)
    courses = np.where(np.abs(strides) > 1e-6, np.angle(strides), poses[:, 2])
    reach = radius + _NEAR + 2 * _HIDING
    origins = np.column_stack([poses[firsts, :2], courses[firsts]])
    ranges = np.minimum(cast_rays(world.index, origins, _AHEAD, reach)[0], reach)
    is_near = np.minimum(ranges[:, 1:], ranges[:, :-1]) < radius + _NEAR
    return np.any(is_near & (np.abs(np.diff(ranges, axis=1)) > _HIDING), axis=1).take(station)
