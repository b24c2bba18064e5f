"""The regulator's weights, and what its feedback leaves of the base's limits.

The tracking settings give the weights on position and speed. Those on heading and turn rate follow from the
noise and the limits: the feedback must not saturate, nor steer so sharply that the linear model fails.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.base.closed_loop import ClosedLoop, Weights
from mcmp_ros.robots.base.plant import POSE, Linearisation
from mcmp_ros.robots.linear_model import square_setting
from mcmp_ros.robots.motion_limits import HEADROOM_SPREADS, MotionLimits
from mcmp_ros.settings import Settings
from mcmp_ros.world.polyline import lengths

CREEPING = 0.3  # Of robot.speed.
_STEERING_SPREAD = 0.08  # rad: the deviation of the heading with which a sideways error is steered out
_MISTIMED = 0.04  # m that the robot may drive in one deviation of its latency
_SHORTEST = 0.15  # m
_LONGEST = 2.0  # m
_FEEDBACK_SHARE = 0.5  # Of a limit, beyond which the feedback is made gentler.
_LOOSER = 1.15  # times the error, that a robot accepts to cruise at robot.speed
_RATE_SPREADS = (
    2.5  # Under the limit on turn acceleration. What that cuts off a command is made up a step later.
)
_LEAST_SHARE = 0.2  # Of a limit, for the nominal motion.
_FOR_THE_START = np.array(
    [0.03, 0.1, 0.1, 0.1]
)  # Of each limit, left to the feedback for an uncertain start.
_GAIN_CHANGE = 5  # steps. A gain changes while the plan leaves room for that too.
_SLOWEST = 0.15  # m/s
_TURN_RATE = 1.5  # rad/s, for a base that states none
_NAMES = ("robot.max_speed", "robot.max_acceleration", "robot.max_turn_rate", "robot.max_turn_acceleration")


@dataclass(frozen=True)
class Tuning:
    """A sideways error is steered out over `convergence` metres. `arm` turns a turn rate into a speed, m.

    `softening` multiplies the weight on speed. `start_speed` is the feedback that an uncertain start may ask
    for, m/s, as a standard deviation. A base that drives slowly has room for the `firmer` gains.
    """

    settings: Settings
    convergence: float = _SHORTEST
    arm: float = _SHORTEST
    softening: float = 1.0
    start_speed: float = math.inf
    firmer: "Tuning | None" = None

    def weights(self, about: Linearisation, spreads: Floats) -> Weights:
        """The feedback is gentle where the position is uncertain, and firms up as the error is driven out.

        `spreads` are its deviations at each step, as far as the feedback may come to see them.
        """
        tracking, axes = self.settings.tracking, about.commands.shape[1]
        position, final, speed = (
            square_setting(f"tracking.{name}", getattr(tracking, name), 2)
            for name in ("state_weight", "final_weight", "control_weight")
        )
        q, r = max(np.trace(position) / 2, 1e-6), np.trace(speed) / 2
        strides = np.hypot(about.motions[:, 0], about.motions[:, 1])
        shrinking = min(0.6 * _STEERING_SPREAD, self.start_speed / self.settings.robot.speed)
        shrunk = shrinking * (np.cumsum(strides) - strides)
        spread = np.maximum.accumulate(spreads + shrunk) - shrunk
        firm, paces = self.firmer or self, strides / (self.settings.robot.speed * self.settings.robot.dt)
        shortest, arm, softening = (
            np.exp(np.interp(paces, [CREEPING, 0.9], np.log([getattr(firm, name), getattr(self, name)])))
            for name in ("convergence", "arm", "softening")
        )
        convergence = np.maximum(shortest, spread / _STEERING_SPREAD)
        pose, command = np.zeros((len(strides), POSE, POSE)), np.zeros((len(strides), axes, axes))
        pose[:, :2, :2], pose[:, 2, 2] = position, q * convergence**2
        slowness = np.maximum((spreads[:1] - shrunk) / self.start_speed, spread / self._spare_speeds(about))
        catching_up = np.maximum(r * softening, q * slowness**2)
        for axis in range(axes - 1):
            command[:, axis, axis] = catching_up
        command[:, -1, -1] = r * (arm * convergence / shortest) ** 2
        last = np.pad(final, (0, 1))
        last[2, 2] = np.trace(final) / 2 * (convergence[-1] if len(strides) else self.convergence) ** 2
        return Weights(pose, command, last)

    def _spare_speeds(self, about: Linearisation) -> Floats:
        """What the plan's commands leave at each step, for an error that shows on the way."""
        robot, velocities = self.settings.robot, about.commands[:, :-1]
        top, change = (
            robot.speed_factor * (limit or math.inf)
            for limit in (robot.max_speed, robot.max_acceleration * robot.dt)
        )
        changes = np.diff(velocities, axis=0, prepend=np.zeros((1, velocities.shape[1])))
        spare = np.minimum(top - lengths(velocities), change - lengths(changes))
        return np.maximum(minimum_filter1d(spare, _GAIN_CHANGE) / HEADROOM_SPREADS, self.start_speed)


def speed_within_latency(settings: Settings) -> float:
    return _MISTIMED / settings.noise.latency if settings.noise.latency else math.inf


