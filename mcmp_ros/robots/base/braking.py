"""A mobile base's quickest stop along its plan."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.wheels import Wheels
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.world.se2 import motions_between

_AT_REST = 0.02  # Of the planned speed.


def braking_steps(poses: Floats, limits: MotionLimits, wheels: Wheels) -> Floats:
    """Where along `poses`, in steps, the robot is at each step of a stop that is commanded at the first."""
    last, kept = len(poses) - 1, math.exp(-limits.dt / wheels.lag) if wheels.lag else 0.0
    changes = limits.acceleration * limits.dt**2, limits.turn_acceleration * limits.dt**2
    stations, commanded, actual, before = [0.0], 1.0, 1.0, None  # Rates, as shares of the plan's.
    whole, part = divmod(round(wheels.delay / limits.dt, 6), 1)  # steps until a command acts
    sizes: list[list[float]] = []
    while stations[-1] < last and actual > _AT_REST:
        if (step := int(stations[-1])) >= len(sizes):
            ahead, leftward, turn = motions_between(poses[: 2 * step + 24]).T
            sizes = np.maximum([np.hypot(ahead, leftward), np.abs(turn)], 1e-12).T.tolist()
        size = sizes[step]
        if len(stations) > whole:
            before = size if before is None else before
            slowest = max((commanded * before[axis] - changes[axis]) / size[axis] for axis in range(2))
            earlier, commanded = commanded, min(commanded, max(0.0, slowest))
            actual = kept * actual + (1 - kept) * (part * earlier + (1 - part) * commanded)
        if actual:
            stations.append(min(stations[-1] + actual, last))
        before = size
    return np.array(stations)
