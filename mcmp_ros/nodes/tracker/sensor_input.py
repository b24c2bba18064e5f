"""The tracker's range sensors: their topics, and where each sits on the robot."""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan, PointCloud2, Range

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, McmpError
from mcmp_ros.files.parameter_file import numeric
from mcmp_ros.limits import MAX_SENSORS
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of
from mcmp_ros.nodes.messages.readings import cloud_from, echo_from, matrix_from, scan_from
from mcmp_ros.nodes.runtime.inbox import Inbox
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.perception.obstacles.reports import CLOCK_MISMATCH
from mcmp_ros.perception.sources.backlog import RateLimit
from mcmp_ros.perception.sources.cloud import Cloud
from mcmp_ros.perception.sources.ranger import Echo
from mcmp_ros.perception.sources.scan import DEFAULT_SOURCE, Scan
from mcmp_ros.perception.sources.sensors import Reading
from mcmp_ros.sensor_settings import LASER_SCAN, POINT_CLOUD, RANGE, SensorSettings

# Each type's message and reading, and how many may wait. A queue would only delay the newest scan.
_TYPES = {
    LASER_SCAN: (LaserScan, Scan, 1),
    POINT_CLOUD: (PointCloud2, Cloud, 1),
    RANGE: (Range, Echo, MAX_SENSORS),
}
_MOST_UNREAD = 8  # scans
_MATCHING_PERIOD = 1.0  # s


class _OptionalPose(Option):
    """Empty text stands for none, since ROS has no empty lists."""

    def checked(self, name: str, value: Any) -> Any:
        return value if value == "" else Option((0.0, 0.0, 0.0), "").checked(name, numeric(value))


SCAN_OPTIONS = {
    "lidar_mount": _OptionalPose("", "The lidar's x, y and yaw in the base frame; empty takes them from TF."),
    "lidar_upside_down": Option(False, "The lidar at lidar_mount is upside down."),
}


def sensors_of(node: SettingsNode) -> dict[str, SensorSettings]:
    """By their topics, with `scan` first, which need not be declared. Raises InvalidInput."""
    pose, is_upside_down = node.options["lidar_mount"], node.options["lidar_upside_down"]
    if is_upside_down and not pose:
        raise InvalidInput("lidar_upside_down needs lidar_mount. Without both, TF says how the lidar sits.")
    sensors, scan = {DEFAULT_SOURCE: SensorSettings(DEFAULT_SOURCE)}, node.resolve_topic_name(DEFAULT_SOURCE)
    for sensor in node.sensors.values():
        topic = node.resolve_topic_name(sensor.topic)
        sensors[DEFAULT_SOURCE if topic == scan else topic] = sensor
    if pose:
        mount = (*pose[:2], 0.0, np.pi * is_upside_down, 0.0, pose[2])
        sensors[DEFAULT_SOURCE] = sensors[DEFAULT_SOURCE]._replace(mount=mount)
    return sensors


