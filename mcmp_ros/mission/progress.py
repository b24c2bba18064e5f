"""How far along its plan the robot is, and whether it is still where the model allows."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief
from mcmp_ros.control.reference import Activity, Report
from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.mission.risk_budget import ActivePlan
from mcmp_ros.planning.query import MissionQuery
from mcmp_ros.settings import RobotSettings, Settings

_LOST = 6.0  # standard deviations
_NOT_THERE = 4.5
_ELSEWHERE = 3.0
_SLACK = 0.02  # m; keeps a noiseless model from losing the robot over a centimetre


def reported_step(report: Report, age: float, leg: ActivePlan) -> int:
    """The next step that the tracker will run, `age` seconds after its report."""
    elapsed = int(age / leg.trajectory.dt + 1e-6) if report.activity is Activity.DRIVING else 0
    return min(report.step + elapsed, leg.trajectory.steps)


def has_left_model(report: Report, leg: ActivePlan) -> bool:
    """Whether the tracker's estimate is farther from the prediction than the noise explains."""
    if report.step < leg.wait:
        return False
    offset = report.estimate[: leg.deviation.dimension]
    is_near = math.dist(offset, leg.deviation.position_mean[report.step]) <= _LOST * _SLACK
    return not is_near and _deviations(offset, leg, report.step) > _LOST


def has_left_start(fix: PoseEstimate | None, query: MissionQuery) -> bool:
    """Whether the robot rolled on, was pushed or was relocalised while `query` was being solved."""
    if fix is None or query.belief is None:
        return False
    size = len(fix.position)
    return (
        _distance(fix.position - np.asarray(query.start), query.belief.covariance[:size, :size]) > _ELSEWHERE
    )


def missed_goal(fix: PoseEstimate | None, leg: ActivePlan, settings: Settings, now: float) -> float:
    """How far the robot has ended from the end of `leg`, if the noise cannot explain that; otherwise 0."""
    if fix is None:
        return 0.0
    robot, size = settings.robot, len(fix.position)
    body = Drive(robot, size).body(fix.position, fix.heading)  # The final turn keeps it.
    miss = math.dist(body, leg.trajectory.positions[-1] + leg.deviation.position_mean[-1]) - robot.offset
    variance = np.linalg.eigvalsh(leg.deviation.position_covariance[-1] + fix.covariance)[-1]
    explained = _NOT_THERE * math.sqrt(variance + settings.noise.bias**2 + _SLACK**2)
    return miss if miss > explained + robot.speed * max(0.0, now - fix.time) else 0.0


def known_state(report: Report | None, leg: ActivePlan) -> tuple[int, Belief] | None:
    """The tracker's latest step on `leg`, and the belief of one who knows its estimate there."""
    if not report or report.plan_id != leg.plan_id or report.step >= leg.trajectory.steps:
        return None
    return report.step, Belief.known(leg.deviation.gains.filter_covariance[report.step], report.estimate)


def nearest_step(position: Floats, leg: ActivePlan, earliest: int) -> int | None:
    """The step that a robot without a tracker has reached, or None if it is off the path."""
    offsets = position - leg.trajectory.positions[earliest:]
    nearest = int(np.argmin(np.linalg.norm(offsets, axis=1)))
    step = earliest + nearest
    stride = float(np.linalg.norm(leg.trajectory.velocities[step])) * leg.trajectory.dt
    return step if _deviations(offsets[nearest], leg, step, stride / 4) <= _ELSEWHERE else None


def heading_at(leg: ActivePlan, step: int, robot: RobotSettings) -> float | None:
    """The yaw that a differential drive has at `step` when it follows the nominal trajectory."""
    if robot.drive == "holonomic" or leg.heading is None:
        return leg.heading
    drive, heading = Drive(robot, leg.deviation.dimension), leg.heading
    for stride in np.diff(leg.trajectory.positions[: step + 1], axis=0):
        heading += drive.command(stride / robot.dt, heading).turn_rate * robot.dt
    return heading


def _deviations(offset: Floats, leg: ActivePlan, step: int, slack: float = 0.0) -> float:
    deviation = leg.deviation
    return _distance(offset - deviation.position_mean[step], deviation.position_covariance[step], slack)


def _distance(error: Floats, covariance: Floats, slack: float = 0.0) -> float:
    """In standard deviations."""
    widened = covariance + max(slack, _SLACK) ** 2 * np.eye(len(error))
    return math.sqrt(error @ np.linalg.solve(widened, error))
