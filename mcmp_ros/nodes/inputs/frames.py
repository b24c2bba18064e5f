"""Goals and the robot's pose from any frame, checked and brought into the map's plane."""

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry as OdometryMessage

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.inputs.tf_input import TfInput
from mcmp_ros.nodes.messages.geometry import (
    frame_of,
    heading_of,
    matrix_of,
    planar_covariance,
    seconds_of,
    yaw_variance,
)
from mcmp_ros.nodes.runtime.qos import AnyQosSubscription
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.perception.localisation.localiser import (
    GIVE_A_POSE,
    LOST_DEVIATION,
    LocaliserFault,
    TransformWatch,
    worst_deviation,
)
from mcmp_ros.perception.obstacles.reports import CLOCK_MISMATCH
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import policy_of
from mcmp_ros.world.se2 import rotated

FRAME_OPTIONS = {
    "twist_in_odom_frame": Option(False, "The odometry's twist is in its header's frame, not its child's."),
    "transform_timeout": Option(2.0, "A transform older than this is a tf_error, s."),
    "localiser_timeout": Option(0.7, "Stop the robot when one of its transforms has not come this long, s."),
    "lost_deviation": Option(
        LOST_DEVIATION, "The localiser is lost when amcl_pose has a larger deviation, m; 0 never."
    ),
}


class Frames:
    """Reads messages into a target frame, through tf2_ros where that is installed.

    A message without a frame is taken to be in the target frame. Raises InvalidInput for values that are
    not finite, and McmpError with `tf_error` for a frame that cannot be reached.
    """

    def __init__(self, node: SettingsNode) -> None:
        self._node, self._tf, options = node, TfInput(node), node.options
        self._watch = TransformWatch(
            options["localiser_timeout"],
            options["transform_timeout"],
            policy_of(node.settings).odometry_timeout,
        )
        self._localiser_deviation = 0.0  # It holds until the next, since AMCL publishes none at rest.
        self._last_from_tf: float | None = None
        self._linked = ""  # The odometry's frame, when it could last be placed.
        AnyQosSubscription(
            node, PoseWithCovarianceStamped, "amcl_pose", self._take_covariance, depth=1, past=True
        )

    def clear(self) -> None:
        self._tf.clear()

    def pose(self, message: PoseStamped, target: str, what: str) -> tuple[Floats, float]:
        """The planar position and the yaw."""
        pose = matrix_of(message.pose.position, message.pose.orientation, what, self._node)
        source, stamp = frame_of(message.header), seconds_of(message.header.stamp)
        if source not in ("", target):
            pose = self._transform(target, source, stamp, what) @ pose
        return pose[:2, 3], heading_of(pose)

    def odometry(self, message: OdometryMessage, target: str, received: float) -> Odometry | None:
        """A sample at its stamp, or at `received` if it has none or one from the future.

        Where TF has the robot, the pose is TF's, and None means that TF has no new one yet.
        Raises LocaliserFault too.
        """
        own = matrix_of(message.pose.pose.position, message.pose.pose.orientation, "odom.pose", self._node)
        source, body = frame_of(message.header), message.child_frame_id.lstrip("/")
        stamp = seconds_of(message.header.stamp) or received
        placement = self._tf.tree.place_robot(target, source, body, own, stamp)
        if placement is None:
            error = self._unreachable(target, source, "odom.pose", is_robot=True)
            raise LocaliserFault(str(error), error.status) if source == self._linked else error
        self._linked = source
        self._watch.check(placement, stamp, self._node.now())
        if placement.is_from_tf:
            if self._last_from_tf is None:
                self._node.get_logger().info(f"Taking the robot's pose from TF, {target} → {body}.")
            if placement.time == self._last_from_tf:
                return None
            self._last_from_tf = placement.time
        if stamp > received + CLOCK_MISMATCH:
            self._node.warn("Odometry is stamped in the future. Check use_sim_time and the hosts' clocks.")

        yaw, rates = heading_of(placement.pose), self._rates(message)
        planar = (placement.pose[:3, :3] @ own[:3, :3].T)[:2, :2]  # from the message's frame
        in_header_frame = self._node.options["twist_in_odom_frame"]
        velocity = planar @ rates[:2] if in_header_frame else rotated(rates[:2], yaw)
        covariance = planar_covariance(message.pose.covariance)
        return Odometry(
            min(placement.time, received), placement.pose[:2, 3], yaw, velocity, float(rates[2]),
            None if covariance is None else planar @ covariance @ planar.T,
            yaw_variance=yaw_variance(message.pose.covariance), localiser_deviation=self._localiser_deviation,
        )  # fmt: skip

    def mover(self, message: OdometryMessage, target: str, time: float) -> tuple[Floats, Floats]:
        """Its planar position and velocity. TF may have another of that `child_frame_id`."""
        pose = matrix_of(message.pose.pose.position, message.pose.pose.orientation, "Its pose", self._node)
        if (source := frame_of(message.header)) not in ("", target):
            pose = self._transform(target, source, time, "Its pose") @ pose
        linear = message.twist.twist.linear
        if not (abs(linear.x) <= MAX_COORDINATE and abs(linear.y) <= MAX_COORDINATE):
            raise InvalidInput(f"Its twist must be finite, not ({linear.x}, {linear.y}).")
        return pose[:2, 3], pose[:2, :2] @ [linear.x, linear.y]

    def on_robot(self, base: str, frame: str, stamp: float) -> Floats:
        """The 4×4 pose of a sensor's `frame` in the robot's `base` frame."""
        if placement := self._tf.tree.place_robot(base, frame, base, np.eye(4), stamp):
            return placement.pose
        advice = self._tf.missing or "TF does not link the two"
        raise McmpError(
            f"It is in frame {frame!r}, and the robot's base is {base!r}, but {advice}.", Status.TF_ERROR
        )

    def _take_covariance(self, message: PoseWithCovarianceStamped) -> None:
        self._localiser_deviation = worst_deviation(np.reshape(message.pose.covariance, (6, 6))[:2, :2])

    def _rates(self, message: OdometryMessage) -> Floats:
        twist = message.twist.twist
        rates = np.array([twist.linear.x, twist.linear.y, twist.angular.z])
        return rates if np.all(np.abs(rates) <= MAX_COORDINATE) else np.zeros(3)

    def _transform(self, target: str, source: str, stamp: float, what: str) -> Floats:
        if self._tf.missing:
            raise self._unreachable(target, source, what)
        try:
            matrix, known_at = self._tf.lookup(target, source, stamp)
        except McmpError:
            raise self._unreachable(target, source, what) from None
        offset = abs((stamp or self._node.now()) - known_at)
        if known_at and offset > self._node.options["transform_timeout"]:  # A static transform has no time.
            raise McmpError(
                f"{_mismatch(target, source, what)}. The nearest transform is {offset:.1f} s from its stamp; "
                "check that the localiser runs.",
                Status.TF_ERROR,
            )
        return matrix

    def _unreachable(self, target: str, source: str, what: str, is_robot: bool = False) -> McmpError:
        if self._tf.missing:
            advice = f"Send it in {target!r}: {self._tf.missing}"
        elif is_robot or self._tf.tree.knows(source):
            advice = f"TF does not link the two. Start the localiser, and if it runs, {GIVE_A_POSE}"
        else:
            advice = f"TF has no frame {source!r}. Check the name, or publish its transform"
        return McmpError(f"{_mismatch(target, source, what)}. {advice}.", Status.TF_ERROR)


def _mismatch(target: str, source: str, what: str) -> str:
    return f"{what} is in frame {source!r}, and the map is in {target!r}"
