"""Nav2's messages, in the shapes that Jazzy, Kilted and Lyrical give them."""

from collections.abc import Sequence
from typing import Any

import nav2_msgs.msg
import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.duration import Duration

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nav2.runner import Progress
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import frame_of
from mcmp_ros.world.se2 import rotated

PENDING, COMPLETED, FAILED = 0, 1, 3  # Kilted's WaypointStatus


def duration_of(seconds: float) -> Any:
    return Duration(nanoseconds=round(min(max(seconds, 0.0), 1e9) * 1e9)).to_msg()


def report_success(response: Any, success: bool) -> Any:
    """From Lyrical on, a tree fails unless a service says so."""
    if hasattr(response, "success"):
        response.success = success
    return response


def show_errors(feedback: Any, progress: Progress) -> None:
    """Fill in Lyrical's tracking errors, where `feedback` has them."""
    if hasattr(feedback, "position_tracking_error"):
        feedback.position_tracking_error, feedback.heading_tracking_error = progress.errors


def listed(poses: Any) -> list[PoseStamped]:
    """Jazzy sends a list, and Kilted a Goals, whose frame stands for any that a pose leaves out."""
    if not hasattr(poses, "goals"):
        return list(poses)
    for pose in poses.goals:
        pose.header.frame_id = pose.header.frame_id or poses.header.frame_id
    return list(poses.goals)


def poses_from(path: Path, frames: Frames, target: str) -> Floats:
    """Rows of x, y and yaw in the frame `target`. Raises McmpError."""
    if not path.poses:
        raise InvalidInput("The path has no poses.")
    parts = ((each.pose.position, each.pose.orientation) for each in path.poses)
    rows = np.array([[p.x, p.y, q.x, q.y, q.z, q.w] for p, q in parts])
    if not (is_sound := (np.abs(rows) <= MAX_COORDINATE).all(axis=1)).all():
        raise InvalidInput(f"Pose {is_sound.argmin()} of the path is not finite.")
    origin = PoseStamped()
    origin.header.frame_id = frame_of(path.header) or frame_of(path.poses[0].header)
    shift, turn = frames.pose(origin, target, "The path")
    x, y, z, w = rows[:, 2:].T
    yaws = np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    axes = np.array([rotated(axis, turn) for axis in np.eye(2)])
    return np.column_stack([shift + rows[:, :2] @ axes, turn + yaws])


def missed_waypoint(index: int, pose: PoseStamped, code: int, message: str) -> Any:
    if hasattr(nav2_msgs.msg, "WaypointStatus"):
        return _status(index, pose, FAILED, error_code=code, error_msg=message)
    return nav2_msgs.msg.MissedWaypoint(index=index, goal=pose, error_code=code)


def show_statuses(message: Any, poses: Sequence[PoseStamped], passed: int, has_failed: bool = False) -> None:
    """Fill in `waypoint_statuses`, where `message` has them."""
    if hasattr(message, "waypoint_statuses"):
        states = [*[COMPLETED] * passed, FAILED if has_failed else PENDING, *[PENDING] * len(poses)]
        message.waypoint_statuses = [_status(index, pose, states[index]) for index, pose in enumerate(poses)]


def _status(index: int, pose: PoseStamped, state: int, **error: Any) -> Any:
    return nav2_msgs.msg.WaypointStatus(
        waypoint_status=state, waypoint_index=index, waypoint_pose=pose, **error
    )
