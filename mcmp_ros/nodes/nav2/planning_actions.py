"""The servers that plan or judge a path, on the worker. They never move the robot."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import ComputePathThroughPoses, ComputePathToPose, SmoothPath
from nav2_msgs.srv import IsPathValid
from nav_msgs.msg import Path

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.mission.replanning import failure, query_from
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.nav2 import codes
from mcmp_ros.nav2.paths import judge_path, plan_path
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.nav2.conversions import duration_of, listed, poses_from, report_success
from mcmp_ros.nodes.nav2.director import Director
from mcmp_ros.nodes.nav2.serving import Call, ServerNode
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.planner.plan_service import MAY_COME, patiently
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.settings import NO_OUTLINE
from mcmp_ros.world.corrections import corrected
from mcmp_ros.world.world import World


class _Issued(NamedTuple):
    goals: list[Goal]
    poses: Floats
    path: Path


class PlanningActions:
    def __init__(
        self, node: SettingsNode, servers: ServerNode, director: Director, frames: Frames,
        publisher: PlanPublisher,
    ) -> None:  # fmt: skip
        self._node, self._servers, self._director, self._frames = node, servers, director, frames
        self._publisher = publisher
        self._closing = threading.Event()
        self._issued: deque[_Issued] = deque(maxlen=4)
        servers.serve(ComputePathToPose, "compute_path_to_pose", self._to_pose)
        servers.serve(ComputePathThroughPoses, "compute_path_through_poses", self._through_poses)
        servers.serve(SmoothPath, "smooth_path", self._smooth)
        servers.answer_aside(IsPathValid, "is_path_valid", self._is_path_valid)

    def close(self) -> None:
        self._closing.set()

    def _to_pose(self, call: Call) -> None:
        self._submit(
            call,
            [*getattr(call.request, "viapoints", ()), call.request.goal],
            ComputePathToPose,
            codes.TO_POSE,
        )

    def _through_poses(self, call: Call) -> None:
        self._submit(call, listed(call.request.goals), ComputePathThroughPoses, codes.THROUGH_POSES)

    def _submit(self, call: Call, poses: list[PoseStamped], kind: Any, table: codes.Codes) -> None:
        began, patience, cancelled = time.monotonic(), self._director.patience(), threading.Event()
        start = call.request.start if call.request.use_start else None

        def is_cancelled() -> bool:
            return cancelled.is_set() or self._closing.is_set()

        def work() -> None:
            result = kind.Result()
            try:
                result.path = patiently(
                    lambda: self._path(start, poses, is_cancelled), patience, self._closing
                )
            except Exception as error:
                refusal = failure(error)
                self._publisher.answer(refusal, self._director.maps.frame or "")
                self._node.warn(f"No path, {refusal.status}: {refusal.message}")
                result.error_code = table.of(refusal.status) if poses else codes.NO_VIAPOINTS_GIVEN
                result.error_msg = refusal.message
            result.planning_time = duration_of(time.monotonic() - began)
            call.finish(result, result.error_code == 0)

        def cancel() -> None:
            cancelled.set()
            call.finish(kind.Result(), False)

        call.cancel = cancel
        self._servers.worker.submit(work)

    def _smooth(self, call: Call) -> None:
        """The path as it would be driven from its first pose. It is always checked for collisions."""
        began, cancelled = time.monotonic(), threading.Event()

        def work() -> None:
            result, mission = SmoothPath.Result(), self._director.mission
            try:
                world, frame = self._world()
                poses = poses_from(call.request.path, self._frames, frame)
                plan = judge_path(
                    mission.planner, world, poses, None, mission.alpha,
                    lambda: cancelled.is_set() or self._closing.is_set(),
                )  # fmt: skip
                plan.require()
                result.path, result.was_completed = self._publisher.answer(plan, frame), True
            except Exception as error:
                refusal = failure(error)
                result.error_code, result.error_msg = codes.SMOOTH_PATH.of(refusal.status), refusal.message
            result.smoothing_duration = duration_of(time.monotonic() - began)
            call.finish(result, result.was_completed)

        call.cancel = cancelled.set
        self._servers.worker.submit(work)

    def _world(self) -> tuple[World, str]:
        self._director.catch_up()
        world, frame, *_ = self._director.maps.snapshot()
        if problem := self._director.filters.problem:
            raise McmpError(problem.message, problem.status)
        return corrected(world, self._director.mission.believed_returns), frame

    def _path(
        self, start: PoseStamped | None, poses: list[PoseStamped], cancelled: Callable[[], bool]
    ) -> Path:
        if not poses:
            raise InvalidInput("The list of goals is empty.")
        (world, frame), mission, now = self._world(), self._director.mission, self._node.now()
        goals = [self._director.read_goal(pose, frame, f"Goal {index}") for index, pose in enumerate(poses)]
        if start is None and (followed := self._followed(goals)):
            return followed
        if start is None:
            estimate = replace(mission.pose_estimate(now), velocity=None)
            query = query_from(estimate, goals[-1], mission.start_filter.belief(estimate), mission.model)
            query = replace(query, coverage=mission.coverage)
            budget = self._director.runner.budget(goals[-1].position, now)
        else:
            position, yaw = self._frames.pose(start, frame, "The start")
            query, budget = MissionQuery(position, goals[-1].end, heading=yaw), mission.alpha
        world = mission.model.with_body_free(world, np.asarray(query.start), query.heading)
        plan = plan_path(self._director.mission.planner, world, query, goals[:-1], budget, cancelled)
        plan.require()
        path = self._publisher.answer(plan, frame)
        self._issued.append(_Issued(goals, poses_from(path, self._frames, frame), path))
        return path

    def _followed(self, goals: list[Goal]) -> Path | None:
        """The very path that the robot follows to these goals, while it holds. A tree then sends none."""
        route = self._director.runner.valid_route
        for issued in self._issued:
            if route and len(goals) <= len(issued.goals) and np.array_equal(route.given, issued.poses):
                is_same = all(map(Goal.is_close_to, goals[::-1], issued.goals[::-1]))
                return issued.path if is_same else None
        return None

    def _is_path_valid(self, request: Any, response: Any) -> None:
        if getattr(request, "footprint", "") not in ("", NO_OUTLINE):
            self._node.warn("is_path_valid judges only the robot's own footprint. Leave the request's empty.")
            return
        status = self._judge(request.path).status
        response.is_valid = status is Status.OK
        report_success(response, status not in MAY_COME)

    def _judge(self, path: Path) -> Plan:
        try:
            (world, frame), runner, now = self._world(), self._director.runner, self._node.now()
            poses, route, robot = poses_from(path, self._frames, frame), runner.valid_route, None
            if route and route.ends_with(poses) and self._director.mission.ahead:
                return Plan(Status.OK)
            with suppress(McmpError):
                robot = self._director.mission.pose_estimate(now).position
            budget = runner.budget(poses[-1, :2], now)
            plan = judge_path(
                self._director.mission.planner, world, poses, robot, budget, self._closing.is_set
            )
        except Exception as error:
            plan = failure(error)
        if plan.status is not Status.OK:
            self._node.warn(f"A path is not valid, {plan.status}: {plan.message}", kind="is_path_valid")
        return plan
