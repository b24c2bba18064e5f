"""The planner node. Its callbacks only store snapshots; the supervisor and `get_plan` have their threads."""

from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from mcmp_ros.nodes.inputs.blank_map import BLANK_MAP_SIZE
from mcmp_ros.nodes.inputs.footprint_input import FOOTPRINT_PADDING
from mcmp_ros.nodes.inputs.frames import FRAME_OPTIONS, Frames
from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.messages.plans import diagnostics
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.planner.plan_service import PlanService
from mcmp_ros.nodes.planner.supervisor import Supervisor
from mcmp_ros.nodes.runtime.qos import ODOMETRY, AnyQosSubscription
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import PAUSE_TIMEOUT, Option, SettingsNode
from mcmp_ros.planning.route_planner import RoutePlanner
from mcmp_ros.settings import Rule

OPTIONS = {
    **FRAME_OPTIONS,
    "pause_timeout": PAUSE_TIMEOUT,
    "blank_map_size": BLANK_MAP_SIZE,
    "footprint_padding": FOOTPRINT_PADDING,
    "use_odometry_covariance": Option(True, "Widen the start's covariance to the one that odometry reports."),
    "use_final_approach_orientation": Option(False, "Ignore the yaw of each goal."),
}


class PlannerNode(SettingsNode):
    def __init__(self, options: Mapping[str, Rule] = OPTIONS) -> None:
        super().__init__("mcmp_planner", options)
        if not self.has_robot_parameters:
            self.warn(
                "No robot or noise parameter was given, so certificates are for the default body and limits."
            )
        planner, frames, publisher = RoutePlanner(self.settings), Frames(self), PlanPublisher(self)
        supervisor = self._supervisor = self._supervise(planner, frames, publisher)
        self._service = PlanService(self, frames, publisher, supervisor)
        self._odometry = self.inbox.subscribe(
            Odometry, "odom", supervisor.take_odometry, ODOMETRY, supervisor.needs_only
        )
        AnyQosSubscription(self, PoseStamped, "goal_pose", supervisor.take_goal, depth=100, past=False)
        AnyQosSubscription(self, PoseStamped, "goal_update", supervisor.take_goal_update, depth=1, past=False)
        self.create_service(Trigger, "cancel", self._cancel)
        if self.get_parameter("use_sim_time").value:  # Simulated time may outrun the supervisor's own rate.
            supervisor.pace_by(self.create_timer(self.settings.robot.dt, supervisor.wake))
        self._said: set[str] = set()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, self._diagnose, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._has_slowed = False
        supervisor.start()

    def close(self) -> None:
        self._supervisor.close()
        self._service.close()

    def _supervise(self, planner: RoutePlanner, frames: Frames, publisher: PlanPublisher) -> Supervisor:
        return Supervisor(self, planner, frames, publisher)

    def _cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success = True
        response.message = "Stopping." if self._supervisor.mission.active else "No mission was running."
        self._supervisor.take_goal(None)
        return response

    def _diagnose(self) -> None:
        """The speed is reported from when the robot is first slowed for leaving its model."""
        self._say_what_is_missing()
        remark = self._supervisor.mission.speed_remark
        self._has_slowed |= bool(remark)
        if self._has_slowed:
            header, name = Header(stamp=stamp_of(self.now())), self.get_fully_qualified_name().lstrip("/")
            level = DiagnosticStatus.WARN if remark else DiagnosticStatus.OK
            self._diagnostics.publish(
                diagnostics(header, f"{name}: speed", level, remark or "Full speed.", {})
            )

    def _missing(self) -> dict[str, bool]:
        """Remarks, and whether each applies."""
        maps, odometry = self._supervisor.maps, self._odometry.topic_name
        fate = "are lost if they came before this node started" if maps.reads_patches else "are not read"
        return {
            "Waiting for /clock, since use_sim_time is set.": self.now() == 0,
            f"Waiting for a map on {maps.topic}.": maps.frame is None,
            f"Waiting for odometry on {odometry}.": not self._supervisor.has_heard_odometry,
            f"No whole map comes on {maps.topic}, and changes on {maps.topic}_updates {fate}. "
            "Set always_send_full_costmap on the costmap.": maps.misses_updates(),
        }  # fmt: skip

    def _say_what_is_missing(self) -> None:
        if not self._supervisor.ready.is_set():  # It reads nothing while it compiles.
            self.inbox.drain()
        current = {remark for remark, applies in self._missing().items() if applies}
        for remark in sorted(current - self._said):
            self.warn(remark)
        self._said = current


def main() -> int:
    return run_node(PlannerNode)
