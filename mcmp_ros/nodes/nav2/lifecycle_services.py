"""The lifecycle calls that Nav2's clients wait for, on nodes with the names of those that are replaced."""

import threading
from typing import Any

from lifecycle_msgs.msg import State, Transition, TransitionDescription
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from nav2_msgs.srv import ManageLifecycleNodes
from std_srvs.srv import Trigger

from mcmp_ros.nav2.lifecycle import (
    AFTER_COMMAND,
    AFTER_TRANSITION,
    TRANSITION_OF_LABEL,
    TRANSITIONS_FROM,
    Stage,
)
from mcmp_ros.nodes.nav2.director import PAUSED, Director
from mcmp_ros.nodes.nav2.serving import ServerNode

_SERVERS = ("planner_server", "controller_server", "behavior_server", "waypoint_follower")
_MANAGER = "lifecycle_manager_navigation"
_STOP_IS_HEARD, _LONGEST_WAIT = 0.5, 4.0  # s. Nav2's manager waits 5 s for a transition.


class LifecycleServices:
    """Beside a stock bt_navigator or Nav2's other servers, Nav2's own manager runs, and manages these."""

    def __init__(
        self, servers: ServerNode, director: Director, has_bt_navigator: bool, has_others: bool
    ) -> None:
        self._servers, self._director, self._lifecycle = servers, director, director.lifecycle
        self._has_others = has_others
        for name in _SERVERS if has_bt_navigator else (*_SERVERS, "bt_navigator"):
            node = servers.companion(name)
            node.create_service(GetState, "~/get_state", self._get_state)
            node.create_service(ChangeState, "~/change_state", self._change_state)
            node.create_service(GetAvailableTransitions, "~/get_available_transitions", self._transitions)
        if not (has_bt_navigator or has_others):
            servers.create_service(Trigger, f"{_MANAGER}/is_active", self._is_active)
            servers.create_service(ManageLifecycleNodes, f"{_MANAGER}/manage_nodes", self._manage)

    def _get_state(self, _: Any, response: Any) -> Any:
        response.current_state = _state(self._lifecycle.stage)
        return response

    def _transitions(self, _: Any, response: Any) -> Any:
        stage = self._lifecycle.stage
        response.available_transitions = [
            TransitionDescription(
                transition=Transition(id=number, label=label),
                start_state=_state(stage),
                goal_state=_state(AFTER_TRANSITION[number]),
            )
            for label, number in TRANSITIONS_FROM[stage].items()
        ]
        return response

    def _is_active(self, _: Any, response: Any) -> Any:
        response.success = self._lifecycle.is_active
        return response

    async def _change_state(self, request: Any, response: Any) -> Any:
        """The manager deactivates the collision monitor next, so the braking commands must pass it first."""
        transition = TRANSITION_OF_LABEL.get(request.transition.label, request.transition.id)
        mission = self._director.mission
        was_driving, response.success = mission.active, self._enter(AFTER_TRANSITION.get(transition))
        if self._has_others and was_driving and not self._lifecycle.is_active:
            stopped, answer = self._servers.promise()
            braking = min(_STOP_IS_HEARD + mission.model.settling_time, _LONGEST_WAIT)
            threading.Timer(braking, answer, [None]).start()
            await stopped
        return response

    def _manage(self, request: Any, response: Any) -> Any:
        response.success = self._enter(AFTER_COMMAND.get(request.command))
        return response

    def _enter(self, stage: Stage | None) -> bool:
        has_entered = self._lifecycle.enter(stage)
        if not self._lifecycle.is_active:
            self._director.stop(PAUSED)
        return has_entered


def _state(stage: Stage) -> State:
    return State(id=int(stage), label=stage.name.lower())
