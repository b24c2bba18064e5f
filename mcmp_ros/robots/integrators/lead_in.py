"""How long a robot must wait at its start, while limited feedback pulls in a wide initial error.

Headroom is sized for steady tracking. An uncertain start asks for more, and the error then shrinks more
slowly than the linear model says. While the robot waits, that slowness takes it past no obstacle.
"""

import math

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.robots.lqg import Belief, Deviation, Lqg
from mcmp_ros.robots.motion_limits import MotionLimits

_TOLERATED_LAG = 0.25  # standard deviations
_MOST_SPREADS = 4.0
_WATCHED = 6.0  # s after the wait
_LONGEST_WAIT = 60.0  # s


def lead_in(lqg: Lqg, limits: MotionLimits, belief: Belief | None, alpha: float, double: bool) -> int:
    """The steps after which even a rare start error has shrunk as the linear model says. Mostly 0.

    That error is followed without noise, with and without the limits. Raises PlanningFailed if it stays.
    """
    if math.isinf(min(limits.full)):
        return 0
    wait, spreads = 0, min(-ndtri(alpha / 10), _MOST_SPREADS)
    while wait * limits.dt <= _LONGEST_WAIT:
        deviation = lqg.deviation(2 * (wait + min(math.ceil(_WATCHED / limits.dt), 1000)), belief)
        if not _lags(lqg, deviation, limits, spreads, double, wait):
            return wait
        wait = math.ceil(1.3 * wait + 0.3 / limits.dt)
    raise PlanningFailed(
        "The start is so uncertain that the feedback, within the robot's limits, cannot correct it in "
        f"{_LONGEST_WAIT:g} s. Let the localiser converge, or check noise.initial.",
        Status.TOO_RISKY,
    )


def _lags(
    lqg: Lqg, deviation: Deviation, limits: MotionLimits, spreads: float, double: bool, wait: int
) -> bool:
    """Whether the limited robot is too far from the unlimited one at any step from `wait` on."""
    model, feedback = lqg.model, deviation.gains.feedback
    size, states = model.dimension, len(model.A)
    variances, axes = np.linalg.eigh(deviation.position_covariance)
    widest = np.sqrt(np.maximum(variances[:, -1], 1e-18))
    offset = deviation.covariance[0][:, :size] @ axes[0, :, -1] * spreads / widest[0]
    free = limited = deviation.mean[0] + offset
    previous = feedback[0] @ limited[states:]
    for step in range(len(feedback) // 2):  # Later gains feel the horizon.
        if step >= wait and math.dist(free[:size], limited[:size]) > _TOLERATED_LAG * widest[step]:
            return True
        speed, acceleration = limits.full if step < wait else limits.spare
        wanted = feedback[step] @ limited[states:]
        if double:
            velocity = limited[states + size : states + 2 * size]
            control = _within(
                (_within(velocity + wanted * model.dt, speed) - velocity) / model.dt, acceleration
            )
        else:
            control = previous = previous + _within(
                _within(wanted, speed) - previous, acceleration * model.dt
            )
        withheld = np.tile(model.B @ (control - wanted), 2)  # The filter knows what was applied.
        free, limited = deviation.transition[step] @ free, deviation.transition[step] @ limited + withheld
    return False


def _within(vector: Floats, limit: float) -> Floats:
    length = math.hypot(*vector)
    return vector * (limit / length) if length > limit else vector
