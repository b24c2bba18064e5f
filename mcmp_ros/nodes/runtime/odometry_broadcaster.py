"""A simulated robot's odometry on /tf."""

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from mcmp_ros.errors import InvalidInput


class OdometryBroadcaster:
    """Raises InvalidInput where there is no tf2, as with the ROS wheels."""

    def __init__(self, node: Node) -> None:
        try:
            from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster
        except ImportError as error:
            raise InvalidInput(f"Publishing transforms needs tf2_ros: {error}.") from None
        self._broadcaster, self._static = TransformBroadcaster(node), StaticTransformBroadcaster(node)

    def join(self, parent: str, child: str) -> None:
        """Declare two frames to be the same."""
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id = parent
        self._static.sendTransform(message)

    def send(self, odometry: Odometry) -> None:
        message, pose = TransformStamped(header=odometry.header), odometry.pose.pose
        message.child_frame_id, message.transform.rotation = odometry.child_frame_id, pose.orientation
        message.transform.translation.x, message.transform.translation.y = pose.position.x, pose.position.y
        self._broadcaster.sendTransform(message)
