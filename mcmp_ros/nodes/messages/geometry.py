"""Poses and odometry from any frame, checked and brought into the map's plane."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseStamped, Quaternion
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.time import Time

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Odometry, rotated
from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode

try:
    from tf_transformations import quaternion_matrix
except ImportError:  # It is not on PyPI; the library that it wraps is.
    from transforms3d.quaternions import quat2mat

    def quaternion_matrix(xyzw: Floats) -> Floats:
        return quat2mat(np.roll(xyzw, 1))


FRAME_OPTIONS = {
    "twist_in_odom_frame": Option(False, "The odometry's twist is in its header's frame, not its child's."),
    "transform_timeout": Option(2.0, "A transform older than this is a tf_error, s."),
}
_UNUSED_VARIANCE = 1e3  # Drivers mark an axis they do not measure with this or more.
_CLOCK_MISMATCH = 1.0  # s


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
    return _yaw(quaternion_matrix(np.array([q.x, q.y, q.z, q.w])))


def pose_message(position: Any, yaw: float) -> Pose:
    pose = Pose(orientation=quaternion_of(yaw))
    pose.position.x, pose.position.y = float(position[0]), float(position[1])
    return pose


def odometry_message(odometry: Odometry, frame: str) -> OdometryMessage:
    message = OdometryMessage(child_frame_id="base_link")
    message.header.stamp, message.header.frame_id = stamp_of(odometry.time), frame
    message.pose.pose = pose_message(odometry.position, odometry.yaw)
    if odometry.covariance is not None:
        message.pose.covariance = np.pad(odometry.covariance, (0, 4)).ravel()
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


class Frames:
    """Reads messages into a target frame, through tf2_ros where that is installed.

    A message without a frame is taken to be in the target frame. Raises InvalidInput for values that are
    not finite, and McmpError with `tf_error` for a frame that cannot be reached.
    """

    def __init__(self, node: SettingsNode) -> None:
        self._node = node
        self._buffer: Any = None
        try:
            import tf2_ros
        except ImportError as error:
            self._missing = f"tf2_ros cannot be imported ({error})"
        else:
            self._buffer, self._failure = tf2_ros.Buffer(), tf2_ros.TransformException
            self._listener = tf2_ros.TransformListener(self._buffer, node)

    def clear(self) -> None:
        if self._buffer:
            self._buffer.clear()

    def pose(self, message: PoseStamped, target: str, what: str) -> tuple[Floats, float]:
        """The planar position and the yaw."""
        return self._placed(message.header, message.pose, target, what)[:2]

    def odometry(self, message: OdometryMessage, target: str, received: float) -> Odometry:
        """A sample at its stamp, or at `received` if it has none or one from the future."""
        position, yaw, into_target = self._placed(message.header, message.pose.pose, target, "odom.pose")
        twist, stamp = message.twist.twist, seconds_of(message.header.stamp)
        rates = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
        if not np.all(np.abs(rates) <= MAX_COORDINATE):
            if self._node.settings.robot.model == "double_integrator":
                raise InvalidInput(f"odom.twist must be finite, not {rates.tolist()}.")
            rates = np.zeros(3)
        planar = into_target[:2, :2]
        in_header_frame = self._node.options["twist_in_odom_frame"]
        velocity = planar @ rates[:2] if in_header_frame else rotated(rates[:2], yaw)
        if stamp > received + _CLOCK_MISMATCH:
            self._node.warn("Odometry is stamped in the future. Check use_sim_time and the hosts' clocks.")
        covariance = _planar_covariance(message.pose.covariance)
        return Odometry(
            stamp if 0 < stamp < received else received, position, yaw, velocity, float(rates[2]),
            None if covariance is None else planar @ covariance @ planar.T,
        )  # fmt: skip

    def _placed(self, header: Any, pose: Pose, target: str, what: str) -> tuple[Floats, float, Floats]:
        point = pose.position
        if not (abs(point.x) <= MAX_COORDINATE and abs(point.y) <= MAX_COORDINATE):
            raise InvalidInput(
                f"{what}.position must be finite and within {MAX_COORDINATE:g} m, not ({point.x}, {point.y})."
            )
        orientation = rotation_of(pose.orientation, what, self._node)
        rotation, shift = self._transform(header, target, what)
        position = rotation @ [point.x, point.y, point.z if abs(point.z) <= MAX_COORDINATE else 0.0] + shift
        return position[:2], _yaw(rotation @ orientation), rotation

    def _transform(self, header: Any, target: str, what: str) -> tuple[Floats, Floats]:
        source = frame_of(header)
        if source in ("", target):
            return np.eye(3), np.zeros(3)
        problem = f"{what} is in frame {source!r}, and the map is in {target!r}"
        if self._buffer is None:
            raise McmpError(f"{problem}. Send it in {target!r}: {self._missing}.", Status.TF_ERROR)
        try:
            try:
                found = self._buffer.lookup_transform_core(target, source, Time.from_msg(header.stamp))
            except self._failure:  # A fresh message is often a little ahead of its transform.
                found = self._buffer.lookup_transform_core(target, source, Time())
        except self._failure as error:
            raise McmpError(f"{problem}. Publish that transform: {error}", Status.TF_ERROR) from None
        # A static transform has no time.
        known_at, wanted_at = seconds_of(found.header.stamp), seconds_of(header.stamp) or self._node.now()
        if known_at and abs(wanted_at - known_at) > self._node.options["transform_timeout"]:
            raise McmpError(
                f"{problem}. The nearest transform is {abs(wanted_at - known_at):.1f} s from its stamp; "
                "check that the localiser runs.",
                Status.TF_ERROR,
            )
        shift = found.transform.translation
        return rotation_of(found.transform.rotation, "tf", self._node), np.array([shift.x, shift.y, shift.z])


def _yaw(rotation: Floats) -> float:
    return math.atan2(rotation[1, 0], rotation[0, 0])


def _planar_covariance(entries: Any) -> Floats | None:
    """The x-y block, if it is a covariance. Zero is not certainty: it means that none was given."""
    block = np.reshape(entries, (6, 6))[:2, :2]
    if not np.all(np.abs(block) < _UNUSED_VARIANCE):
        return None
    block = (block + block.T) / 2
    return block if np.linalg.eigvalsh(block)[0] > 0 else None
