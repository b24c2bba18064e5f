"""Subscriptions that are read when their messages are needed. Each wake of rclpy's executor is dear."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.event_handler import EventHandler
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.utilities import get_rmw_implementation_identifier

Take = Callable[[Any, Mapping[str, Any]], None]
"""A callback for a message and its info."""
Supersedes = Callable[[Any], bool]
"""Whether the newest message makes those before it needless."""

_CYCLE = 0.77  # s, in step with no timer


class Inbox(ReentrantCallbackGroup):
    """While it `is_deferring`, the executor leaves its subscriptions alone, and messages wait for `drain`."""

    def __init__(self, node: Node, is_deferring: Callable[[], bool]) -> None:
        super().__init__()
        self._node, self.is_deferring, self._lock = node, is_deferring, threading.RLock()
        self._subscriptions: list[tuple[Any, Take, Supersedes | None]] = []
        self._drained = time.time_ns()
        self._dates_when_taken = "cyclone" in get_rmw_implementation_identifier()

    def subscribe(
        self, kind: Any, topic: str, take: Take, qos: QoSProfile, supersedes: Supersedes | None = None
    ) -> Any:
        subscription = self._node.create_subscription(kind, topic, take, qos, callback_group=self)
        self._subscriptions.append((subscription, take, supersedes))
        return subscription

    def unsubscribe(self, subscription: Any) -> None:
        with self._lock:
            self._subscriptions = [each for each in self._subscriptions if each[0] is not subscription]
            self._node.destroy_subscription(subscription)

    def adopt(self, subscription: Any, take: Take) -> None:
        """One that another has made. `take` replaces its callback."""
        subscription.callback = take
        for entity in (subscription, *subscription.event_handlers):  # Those would wake the executor too.
            entity.callback_group = self
            self.add_entity(entity)
        self._subscriptions.append((subscription, take, None))

    def can_execute(self, entity: Any) -> bool:  # type: ignore[override]
        return not self.is_deferring()

    def drain(self) -> None:
        """Call back for all that waits, on this thread."""
        if not self.is_deferring():
            self._drained = time.time_ns()  # The executor has been taking them.
            return
        with self._lock:
            began = time.time_ns()
            for subscription, take, supersedes in self._subscriptions:
                if not (waiting := _waiting(subscription)):
                    continue
                if self._dates_when_taken:
                    waiting = [(raw, as_received(info, self._drained)) for raw, info in waiting]
                newest = deserialize_message(waiting[-1][0], subscription.msg_type)
                if not (supersedes and supersedes(newest)):
                    for raw, info in waiting[:-1]:
                        take(deserialize_message(raw, subscription.msg_type), info)
                take(newest, waiting[-1][1])
            self._drained = began


def as_received(info: Mapping[str, Any], earliest: int) -> Mapping[str, Any]:
    """Cyclone DDS dates a message's reception when it is taken, which hides how long it has waited.

    It came about when it was sent, but after `earliest` and before now, whatever the sender's clock says.
    """
    taken = info["received_timestamp"] or time.time_ns()
    return {**info, "received_timestamp": min(max(info["source_timestamp"], earliest), taken)}


class Occasional(ReentrantCallbackGroup):
    """The executor looks at its entities only a fifth of the time. Each one makes every wake dearer."""

    @classmethod
    def adopt_events(cls, node: Node) -> None:
        """Those that warn of a mismatched QoS or type, which are most of what the executor waits for."""
        group = cls()
        for entity in node.waitables:
            if isinstance(entity, EventHandler) and not isinstance(entity.callback_group, Inbox):
                entity.callback_group = group
                group.add_entity(entity)

    def can_execute(self, entity: Any) -> bool:  # type: ignore[override]
        return time.monotonic() % _CYCLE < 0.2 * _CYCLE


def _waiting(subscription: Any) -> list[tuple[bytes, Mapping[str, Any]]]:
    with subscription.handle:
        takes = iter(partial(subscription.handle.take_message, subscription.msg_type, True), None)
        return list(islice(takes, subscription.qos_profile.depth))
