"""The planner node, with Nav2's actions and services."""

import sys

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.planner.node import OPTIONS as PLANNER_OPTIONS
from mcmp_ros.nodes.planner.node import PlannerNode
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.planner.supervisor import Supervisor
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import Option
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route_planner import RoutePlanner

try:
    from mcmp_ros.nodes.nav2.absent_servers import AbsentServers
    from mcmp_ros.nodes.nav2.costmaps import Costmaps
    from mcmp_ros.nodes.nav2.director import Director
    from mcmp_ros.nodes.nav2.driving_actions import DrivingActions
    from mcmp_ros.nodes.nav2.lifecycle_services import LifecycleServices
    from mcmp_ros.nodes.nav2.planning_actions import PlanningActions
    from mcmp_ros.nodes.nav2.serving import ServerNode

    _MISSING = ""
except ImportError as error:
    _MISSING = str(error)

OPTIONS = {
    **PLANNER_OPTIONS,
    "autostart": Option(True, "Be active from the start; false waits for a lifecycle call."),
    "bt_navigator": Option(False, "Leave the navigate actions and the manager's services to Nav2's nodes."),
    "other_servers": Option(
        "", "Those of Nav2's that run beside this node under Nav2's manager, divided by spaces."
    ),
    "local_costmap_frame": Option(
        "odom", "Frame of local_costmap/costmap_raw, if TF has it; otherwise the map's."
    ),
    "local_costmap_size": Option(5.0, "Its side, m.", low=0.1, high=1e3),
    "max_reverse_speed": Option(
        1e3, "The fastest that backup and drive_on_heading reverse, m/s; 0 forbids it."
    ),
    "filter_info_topics": Option(
        "costmap_filter_info keepout_costmap_filter_info speed_costmap_filter_info",
        "Where keepout and speed masks are announced, divided by spaces.",
    ),
    "stop_on_failure": Option(True, "End follow_waypoints at the first waypoint that is missed."),
    "waypoint_pause": Option(0.0, "How long the robot stands at each waypoint, s."),
}


class NavigationNode(PlannerNode):
    def __init__(self) -> None:
        if _MISSING:
            raise McmpError(
                f"Nav2's actions need nav2_msgs of Jazzy or later: {_MISSING}. Run `sudo apt install "
                "ros-$ROS_DISTRO-nav2-msgs`, or use planner.launch.py, which takes its goals on `goal_pose`."
            )
        super().__init__(OPTIONS)
        self._workers: list[PlanningActions | Costmaps] = []
        self._servers = ServerNode(self, self._director.lifecycle)
        self._servers.start(self._is_ready, self._offer)

    def close(self) -> None:
        super().close()
        self._director.runner.stop(Plan(Status.CANCELLED, "The planner is shutting down."), self.now())
        for each in self._workers:
            each.close()

    def destroy_node(self) -> None:
        self._servers.destroy_node()
        super().destroy_node()

    def _supervise(self, planner: RoutePlanner, frames: Frames, publisher: PlanPublisher) -> Supervisor:
        self._frames, self._publisher = frames, publisher
        self._director = Director(self, planner, frames, publisher)
        return self._director

    def _is_ready(self) -> bool:
        """Without a tracker, a mission would take the robot for one that others drive."""
        return self._director.ready.is_set() and self._director.has_heard_tracker

    def _missing(self) -> dict[str, bool]:
        waits = self._director.ready.is_set() and not self._director.has_heard_tracker
        return super()._missing() | {"Waiting for the tracker, before Nav2's actions are offered.": waits}

    def _offer(self) -> None:
        servers, director = self._servers, self._director
        DrivingActions(self, servers, director, self._frames)
        self._workers.append(PlanningActions(self, servers, director, self._frames, self._publisher))
        self._workers.append(Costmaps(self, servers, director, self._frames))
        AbsentServers(self, servers, others := self.options["other_servers"].split())
        LifecycleServices(servers, director, self.options["bt_navigator"], bool(others))
        self.get_logger().info("Serving Nav2's actions.")


def main() -> int:
    return run_node(NavigationNode)


if __name__ == "__main__":
    sys.exit(main())
