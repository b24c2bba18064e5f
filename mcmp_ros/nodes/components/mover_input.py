"""The tracker's `movers`: each brought into the map's frame, and shown with its prediction."""

import contextlib
import math
from collections import deque
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mcmp_ros.control.drive import Odometry
from mcmp_ros.control.mover_guard import MoverGuard
from mcmp_ros.errors import McmpError
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.movers.contact import Hull
from mcmp_ros.movers.namesakes import Namesakes, OwnTrack
from mcmp_ros.movers.regions import predicted_discs
from mcmp_ros.movers.reports import Sighting
from mcmp_ros.nodes.components.frames import CLOCK_MISMATCH, Frames
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of, stamp_of
from mcmp_ros.nodes.messages.markers import mover_markers
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode

MOVER_OPTIONS = {
    "own_mover_name": Option("", "This robot's own child_frame_id on `movers`, if not that of its odometry."),
}
# This hears reliable publishers too. All movers of one moment come in a burst.
_BURSTS = QoSProfile(depth=2 * MAX_MOVERS, reliability=ReliabilityPolicy.BEST_EFFORT)
_SAME = 0.1  # m. No two movers are as close.
_REMEMBERED = 3.0  # s for which a problem stays on /diagnostics
_SPRINT, _AROUND = 2.0, 3.0  # m/s that a mover may gain unseen, and m round the robot where one matters
_SHOWN_EVERY, _MOST_SHOWN = 0.2, 30  # s, and movers: drawing must not hold up a command


class _Heard(NamedTuple):
    message: OdometryMessage
    received: float
    source: Hashable


