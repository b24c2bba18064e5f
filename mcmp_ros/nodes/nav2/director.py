"""The supervisor of a node that takes tasks from Nav2's actions."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from mcmp_ros.errors import Status
from mcmp_ros.mission.replanning import failure
from mcmp_ros.mission.updates import MissionUpdate
from mcmp_ros.nav2.lifecycle import Lifecycle
from mcmp_ros.nav2.runner import PREEMPTED, TaskRunner
from mcmp_ros.nav2.tasks import Navigation, Task
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.nav2.filter_input import FilterInput
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.planner.plan_service import MAY_COME
from mcmp_ros.nodes.planner.supervisor import Supervisor
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan

CANCELLED = Plan(Status.CANCELLED, "Cancelled on request.")
PAUSED = Plan(Status.CANCELLED, "Navigation is not active. Start or resume it through its lifecycle.")


@dataclass(eq=False)
class Order:
    """On the mission's thread, `build` makes the task in the map's frame, and `report` gets its outcome."""

    build: Callable[[str], Task]
    report: Callable[[Plan], None]
    patience: float = 0.0
    task: Task | None = None
    is_cancelled: bool = False


class Director(Supervisor):
    def __init__(
        self, node: SettingsNode, planner: Planner, frames: Frames, publisher: PlanPublisher
    ) -> None:
        super().__init__(node, planner, frames, publisher)
        self.runner, self.lifecycle = TaskRunner(self.mission), Lifecycle(node.options["autostart"])
        self.filters = FilterInput(node, frames, self.maps, self.runner.speed_limits, self.wake)
        self.body_frame = ""  # The odometry's child frame, once that has been heard.
        self._orders: deque[Order] = deque()
        self._current: Order | None = None
        self._errands: deque[Callable[[float], object]] = deque()

    def submit(self, order: Order) -> None:
        order.patience = self.patience()
        self._orders.append(order)
        self.wake()

    def cancel(self, order: Order) -> None:
        order.is_cancelled = True
        self.wake()

    def stop(self, outcome: Plan) -> None:
        """End the running task and those that wait. Later ones are not touched."""
        for order in list(self._orders):
            order.is_cancelled = True
        self._run_errand(lambda now: self.runner.stop(outcome, now))

    def expire_returns(self) -> None:
        self._run_errand(self.mission.expire_returns)

    def take_odometry(self, message: Odometry, info: Mapping[str, Any]) -> None:
        self.body_frame = message.child_frame_id.lstrip("/") or "base_link"
        super().take_odometry(message, info)

    def take_goal(self, message: PoseStamped | None) -> None:
        if message is None:
            self.stop(CANCELLED)
            super().take_goal(None)
        else:
            self.submit(
                Order(lambda frame: Navigation([self.read_goal(message, frame, "goal_pose")]), _unheard)
            )

    def take_goal_update(self, message: PoseStamped) -> None:
        task = self.runner.task
        if self.lifecycle.is_active and (not task or (isinstance(task, Navigation) and len(task.goals) == 1)):
            super().take_goal_update(message)
        else:
            self._node.warn("Ignoring goal_update, which moves only a single goal of an active navigator.")

    def _run_errand(self, errand: Callable[[float], object]) -> None:
        self._errands.append(errand)
        self.wake()

    def _end_task(self, reason: str, now: float) -> None:
        self.runner.stop(Plan(Status.CANCELLED, reason), now)

    def _abort(self, outcome: Plan) -> None:
        super()._abort(outcome)
        self.runner.stop(outcome, self._node.now())

    def _is_busy(self) -> bool:
        return super()._is_busy() or bool(self._orders or self.runner.task)

    def _pass(self) -> None:
        self.filters.place(self.maps.frame)
        super()._pass()

    def _read_requests(self, now: float) -> None:
        while self._errands:
            self._errands.popleft()(now)
        super()._read_requests(now)
        if self._current and self._current.is_cancelled:
            self.runner.stop(CANCELLED, now)
            self._current = None
        while self._orders and self._take(self._orders[0], now):
            self._orders.popleft()
        if not self.lifecycle.is_active:
            self.runner.stop(PAUSED, now)
        elif problem := self.filters.problem:
            self.runner.stop(problem, now)

    def _take(self, order: Order, now: float) -> bool:
        """False while the order waits for a map, odometry or a transform that may be on its way."""
        if order.is_cancelled or not self.lifecycle.is_active:
            order.report(CANCELLED if self.lifecycle.is_active else PAUSED)
            return True
        try:
            order.task = order.build(self._frame or self.maps.snapshot().frame)
        except Exception as error:
            refusal = failure(error)
            if refusal.status in MAY_COME and len(self._orders) == 1 and time.monotonic() < order.patience:
                return False
            self.runner.stop(PREEMPTED, now)
            self.mission.abort(refusal.status, refusal.message, now)
            order.report(refusal)
        else:
            self._current = order
            self.runner.start(order.task, order.report, now)
        return True

    def _publish(self, updates: list[MissionUpdate]) -> None:
        super()._publish(updates)
        state = self.mission.state
        self.runner.update(updates, self._node.now())
        if self.mission.state is not state:  # A stop must not wait for the next pass.
            self.wake()


def _unheard(outcome: Plan) -> None:
    """A goal from a topic has its outcome on `certificate`."""
