"""TF through tf2_ros, from the topics in the node's namespace or else from the global ones."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

from rclpy.qos import QoSProfile
from rclpy.time import Time

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.nodes.messages.geometry import frame_of, matrix_of, seconds_of
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.perception.localisation.transforms import TransformTree

_DEPTH = 200
_DISCOVERY = 1.0  # s by which /tf may be found before the namespace's


class TfInput:
    """`missing` says why there is no tf2, as with the ROS wheels. The `tree` then stays empty.

    Nav2 remaps `/tf` to `tf`. Once that has been heard, `/tf` is another robot's, with the same frame names.
    """

    def __init__(self, node: SettingsNode) -> None:
        self._node, self.missing, self.tree = node, "", TransformTree(self.lookup)
        self._static: dict[tuple[bool, str], Any] = {}  # by whether it is the namespace's, and its child
        self._has_own_tf, self._first_heard = False, math.inf
        self._global_wait = _DISCOVERY * (node.resolve_topic_name("tf") != node.resolve_topic_name("/tf"))
        try:
            import tf2_ros
            from tf2_msgs.msg import TFMessage
        except ImportError as error:
            self.missing = f"tf2_ros cannot be imported ({error})"
            return
        self._failure, self._buffer = tf2_ros.TransformException, tf2_ros.Buffer()
        self._new_buffer = tf2_ros.Buffer
        for topic, qos, is_static in (
            ("tf_static", latched(_DEPTH), True),
            ("tf", QoSProfile(depth=_DEPTH), False),
        ):
            node.inbox.subscribe(TFMessage, f"/{topic}", partial(self._take, False, is_static), qos)
            if node.resolve_topic_name(topic) != node.resolve_topic_name(f"/{topic}"):
                node.inbox.subscribe(TFMessage, topic, partial(self._take, True, is_static), qos)

    def clear(self) -> None:
        """Forget all but the static transforms, which are not sent again."""
        if not self.missing:
            self._buffer, self.tree = self._new_buffer(), TransformTree(self.lookup)
            for (is_own, _), transform in sorted(self._static.items()):
                if is_own or not self._has_own_tf:
                    self._store(transform, True, self._node.now())

    def lookup(self, target: str, source: str, stamp: float) -> tuple[Floats, float]:
        """The pose of `source` at `stamp`, or else the newest, with its own stamp. Raises McmpError."""
        try:
            try:
                found = self._buffer.lookup_transform_core(target, source, Time(seconds=max(0.0, stamp)))
            except self._failure:  # A fresh message is often a little ahead of its transform.
                found = self._buffer.lookup_transform_core(target, source, Time())
        except self._failure as error:
            raise McmpError(str(error), Status.TF_ERROR) from None
        transform = found.transform
        return matrix_of(transform.translation, transform.rotation, "tf", self._node), seconds_of(
            found.header.stamp
        )

    def _take(self, is_own: bool, is_static: bool, message: Any, info: Mapping[str, Any]) -> None:
        if is_own and not is_static and not self._has_own_tf:
            self._has_own_tf = True
            self.clear()
            topic = self._node.resolve_topic_name("tf")
            self._node.get_logger().info(f"Reading transforms from {topic}, and not from /tf.")
        if not (is_own or is_static):
            self._first_heard = min(self._first_heard, time.monotonic())
            if time.monotonic() < self._first_heard + self._global_wait:
                return
        if is_own or not self._has_own_tf:
            for transform in filter(_is_sound, message.transforms):
                if is_static:
                    self._static[is_own, transform.child_frame_id] = transform
                self._store(transform, is_static, self._node.arrival(info))

    def _store(self, transform: Any, is_static: bool, heard: float) -> None:
        (self._buffer.set_transform_static if is_static else self._buffer.set_transform)(transform, "tf")
        stamp = math.inf if is_static else seconds_of(transform.header.stamp)
        parent, child = frame_of(transform.header), transform.child_frame_id.lstrip("/")
        self.tree.hear(parent, child, stamp, heard)


def _is_sound(stamped: Any) -> bool:
    """tf2 drops any other, which therefore must not count as a sign of life."""
    shift, q = stamped.transform.translation, stamped.transform.rotation
    is_unit = abs(q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w - 1) < 0.01
    return is_unit and math.isfinite(shift.x + shift.y + shift.z)
