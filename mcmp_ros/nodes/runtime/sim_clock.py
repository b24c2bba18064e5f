"""Follows a /clock that ticks much faster than the node steps, without waking for each tick."""

import math
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from mcmp_ros.nodes.runtime.inbox import Inbox

_FINE = 0.2  # Of the node's period: the longest tick that is worth skipping.
_CONVINCING = 20  # such ticks in a row
_SHORTEST, _LONGEST = 0.0005, 0.05  # s of real time between two readings
_LONGEST_AT_REST = 0.3  # s
_RATE_SPAN = 0.1  # s


class SimClock:
    """While it `is_skipping`, the newest tick is read on demand, and whenever a timer should be due.

    A clock that ticks coarsely, as in lockstep, or that pauses, goes through the executor tick by tick.
    `rate` is simulated seconds per real one.
    """

    def __init__(self, node: Node, period: float, is_idle: Callable[[], bool]) -> None:
        self._node, self._fine, self.rate = node, _FINE * period, 1.0
        self._time, self._fine_ticks, self._heard = math.nan, 0, (time.monotonic(), math.nan)
        self._is_idle, self._roused = is_idle, threading.Event()
        self._heard_at, self._ending = -math.inf, threading.Event()
        (subscription,) = (each for each in node.subscriptions if each.msg_type is Clock)
        self._set_time: Any = subscription.callback
        self._inbox = Inbox(node, lambda: self.is_skipping)
        self._inbox.adopt(subscription, self._take)
        self._thread = threading.Thread(target=self._follow, name="clock", daemon=True)

    @property
    def is_skipping(self) -> bool:
        return self._fine_ticks >= _CONVINCING

    def start(self) -> None:
        self._thread.start()

    def read(self) -> None:
        self._inbox.drain()

    def rouse(self) -> None:
        """A timer may now be due sooner."""
        self._roused.set()

    def close(self) -> None:
        self._ending.set()
        self.rouse()
        if self._thread.is_alive():
            self._thread.join()
        self._fine_ticks = 0

    def _take(self, message: Clock, _: Mapping[str, Any]) -> None:
        now, self._heard_at = message.clock.sec + message.clock.nanosec / 1e9, time.monotonic()
        self._set_time(message)
        if not self.is_skipping:
            self._fine_ticks = self._fine_ticks + 1 if 0 < now - self._time <= self._fine else 0
        self._time, (then, before) = now, self._heard
        if self._heard_at > then + _RATE_SPAN:
            if now > before:  # To read too soon does no harm, so the rate is quick to rise and slow to fall.
                self.rate = max((now - before) / (self._heard_at - then), 0.9 * self.rate)
            self._heard = self._heard_at, now

    def _follow(self) -> None:
        while not self._ending.is_set():
            self._roused.wait(self._until_due() if self.is_skipping else _LONGEST)
            self._roused.clear()
            self.read()
            if self.is_skipping and time.monotonic() > self._heard_at + _LONGEST:
                self._fine_ticks = 0
                if self._node.executor:
                    self._node.executor.wake()

    def _until_due(self) -> float:
        clock, waits = self._node.get_clock(), [_LONGEST_AT_REST if self._is_idle() else _LONGEST]
        for timer in list(self._node.timers):
            if timer.clock is clock and (left := timer.time_until_next_call()) is not None:
                waits.append(left % timer.timer_period_ns / 1e9 / self.rate)
        return max(min(waits), _SHORTEST)
