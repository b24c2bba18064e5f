"""A tracker with nothing to do steps less often, which spares a small computer."""

import math

from nav_msgs.msg import Odometry
from rclpy.timer import Timer

from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.settings import Settings, policy_of

_QUIET = 2.0  # s without a plan or a motion, before the idle mode begins
_LONGEST_PERIOD = 0.3  # s
_CREEP, _TURN = 0.01, 0.02  # m/s and rad/s


def idle_period(settings: Settings) -> float:
    """Short enough that the planner's pose stays within mission.odometry_timeout."""
    policy = policy_of(settings)
    return max(settings.robot.dt, min(_LONGEST_PERIOD, 0.6 * policy.odometry_timeout, policy.lease / 3))


def stands_still(odometry: Odometry) -> bool:
    twist = odometry.twist.twist
    return math.hypot(twist.linear.x, twist.linear.y) < _CREEP and abs(twist.angular.z) < _TURN


class IdleMode:
    """Sets the node's `is_idle`, and the period of its `timer`."""

    def __init__(self, node: SettingsNode, timer: Timer) -> None:
        self._node, self._timer, self._stirred = node, timer, math.nan
        self._periods = timer.timer_period_ns, round(1e9 * idle_period(node.settings))

    def stir(self) -> None:
        """Return to the full rate at once."""
        self._stirred = math.nan
        self._set(False)

    def note_quiet(self, now: float) -> None:
        """Call it for each step in which there was nothing to do."""
        self._stirred = self._stirred if self._stirred <= now else now
        self._set(now > self._stirred + _QUIET)

    def _set(self, is_idle: bool) -> None:
        if is_idle != self._node.is_idle:
            self._node.is_idle, self._timer.timer_period_ns = is_idle, self._periods[is_idle]
            self._timer.reset()
            if self._node.sim_clock:
                self._node.sim_clock.rouse()
