"""Stopping along the path. A base that is just sent zero brakes straight on, and in a bend hits the wall."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.polyline import arc_lengths, interpolated, lengths

_SHORT = 0.1  # m. Within this braking distance, a straight line stays close to any path.
# Shares of robot.max_acceleration: for steering and braking together, and at least for braking.
_TOGETHER, _LEAST = 0.9, 0.4


def braking(trajectory: Trajectory, step: int, robot: RobotSettings) -> Trajectory | None:
    """The motion from `step` to rest along the path, or None where a zero command will do."""
    if step >= trajectory.steps:
        return None
    points, stations = _stations(trajectory, step, robot)
    if stations is None:
        return None
    visited = interpolated(stations, arc_lengths(points), points)
    if trajectory.accelerations is None:
        return Trajectory.through(visited[1:], robot.dt)
    return Trajectory.from_spline(np.vstack([visited, visited[-1]]), robot.dt)


def last_step_reached(trajectory: Trajectory, step: int, robot: RobotSettings) -> int:
    """How far along its plan a robot gets when it is sent a stop at `step`, which takes a step to arrive."""
    if step + 1 >= trajectory.steps or not robot.max_acceleration:
        return step + 1
    points, stations = _stations(trajectory, step + 1, robot)
    arcs = arc_lengths(points)
    reach = arcs[1] + (arcs[1] / robot.dt) ** 2 / (2 * robot.max_acceleration)
    first = step + (trajectory.accelerations is not None)  # A spline's points lie half a step on.
    return first + int(np.searchsorted(arcs, reach if stations is None else stations[-1]))


def settling_time(robot: RobotSettings) -> float:
    """Seconds from sending a stop until the robot is at rest."""
    if not robot.max_acceleration:
        return 2 * robot.dt
    share = 1.0 if robot.speed**2 < 2 * robot.max_acceleration * _SHORT else (_TOGETHER + _LEAST) / 2
    return 2 * robot.dt + robot.speed / (share * robot.max_acceleration)


def _stations(trajectory: Trajectory, step: int, robot: RobotSettings) -> tuple[Floats, Floats | None]:
    """The polyline whose first stride is the present velocity, and how far along it each step ends."""
    if trajectory.accelerations is None:
        points = trajectory.positions[np.maximum(np.arange(step - 1, trajectory.steps + 1), 0)]
    else:
        points = trajectory.after(step).spline
    arcs, strides = arc_lengths(points), np.diff(points, axis=0)
    stride, limit = arcs[1], robot.max_acceleration * robot.dt**2
    if not limit or stride**2 < 2 * limit * _SHORT:
        return points, None
    planned = np.diff(arcs)
    turns = lengths(np.diff(strides / np.maximum(planned, 1e-12)[:, None], axis=0, prepend=0))
    stations = [0.0, stride]
    while stations[-1] < arcs[-1]:
        ahead = np.searchsorted(arcs, stations[-1], side="right") - 1
        steering = stride * turns[ahead]
        stride -= math.sqrt(max((_TOGETHER * limit) ** 2 - steering**2, (_LEAST * limit) ** 2))
        stride = min(stride, planned[ahead])
        if stride <= 0:
            break
        stations.append(min(stations[-1] + stride, arcs[-1]))
    return points, np.array(stations)