def tuned(settings: Settings, loop: ClosedLoop) -> tuple[Tuning, MotionLimits]:
    """Raises InvalidInput where even gentle feedback leaves the base no room to drive."""
    robot = settings.robot
    stated = np.array([getattr(robot, name.partition(".")[2]) or math.inf for name in _NAMES])
    stated *= robot.factors[[0, 0, 2, 2]]  # The limits are on commands.
    allowed = _FEEDBACK_SHARE * stated
    allowed[0] = max(stated[0] - robot.speed, 0.25 * stated[0])
    tuning, needed, error = _softened(Tuning(settings), loop, allowed, robot.speed)
    for _ in range(6):
        if needed[0] <= stated[0] - robot.speed:
            break
        gentler = replace(tuning, softening=1.6 * tuning.softening)
        then_needed, _, then_error = _feedback(gentler, loop, robot.speed)
        if then_error > _LOOSER * error or then_needed[0] > 0.98 * needed[0]:
            break
        tuning, needed[0] = gentler, then_needed[0]

    for name, limit, need in zip(_NAMES, stated, needed, strict=True):
        if need > (1 - _LEAST_SHARE) * limit:
            is_learnt = settings.noise.latency or settings.noise.rolling or robot.min_speed
            if is_learnt and robot.speed > _SLOWEST:  # Nobody chose these errors for this speed.
                return tuned(settings.updated({"robot.speed": 0.7 * robot.speed}), loop)
            enough = 1.01 * need / (1 - _LEAST_SHARE)
            raise InvalidInput(
                f"With this noise even gentle feedback needs {name} of {enough:.3g}, not {limit:.3g}, and no "
                "certificate holds for a saturated robot. Check the noise settings, or lower robot.speed."
            )
    if settings.noise.rolling:  # Otherwise a slower base has more time to stray.
        firmer, then_needed, then_error = _softened(Tuning(settings), loop, allowed, CREEPING * robot.speed)
        if then_error < error and np.all(then_needed[1:] <= np.maximum(needed, allowed)[1:]):
            tuning = replace(tuning, firmer=firmer)
            needed[1:] = np.maximum(needed, then_needed)[1:]
    needed[3] *= _RATE_SPREADS / HEADROOM_SPREADS
    needed = np.maximum(needed, np.where(np.isfinite(stated), _FOR_THE_START * stated, 0.0))
    speed, acceleration, turn_rate, turn_acceleration = (stated - needed).tolist()
    speed, turn_rate = min(robot.speed, speed), turn_rate if robot.max_turn_rate else _TURN_RATE
    if latency := settings.noise.latency:  # The model is linear in it, so its effect must stay small.
        speed, turn_rate = (
            min(speed, speed_within_latency(settings)),
            min(turn_rate, _STEERING_SPREAD / latency),
        )
    spare = min(
        stated[0] - speed, (stated[1] - acceleration) * robot.dt if robot.max_acceleration else math.inf
    )
    limits = MotionLimits(
        robot.dt, speed, acceleration, turn_rate=turn_rate, turn_acceleration=turn_acceleration
    )
    return replace(tuning, start_speed=spare / HEADROOM_SPREADS), limits


def _softened(
    tuning: Tuning, loop: ClosedLoop, allowed: Floats, speed: float
) -> tuple[Tuning, Floats, float]:
    """Until the feedback needs no more than is `allowed` at that speed. With its needs, and the error."""
    needed, steering, error = _feedback(tuning, loop, speed)
    for _ in range(12):
        over = needed > allowed
        wider = steering > _STEERING_SPREAD and tuning.convergence < _LONGEST
        gentler = replace(
            tuning,
            convergence=tuning.convergence * (1.3 if wider else 1),
            arm=tuning.arm * (1.3 if wider or over[2:].any() else 1),
            softening=tuning.softening * (2 if over[:2].any() else 1),
        )
        if gentler == tuning:
            break
        then_needed, then_steering, then_error = _feedback(gentler, loop, speed)
        if not (np.any(over & (then_needed < 0.95 * needed)) or (wider and then_steering < 0.95 * steering)):
            break
        tuning, needed, steering, error = gentler, then_needed, then_steering, then_error
    return tuning, needed, error


def _feedback(tuning: Tuning, loop: ClosedLoop, speed: float) -> tuple[Floats, float, float]:
    """In steady driving: the headroom that the feedback needs under each limit, its steering angle, and the
    deviation of the position.
    """
    plant, robot = loop.plant, tuning.settings.robot
    step = int(np.clip(8.0 / robot.dt, 30, 400))
    poses = np.arange(2 * step + 1)[:, None] * [speed * robot.dt, 0.0, 0.0]
    about, belief = plant.about(poses), loop.belief(plant.start_covariance(plant.W))
    deviation = loop.deviation(about, lambda *_: tuning.weights(about, np.zeros(2 * step)), belief)
    level, change = loop.command_spreads(deviation, step)
    sideways = math.sqrt(max(deviation.covariance[step, plant.size + 1, plant.size + 1], 0.0))
    # After a sharp turn, the sideways error lies ahead.
    ahead = max(level[:-1].max(), abs(deviation.gains.feedback[step, 0, 0]) * sideways)
    turn_rate = math.hypot(level[-1], tuning.settings.noise.scale * robot.max_turn_rate / 2)
    spreads = np.array([ahead, change[:-1].max() / robot.dt, turn_rate, change[-1] / robot.dt])
    error = math.sqrt(np.linalg.eigvalsh(deviation.position_covariance[step])[-1])
    return HEADROOM_SPREADS * spreads, sideways / tuning.convergence * (len(plant.axes) == 2), error
