"""What the planner and the tracker tell each other."""

import hashlib
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.movers.account import NO_ACCOUNT, MoverAccount
from mcmp_ros.movers.prediction import NOBODY, Movers
from mcmp_ros.settings import RULES, WITH_HEADING, MissionSettings, Settings

_PLANNING_ONLY = ("robot.speed", "robot.effort_weight")
_HEADING_ONLY = (*WITH_HEADING, "robot.reverse", "noise.slip_time")
_OUT_OF_REACH = 8.0  # standard deviations


class Tube(NamedTuple):
    """Distances from a plan's disc, in m.

    An obstacle within `clearance` would void the plan on its own. One beyond `reach` is harmless.
    """

    clearance: float
    reach: float

    @classmethod
    def of(cls, covariances: Floats, alpha: float) -> "Tube":
        """For a plan with these covariances of its positions."""
        deviations = np.sqrt(np.maximum(np.linalg.eigvalsh(covariances)[:, -1], 0.0))
        clearance = max(0.0, -ndtri(alpha)) * np.median(deviations)
        return cls(float(clearance), float(_OUT_OF_REACH * deviations.max()))


@dataclass(frozen=True, eq=False)
class Reference:
    """A certified plan from its step `first_step` on, which is due at `start_time`.

    Sending a plan again renews its lease. `filter_covariance` fixes the Kalman gains that were certified.
    A replacement takes over from the plan `continues` at that plan's `handover_step`; 0 continues none.
    `stop_step` is set when the plan is void from that step on. With a `tube`, the tracker watches the map.
    """

    plan_id: int
    fingerprint: str
    start_time: float
    trajectory: Trajectory
    filter_covariance: Floats
    first_step: int = 0
    continues: int = 0
    handover_step: int = 0
    stop_step: int | None = None
    goal_yaw: float | None = None
    tube: Tube | None = None
    mover_account: MoverAccount = NO_ACCOUNT


class Activity(str, Enum):
    """What the tracker is doing, or how its last plan ended."""

    IDLE = "idle"
    DRIVING = "driving"
    TURNING = "turning"
    ARRIVED = "arrived"
    STOPPED = "stopped"
    STRAYED = "strayed"  # Stopped, since the wheels do not behave as the model says.
    YIELDED = "yielded"  # Stopped for a mover.
    MISSED = "missed"  # The plan came too late to be joined.
    REFUSED = "refused"  # The plan was certified for another model.


@dataclass(frozen=True, eq=False)
class Report:
    """The tracker's state: `step` of `plan_id` is the next it will run, and `estimate` is δx̂ there.

    `refutation` is the likeliest cause, once the data contradict the model of a robot with a heading.
    `movers` are those that the tracker watches.
    """

    activity: Activity
    plan_id: int
    step: int
    estimate: Floats
    reason: str = ""
    saturated_steps: int = 0
    refutation: str = ""
    movers: Movers = NOBODY
    mover_account: MoverAccount = NO_ACCOUNT


def policy_of(settings: Settings) -> MissionSettings:
    """The mission settings, with timeouts that a long control period cannot trip by itself."""
    policy, dt = settings.mission, settings.robot.dt
    return replace(
        policy, lease=max(policy.lease, 3 * dt), odometry_timeout=max(policy.odometry_timeout, 2 * dt)
    )


def fingerprint(settings: Settings) -> str:
    """A digest of the robot, noise, sensing and tracking settings, which planner and tracker must share."""
    shared = {}
    # With a heading, the gains depend on the speed.
    ignored = ("robot.effort_weight",) if settings.heading_cause else (*_PLANNING_ONLY, *_HEADING_ONLY)
    groups = ("robot.", "noise.", "tracking.", *["lidar."] * bool(settings.lidar.range))
    groups += ("movers.",) * bool(settings.movers.alpha)
    for name, value in settings.values().items():
        if name.startswith(groups) and name not in ignored:
            is_scalar = (
                RULES[name].is_matrix
                and isinstance(value, tuple)
                and np.array_equal(value, value[0] * np.eye(round(len(value) ** 0.5)).ravel())
            )
            shared[name] = value[0] if is_scalar else value
    return hashlib.sha256(repr(sorted(shared.items())).encode()).hexdigest()[:16]


def mismatch(certified: str, tracked: str) -> str:
    """Why a trajectory with the fingerprint `certified` is refused."""
    return (
        f"The trajectory is certified for model {certified}, and the tracker has {tracked}. "
        "Give both nodes the same robot, noise and tracking parameters, and the same lidar and movers."
    )
