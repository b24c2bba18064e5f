"""The mission's risk budget. It is kept on the prediction, so lucky noise refunds nothing."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission.retiming import Retiming
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route import Route
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import RULES, MissionSettings, Outline
from mcmp_ros.world.index import Index
from mcmp_ros.world.se2 import wrapped
from mcmp_ros.world.world import World

_SAME_GOAL = 0.01  # m and rad
_REACHED = 0.06  # m and rad. A short route is shifted by less, to begin at the robot.
AT_GOAL = 0.02  # m. A robot does not manoeuvre to get any nearer.
LOWEST_RISK, HIGHEST_RISK = RULES["alpha"].low, RULES["alpha"].high


@dataclass(frozen=True, eq=False)
class Goal:
    """With a `route` the robot keeps to that, which takes a RoutePlanner."""

    position: Floats
    yaw: float | None = None
    route: Route | None = None

    @classmethod
    def asked(cls, position: Floats, yaw: float | None, policy: MissionSettings) -> "Goal":
        """A user's. With a tolerance that any yaw meets, its yaw is left open."""
        return cls(position, None if policy.yaw_tolerance >= math.pi else yaw)

    @property
    def end(self) -> Floats:
        """As a query takes it."""
        return self.position if self.yaw is None else np.append(self.position, self.yaw)

    def is_reached_by(self, trajectory: Trajectory) -> bool:
        turn = 0.0 if self.yaw is None else wrapped(self.yaw - (trajectory.yaw_at(-1) or 0.0))
        return max(math.dist(self.position, trajectory.positions[-1]), abs(turn)) <= _REACHED

    def is_close_to(self, other: "Goal") -> bool:
        """Whether the two differ by no more than a transform's jitter."""
        if self.route is not other.route:
            return False
        if self.yaw is None or other.yaw is None:
            aligned = self.yaw == other.yaw
        else:
            aligned = abs(wrapped(self.yaw - other.yaw)) <= _SAME_GOAL
        return aligned and math.dist(self.position, other.position) <= _SAME_GOAL


@dataclass(frozen=True, eq=False)
class ActivePlan:
    """One plan of a mission, with its account.

    `certificate` holds on `world` from step `certified_from`, by when the mission has spent `spent_before`.
    It reaches to the end, or for a void plan just past `stop_step`. `driven` has the obstacles that each of
    the last steps before `certified_from` was charged for.
    """

    plan_id: int
    goal: Goal
    trajectory: Trajectory
    deviation: Deviation
    world: World
    certificate: Certificate
    spent_before: float
    message: str = ""
    continues: int = 0
    handover_step: int = 0
    certified_from: int = 0
    stop_step: int | None = None
    certified_on: World | None = None  # If not `world`: a map with all that `world` has within reach.
    driven: tuple[Index, ...] = ()
    lingered: float = 0.0  # The extra steps of a slowed robot, which have been counted as imposed.
    excused: float = 0.0  # What has been counted as imposed, and taken off `spent_before`.
    retiming: Retiming | None = None  # If it is another plan's path, slowed for a mover.
    outline: Outline | None = None  # The body that it is certified for, if that is not the stated one.

    @property
    def total(self) -> float:
        """The mission's risk if this plan is driven as far as it is certified."""
        return self.spent_before + self.certificate.upper_bound

    @cached_property
    def wait(self) -> int:
        """The steps that it stands at its start. The prediction is not to be trusted before they are over."""
        trajectory = self.trajectory
        poses = trajectory.positions if trajectory.yaws is None else trajectory.states
        return int((poses[1:] != poses[0]).any(axis=1).argmax()) if trajectory.steps else 0

    def has_only_to_turn(self, step: int) -> bool:
        """Whether the robot is at the end of the path by `step`."""
        rest = self.trajectory.positions[min(step, self.trajectory.steps) :]
        return bool(np.ptp(rest, axis=0).max() < AT_GOAL)

    @property
    def riskiest(self) -> Floats:
        """Where a first contact is most likely."""
        return self.trajectory.positions[self.certified_from + int(self.certificate.risk_by_step.argmax())]

    def spent_at(self, step: int) -> float:
        """The mission's risk up to `step`: the bound, shared out as the estimate is."""
        return self.spent_before + self.certificate.upper_bound * self._share_before(step)

    def charged_before(self, step: int, count: int) -> tuple[Index, ...]:
        """The obstacles that up to `count` steps before `step` were charged for."""
        since = step - self.certified_from
        if since < 0:
            return self.driven[:since][-count:]
        return (*self.driven, *[(self.certified_on or self.world).index] * min(since, count))[-count:]

    def remainder(self, step: int, alpha: float, model: RobotModel) -> Plan:
        """The certified steps from `step` on, with the part of the certificate for a first contact there."""
        certificate = replace(self._certificate_from(step), alpha=alpha)
        rest = self.trajectory.after(step)
        if self.stop_step is not None:
            rest = rest.between(0, max(0, self.stop_step - step))
        covariances = self.deviation.position_covariance[step : step + rest.steps + 1]
        return Plan(Status.OK, self.message, model.cost(rest), rest, certificate, covariances)

    def _certificate_from(self, step: int) -> Certificate:
        """The bound keeps the whole's margin, and adds the sampling error of the split."""
        whole, share = self.certificate, 1 - self._share_before(step)
        if step >= self.trajectory.steps > 0:
            return replace(
                whole,
                collision_probability=0.0,
                standard_error=0.0,
                upper_bound=0.0,
                risk_by_step=np.zeros(1),
            )
        risk = whole.collision_probability
        split = risk * math.sqrt(max(0.0, share * (1 - share)) / max(1, whole.particles))
        return replace(
            whole,
            collision_probability=risk * share,
            standard_error=math.hypot(whole.standard_error * math.sqrt(share), split),
            upper_bound=whole.upper_bound - max(0.0, risk * (1 - share) - ndtri(whole.confidence) * split),
            risk_by_step=whole.risk_by_step[max(0, step - self.certified_from) :],
        )

    def _share_before(self, step: int) -> float:
        return float(self._shares[min(max(0, step - self.certified_from), len(self._shares) - 1)])

    @cached_property
    def _shares(self) -> Floats:
        risks = self.certificate.risk_by_step
        running = np.cumsum(risks if risks.sum() > 0 else np.ones(max(1, len(risks))))
        return np.concatenate([[0.0], running / running[-1]])


def next_seed(seed: int) -> int:
    return (seed + 1) % 2**62
