"""Sends a goal to running nodes and records what comes of it."""

from collections.abc import Sequence

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path

from mcmp_ros.arrays import Floats
from mcmp_ros.nodes.messages.geometry import pose_message, yaw_of
from mcmp_ros.nodes.messages.plans import positions_of, values_of, yaws_of
from mcmp_ros.nodes.runtime.qos import CERTIFICATES
from mcmp_ros.nodes.runtime.session import Session


class Observer(Session):
    """`certificates`, `paths`, the simulator's `track` and the planner's `state` fill while `wait` runs."""

    def __init__(self) -> None:
        super().__init__()
        self.certificates: list[dict[str, str]] = []
        self.paths: list[Floats] = []
        self.track: list[tuple[float, float]] = []
        self.track_yaws: list[float] = []
        self._first_path: Path | None = None
        node = self.node
        self._goals = node.create_publisher(PoseStamped, "goal_pose", 10)
        self.state: dict[str, str] = {}
        node.create_subscription(
            DiagnosticArray, "planner_state", lambda m: self.state.update(values_of(m)), 1
        )
        node.create_subscription(
            DiagnosticArray, "certificate", lambda m: self.certificates.append(values_of(m)), CERTIFICATES
        )
        node.create_subscription(Path, "plan", self._take_path, 10)
        node.create_subscription(Odometry, "ground_truth", self._take_truth, 100)

    def is_ready(self, tracker: bool = True) -> bool:
        """Whether planner, simulator and any `tracker` all run, and the planner has heard from the others."""
        ready = self.state.get("located") == "True" and (not tracker or self.state["has_tracker"] == "True")
        return ready and bool(self.track) and self._goals.get_subscription_count() > 0

    def send_goal(self, position: Sequence[float], yaw: float) -> None:
        goal = PoseStamped(pose=pose_message(position, yaw))
        goal.header.frame_id = "map"
        self._goals.publish(goal)

    def first_plan(self) -> tuple[Floats, dict[str, str]] | None:
        """The poses and the certificate of the first plan, if there was one."""
        path, certificates = self._first_path, [values for values in self.certificates if "plan_id" in values]
        if path is None or not certificates:
            return None
        return np.column_stack([positions_of(path), yaws_of(path)]), certificates[0]

    def _take_path(self, path: Path) -> None:
        self.paths.append(positions_of(path))
        if path.poses and self._first_path is None:
            self._first_path = path

    def _take_truth(self, message: Odometry) -> None:
        pose = message.pose.pose
        self.track.append((pose.position.x, pose.position.y))
        self.track_yaws.append(yaw_of(pose.orientation))
