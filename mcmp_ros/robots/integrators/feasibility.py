"""Whether the base can drive another planner's path, and a timing of it that the base can.

The rules are the planner's own, so its plans pass. A robot with no stated limits can drive anything.
"""

import logging
import math
from dataclasses import replace
from typing import NoReturn

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.integrators.lead_in import lead_in
from mcmp_ros.robots.integrators.timing import Timer
from mcmp_ros.robots.lqg import Lqg
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import RobotSettings, Settings
from mcmp_ros.world.polyline import lengths, waypoints

_CORNER_CUT = 1e-3  # m
_ROUNDING = 1e-3  # Of a limit: a file's positions have only so many digits.
_STILL = 1e-9  # m in a step
REMEDY = "Time it within the limits with `mcmp certify --resample`, or `certify_path(..., resample=True)`."


def timed(path: Floats, settings: Settings, lqg: Lqg) -> Trajectory:
    """From rest to rest along a polyline, at up to `robot.speed`. Raises InvalidInput."""
    robot = settings.robot
    if not _is_limited(robot):
        return Trajectory.through(waypoints(path, robot.speed * robot.dt, _CORNER_CUT), robot.dt)
    limits, double = MotionLimits.of(robot, lqg), robot.model == "double_integrator"
    wait = lead_in(lqg, limits, None, settings.alpha, double)
    if double:  # As in a plan, the timed points are the spline's control points.
        limits = replace(limits, acceleration=min(limits.acceleration, robot.effort_weight**-0.5))
    trajectory = Timer(limits, path[0], 0 * path[0] if double else None, _CORNER_CUT).trajectory(path)
    if trajectory is None:
        raise InvalidInput("No timing of the path keeps the robot's limits. Round its sharpest corners.")
    if double:
        trajectory = Trajectory.from_spline(np.vstack([trajectory.positions, path[-1]]), robot.dt)
    return trajectory.delayed(wait)


def check_drivable(path: Floats, settings: Settings, lqg: Lqg, velocity: Floats | None = None) -> None:
    """Raise InvalidInput unless the robot can visit `path`, one position per step, and then stop.

    It starts with `velocity`, by default at rest.
    """
    robot = settings.robot
    if not _is_limited(robot):
        return
    limits, double = MotionLimits.of(replace(robot, speed=math.inf), lqg), robot.model == "double_integrator"
    velocities = _velocities(path, 0 * path[0] if velocity is None else velocity, robot)
    speeds, accelerations = lengths(velocities), lengths(np.diff(velocities, axis=0)) / robot.dt

    too_fast = speeds > np.maximum(limits.speed, np.minimum.accumulate(speeds)) * (1 + _ROUNDING)
    if too_fast.any():  # A start that is too fast may only slow down.
        worst = int((speeds * too_fast).argmax())
        step = worst if double else worst - 1
        _refuse(path, step, robot, "a speed", speeds[worst], limits.speed, "m/s", "max_speed")
    if accelerations.max(initial=0.0) > limits.acceleration * (1 + _ROUNDING):
        step = int(accelerations.argmax())
        need = "an acceleration"
        _refuse(path, step, robot, need, accelerations[step], limits.acceleration, "m/s²", "max_acceleration")
    if speeds[-1] > _ROUNDING * speeds.max():
        raise InvalidInput(
            f"A double integrator that visits these positions passes the last, {place(path[-1])}, at "
            f"{speeds[-1]:.3g} m/s instead of stopping. {REMEDY}"
        )
    _check_lead_in(path, settings, lqg, float(speeds.max()), float(accelerations.max(initial=0.0)))
    if limits.cramped:
        logging.getLogger("mcmp_ros").warning(
            "The feedback has little headroom under %s, and the certificate does not cover saturation. "
            "Raise that limit, or tracking.control_weight.", " and ".join(limits.cramped),
        )  # fmt: skip


def _is_limited(robot: RobotSettings) -> bool:
    return bool(robot.max_speed or robot.max_acceleration)


def _velocities(path: Floats, initial: Floats, robot: RobotSettings) -> Floats:
    """From `initial` to the last, such that rows k and k + 1 differ by what is applied at position k."""
    means = np.diff(path, axis=0) / robot.dt
    if robot.model == "single_integrator":
        return np.vstack([initial, means, 0 * initial])
    # A held acceleration makes each step's mean the average of its ends: v[k + 1] = 2 mean[k] - v[k].
    signs = (-1.0) ** np.arange(len(path))[:, None]
    return signs * np.cumsum(signs * np.vstack([initial, 2 * means]), axis=0)


def _check_lead_in(path: Floats, settings: Settings, lqg: Lqg, speed: float, acceleration: float) -> None:
    """The feedback must have room to pull in the start's error: the path waits, or leaves it enough."""
    robot = settings.robot
    moved = lengths(path - path[0]) > _STILL
    if not moved.any():
        return
    waited, double = int(moved.argmax()) - 1, robot.model == "double_integrator"
    limits = MotionLimits.of(replace(robot, speed=max(robot.speed, speed)), lqg)
    if waited >= lead_in(lqg, limits, None, settings.alpha, double):
        return
    spare = max(limits.spare[0], limits.full[0] - speed), max(limits.spare[1], limits.full[1] - acceleration)
    wait = lead_in(lqg, replace(limits, spare=spare), None, settings.alpha, double)
    if waited < wait:
        raise InvalidInput(
            f"The path leaves {place(path[0])} after {waited * robot.dt:.3g} s, and the feedback needs "
            f"{wait * robot.dt:.3g} s there to correct the initial error within the limits. {REMEDY}"
        )


def _refuse(
    path: Floats, step: int, robot: RobotSettings,
    quantity: str, needed: float, allowed: float, unit: str, name: str,
) -> NoReturn:  # fmt: skip
    role = {len(path) - 1: " to stop", 0: " to set off"}.get(step, "") if unit == "m/s²" else ""
    raise InvalidInput(
        f"At one position per {robot.dt:g} s, the path needs {quantity} of {needed:.4g} {unit}{role} at "
        f"position {step}, {place(path[step])}. With robot.{name} = {getattr(robot, name):g}, and room for "
        f"the feedback, it may use {allowed:.4g} {unit}. {REMEDY}"
    )


def place(point: Floats) -> str:
    return f"({', '.join(f'{value:.3f}' for value in point)})"
