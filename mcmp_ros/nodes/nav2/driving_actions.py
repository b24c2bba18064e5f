"""The actions that move the robot. Each turns its goal into a task, and its progress into feedback."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import (
    BackUp,
    DriveOnHeading,
    FollowPath,
    FollowWaypoints,
    NavigateThroughPoses,
    NavigateToPose,
    Spin,
    Wait,
)

from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.nav2 import codes
from mcmp_ros.nav2.runner import PREEMPTED, Progress
from mcmp_ros.nav2.tasks import Manoeuvre, Navigation, PathFollowing, Task, Waypoints
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import pose_message, seconds_of, stamp_of
from mcmp_ros.nodes.nav2.conversions import (
    duration_of,
    listed,
    missed_waypoint,
    poses_from,
    show_errors,
    show_statuses,
)
from mcmp_ros.nodes.nav2.director import Director, Order
from mcmp_ros.nodes.nav2.serving import Call, ServerNode
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route import Route


class DrivingActions:
    def __init__(self, node: SettingsNode, servers: ServerNode, director: Director, frames: Frames) -> None:
        self._node, self._director, self._frames = node, director, frames
        if not node.options["bt_navigator"]:
            servers.serve(NavigateToPose, "navigate_to_pose", self._navigate_to_pose)
            servers.serve(NavigateThroughPoses, "navigate_through_poses", self._navigate_through_poses)
        servers.serve(FollowWaypoints, "follow_waypoints", self._follow_waypoints)
        servers.serve(FollowPath, "follow_path", self._follow_path)
        servers.serve(Spin, "spin", self._spin)
        servers.serve(BackUp, "backup", self._back_up)
        servers.serve(DriveOnHeading, "drive_on_heading", self._drive_on_heading)
        servers.serve(Wait, "wait", self._wait)

    def _order(
        self, call: Call, build: Callable[[str], Task], result: Callable[[Any, Plan], Any],
        feedback: Callable[[Any, Progress], Any],
    ) -> None:  # fmt: skip
        """`result` and `feedback` get the task too. The first gets None for one that could not be built."""

        def report(outcome: Plan) -> None:
            message = result(order.task, outcome)
            message.error_msg = "" if outcome.status is Status.OK else outcome.message
            if outcome is PREEMPTED:
                message.error_code = 0
            call.finish(message, outcome.status is Status.OK)

        def progress() -> Any:
            latest = self._director.runner.progress
            return feedback(order.task, latest) if latest and latest.task is order.task else None

        order = Order(build, report)
        call.cancel, call.feedback = lambda: self._director.cancel(order), progress
        self._director.submit(order)

    def _goals(self, poses: list[PoseStamped], frame: str) -> list[Goal]:
        return [self._director.read_goal(pose, frame, f"Pose {index}") for index, pose in enumerate(poses)]

    def _navigation(self, request: Any, poses: list[PoseStamped], frame: str) -> Navigation:
        if request.behavior_tree:
            raise InvalidInput(
                f"The goal names the tree {request.behavior_tree!r}, and no tree runs here. Leave "
                "behavior_tree empty, or launch with bt_navigator:=true."
            )
        return Navigation(self._goals(poses, frame))

    def _robot(self, progress: Progress) -> PoseStamped:
        robot = PoseStamped(pose=pose_message(progress.pose, progress.pose[2]))
        robot.header.frame_id, robot.header.stamp = self._director.maps.frame, stamp_of(self._node.now())
        return robot

    def _filled(self, feedback: Any, progress: Progress) -> Any:
        feedback.current_pose = self._robot(progress)
        show_errors(feedback, progress)
        feedback.navigation_time = duration_of(progress.elapsed)
        feedback.estimated_time_remaining = duration_of(progress.duration)
        feedback.distance_remaining, feedback.number_of_recoveries = (
            progress.distance,
            min(progress.stops, 32767),
        )
        return feedback

    def _navigate_to_pose(self, call: Call) -> None:
        self._order(
            call,
            lambda frame: self._navigation(call.request, [call.request.pose], frame),
            lambda _, outcome: NavigateToPose.Result(error_code=codes.TO_POSE.of(outcome.status)),
            lambda _, progress: self._filled(NavigateToPose.Feedback(), progress),
        )

    def _navigate_through_poses(self, call: Call) -> None:
        poses = listed(call.request.poses)

        def result(task: Task | None, outcome: Plan) -> Any:
            code = codes.THROUGH_POSES.of(outcome.status) if poses else codes.NO_VIAPOINTS_GIVEN
            message, has_failed = (
                NavigateThroughPoses.Result(error_code=code),
                outcome.status is not Status.CANCELLED,
            )
            show_statuses(message, poses, (task.index if task else 0) + (code == 0), has_failed)
            return message

        def feedback(task: Task, progress: Progress) -> Any:
            message = NavigateThroughPoses.Feedback(number_of_poses_remaining=len(poses) - task.index)
            show_statuses(message, poses, task.index)
            return self._filled(message, progress)

        self._order(call, lambda frame: self._navigation(call.request, poses, frame), result, feedback)

    def _follow_waypoints(self, call: Call) -> None:
        request, options = call.request, self._node.options

        def build(frame: str) -> Task:
            return Waypoints(
                self._goals(request.poses, frame), request.goal_index, request.number_of_loops,
                options["waypoint_pause"], options["stop_on_failure"],
            )  # fmt: skip

        def result(task: Waypoints | None, outcome: Plan) -> Any:
            message = FollowWaypoints.Result(error_code=codes.WAYPOINTS.of(outcome.status))
            message.missed_waypoints = [
                missed_waypoint(index, request.poses[index], codes.TO_POSE.of(why.status), why.message)
                for index, why in (task.missed if task else ())
            ]
            if not request.poses:
                message.error_code = getattr(message, "NO_VALID_WAYPOINTS", message.UNKNOWN)
            elif message.missed_waypoints and outcome.status not in (Status.OK, Status.CANCELLED):
                message.error_code = getattr(message, "STOP_ON_MISSED_WAYPOINT", message.UNKNOWN)
            return message

        self._order(
            call, build, result, lambda task, _: FollowWaypoints.Feedback(current_waypoint=task.index)
        )

    def _follow_path(self, call: Call) -> None:
        def build(frame: str) -> Task:
            route = Route(poses_from(call.request.path, self._frames, frame), self._node.spec.kinematics)
            is_open = self._node.options["use_final_approach_orientation"]
            return PathFollowing.along(
                route, not is_open and self._node.settings.mission.yaw_tolerance < math.pi
            )

        def result(task: Task | None, outcome: Plan) -> Any:
            table = codes.PATH_BLOCKED if task and task.has_driven else codes.PATH_REFUSED
            return FollowPath.Result(error_code=table.of(outcome.status))

        self._order(call, build, result, self._path_feedback)

    def _path_feedback(self, task: PathFollowing, progress: Progress) -> Any:
        message = FollowPath.Feedback()
        if not hasattr(message, "tracking_feedback"):
            message.distance_to_goal, message.speed = progress.distance, progress.speed
            return message
        assert task.route
        tracking, given = message.tracking_feedback, task.route.given[:, :2]
        tracking.robot_pose, tracking.speed = self._robot(progress), progress.speed
        tracking.header, tracking.remaining_path_length = tracking.robot_pose.header, progress.distance
        tracking.distance_to_goal = math.dist(progress.pose[:2], given[-1])
        tracking.current_path_index = int(np.linalg.norm(given - task.route.ahead[0, :2], axis=1).argmin())
        show_errors(tracking, progress)
        return message

    def _manoeuvre(
        self, call: Call, kind: Any, table: codes.Codes, motion: Callable[[], dict[str, float]],
        feedback: Callable[[float], Any],
    ) -> None:  # fmt: skip
        began, allowance = self._node.now(), seconds_of(call.request.time_allowance)
        self._order(
            call,
            lambda _: Manoeuvre(self._director.mission, self._node.now(), max(allowance, 0.0), **motion()),
            lambda _, outcome: kind.Result(
                error_code=table.of(outcome.status), total_elapsed_time=duration_of(self._node.now() - began)
            ),
            lambda task, _: feedback(task.share_done),
        )

    def _spin(self, call: Call) -> None:
        turn = call.request.target_yaw
        self._manoeuvre(
            call, Spin, codes.SPIN, lambda: {"turn": turn},
            lambda share: Spin.Feedback(angular_distance_traveled=share * turn),
        )  # fmt: skip

    def _back_up(self, call: Call) -> None:
        self._drive_straight(
            call, BackUp, codes.BACK_UP, -abs(call.request.target.x), -abs(call.request.speed)
        )

    def _drive_on_heading(self, call: Call) -> None:
        self._drive_straight(
            call, DriveOnHeading, codes.DRIVE_ON_HEADING, call.request.target.x, call.request.speed
        )

    def _drive_straight(self, call: Call, kind: Any, table: codes.Codes, ahead: float, speed: float) -> None:
        def motion() -> dict[str, float]:
            if call.request.target.y or call.request.target.z:
                raise InvalidInput("The robot drives only along x.")
            if ahead * speed < 0:
                raise InvalidInput("target.x and speed must have the same sign.")
            if not ahead < 0:
                return {"back": -ahead, "speed": speed}
            if not (limit := self._node.options["max_reverse_speed"]):
                raise InvalidInput("The robot may not reverse: max_reverse_speed is 0.")
            robot = self._node.settings.robot
            cruising = limit * (robot.speed / robot.max_speed if robot.max_speed else 1.0)
            return {"back": -ahead, "speed": min(-speed or cruising, cruising)}

        self._manoeuvre(
            call, kind, table, motion, lambda share: kind.Feedback(distance_traveled=share * abs(ahead))
        )

    def _wait(self, call: Call) -> None:
        began, length = self._node.now(), seconds_of(call.request.time)

        def finish(has_succeeded: bool) -> None:
            call.finish(Wait.Result(total_elapsed_time=duration_of(self._node.now() - began)), has_succeeded)

        def feedback() -> Any:
            left = length - abs(self._node.now() - began)
            if left <= 0 or not self._director.lifecycle.is_active:
                finish(left <= 0)
            return Wait.Feedback(time_left=duration_of(left))

        call.cancel, call.feedback = lambda: finish(False), feedback
