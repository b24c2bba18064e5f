"""Sends a goal to running nodes and records what comes of it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan, PointCloud2
from visualization_msgs.msg import Marker, MarkerArray

from mcmp_ros.arrays import Floats
from mcmp_ros.nodes.messages.geometry import pose_message, seconds_of, yaw_of
from mcmp_ros.nodes.messages.percepts import returns_from
from mcmp_ros.nodes.messages.plans import positions_of, values_of
from mcmp_ros.nodes.runtime.qos import CERTIFICATES
from mcmp_ros.nodes.runtime.session import Session
from mcmp_ros.sim.trip_log import Series, TripLog

_RIM = np.exp(1j * np.linspace(0, 2 * np.pi, 24, endpoint=False))


class Observer(Session):
    """`certificates`, `paths`, the simulator's `track` and the planner's `state` fill while `wait` runs."""

    def __init__(self, namespace: str = "") -> None:
        super().__init__(namespace)
        self.certificates: list[dict[str, str]] = []
        self.paths: list[Floats] = []
        self.track: list[tuple[float, float]] = []
        node = self.node
        self._goals = node.create_publisher(PoseStamped, "goal_pose", 10)
        self.state: dict[str, str] = {}
        node.create_subscription(
            DiagnosticArray, "planner_state", lambda m: self.state.update(values_of(m)), 1
        )
        node.create_subscription(
            DiagnosticArray, "certificate", lambda m: self.certificates.append(values_of(m)), CERTIFICATES
        )
        node.create_subscription(Path, "plan", lambda path: self.paths.append(positions_of(path)), 10)
        node.create_subscription(Odometry, "ground_truth", self._take_truth, 100)

    def is_ready(self, tracker: bool = True) -> bool:
        """Whether planner, simulator and any `tracker` all run, and the planner has heard from the others."""
        ready = self.state.get("located") == "True" and (not tracker or self.state["has_tracker"] == "True")
        return ready and bool(self.track) and self._goals.get_subscription_count() > 0

    def send_goal(self, position: Sequence[float], yaw: float) -> None:
        goal = PoseStamped(pose=pose_message(position, yaw))
        goal.header.frame_id = "map"
        self._goals.publish(goal)

    def _take_truth(self, message: Odometry) -> None:
        self.track.append((message.pose.pose.position.x, message.pose.pose.position.y))


class LoggingObserver(Observer):
    """Also keeps a `log` of all that a picture of the trip shows. The nodes must run on the system clock."""

    def __init__(self) -> None:
        super().__init__()
        log = self.log = TripLog()
        self.node.create_subscription(LaserScan, "scan", self._take_scan, qos_profile_sensor_data)
        self._record(DiagnosticArray, "certificate", log.certificates, values_of, CERTIFICATES)
        self._record(Path, "plan", log.paths, positions_of)
        self._record(MarkerArray, "markers", log.tubes, _tube_sections)
        self._record(PointCloud2, "obstacles", log.obstacles, lambda cloud: returns_from(cloud).points)

    def _record(
        self, kind: Any, topic: str, series: Series[Any], read: Callable[[Any], Any],
        qos: QoSProfile | int = 100,
    ) -> None:  # fmt: skip
        """By the time of sending, since a plan's stamp is that of its start."""

        def take(message: Any, info: Any) -> None:
            series.add(info["source_timestamp"] / 1e9, read(message))

        self.node.create_subscription(kind, topic, take, qos)

    def _take_truth(self, message: Odometry) -> None:
        super()._take_truth(message)
        pose = np.append(self.track[-1], yaw_of(message.pose.pose.orientation))
        self.log.poses.add(seconds_of(message.header.stamp), pose)

    def _take_scan(self, scan: LaserScan) -> None:
        angles = scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
        ends = np.clip(scan.ranges, 0.0, scan.range_max) * np.exp(1j * angles)
        self.log.scans.add(seconds_of(scan.header.stamp), (ends, np.isfinite(scan.ranges)))


def _tube_sections(markers: MarkerArray) -> list[Floats]:
    return [_section(marker) for marker in markers.markers if marker.ns == "tube"]


def _section(marker: Marker) -> Floats:
    if marker.type == Marker.LINE_STRIP:
        return np.array([[point.x, point.y] for point in marker.points])
    ellipse = (marker.scale.x * _RIM.real + 1j * marker.scale.y * _RIM.imag) / 2
    rim = ellipse * np.exp(1j * yaw_of(marker.pose.orientation))
    return np.column_stack([marker.pose.position.x + rim.real, marker.pose.position.y + rim.imag])
