"""What the nominal trajectory may use of the robot's limits, once the feedback has its share."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.lqg import Lqg
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import RobotSettings

HEADROOM_SPREADS = 3.5  # Standard deviations of steady-state feedback: exceeded in 1 step of 2,000.
_LEAST_SHARE = 0.25


@dataclass(frozen=True)
class MotionLimits:
    """Bounds on the nominal motion; infinite where there is none.

    `cramped` names the settings that leave the feedback less than its headroom. The feedback has the `full`
    speed and acceleration while the robot waits, and the `spare` ones whatever the nominal motion does.
    """

    dt: float
    speed: float
    acceleration: float = math.inf
    cramped: tuple[str, ...] = ()
    full: tuple[float, float] = (math.inf, math.inf)
    spare: tuple[float, float] = (math.inf, math.inf)
    turn_rate: float = math.inf
    turn_acceleration: float = math.inf

    def slowed(self, speed_scale: float) -> "MotionLimits":
        """For the same motions at that share of the speed."""
        return replace(
            self, speed=self.speed * speed_scale, acceleration=self.acceleration * speed_scale**2,
            turn_rate=self.turn_rate * speed_scale, turn_acceleration=self.turn_acceleration * speed_scale**2,
        )  # fmt: skip

    @classmethod
    def of(cls, robot: RobotSettings, lqg: Lqg) -> "MotionLimits":
        """Raises InvalidInput where the feedback would often saturate."""
        if not (robot.max_speed or robot.max_acceleration):
            return cls(robot.dt, robot.speed)
        velocity, acceleration = _feedback_spreads(lqg, robot.model == "double_integrator")
        shares, cramped = [], []
        # Below `least` deviations, saturation widens the error's tails by more than a few per cent.
        for name, limit, feedback, least in (
            ("robot.max_speed", robot.max_speed, velocity, 4.0),
            ("robot.max_acceleration", robot.max_acceleration, acceleration, 2.5),
        ):
            if 0 < limit < least * feedback:
                enough = 1.01 * least * feedback  # Rounding must not take it below what is needed.
                raise InvalidInput(
                    f"With this noise the feedback alone needs {name} of {enough:.3g}, not "
                    f"{limit:.3g}, and no certificate holds for a saturated robot. Raise "
                    "tracking.control_weight for gentler feedback, or check the noise settings."
                )
            left = (limit or math.inf) - HEADROOM_SPREADS * feedback
            shares.append(max(left, _LEAST_SHARE * limit))
            if left < _LEAST_SHARE * limit:
                cramped.append(name)
        speed = min(robot.speed, shares[0])
        full = _spare(robot.max_speed, 0.0), _spare(robot.max_acceleration, 0.0)
        spare = _spare(robot.max_speed, speed), _spare(robot.max_acceleration, shares[1])
        return cls(robot.dt, speed, shares[1], tuple(cramped), full, spare)

    def admit(self, trajectory: Trajectory) -> bool:
        """Whether speed and acceleration are kept. A start that is too fast may only slow down."""
        speeds = np.linalg.norm(trajectory.velocities, axis=1)
        changes = np.linalg.norm(np.diff(trajectory.velocities, axis=0), axis=1)
        return bool(
            np.all(speeds <= np.maximum(self.speed, np.minimum.accumulate(speeds)) * (1 + 1e-9))
            and np.all(changes <= self.acceleration * self.dt * (1 + 1e-9))
        )


def _spare(limit: float, nominal: float) -> float:
    return limit - nominal if limit else math.inf


def _feedback_spreads(lqg: Lqg, double: bool) -> tuple[float, float]:
    """Steady-state standard deviations of the velocity and the acceleration that the feedback commands."""
    model, step = lqg.model, 500
    deviation = lqg.deviation(2 * step)
    states, dimension = len(model.A), model.dimension
    control = np.hstack([np.zeros((dimension, states)), deviation.gains.feedback[step]])
    covariance = deviation.covariance[step]
    commanded = _widest(control @ covariance @ control.T)
    if double:
        return _widest(covariance[dimension : 2 * dimension, dimension : 2 * dimension]), commanded
    drift = deviation.transition[step] - np.eye(2 * states)
    change = drift @ covariance @ drift.T + deviation.noise[step]
    return commanded, _widest(control @ change @ control.T) / model.dt


def _widest(covariance: Floats) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))
