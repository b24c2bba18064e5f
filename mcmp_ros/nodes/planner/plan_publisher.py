"""The planner's outputs. A stamp ties a certificate to its path and trajectory, so none is used twice."""

import threading
from collections import deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PolygonStamped
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from rclpy.time import Time
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from mcmp_ros.errors import Status
from mcmp_ros.mission.updates import MissionUpdate
from mcmp_ros.nodes.messages import plans as messages
from mcmp_ros.nodes.messages.dynamic_obstacles import budget_values
from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.messages.markers import footprint_message, markers_message
from mcmp_ros.nodes.messages.packing import packed_path, packed_trajectory
from mcmp_ros.nodes.runtime.qos import CERTIFICATES, latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.query import Plan
from mcmp_ros.robots.odometry import Odometry


class PlanPublisher:
    """Publishes for the mission and for `get_plan`, from their two threads. It draws the body of `spec`."""

    def __init__(self, node: SettingsNode) -> None:
        self._node, self._fingerprint, self.spec = node, node.spec.fingerprint, node.spec
        self._certificates = node.create_publisher(DiagnosticArray, "certificate", CERTIFICATES)
        self._trajectories = node.create_publisher(MultiDOFJointTrajectory, "trajectory", latched())
        self._paths = node.create_publisher(Path, "plan", latched())
        self._markers = node.create_publisher(MarkerArray, "markers", latched())
        self._footprints = node.create_publisher(PolygonStamped, "published_footprint", 1)
        self._drawn: int | None = None  # A plan's markers are dear, and renewed only for a subscriber.
        self._stamps: deque[int] = deque(maxlen=1000)
        self._stamping = threading.Lock()

    def announce(self, update: MissionUpdate, frame: str, watched: int | None) -> None:
        """Publish a mission's trajectory, certificate, path and markers; the urgent ones first.

        `watched` is how many dynamic obstacles the tracker has, and None without a tracker.
        """
        plan, reference = update.plan, update.reference
        header = self._header(reference.start_time if reference else self._node.now(), frame)
        if reference or update.stops:
            self._trajectories.publish(packed_trajectory(header, plan.trajectory))
        values = {"source": "goal_pose"} | messages.mission_values(update)
        if alpha := self._node.settings.movers.alpha:
            values |= budget_values(update.mover_account, alpha, watched)
            if reference and watched is None:
                self._node.warn("No tracker runs, so nothing keeps this plan within movers.alpha.")
        self._certify(header, plan, values)
        if reference or update.stops:
            self._paths.publish(packed_path(header, plan.trajectory))
            drawn, self._drawn = self._drawn, reference.plan_id if reference else None
            if not reference or reference.plan_id != drawn or self._markers.get_subscription_count():
                body = self.spec.footprint
                self._markers.publish(markers_message(header, plan, body if body.reach else body.radius))

    def show_robot(self, odometry: Odometry, frame: str) -> None:
        if self._footprints.get_subscription_count():
            header = Header(stamp=stamp_of(odometry.time), frame_id=frame)
            self._footprints.publish(footprint_message(header, odometry, self.spec.robot))

    def answer(self, plan: Plan, frame: str) -> Path:
        """Publish a one-shot plan's certificate and return its path. Without a trajectory nothing moves."""
        header = self._header(self._node.now(), frame)
        self._certify(header, plan, {"source": "get_plan"})
        return deserialize_message(packed_path(header, plan.trajectory), Path)

    def _certify(self, header: Header, plan: Plan, extra: dict[str, Any]) -> None:
        values = messages.certificate_values(plan, self._node.settings, self._fingerprint) | extra
        level = {Status.OK: DiagnosticStatus.OK, Status.CANCELLED: DiagnosticStatus.WARN}.get(
            plan.status, DiagnosticStatus.ERROR
        )
        name = f"{self._node.get_name()}: certificate"
        self._certificates.publish(messages.diagnostics(header, name, level, plan.message, values))

    def _header(self, seconds: float, frame: str) -> Header:
        with self._stamping:
            nanoseconds, used = max(1, round(seconds * 1e9)), set(self._stamps)
            while nanoseconds in used:
                nanoseconds += 1
            self._stamps.append(nanoseconds)
        return Header(stamp=Time(nanoseconds=nanoseconds).to_msg(), frame_id=frame)
