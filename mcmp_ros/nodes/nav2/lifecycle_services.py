"""The lifecycle calls that Nav2's clients wait for, under the names of the nodes that are replaced."""

from typing import Any

from lifecycle_msgs.srv import ChangeState, GetState
from nav2_msgs.srv import ManageLifecycleNodes
from std_srvs.srv import Trigger

from mcmp_ros.nav2.lifecycle import AFTER_COMMAND, AFTER_TRANSITION, TRANSITION_OF_LABEL, Stage
from mcmp_ros.nodes.nav2.director import PAUSED, Director
from mcmp_ros.nodes.nav2.serving import ServerNode

_SERVERS = ("planner_server", "controller_server", "behavior_server", "waypoint_follower")
_MANAGER = "lifecycle_manager_navigation"


class LifecycleServices:
    """Beside a stock bt_navigator, Nav2's own manager runs too, and manages these."""

    def __init__(self, servers: ServerNode, director: Director, has_bt_navigator: bool) -> None:
        self._director, self._lifecycle = director, director.lifecycle
        for name in _SERVERS if has_bt_navigator else (*_SERVERS, "bt_navigator"):
            servers.create_service(GetState, f"{name}/get_state", self._get_state)
            servers.create_service(ChangeState, f"{name}/change_state", self._change_state)
        if not has_bt_navigator:
            servers.create_service(Trigger, f"{_MANAGER}/is_active", self._is_active)
            servers.create_service(ManageLifecycleNodes, f"{_MANAGER}/manage_nodes", self._manage)

    def _get_state(self, _: Any, response: Any) -> Any:
        stage = self._lifecycle.stage
        response.current_state.id, response.current_state.label = int(stage), stage.name.lower()
        return response

    def _is_active(self, _: Any, response: Any) -> Any:
        response.success = self._lifecycle.is_active
        return response

    def _change_state(self, request: Any, response: Any) -> Any:
        transition = TRANSITION_OF_LABEL.get(request.transition.label, request.transition.id)
        response.success = self._enter(AFTER_TRANSITION.get(transition))
        return response

    def _manage(self, request: Any, response: Any) -> Any:
        response.success = self._enter(AFTER_COMMAND.get(request.command))
        return response

    def _enter(self, stage: Stage | None) -> bool:
        has_entered = self._lifecycle.enter(stage)
        if not self._lifecycle.is_active:
            self._director.stop(PAUSED)
        return has_entered
