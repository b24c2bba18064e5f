"""A range sensor's message, with the 4×4 pose of its frame on the robot, as a reading.

It is at its stamp. Without one, or with one from the future, it ends at `received`. Raises InvalidInput.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import LaserScan, PointCloud2, PointField, Range

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.geometry import frame_of, heading_of, seconds_of
from mcmp_ros.perception.sources.cloud import Cloud, check_size, sample_of
from mcmp_ros.perception.sources.ranger import Echo
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.sensor_settings import SensorSettings

_MOST_TILT = math.radians(3.0)
_FLOATS = {PointField.FLOAT32: "f4", PointField.FLOAT64: "f8"}


def matrix_from(mount: tuple[float, ...]) -> Floats:
    """Of x, y, z, roll, pitch and yaw, as in a URDF."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_euler("xyz", mount[3:]).as_matrix(), mount[:3]
    return matrix


def scan_from(message: LaserScan, pose: Floats, received: float, source: str, sensor: SensorSettings) -> Scan:
    if (tilt := math.acos(min(1.0, abs(pose[2, 2])))) > _MOST_TILT:
        raise InvalidInput(
            f"The lidar's frame {frame_of(message.header)!r} is tilted by {math.degrees(tilt):.1f}°. "
            f"It must be within {math.degrees(_MOST_TILT):.0f}° of level, upright or upside down."
        )
    sense, stamp = math.copysign(1.0, pose[2, 2]), seconds_of(message.header.stamp)
    scan = Scan.checked(
        stamp or received, message.ranges, sense * message.angle_min, sense * message.angle_increment,
        message.range_max, _planar(pose), max(message.range_min, sensor.obstacle_min_range),
        message.time_increment, source,
    )  # fmt: skip
    return replace(scan, time=scan.time - max(0.0, scan.end_time - received))


def echo_from(message: Range, pose: Floats, received: float, source: str, _: SensorSettings) -> Echo:
    cone = message.field_of_view, message.min_range, message.max_range
    return Echo.checked(_time_of(message, received), message.range, *cone, _planar(pose), source)


def cloud_from(
    message: PointCloud2, pose: Floats, origin: Floats, received: float, source: str, sensor: SensorSettings
) -> Cloud:
    check_size(count := message.width * message.height)
    rows, columns = np.divmod(sample_of(count), max(message.width, 1))
    fields, order = {each.name: each for each in message.fields}, "<>"[message.is_bigendian]
    if count and not all(name in fields and fields[name].datatype in _FLOATS for name in "xyz"):
        raise InvalidInput("The cloud needs the fields x, y and z, as floats.")
    points, shape = np.zeros((len(rows), 3)), (message.height, message.width)
    strides = message.row_step or message.width * message.point_step, message.point_step
    try:
        for axis, name in enumerate("xyz" * bool(count)):
            kind, offset = order + _FLOATS[fields[name].datatype], fields[name].offset
            points[:, axis] = np.ndarray(shape, kind, message.data, offset, strides)[rows, columns]
    except (TypeError, ValueError):
        raise InvalidInput(
            f"The cloud's {len(message.data):,} bytes do not fit its size and fields."
        ) from None
    sizes = np.abs(points) @ np.ones(3)
    points[(sizes == 0) | (sizes == math.inf)] = math.nan  # Some drivers say "no reading" with zeros.
    cloud = Cloud.checked(_time_of(message, received), points @ pose[:3, :3].T + pose[:3, 3], origin, source)
    heights = sensor.min_obstacle_height, sensor.max_obstacle_height
    return replace(cloud, heights=heights, ranges=(sensor.obstacle_min_range, sensor.obstacle_max_range))


def _time_of(message: PointCloud2 | Range, received: float) -> float:
    return min(seconds_of(message.header.stamp) or received, received)


def _planar(pose: Floats) -> tuple[float, float, float]:
    return float(pose[0, 3]), float(pose[1, 3]), heading_of(pose)
