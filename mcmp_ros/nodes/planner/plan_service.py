"""`get_plan`: one certified path per request, planned on a worker of its own. It never moves the robot."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

from nav_msgs.msg import Path
from nav_msgs.srv import GetPlan
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from rclpy.task import Future

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission.replanning import failure, query_from
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.planner.supervisor import Supervisor
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.settings import RULES
from mcmp_ros.world.corrections import corrected
from mcmp_ros.world.world import World

_MOST_WAITING = 100
MAY_COME = (Status.NO_MAP, Status.NO_STATE, Status.TF_ERROR)
_CLOSING = Plan(Status.CANCELLED, "The planner is shutting down.")

Result = TypeVar("Result")


def patiently(read: Callable[[], Result], patience: float, closing: threading.Event) -> Result:
    """A request can overtake the map, odometry or transform that was sent before it."""
    while True:
        try:
            return read()
        except McmpError as error:
            if error.status not in MAY_COME or time.monotonic() > patience or closing.wait(0.05):
                raise


class PlanService:
    def __init__(
        self,
        node: SettingsNode,
        frames: Frames,
        publisher: PlanPublisher,
        supervisor: Supervisor,
    ) -> None:
        self._node, self._frames, self._publisher = node, frames, publisher
        self._supervisor = supervisor
        self._worker = ThreadPoolExecutor(1, thread_name_prefix="get_plan")
        self._closing = threading.Event()
        self._waiting: set[Future] = set()
        self._finished: list[tuple[Future, Path]] = []
        self._delivery = node.create_guard_condition(self._deliver)
        node.create_service(
            GetPlan, "get_plan", self._serve, qos_profile=QoSProfile(depth=10 * _MOST_WAITING),
            callback_group=ReentrantCallbackGroup(),
        )  # fmt: skip

    def close(self) -> None:
        self._closing.set()
        self._worker.shutdown(wait=False, cancel_futures=True)
        for answer in self._waiting:
            self._finished.append((answer, self._refusal(_CLOSING)))
        self._deliver()

    async def _serve(self, request: GetPlan.Request, response: GetPlan.Response) -> GetPlan.Response:
        if self._closing.is_set():
            response.plan = self._refusal(_CLOSING)
        elif len(self._waiting) >= _MOST_WAITING:
            response.plan = self._refusal(
                Plan(Status.TIMEOUT, f"{_MOST_WAITING} requests are waiting. Ask again later.")
            )
        else:
            answer: Future = Future(executor=self._node.executor)
            self._waiting.add(answer)
            self._worker.submit(self._work, request, answer, self._supervisor.patience())
            response.plan = await answer
        return response

    def _deliver(self) -> None:
        """Resolve futures on the executor's thread: rclpy's are not safe across threads in every release."""
        while self._finished:
            answer, path = self._finished.pop(0)
            if answer in self._waiting:
                self._waiting.remove(answer)
                answer.set_result(path)
        if self._node.executor:
            self._node.executor.wake()

    def _work(self, request: GetPlan.Request, answer: Future, patience: float) -> None:
        self._supervisor.catch_up()
        try:
            world, frame, query = patiently(lambda: self._read(request), patience, self._closing)
            plan = self._supervisor.mission.planner.plan(world, query, self._closing.is_set)
        except Exception as error:
            plan, frame = failure(error), self._supervisor.maps.frame or ""
        if self._closing.is_set():
            return
        if plan.status is not Status.OK:
            goal = request.goal.pose.position
            self._node.warn(f"get_plan to ({goal.x:.2f}, {goal.y:.2f}), {plan.status}: {plan.message}")
        self._finished.append((answer, self._publisher.answer(plan, frame)))
        self._delivery.trigger()

    def _refusal(self, plan: Plan) -> Path:
        return self._publisher.answer(plan, self._supervisor.maps.frame or "")

    def _read(self, request: GetPlan.Request) -> tuple[World, str, Query]:
        settings, mission = self._node.settings, self._supervisor.mission
        world, frame, *_ = self._supervisor.maps.snapshot()
        world = corrected(world, mission.returns)
        goal = self._supervisor.read_goal(request.goal, frame, "goal")
        tolerance = RULES["planner.goal_tolerance"].checked("tolerance", request.tolerance)
        if frame_of(request.start.header):
            position, yaw = self._frames.pose(request.start, frame, "start")
            query = Query(position, goal.end, heading=yaw)
        else:
            estimate = mission.pose_estimate(self._node.now())
            world = mission.model.with_body_free(world, estimate.position, estimate.heading)
            query = query_from(estimate, goal, mission.start_filter.belief(estimate), mission.model)
            query = replace(query, coverage=mission.coverage)
        return world, frame, replace(query, alpha=settings.alpha, goal_tolerance=tolerance or None)
