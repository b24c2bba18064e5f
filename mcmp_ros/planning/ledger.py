"""The mission's risk ledger. It is kept on the prediction, so it does not depend on the noise."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import wrapped
from mcmp_ros.control.lqg import Belief, Deviation, Lqg
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import Status
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import certify
from mcmp_ros.settings import RULES, Settings
from mcmp_ros.world.world import World

_OUT_OF_REACH = 11.0  # standard deviations; passed with probability below 1e-19 over MAX_STEPS steps
_SAME_GOAL = 0.01  # m and rad
_COARSER = 30.0  # Risks far below a certificate's alpha are left imprecise, which is quick.
LOWEST_RISK, HIGHEST_RISK = RULES["alpha"].low, RULES["alpha"].high


@dataclass(frozen=True, eq=False)
class Goal:
    position: Floats
    yaw: float | None = None

    def is_close_to(self, other: "Goal") -> bool:
        """Whether the two differ by no more than a transform's jitter."""
        if self.yaw is None or other.yaw is None:
            aligned = self.yaw == other.yaw
        else:
            aligned = abs(wrapped(self.yaw - other.yaw)) <= _SAME_GOAL
        return aligned and math.dist(self.position, other.position) <= _SAME_GOAL


@dataclass(frozen=True, eq=False)
class Leg:
    """One plan of a mission, with its account.

    `certificate` holds on `world` from step `certified_from`, by when the mission has spent `spent_before`.
    It reaches to the end, or for a void plan just past `stop_step`.
    """

    plan_id: int
    goal: Goal
    trajectory: Trajectory
    deviation: Deviation
    world: World
    certificate: Certificate
    spent_before: float
    message: str = ""
    heading: float | None = None
    continues: int = 0
    handover_step: int = 0
    certified_from: int = 0
    stop_step: int | None = None
    certified_on: World | None = (
        None  # If not `world`: a map with every obstacle that `world` has within reach.
    )

    @property
    def total(self) -> float:
        """The mission's risk if this leg is driven as far as it is certified."""
        return self.spent_before + self.certificate.upper_bound

    def spent_at(self, step: int) -> float:
        """The mission's risk up to `step`: the bound, shared out as the estimate is."""
        return self.spent_before + self.certificate.upper_bound * self._share_before(step)

    def remainder(self, step: int, alpha: float, effort_weight: float) -> Plan:
        """The certified steps from `step` on, with the part of the certificate for a first contact there."""
        certificate = replace(self._certificate_from(step), alpha=alpha)
        rest = self.trajectory.after(step)
        if self.stop_step is not None:
            steps = max(0, self.stop_step - step)
            accelerations = None if rest.accelerations is None else rest.accelerations[:steps]
            rest = Trajectory(
                rest.dt, rest.positions[: steps + 1], rest.velocities[: steps + 1], accelerations
            )
        covariances = self.deviation.position_covariance[step : step + rest.steps + 1]
        return Plan(Status.OK, self.message, rest.cost(effort_weight), rest, certificate, covariances)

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


class Auditor:
    """Certifies legs again, each time on fresh samples."""

    def __init__(self, settings: Settings, lqg: Lqg) -> None:
        self._settings, self._lqg = settings, lqg
        self._seed = settings.planner.seed

    def updated(self, leg: Leg, world: World, step: int, alpha: float, until: int | None = None) -> Leg:
        """`leg` as it stands on `world`. It keeps its certificate unless a new obstacle is within reach."""
        if leg.world is world:
            return leg
        known = leg.certified_on or leg.world
        if known.digest == world.digest or self._is_untouched(leg, known, world, step):
            return replace(leg, world=world, certified_on=known)
        return self.recertified(leg, world, step, alpha, until)

    def recertified(self, leg: Leg, world: World, step: int, alpha: float, until: int | None = None) -> Leg:
        """`leg` with a new certificate from `step` to `until`, which is its end by default."""
        spent, steps = leg.spent_at(step), leg.trajectory.steps
        last = steps if until is None else min(max(until, step), steps)
        certificate = self._certify(
            world, leg.trajectory.positions[step : last + 1], self._ending_early(steps - last),
            leg.deviation.belief_at(step), alpha - spent,
        )  # fmt: skip
        return replace(
            leg,
            world=world,
            certificate=certificate,
            certified_from=step,
            spent_before=spent,
            certified_on=None,
        )

    def conditional(self, leg: Leg, step: int, belief: Belief, level: float) -> Certificate:
        """The risk of the rest of `leg` from `belief`, precise enough to compare with `level`."""
        return self._certify(leg.world, leg.trajectory.positions[step:], self._lqg, belief, _COARSER * level)

    def _certify(
        self, world: World, positions: Floats, lqg: Lqg, belief: Belief, level: float
    ) -> Certificate:
        self._seed = next_seed(self._seed)
        return certify(
            world, positions, lqg, radius=self._settings.robot.planning_radius,
            alpha=min(max(level, LOWEST_RISK), HIGHEST_RISK), confidence=self._settings.confidence,
            seed=self._seed ^ 2**62, belief=belief,
        )  # fmt: skip

    def _ending_early(self, steps_left: int) -> Lqg:
        """The controller whose gains are those of a plan that goes on for `steps_left` more steps."""
        if steps_left == 0:
            return self._lqg
        model = self._lqg.model
        cost_to_go = model.F
        for gain in self._lqg.gains(steps_left).feedback[::-1]:
            later, cost_to_go = cost_to_go, model.Q + model.A.T @ cost_to_go @ (model.A + model.B @ gain)
            if np.abs(cost_to_go - later).max() <= 1e-13 * np.abs(later).max():
                break
        return Lqg(replace(model, F=cost_to_go))

    def _is_untouched(self, leg: Leg, known: World, world: World, step: int) -> bool:
        """Whether every newly blocked cell is farther from the rest of `leg` than the robot can stray."""
        before, after = known.grid, world.grid
        if before is None or after is None or known.blocked is None or world.blocked is None:
            return False
        if (before.cells.shape, before.resolution, before.origin) != (
            after.cells.shape,
            after.resolution,
            after.origin,
        ):
            return False
        rows, columns = np.divmod(np.flatnonzero(world.blocked > known.blocked), after.cells.shape[1])
        positions, deviation = leg.trajectory.positions[step:], leg.deviation
        reach = (
            self._settings.robot.planning_radius
            + after.resolution
            + np.linalg.norm(np.diff(positions, axis=0), axis=1).max(initial=0.0)
            + np.linalg.norm(deviation.position_mean[step:], axis=1).max()
            + _OUT_OF_REACH * np.sqrt(np.linalg.eigvalsh(deviation.position_covariance[step:]).max())
        )
        centres = after.to_world(np.stack([columns, rows], axis=1) + 0.5)
        return bool(np.isinf(KDTree(positions).query(centres, distance_upper_bound=reach)[0]).all())


def next_seed(seed: int) -> int:
    return (seed + 1) % 2**62
