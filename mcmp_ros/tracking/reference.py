"""What the planner and the tracker tell each other."""

from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.dynamic_obstacles.account import NO_ACCOUNT, ContactAccount
from mcmp_ros.risk.dynamic_obstacles.prediction import NOBODY, DynamicObstacles
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Outline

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
    It was certified for the stated settings, which have the `fingerprint`, with the `learnt` ones over them,
    and for the `outline` if the body has changed. It may sweep the `unseen_area` of space that is unseen.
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
    tube: Tube | None = None
    mover_account: ContactAccount = NO_ACCOUNT
    learnt: dict[str, float] = field(default_factory=dict)
    unseen_area: float = 0.0
    outline: Outline | None = None


class Activity(str, Enum):
    """What the tracker is doing, or how its last plan ended."""

    IDLE = "idle"
    DRIVING = "driving"
    ARRIVED = "arrived"
    STOPPED = "stopped"
    STRAYED = "strayed"  # Stopped, since the wheels do not behave as the model says.
    HELD = "held"  # Stopped, since something has kept the base from moving for mission.retry_time.
    YIELDED = "yielded"  # Stopped for a mover.
    MISSED = "missed"  # The plan came too late to be joined.
    REFUSED = "refused"  # The plan was certified for another model.


@dataclass(frozen=True, eq=False)
class Report:
    """The tracker's state: `step` of `plan_id` is the next it will run, and `estimate` is δx̂ there.

    `refutation` is the likeliest cause, once the data contradict the model.
    `movers` are those that the tracker watches. `learnt` has the settings that it would have the next plan
    certified for. A slowed base has `lingered` on this plan for so many steps more than those it has made.
    """

    activity: Activity
    plan_id: int
    step: int
    estimate: Floats
    reason: str = ""
    saturated_steps: int = 0
    refutation: str = ""
    movers: DynamicObstacles = NOBODY
    mover_account: ContactAccount = NO_ACCOUNT
    learnt: dict[str, float] | None = None
    lingered: float = 0.0
