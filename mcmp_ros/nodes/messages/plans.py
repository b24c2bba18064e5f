"""Plans, certificates and the tracker's state as stock messages, and back."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Vector3
from nav_msgs.msg import Path
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.files.result import certificate_document
from mcmp_ros.limits import check_steps
from mcmp_ros.mission.updates import MissionUpdate
from mcmp_ros.nodes.messages.dynamic_obstacles import account_from, movers_from
from mcmp_ros.nodes.messages.geometry import planar_yaws, seconds_of
from mcmp_ros.nodes.messages.numbers import bounded, numbers_in, semidefinite
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.robots.base.prior import checked_learnt
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Outline, Settings
from mcmp_ros.tracking.reference import Activity, Reference, Report, Tube

SECOND = 10**9
_ROUNDING = 1e-9  # rad


def nanoseconds_of(stamp: Time) -> int:
    return stamp.sec * SECOND + stamp.nanosec


def diagnostics(
    header: Header, name: str, level: bytes, message: str, values: Mapping[str, Any]
) -> DiagnosticArray:
    """One status. Numbers keep every digit, arrays become flat JSON lists, and None is left out."""
    pairs = [
        KeyValue(
            key=key, value=json.dumps(value.ravel().tolist()) if isinstance(value, np.ndarray) else str(value)
        )
        for key, value in values.items()
        if value is not None
    ]
    status = DiagnosticStatus(level=level, name=name, message=message, values=pairs)
    return DiagnosticArray(header=header, status=[status])


def values_of(message: DiagnosticArray) -> dict[str, str]:
    """The first status's values, with its text under `message`."""
    if not message.status:
        return {}
    return {"message": message.status[0].message} | {
        pair.key: pair.value for pair in message.status[0].values
    }


def certificate_values(plan: Plan, settings: Settings, model: str) -> dict[str, Any]:
    """What every certificate holds. A failure has NaN for the figures that it lacks."""
    absent = Certificate(settings.alpha, math.nan, math.nan, math.nan, settings.confidence, 0, 0)
    return {
        "status": plan.status.value,
        "cost": math.nan if plan.cost is None else plan.cost,
        **certificate_document(plan.certificate or absent),
        "model_fingerprint": model,
    }


def mission_values(update: MissionUpdate) -> dict[str, Any]:
    """What a mission's certificate adds: the budget, and all that the tracker needs beside the trajectory."""
    values: dict[str, Any] = {
        "mission": update.phase.value,
        "alpha": update.alpha,
        "risk_spent": update.spent,
        "risk_remaining": max(0.0, update.alpha - update.spent),
        "risk_imposed": update.risk_imposed,
        "risk_total": update.risk_total,
    }
    if update.reference:
        shared = (
            "plan_id",
            "first_step",
            "continues",
            "handover_step",
            "stop_step",
            "filter_covariance",
        )
        values |= {name: getattr(update.reference, name) for name in shared}
        values["unseen_area"] = update.reference.unseen_area or None
        values["footprint"] = np.array(update.reference.outline) if update.reference.outline else None
        values["learnt"] = json.dumps(update.reference.learnt)
        if update.reference.first_step == 0:  # A tracker joins no plan later.
            values["yaws"] = update.reference.trajectory.yaws
            if (information := update.reference.trajectory.information) is not None:
                values |= _information_values(information)
        if update.plan.covariances is not None:
            values["tube"] = np.array(Tube.of(update.plan.covariances, update.alpha))
    return values


def certificate_from(values: Mapping[str, str]) -> Certificate:
    figures = ("alpha", "collision_probability", "standard_error", "upper_bound", "confidence")
    alpha, probability, error, bound, confidence = (float(values[name]) for name in figures)
    return Certificate(
        alpha, probability, error, bound, confidence, int(values["particles"]), int(values["seed"])
    )


def positions_of(path: Path) -> Floats:
    return np.array([[pose.pose.position.x, pose.pose.position.y] for pose in path.poses]).reshape(-1, 2)


def yaws_of(path: Path) -> Floats:
    return planar_yaws(pose.pose.orientation for pose in path.poses)


def lease_of(
    values: Mapping[str, str], stamp: Time
) -> tuple[int, int | None, ContactAccount, Outline | None]:
    """A certificate's plan, stop step, account and body. Raises InvalidInput unless it holds."""
    try:
        if values["status"] != Status.OK.value or not certificate_from(values).holds:
            raise InvalidInput("The trajectory's certificate does not hold.")
        stop_step = int(values["stop_step"]) if "stop_step" in values else None
        outline = tuple(numbers_in(values["footprint"]).tolist()) if "footprint" in values else None
        return int(values.get("plan_id", nanoseconds_of(stamp))), stop_step, account_from(values), outline
    except InvalidInput:
        raise
    except (KeyError, ValueError) as error:
        raise InvalidInput(f"The trajectory's certificate cannot be read: {error!r}.") from None