class SensorInput:
    """One topic, with a source for each frame on it. `problem` says why its last message was ignored.

    `received` is called for a scan or a cloud. Rangers are many, and wait for the next step.
    """

    def __init__(
        self, node: SettingsNode, frames: Frames, name: str, sensor: SensorSettings,
        received: Callable[[], None],
    ) -> None:  # fmt: skip
        self._node, self._frames, self._sensor, self._received = node, frames, sensor, received
        message_type, self.kind, depth = _TYPES[sensor.data_type]
        self.name, self.is_declared, self.problem = name, sensor.topic in _topics(node), ""
        self._unread: deque[tuple[Any, str]] = deque(maxlen=_MOST_UNREAD if self.kind is Scan else depth)
        self._first_frame: str | None = None
        self._rates, self._inbox = RateLimit(), Inbox(node, lambda: node.is_idle or self.kind is Echo)
        self._subscription = self._inbox.subscribe(
            message_type, sensor.topic, self._take, _best_effort(depth)
        )
        self._matched = -math.inf

    def deliver(self, observe: Callable[[Reading], None], base_frame: str, now: float) -> None:
        """The good ones of those that have come since the last call. Without a `base_frame` none is."""
        if self.kind is Cloud and time.monotonic() > self._matched + _MATCHING_PERIOD:
            self._match_publishers()
        self._inbox.drain()
        while self._unread:
            lead = seconds_of(self._unread[0][0].header.stamp) - now
            if self._node.options["step_on_odometry"] and 0 < lead <= CLOCK_MISMATCH:
                break  # It has overtaken the odometry of its step.
            message, source = self._unread.popleft()
            if not base_frame:
                continue
            if lead > CLOCK_MISMATCH:
                self._node.warn("Scans are stamped in the future. Check use_sim_time and the hosts' clocks.")
            try:
                observe(self._reading(message, source, base_frame, now))
                self.problem = ""
            except McmpError as error:
                what = "a scan" if self.name == DEFAULT_SOURCE else f"a message on {self.name}"
                self.problem = f"Ignoring {what}. {error}"
                self._node.warn(self.problem, kind=self.name)

    def clear(self) -> None:
        self._unread.clear()

    def _match_publishers(self) -> None:
        """A large cloud comes in many fragments, and with best effort one that is lost loses it all."""
        before, self._matched = self._subscription, time.monotonic()
        offered = {
            each.qos_profile.reliability
            for each in self._node.get_publishers_info_by_topic(before.topic_name)
        }
        qos = QoSProfile(depth=1) if offered == {ReliabilityPolicy.RELIABLE} else _best_effort(1)
        if offered and qos.reliability != before.qos_profile.reliability:
            self._inbox.unsubscribe(before)
            self._subscription = self._inbox.subscribe(PointCloud2, self._sensor.topic, self._take, qos)

    def _take(self, message: Any, _: Mapping[str, Any]) -> None:
        frame = frame_of(message.header)
        self._first_frame = frame if self._first_frame is None else self._first_frame
        source = self.name if frame == self._first_frame else f"{self.name} in {frame}"
        if excess := self._rates.excess(source, seconds_of(message.header.stamp) or self._node.now()):
            self._node.warn(excess)
            return
        self._unread.append((message, source))
        if not self._inbox.is_deferring():
            self._received()

    def _reading(self, message: Any, source: str, base_frame: str, now: float) -> Reading:
        sensor, stamp = self._sensor, seconds_of(message.header.stamp)
        pose = (
            matrix_from(sensor.mount)
            if sensor.mount
            else self._pose(frame_of(message.header), base_frame, stamp)
        )
        if self.kind is Cloud:
            seen_from = self._pose(sensor.sensor_frame, base_frame, stamp) if sensor.sensor_frame else pose
            return cloud_from(message, pose, seen_from[:3, 3], now, source, sensor)
        return (scan_from if self.kind is Scan else echo_from)(message, pose, now, source, sensor)

    def _pose(self, frame: str, base_frame: str, stamp: float) -> Floats:
        if frame in ("", base_frame):
            return np.eye(4)
        try:
            return self._frames.on_robot(base_frame, frame, stamp)
        except InvalidInput:
            raise
        except McmpError as error:
            mount = "lidar_mount to [x, y, yaw]" if self.name == DEFAULT_SOURCE else "the sensor's mount"
            raise InvalidInput(f"{error} Provide the transform, or set {mount}.") from None


def await_first_scan(node: SettingsNode, received: Callable[[], None]) -> None:
    """For a robot that is set up without a sensor."""

    def take(_: Any) -> None:
        node.destroy_subscription(subscription)
        received()

    subscription = node.create_subscription(LaserScan, DEFAULT_SOURCE, take, _best_effort(1), raw=True)


def _best_effort(depth: int) -> QoSProfile:
    """This hears reliable publishers too."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def _topics(node: SettingsNode) -> list[str]:
    return [sensor.topic for sensor in node.sensors.values()]
