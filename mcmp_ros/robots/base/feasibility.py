"""Whether a mobile base can drive another planner's poses."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.base.timing import broken_steps
from mcmp_ros.robots.base.wheels import Wheels
from mcmp_ros.robots.integrators.feasibility import REMEDY, place
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.world.se2 import motions_between

_STILL = 1e-9  # m and rad in a step
_SLIDING = 0.1  # Of the top speed: what the feedback can make up for, sideways or backwards.
_ROUNDING = 1.001  # A file's numbers have only so many digits.


def check_drivable(
    poses: Floats, spec: RobotSpec, limits: MotionLimits, wheels: Wheels, moving: bool
) -> None:
    """Raise InvalidInput unless the base can visit `poses`, one per step, from rest unless it is `moving`."""
    robot, kinematics, motions = spec.robot, spec.kinematics, motions_between(poses)

    def refuse(step: int, need: str) -> InvalidInput:
        where = f"position {step}, {place(poses[step, :2])}"
        return InvalidInput(f"At one pose per {robot.dt:g} s, the path {need} at {where}. {REMEDY}")

    slight = _SLIDING * limits.speed * robot.dt
    if len(sideways := np.flatnonzero(kinematics.sliding(poses) > slight)):
        raise refuse(sideways[0], f"slides {abs(motions[sideways[0], 1]):.3g} m sideways")
    if not kinematics.may_reverse and len(backwards := np.flatnonzero(motions[:, 0] < -slight)):
        raise refuse(backwards[0], "reverses, which robot.reverse forbids,")
    if not moving and len(
        early := np.flatnonzero(np.abs(motions[: wheels.start_steps]).max(axis=1) > _STILL)
    ):
        raise refuse(early[0], "sets off before robot.delay and robot.lag let a command act")
    allowed = replace(
        limits,
        speed=_ROUNDING * limits.speed if robot.max_speed else math.inf,
        turn_rate=_ROUNDING * limits.turn_rate if robot.max_turn_rate else math.inf,
        acceleration=_ROUNDING * limits.acceleration,
        turn_acceleration=_ROUNDING * limits.turn_acceleration,
    )
    if len(broken := broken_steps(poses, allowed, wheels, moving)):
        figures = zip(
            (allowed.speed, allowed.acceleration, allowed.turn_rate, allowed.turn_acceleration),
            ("m/s", "m/s²", "rad/s", "rad/s²"),
            strict=True,
        )
        left = ", ".join(f"{value:.3g} {unit}" for value, unit in figures if math.isfinite(value))
        raise refuse(broken[0], f"needs more than the feedback leaves of the robot's limits ({left})")