class MoverInput:
    """`hear` takes each message of the robot's own odometry, and `observe` each that could be placed.

    `fault` says why the robot must stand, if it must.
    """

    def __init__(self, node: SettingsNode, guard: MoverGuard, frames: Frames) -> None:
        self._node, self._guard, self._frames, self._settings = node, guard, frames, node.settings.movers
        self._unread: deque[_Heard] = deque(maxlen=4 * MAX_MOVERS)
        self._own_frame, self._own_name, self._place = "", "", 0j
        self._markers = node.create_publisher(MarkerArray, "mover_markers", 1)
        self.clear()
        self._subscription = node.create_subscription(OdometryMessage, "movers", self._take, _BURSTS)

    @property
    def warning(self) -> str:
        """For /diagnostics."""
        now = self._node.now()
        problem = self._problem if abs(now - self._problem_time) < _REMEMBERED else ""
        return " ".join(
            filter(None, (self._guard.reported.fault(now), self.fault or problem, self._guard.warning))
        )

    def clear(self) -> None:
        """Call it whenever the tracker is reset."""
        within = Hull.of(self._node.settings.robot).half_width + self._settings.radius / 2
        self._own_as_sent, self._own_as_placed = OwnTrack(within), OwnTrack(within)
        self._namesakes = Namesakes(self._settings.timeout)
        self._problem, self._problem_time, self._shown_time = "", -math.inf, -math.inf
        self.fault, self._fault_time = "", -math.inf
        self._unread.clear()

    def hear(self, odometry: OdometryMessage) -> None:
        self._own_frame, self._own_name = frame_of(odometry.header), self._name_of(odometry)
        with contextlib.suppress(McmpError):  # The tracker says what is wrong with its odometry.
            time = seconds_of(odometry.header.stamp) or self._node.now()
            self._own_as_sent.add(self._sighting(odometry, self._own_frame, time))

    def observe(self, odometry: Odometry) -> None:
        self._place = complex(*odometry.position)
        self._own_as_placed.add(Sighting(odometry.time, "", self._place, complex(*odometry.velocity), 0.0))

    def deliver(self, frame: str, now: float) -> None:
        """Give the guard those that have come. They wait for a `frame`."""
        self._namesakes.forget_old(now)
        if now - self._fault_time > self._settings.timeout:
            self.fault = ""
        self._drain()
        for message, received, source in self._newest(now) if frame else ():
            try:
                if sighting := self._other(message, frame, received, now):
                    self._guard.reported.observe(self._namesakes.named(sighting, source))
            except McmpError as error:
                self._complain(f"Ignoring the mover {message.child_frame_id!r:.80}. {error}")

    def show(self, frame: str, now: float) -> None:
        if frame and abs(now - self._shown_time) >= _SHOWN_EVERY and self._markers.get_subscription_count():
            self._shown_time = now
            centres, radii = predicted_discs(self._guard.movers, self._settings, now)
            nearest = np.abs(centres[:, 0] - self._place).argsort()[:_MOST_SHOWN]
            header = Header(stamp=stamp_of(now), frame_id=frame)
            self._markers.publish(mover_markers(header, centres[nearest], radii[nearest]))

    def _take(self, message: OdometryMessage, info: Mapping[str, Any]) -> None:
        publisher = info.get("publisher_gid")  # From Kilted on.
        source = frame_of(message.header), publisher and bytes(publisher["data"])
        self._unread.append(_Heard(message, self._node.now(), source))

    def _drain(self) -> None:
        """The executor takes one message in each round, and so falls behind when steps take long."""
        handle = self._subscription.handle
        with handle:
            for _ in range(_BURSTS.depth):
                if (taken := handle.take_message(OdometryMessage, False)) is None:
                    break
                self._take(*taken)

    def _newest(self, now: float) -> list[_Heard]:
        """The unread ones in order, without those that a later one of the same name and place replaces."""
        kept, places = [], dict[Hashable, list[tuple[float, float]]]()
        while self._unread:
            heard = self._unread.pop()
            position = heard.message.pose.pose.position
            place = position.x, position.y
            later = places.setdefault((heard.message.child_frame_id, heard.source), [])
            is_replaced = any(math.dist(place, each) < _SAME for each in later)
            if not is_replaced and now - heard.received <= self._settings.timeout:
                later.append(place)
                kept.append(heard)
        return kept[::-1]

    def _other(self, message: OdometryMessage, frame: str, received: float, now: float) -> Sighting | None:
        """None for the robot itself."""
        source, name = frame_of(message.header), self._name_of(message)
        stamp = seconds_of(message.header.stamp) or received
        may_be_own = name in (self._own_name, self._node.options["own_mover_name"].lstrip("/"))
        shares_frame = may_be_own and source == self._own_frame
        if shares_frame and self._own_as_sent.holds(self._sighting(message, source, stamp)):
            return None
        is_timely = received - self._settings.timeout < stamp <= now
        sighting = self._sighting(message, frame, stamp if is_timely else min(received, now))
        if may_be_own and self._own_as_placed.holds(sighting):
            return None
        if not received - self._settings.timeout < stamp <= now + CLOCK_MISMATCH:
            self._complain(
                f"The mover {name!r:.80} is stamped {stamp - received:+.1f} s from the tracker's clock. "
                "Check use_sim_time, the hosts' clocks and movers.timeout."
            )
            reach = sighting.radius + _AROUND + (abs(sighting.velocity) + _SPRINT) * (now - stamp)
            if stamp < now and abs(sighting.place - self._place) < reach:  # It may be anywhere by now.
                self.fault, self._fault_time = self._problem, now
        elif shares_frame and source not in ("", frame):
            self._complain(
                f"Another {name!r:.80} is reported in {source!r:.80}, which is taken for this robot's frame "
                f"of that name. If each robot has its own, report movers in {frame!r}."
            )
        return sighting

    def _sighting(self, message: OdometryMessage, frame: str, time: float) -> Sighting:
        position, velocity = self._frames.mover(message, frame, time)
        return Sighting.checked(time, self._name_of(message), position, velocity, self._settings.radius)

    def _name_of(self, message: OdometryMessage) -> str:
        return message.child_frame_id.lstrip("/") or self._node.options["base_frame"]

    def _complain(self, problem: str) -> None:
        self._problem, self._problem_time = problem, self._node.now()
        self._node.warn(problem, kind="movers")


class UnusedMovers:
    """Says once that movers come to a robot that is set up without them, and then stops listening."""

    def __init__(self, node: SettingsNode) -> None:
        self._node = node
        self._subscription = node.create_subscription(
            OdometryMessage, "movers", self._hint, _BURSTS, raw=True
        )

    def _hint(self, _: Any) -> None:
        topic = self._subscription.topic_name
        self._node.destroy_subscription(self._subscription)
        self._node.get_logger().warning(
            f"Movers on {topic} are ignored, since movers.alpha is 0. Set it for both nodes to avoid them."
        )
