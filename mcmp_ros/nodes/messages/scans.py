"""A LaserScan, with where its lidar sits, as a Scan."""

import math
from dataclasses import replace
from typing import NamedTuple

from sensor_msgs.msg import LaserScan

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import heading_of, seconds_of
from mcmp_ros.perception.sources.scan import Scan

_MOST_TILT = math.radians(3.0)


class Mount(NamedTuple):
    """The lidar's x, y and yaw in the base frame."""

    pose: tuple[float, float, float] = (0.0, 0.0, 0.0)
    is_upside_down: bool = False


def mount_of(matrix: Floats, frame: str) -> Mount:
    """From the 4×4 pose of the scan's `frame`. Raises InvalidInput unless it scans the horizontal plane."""
    if (tilt := math.acos(min(1.0, abs(matrix[2, 2])))) > _MOST_TILT:
        raise InvalidInput(
            f"TF has the lidar's frame {frame!r} tilted by {math.degrees(tilt):.1f}°. It must be within "
            f"{math.degrees(_MOST_TILT):.0f}° of level, upright or upside down."
        )
    return Mount((float(matrix[0, 3]), float(matrix[1, 3]), heading_of(matrix)), bool(matrix[2, 2] < 0))


def scan_from(message: LaserScan, mount: Mount, received: float) -> Scan:
    """At its stamp. Without one, or with one from the future, it ends at `received`. Raises InvalidInput."""
    sense, stamp = -1.0 if mount.is_upside_down else 1.0, seconds_of(message.header.stamp)
    scan = Scan.checked(
        stamp or received, message.ranges, sense * message.angle_min, sense * message.angle_increment,
        message.range_max, mount.pose, message.range_min, message.time_increment,
    )  # fmt: skip
    return replace(scan, time=scan.time - max(0.0, scan.end_time - received))
