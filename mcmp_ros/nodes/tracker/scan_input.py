"""The tracker's scans, each with its lidar's mount."""

from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan

from mcmp_ros.errors import InvalidInput, McmpError
from mcmp_ros.files.parameter_file import numeric
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of, seconds_of
from mcmp_ros.nodes.messages.scans import Mount, mount_of, scan_from
from mcmp_ros.nodes.runtime.inbox import Inbox
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.perception.obstacles.reports import CLOCK_MISMATCH
from mcmp_ros.perception.sources.scan import Scan

# This hears reliable publishers too. A queue would only delay the newest scan.
_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_MOST_UNREAD = 8


class _OptionalPose(Option):
    """Empty text stands for none, since ROS has no empty lists."""

    def checked(self, name: str, value: Any) -> Any:
        return value if value == "" else Option((0.0, 0.0, 0.0), "").checked(name, numeric(value))


SCAN_OPTIONS = {
    "lidar_mount": _OptionalPose("", "The lidar's x, y and yaw in the base frame; empty takes them from TF."),
    "lidar_upside_down": Option(False, "The lidar at lidar_mount is upside down."),
}


class ScanInput:
    """`problem` says why the last scan was ignored. Raises InvalidInput for options that do not fit."""

    def __init__(self, node: SettingsNode, frames: Frames, received: Callable[[], None]) -> None:
        self._node, self._frames, self._received, self.problem = node, frames, received, ""
        pose, is_upside_down = node.options["lidar_mount"], node.options["lidar_upside_down"]
        if is_upside_down and not pose:
            raise InvalidInput(
                "lidar_upside_down needs lidar_mount. Without both, TF says how the lidar sits."
            )
        self._given = Mount(pose, is_upside_down) if pose else None
        self._unread: deque[LaserScan] = deque(maxlen=_MOST_UNREAD)
        self._inbox = Inbox(node, lambda: node.is_idle)
        self._inbox.subscribe(LaserScan, "scan", self._take, _NEWEST)

    def read(self, base_frame: str, now: float) -> list[Scan]:
        """The good ones of those that have come since the last call. Without a `base_frame` none is."""
        self._inbox.drain()
        scans = []
        while self._unread:
            lead = seconds_of(self._unread[0].header.stamp) - now
            if self._node.options["step_on_odometry"] and 0 < lead <= CLOCK_MISMATCH:
                break  # It has overtaken the odometry of its step.
            message = self._unread.popleft()
            if not base_frame:
                continue
            if lead > CLOCK_MISMATCH:
                self._node.warn("Scans are stamped in the future. Check use_sim_time and the hosts' clocks.")
            try:
                scans.append(scan_from(message, self._mount(message, base_frame), now))
                self.problem = ""
            except McmpError as error:
                self.problem = f"Ignoring a scan. {error}"
                self._node.warn(self.problem, kind="scan")
        return scans

    def clear(self) -> None:
        self._unread.clear()

    def _take(self, message: LaserScan, _: Mapping[str, Any]) -> None:
        self._unread.append(message)
        if not self._node.is_idle:
            self._received()

    def _mount(self, message: LaserScan, base_frame: str) -> Mount:
        frame = frame_of(message.header)
        if self._given or frame in ("", base_frame):
            return self._given or Mount()
        try:
            return mount_of(self._frames.on_robot(base_frame, frame, seconds_of(message.header.stamp)), frame)
        except InvalidInput:
            raise
        except McmpError as error:
            raise InvalidInput(f"{error} Provide the transform, or set lidar_mount to [x, y, yaw].") from None


def await_first_scan(node: SettingsNode, received: Callable[[], None]) -> None:
    """For a robot that is set up without a lidar."""

    def take(_: Any) -> None:
        node.destroy_subscription(subscription)
        received()

    subscription = node.create_subscription(LaserScan, "scan", take, _NEWEST, raw=True)
