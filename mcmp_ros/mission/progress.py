"""How far along its plan the robot is, and whether it is still where the model allows."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.mission.risk_budget import ActivePlan
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.planning.query import MissionQuery
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.reference import Activity, Report
from mcmp_ros.world.se2 import wrapped

_LOST = 6.0  # standard deviations
_NOT_THERE = 4.5
_OUTSIDE = 3.0
_ELSEWHERE = 3.0
_ASKEW = 0.15  # rad, within which another turn would gain little
_FINEST = 0.002  # m
_SLACK = 0.02  # m; keeps a noiseless model from losing the robot over a centimetre


def reported_step(report: Report, age: float, plan: ActivePlan) -> int:
    """The next step that the tracker will run, `age` seconds after its report."""
    elapsed = int(age / plan.trajectory.dt + 1e-6) if report.activity is Activity.DRIVING else 0
    return min(report.step + elapsed, plan.trajectory.steps)


def has_left_model(report: Report, plan: ActivePlan) -> bool:
    """Whether the tracker's estimate is farther from the prediction than the noise explains."""
    if report.step < plan.wait:
        return False
    offset = report.estimate[: plan.deviation.dimension]
    is_near = math.dist(offset, plan.deviation.position_mean[report.step]) <= _LOST * _SLACK
    return not is_near and _deviations(offset, plan, report.step) > _LOST


def has_left_tube(report: Report, plan: ActivePlan, reach: float) -> bool:
    """Whether a model that is known to be wrong is wrong enough to matter. None is exactly right.

    The yaw counts as far as it moves an outline of that `reach`.
    """
    deviation = plan.deviation
    error, covariance = (
        (report.estimate[:3] - deviation.mean[report.step, :3]),
        deviation.covariance[report.step],
    )
    scales = np.array([1.0, 1.0, reach])
    spread = covariance[:3, :3] * np.outer(scales, scales) + _FINEST**2 * np.eye(3)
    spread[2, 2] += np.trace(covariance[:2, :2]) / 2
    return float(error * scales @ np.linalg.solve(spread, error * scales)) > _OUTSIDE**2


def has_left_start(estimate: PoseEstimate | None, query: MissionQuery) -> bool:
    """Whether the robot rolled on, was pushed or was relocalised while `query` was being solved."""
    if estimate is None or query.belief is None:
        return False
    size, covariance = len(estimate.position), query.belief.covariance
    if query.heading is not None:
        turned = np.array([wrapped(estimate.heading - query.heading)])
        if _distance(turned, 2 * covariance[2:3, 2:3]) > _ELSEWHERE:  # Both yaws are single samples.
            return True
    return _distance(estimate.position - np.asarray(query.start), covariance[:size, :size]) > _ELSEWHERE


def missed_goal(estimate: PoseEstimate | None, plan: ActivePlan, settings: Settings, now: float) -> float:
    """How far the robot has ended from the end of `plan`, if the noise cannot explain that; otherwise 0."""
    if estimate is None:
        return 0.0
    end = plan.trajectory.positions[-1] + plan.deviation.position_mean[-1]
    miss = math.dist(estimate.position, end)
    variance = np.linalg.eigvalsh(plan.deviation.position_covariance[-1] + estimate.covariance)[-1]
    bias = 0.0 if estimate.is_matched else settings.noise.bias
    explained = _NOT_THERE * math.sqrt(variance + bias**2 + _SLACK**2)
    return miss if miss > explained + settings.robot.speed * max(0.0, now - estimate.time) else 0.0


def missed_yaw(estimate: PoseEstimate, plan: ActivePlan, settings: Settings) -> float:
    """How far the robot faces from the goal's yaw, if that is clearly too far; otherwise 0."""
    if plan.goal.yaw is None or plan.trajectory.yaws is None:
        return 0.0
    miss = abs(wrapped(estimate.heading - plan.goal.yaw))
    jitter = 0.0 if estimate.is_matched else _ELSEWHERE * settings.noise.yaw_bias
    return miss if miss > max(settings.mission.yaw_tolerance, _ASKEW) + jitter else 0.0


def known_state(report: Report | None, plan: ActivePlan, model: RobotModel) -> tuple[int, Belief] | None:
    """The tracker's latest step on `plan`, and the belief of one who knows its estimate there."""
    if not report or report.plan_id != plan.plan_id or report.step >= plan.trajectory.steps:
        return None
    return report.step, model.placed_by(plan.trajectory.information is not None).belief_given(
        plan.deviation.gains.filter_covariance[report.step], report.estimate
    )


def nearest_step(position: Floats, plan: ActivePlan, earliest: int) -> int | None:
    """The step that a robot without a tracker has reached, or None if it is off the path."""
    offsets = position - plan.trajectory.positions[earliest:]
    nearest = int(np.argmin(np.linalg.norm(offsets, axis=1)))
    step = earliest + nearest
    stride = float(np.linalg.norm(plan.trajectory.velocities[step])) * plan.trajectory.dt
    return step if _deviations(offsets[nearest], plan, step, stride / 4) <= _ELSEWHERE else None


def _deviations(offset: Floats, plan: ActivePlan, step: int, slack: float = 0.0) -> float:
    deviation = plan.deviation
    return _distance(offset - deviation.position_mean[step], deviation.position_covariance[step], slack)


def _distance(error: Floats, covariance: Floats, slack: float = 0.0) -> float:
    """In standard deviations."""
    widened = covariance + max(slack, _SLACK) ** 2 * np.eye(len(error))
    return math.sqrt(error @ np.linalg.solve(widened, error))
