"""Subscriptions that are read when their messages are needed. Each wake of rclpy's executor is dear."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile

Take = Callable[[Any, Mapping[str, Any]], None]
"""A callback for a message and its info."""


class Inbox(ReentrantCallbackGroup):
    """While it `is_deferring`, the executor leaves its subscriptions alone, and messages wait for `drain`."""

    def __init__(self, node: Node, is_deferring: Callable[[], bool]) -> None:
        super().__init__()
        self._node, self._is_deferring, self._lock = node, is_deferring, threading.RLock()
        self._subscriptions: list[tuple[Any, Take]] = []

    def subscribe(self, kind: Any, topic: str, take: Take, qos: QoSProfile) -> Any:
        subscription = self._node.create_subscription(kind, topic, take, qos, callback_group=self)
        self._subscriptions.append((subscription, take))
        return subscription

    def adopt(self, subscription: Any, take: Take) -> None:
        """One that another has made. `take` replaces its callback."""
        subscription.callback = take
        for entity in (subscription, *subscription.event_handlers):  # Those would wake the executor too.
            entity.callback_group = self
            self.add_entity(entity)
        self._subscriptions.append((subscription, take))

    def can_execute(self, entity: Any) -> bool:  # type: ignore[override]
        return not self._is_deferring()

    def drain(self) -> None:
        """Call back for all that waits, on this thread."""
        if not self._is_deferring():
            return
        with self._lock:
            for subscription, take in self._subscriptions:
                with subscription.handle:
                    for _ in range(subscription.qos_profile.depth):
                        if (taken := subscription.handle.take_message(subscription.msg_type, False)) is None:
                            break
                        take(*taken)