def reference_from(
    message: MultiDOFJointTrajectory,
    values: Mapping[str, str],
    model_for: Callable[[dict[str, float]], RobotModel],
) -> Reference:
    """A trajectory with its certificate. Raises InvalidInput if either is malformed."""
    plan_id, stop_step, account, outline = lease_of(values, message.header.stamp)
    check_steps(len(message.points) - 1)
    try:
        model = model_for(learnt := checked_learnt(json.loads(values.get("learnt", "{}"))))
        trajectory = _trajectory_from(message.points, values, model.settings)
        covariance = model.initial_belief.filter_covariance
        if "filter_covariance" in values:
            covariance = numbers_in(values["filter_covariance"]).reshape(covariance.shape)
        tube = Tube(*numbers_in(values["tube"])) if "tube" in values else None
        unseen_area = numbers_in(values.get("unseen_area", "0")).item()
        first_step, continues, handover = (
            int(values.get(key, 0)) for key in ("first_step", "continues", "handover_step")
        )
    except (IndexError, TypeError, ValueError) as error:
        raise InvalidInput(f"The trajectory or its certificate is malformed: {error}.") from None
    return Reference(
        plan_id, values.get("model_fingerprint", ""), seconds_of(message.header.stamp), trajectory,
        covariance, first_step, continues, handover, stop_step, tube, account, learnt, unseen_area, outline,
    )  # fmt: skip


def report_values(report: Report) -> dict[str, Any]:
    names = ("plan_id", "step", "estimate", "saturated_steps")
    values = {"activity": report.activity.value} | {name: getattr(report, name) for name in names}
    learnt = None if report.learnt is None else json.dumps(report.learnt)
    return {
        **values,
        "refutation": report.refutation or None,
        "learnt": learnt,
        "lingered": report.lingered or None,
    }


def report_from(message: DiagnosticArray, states: int) -> Report:
    """Raises InvalidInput unless it is a tracker's state, with an estimate of `states` while driving."""
    values = values_of(message)
    try:
        activity, step = Activity(values["activity"]), int(values["step"])
        estimate = numbers_in(values["estimate"])
        if step < 0 or (activity is Activity.DRIVING and estimate.shape != (states,)):
            raise ValueError("its step or estimate does not fit")
        return Report(
            activity,
            int(values["plan_id"]),
            step,
            estimate,
            values["message"],
            int(values["saturated_steps"]),
            values.get("refutation", ""),
            movers_from(values, seconds_of(message.header.stamp)),
            account_from(values),
            checked_learnt(json.loads(values["learnt"])) if "learnt" in values else None,
            numbers_in(values.get("lingered", "0")).item(),
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidInput(f"Ignoring a malformed tracker_state: {error!r}.") from None


def _trajectory_from(
    points: Sequence[MultiDOFJointTrajectoryPoint], values: Mapping[str, str], settings: Settings
) -> Trajectory:
    positions, dt = _planar([point.transforms[0].translation for point in points]), settings.robot.dt
    trajectory = Trajectory.of_poses(np.column_stack([positions, _yaws_from(points, values)]), dt)
    information = _information_from(values, len(points)) if "information" in values else None
    return replace(trajectory, information=information)


def _yaws_from(points: Sequence[MultiDOFJointTrajectoryPoint], values: Mapping[str, str]) -> Floats:
    """Quaternions wrap and round, so the yaws that were certified come with the certificate."""
    shown = bounded(planar_yaws(point.transforms[0].rotation for point in points))
    yaws = numbers_in(values["yaws"]) if "yaws" in values else shown
    if yaws.shape != shown.shape or np.abs(np.sin((yaws - shown) / 2)).max() > _ROUNDING:
        raise ValueError("the certificate's yaws are not the trajectory's")
    return yaws


def _information_values(information: Floats) -> dict[str, Floats]:
    """It is constant for long stretches, so only the steps at which it changes are sent."""
    steps = np.flatnonzero(np.append(True, (information[1:] != information[:-1]).any(axis=(1, 2))))
    return {"information_steps": steps, "information": information[steps]}


def _information_from(values: Mapping[str, str], count: int) -> Floats:
    steps = numbers_in(values.get("information_steps", "[]"))
    lengths = np.diff(steps, append=count).astype(int)
    if len(steps) == 0 or steps[0] != 0 or lengths.sum() != count or lengths.min() < 1:
        raise ValueError("the certificate's information_steps are not the trajectory's")
    changes = np.array(json.loads(values["information"]), float).reshape(len(steps), 3, 3)
    return np.repeat(semidefinite(changes), lengths, axis=0)


def _planar(vectors: list[Vector3]) -> Floats:
    return bounded(np.array([[vector.x, vector.y] for vector in vectors]).reshape(-1, 2))
