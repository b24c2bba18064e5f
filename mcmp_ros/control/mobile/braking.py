"""A mobile base's quickest stop along its plan."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.mobile.kinematics import motions_between
from mcmp_ros.control.mobile.wheels import Wheels
from mcmp_ros.control.motion_limits import MotionLimits

_AT_REST = 0.02  # Of the planned speed.


def braking_steps(poses: Floats, limits: MotionLimits, wheels: Wheels) -> Floats:
    """Where along `poses`, in steps, the robot is at each step of a stop that is commanded at the first."""
    last, kept = len(poses) - 1, math.exp(-limits.dt / wheels.lag) if wheels.lag else 0.0
    changes = np.array([limits.acceleration, limits.turn_acceleration]) * limits.dt**2
    stations, commanded, actual, before = [0.0], 1.0, 1.0, None  # Rates, as shares of the plan's.
    while stations[-1] < last and actual > _AT_REST:
        ahead, leftward, turn = motions_between(poses[int(stations[-1]) :][:2])[0]
        size = np.maximum([math.hypot(ahead, leftward), abs(turn)], 1e-12)
        if len(stations) > wheels.pending:
            before = size if before is None else before
            commanded = min(commanded, max(0.0, float(((commanded * before - changes) / size).max())))
            actual = kept * actual + (1 - kept) * commanded
        if actual:
            stations.append(min(stations[-1] + actual, last))
        before = size
    return np.array(stations)
