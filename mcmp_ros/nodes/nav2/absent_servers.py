"""Answers for the actions that nothing here performs. A client would otherwise wait for them for ever."""

from collections.abc import Collection
from functools import partial
from typing import Any

import nav2_msgs.action
import nav2_msgs.srv

from mcmp_ros.nodes.nav2.serving import Call, ServerNode
from mcmp_ros.nodes.runtime.settings_node import SettingsNode

_MONITOR = "collision_monitor"
_START_IT = "No {} runs. Give it a section in params_file."
_ACTIONS = {  # Name: the type, the server of Nav2's that has it, and why it fails without.
    "dock_robot": ("DockRobot", "docking_server", _START_IT),
    "undock_robot": ("UndockRobot", "docking_server", _START_IT),
    "compute_route": ("ComputeRoute", "route_server", _START_IT),
    "compute_and_track_route": ("ComputeAndTrackRoute", "route_server", _START_IT),
    "follow_object": ("FollowObject", "following_server", _START_IT),
    "assisted_teleop": (
        "AssistedTeleop", "behavior_server",
        "Teleoperation has no plan to certify. Send it through the collision monitor, or run Nav2's {}.",
    ),
    "follow_gps_waypoints": (
        "FollowGPSWaypoints", "",
        "GPS waypoints are not converted. Use robot_localization's fromLL, and then follow_waypoints.",
    ),
}  # fmt: skip
_LOOKOUT = 2.0  # s


class AbsentServers:
    """`running` are the servers that were launched too. One that appears later takes its actions over."""

    def __init__(self, node: SettingsNode, servers: ServerNode, running: Collection[str]) -> None:
        self._node, self._servers, self._offered = node, servers, dict[str, Any]()
        for name, (kind, server, reason) in _ACTIONS.items():
            if server not in running and (action := getattr(nav2_msgs.action, kind, None)):
                self._offered[name] = servers.serve(
                    action, name, partial(self._refuse, action, reason.format(server))
                )
        self._toggle: Any = None
        if _MONITOR not in running and hasattr(nav2_msgs.srv, "Toggle"):
            self._toggle = servers.create_service(
                nav2_msgs.srv.Toggle, f"{_MONITOR}/toggle", self._refuse_toggle
            )
        self._give_way()
        servers.create_timer(_LOOKOUT, self._give_way)

    def _give_way(self) -> None:
        servers = self._servers
        for name in list(self._offered):
            if servers.count_publishers(f"{name}/_action/status") > 1:
                self._offered.pop(name).destroy()
                self._node.get_logger().info(f"Leaving {name} to another server.")
        if self._toggle and servers.count_services(self._toggle.service_name) > 1:
            servers.destroy_service(self._toggle)
            self._toggle = None

    def _refuse(self, action: Any, reason: str, call: Call) -> None:
        self._node.warn(reason)
        result = action.Result(error_code=action.Result.UNKNOWN)
        if hasattr(result, "error_msg"):
            result.error_msg = reason
        if hasattr(result, "success"):  # It is true by default.
            result.success = False
        call.finish(result, False)

    def _refuse_toggle(self, _: Any, response: Any) -> Any:
        response.success, response.message = False, _START_IT.format(_MONITOR)
        return response
