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

from mcmp_ros.errors import McmpError
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of, stamp_of
from mcmp_ros.nodes.messages.markers import mover_markers
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.perception.obstacles.association import DataAssociation, OwnTrack
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.risk.dynamic_obstacles.contact import Hull
from mcmp_ros.risk.dynamic_obstacles.regions import predicted_discs
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.tracking.loop import TrackingLoop

MOVER_OPTIONS = {
    "own_mover_name": Option("", "This robot's own child_frame_id on `movers`, if not that of its odometry."),
}
# This hears reliable publishers too. All obstacles of one moment come in a burst.
_BURSTS = QoSProfile(depth=2 * MAX_MOVERS, reliability=ReliabilityPolicy.BEST_EFFORT)
_SAME = 0.1  # m. No two obstacles are as close.
_SHOWN_EVERY, _MOST_SHOWN = 0.2, 30  # s, and obstacles: drawing must not hold up a command


class _Heard(NamedTuple):
    message: OdometryMessage
    received: float
    source: Hashable


class DynamicObstacleInput:
    """`hear` takes each message of the robot's own odometry, and `observe` each that could be placed."""

    def __init__(self, node: SettingsNode, loop: TrackingLoop, frames: Frames) -> None:
        assert loop.dynamic_obstacles
        self._node, self._loop, self._watch, self._frames = node, loop, loop.dynamic_obstacles, frames
        self._settings = node.settings.movers
        self._unread: deque[_Heard] = deque(maxlen=4 * MAX_MOVERS)
        self._own_frame, self._own_name, self._place = "", "", 0j
        self._markers = node.create_publisher(MarkerArray, "mover_markers", 1)
        self.clear()
        self._subscription = node.create_subscription(OdometryMessage, "movers", self._take, _BURSTS)

    def clear(self) -> None:
        """Call it whenever the tracker is reset."""
        within = Hull.of(self._node.settings.robot).half_width + self._settings.radius / 2
        self._own_as_sent, self._own_as_placed = OwnTrack(within), OwnTrack(within)
        self._association = DataAssociation(self._settings.timeout)
        self._shown_time = -math.inf
        self._unread.clear()

    def hear(self, odometry: OdometryMessage) -> None:
        self._own_frame, self._own_name = frame_of(odometry.header), self._name_of(odometry)
        with contextlib.suppress(McmpError):  # The tracker says what is wrong with its odometry.
            time = seconds_of(odometry.header.stamp) or self._node.now()
            self._own_as_sent.add(self._detection(odometry, self._own_frame, time))

    def observe(self, odometry: Odometry) -> None:
        self._place = complex(*odometry.position)
        self._own_as_placed.add(Detection(odometry.time, "", self._place, complex(*odometry.velocity), 0.0))

    def deliver(self, frame: str, now: float) -> None:
        """Give the loop those that have come. They wait for a `frame`."""
        self._association.forget_old(now)
        self._drain()
        for heard in self._newest(now) if frame else ():
            try:
                if detection := self._other(heard, frame, now):
                    self._loop.observe_detection(detection, heard.received, now)
            except McmpError as error:
                self._watch.reported.warn(
                    f"Ignoring the dynamic obstacle {heard.message.child_frame_id!r:.80}. {error}", now
                )
        if warning := self._watch.reported.warning(now):
            self._node.warn(warning, kind="movers")

    def show(self, frame: str, now: float) -> None:
        if frame and abs(now - self._shown_time) >= _SHOWN_EVERY and self._markers.get_subscription_count():
            self._shown_time = now
            centres, radii = predicted_discs(self._watch.movers, self._settings, now)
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

    def _other(self, heard: _Heard, frame: str, now: float) -> Detection | None:
        """With a name of its own, and its stamp. None for the robot itself."""
        message, source, name = heard.message, frame_of(heard.message.header), self._name_of(heard.message)
        stamp = seconds_of(message.header.stamp) or heard.received
        may_be_own = name in (self._own_name, self._node.options["own_mover_name"].lstrip("/"))
        shares_frame = may_be_own and source == self._own_frame
        if shares_frame and self._own_as_sent.holds(self._detection(message, source, stamp)):
            return None
        detection = self._detection(message, frame, self._watch.reported.time_of(stamp, heard.received, now))
        if may_be_own and self._own_as_placed.holds(detection):
            return None
        if shares_frame and source not in ("", frame):
            self._watch.reported.warn(
                f"Another {name!r:.80} is reported in {source!r:.80}, which is taken for this robot's frame "
                f"of that name. If each robot has its own, report them in {frame!r}.",
                now,
            )
        return self._association.named(detection, heard.source)._replace(time=stamp)

    def _detection(self, message: OdometryMessage, frame: str, time: float) -> Detection:
        position, velocity = self._frames.mover(message, frame, time)
        return Detection.checked(time, self._name_of(message), position, velocity, self._settings.radius)

    def _name_of(self, message: OdometryMessage) -> str:
        return message.child_frame_id.lstrip("/") or self._node.options["base_frame"]


class UnusedDynamicObstacles:
    """Says once that `movers` come to a robot that is set up without them, and then stops listening."""

    def __init__(self, node: SettingsNode) -> None:
        self._node = node
        self._subscription = node.create_subscription(
            OdometryMessage, "movers", self._hint, _BURSTS, raw=True
        )

    def _hint(self, _: Any) -> None:
        topic = self._subscription.topic_name
        self._node.destroy_subscription(self._subscription)
        self._node.get_logger().warning(
            f"Dynamic obstacles on {topic} are ignored, since movers.alpha is 0. "
            "Set it for both nodes to avoid them."
        )
