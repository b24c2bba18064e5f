"""Stamps, poses and odometry as messages, and back."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped, Quaternion
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.time import Time

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import rotated, wrapped

try:
    from tf_transformations import quaternion_matrix
except ImportError:  # It is not on PyPI; the library that it wraps is.
    from transforms3d.quaternions import quat2mat

    def quaternion_matrix(xyzw: Floats) -> Floats:
        return quat2mat(np.roll(xyzw, 1))


_UNUSED_VARIANCE = 1e3  # Drivers mark an axis they do not measure with this or more.


def seconds_of(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec * 1e-9


def stamp_of(seconds: float) -> Any:
    return Time(nanoseconds=max(0, round(seconds * 1e9))).to_msg()


def frame_of(header: Any) -> str:
    """A header's frame, without the leading slash of ROS 1."""
    return header.frame_id.lstrip("/")


def quaternion_of(yaw: float) -> Quaternion:
    return Quaternion(z=math.sin(yaw / 2), w=math.cos(yaw / 2))


def yaw_of(q: Quaternion) -> float:
    return heading_of(quaternion_matrix(np.array([q.x, q.y, q.z, q.w])))


def planar_yaws(orientations: Iterable[Quaternion]) -> Floats:
    """The yaws of successive rotations about the vertical. They do not wrap."""
    return np.unwrap([wrapped(2 * math.atan2(q.z, q.w)) for q in orientations])


def pose_message(position: Any, yaw: float) -> Pose:
    pose = Pose(orientation=quaternion_of(yaw))
    pose.position.x, pose.position.y = float(position[0]), float(position[1])
    return pose


def belief_message(header: Any, pose: Floats, covariance: Floats) -> PoseWithCovarianceStamped:
    """Of x, y and yaw."""
    message, spatial, axes = PoseWithCovarianceStamped(header=header), np.zeros((6, 6)), [0, 1, 5]
    spatial[np.ix_(axes, axes)] = covariance
    message.pose.pose, message.pose.covariance = pose_message(pose, pose[2]), spatial.ravel()
    return message


def odometry_message(odometry: Odometry, frame: str) -> OdometryMessage:
    message = OdometryMessage(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = stamp_of(odometry.time), frame
    message.pose.pose = pose_message(odometry.position, odometry.yaw)
    if odometry.covariance is not None:
        message.pose.covariance = np.pad(odometry.covariance, (0, 4)).ravel()
    if odometry.yaw_variance is not None:
        message.pose.covariance[-1] = odometry.yaw_variance
    twist = message.twist.twist
    twist.linear.x, twist.linear.y = rotated(odometry.velocity, -odometry.yaw).tolist()
    twist.angular.z = float(odometry.turn_rate)
    return message


def rotation_of(q: Quaternion, what: str, node: SettingsNode) -> Floats:
    """The rotation matrix of a quaternion of any length. All zeros is taken as identity, with a warning."""
    xyzw = np.array([q.x, q.y, q.z, q.w])
    if not np.isfinite(xyzw).all():
        raise InvalidInput(f"{what}.orientation must be finite, not {xyzw.tolist()}.")
    if not xyzw.any():
        node.warn(f"{what}.orientation is all zero, which is no rotation. Taking it as identity; set w to 1.")
        return np.eye(3)
    return quaternion_matrix(xyzw / np.abs(xyzw).max())[:3, :3]


def matrix_of(point: Any, orientation: Quaternion, what: str, node: SettingsNode) -> Floats:
    """A pose as a 4×4 matrix. Raises InvalidInput for values that are not finite."""
    if not (abs(point.x) <= MAX_COORDINATE and abs(point.y) <= MAX_COORDINATE):
        raise InvalidInput(
            f"{what}.position must be finite and within {MAX_COORDINATE:g} m, not ({point.x}, {point.y})."
        )
    matrix = np.eye(4)
    matrix[:3, :3] = rotation_of(orientation, what, node)
    matrix[:3, 3] = point.x, point.y, point.z if abs(point.z) <= MAX_COORDINATE else 0.0
    return matrix


def heading_of(matrix: Floats) -> float:
    """The yaw of a rotation or a pose."""
    return math.atan2(matrix[1, 0], matrix[0, 0])


def planar_covariance(entries: Any) -> Floats | None:
    """The x-y block, if it is a covariance. Zero is not certainty: it means that none was given."""
    block = np.reshape(entries, (6, 6))[:2, :2]
    if not np.all(np.abs(block) < _UNUSED_VARIANCE):
        return None
    block = (block + block.T) / 2
    return block if np.linalg.eigvalsh(block)[0] > 0 else None


def yaw_variance(entries: Any) -> float | None:
    """The last entry of a pose's covariance, if one was given."""
    return float(entries[-1]) if 0 < entries[-1] < _UNUSED_VARIANCE else None
