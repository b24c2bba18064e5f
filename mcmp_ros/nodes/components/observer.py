"""Sends a goal to running nodes and records what comes of it."""

from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry, Path

from mcmp_ros.arrays import Floats
from mcmp_ros.nodes.messages.geometry import pose_message
from mcmp_ros.nodes.messages.plans import positions_of, values_of
from mcmp_ros.nodes.runtime.qos import CERTIFICATES
from mcmp_ros.nodes.runtime.session import Session


class Observer(Session):
    """`certificates`, `paths`, the simulator's `track` and the planner's `state` fill while `wait` runs."""

    def __init__(self) -> None:
        super().__init__()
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

    def first_plan(self) -> tuple[Floats, dict[str, str]] | None:
        """The positions and the certificate of the first plan, if there was one."""
        paths = [path for path in self.paths if len(path)]
        certificates = [values for values in self.certificates if "plan_id" in values]
        return (paths[0], certificates[0]) if paths and certificates else None

    def _take_truth(self, message: Odometry) -> None:
        self.track.append((message.pose.pose.position.x, message.pose.pose.position.y))
