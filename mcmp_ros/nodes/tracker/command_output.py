"""The tracker's `cmd_vel`."""

import math
import threading

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from std_msgs.msg import Header

from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.runtime.settings_node import PLANAR, SettingsNode
from mcmp_ros.robots.command import Command

AT_REST = Command(np.zeros(PLANAR))
_LAST_ZEROS = 1.0  # s


class CommandOutput:
    """In idle mode a thread keeps the zeros at their rate, which is cheaper than the executor."""

    def __init__(self, node: SettingsNode) -> None:
        self._node, self._last_motion = node, -math.inf
        self._is_stamped, self._keeps_zero = (
            node.options[name] for name in ("enable_stamped_cmd_vel", "zero_when_idle")
        )
        self._publisher = node.create_publisher(TwistStamped if self._is_stamped else Twist, "cmd_vel", 10)
        self._zeros: tuple[threading.Thread, threading.Event] | None = None

    def send(self, command: Command, now: float, is_moving: bool) -> None:
        """Without `zero_when_idle` it falls silent soon after the robot last `is_moving`."""
        self._last_motion = now if is_moving else self._last_motion
        if self._node.is_idle and self._keeps_zero:
            self._zeros = self._zeros or self._start_zeros()
            return
        self._end_zeros()
        if self._keeps_zero or now - self._last_motion < _LAST_ZEROS:
            self._publisher.publish(self._message(command, now))

    def _message(self, command: Command, now: float) -> Twist | TwistStamped:
        twist = Twist()
        twist.linear.x, twist.linear.y = command.linear.tolist()
        twist.angular.z = float(command.turn_rate)
        header = Header(stamp=stamp_of(now), frame_id=self._node.options["base_frame"])
        return TwistStamped(header=header, twist=twist) if self._is_stamped else twist

    def _start_zeros(self) -> tuple[threading.Thread, threading.Event]:
        ending = threading.Event()
        thread = threading.Thread(target=self._send_zeros, args=(ending,), name="zeros", daemon=True)
        thread.start()
        return thread, ending

    def _end_zeros(self) -> None:
        if self._zeros:
            (thread, ending), self._zeros = self._zeros, None
            ending.set()
            thread.join()

    def _send_zeros(self, ending: threading.Event) -> None:
        node, zero = self._node, self._message(AT_REST, 0.0)
        while not ending.is_set():
            if isinstance(zero, TwistStamped):
                zero.header.stamp = node.get_clock().now().to_msg()
            self._publisher.publish(zero)
            ending.wait(node.settings.robot.dt / (node.sim_clock.rate if node.sim_clock else 1.0))
