"""The nodes' QoS profiles, and a subscription that hears a publisher whatever its QoS."""

from collections.abc import Callable, Mapping
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

_REORDERING = 10**9  # ns within which an older message is a late copy, not a sign of another clock


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


ODOMETRY = QoSProfile(depth=50, reliability=ReliabilityPolicy.BEST_EFFORT)
CERTIFICATES = latched(200)
CHECKED_MAPS = latched(10)


class AnyQosSubscription:
    """Calls `take` once for each message. With `past`, a latched publisher's last message counts too.

    No one profile is reliable and also hears a best-effort publisher, so this subscribes with several.
    """

    def __init__(
        self, node: Node, kind: Any, topic: str, take: Callable[[Any], None], depth: int, past: bool,
        raw: bool = False,
    ) -> None:  # fmt: skip
        self._take, self._newest = take, -_REORDERING
        profiles = [
            QoSProfile(depth=depth),
            QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT),
        ]
        for qos in profiles + [latched(depth)] * past:
            quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
            self.topic = node.create_subscription(
                kind, topic, self._hear, qos, event_callbacks=quiet, raw=raw
            ).topic_name

    def _hear(self, message: Any, info: Mapping[str, Any]) -> None:
        sent = info["source_timestamp"]
        if not (sent and self._newest - _REORDERING < sent <= self._newest):
            self._newest = sent
            self._take(message)
