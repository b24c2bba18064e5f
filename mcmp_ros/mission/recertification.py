"""Certifying a mission's legs again, with its confidence spent across all of its tries."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.control.lqg import Belief, Lqg
from mcmp_ros.mission.risk_budget import HIGHEST_RISK, LOWEST_RISK, ActivePlan, next_seed
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import conclude, path_estimator
from mcmp_ros.settings import Settings
from mcmp_ros.world.index import Index
from mcmp_ros.world.world import World

_OUT_OF_REACH = 11.0  # standard deviations; passed with probability below 1e-19 over MAX_STEPS steps
_MEMORY = 3.0  # s of driving within which a contact is known to have been charged
_MOST_REMEMBERED = 100  # steps
_COARSER = 30.0  # Risks far below a certificate's alpha are left imprecise, which is quick.


class ConfidenceBudget:
    """A mission's 1 - confidence. Its k-th search or audit gets 1 / (k (k + 1)) of it, which sums to 1.

    With all of it for each, a robot that tried often enough would get any plan near its budget certified.
    """

    def __init__(self) -> None:
        self._tries = 0

    def take(self) -> float:
        self._tries += 1
        return 1 / (self._tries * (self._tries + 1))

    def renew(self) -> None:
        self._tries = 0


class Recertifier:
    """Certifies legs again, each time on fresh samples."""

    def __init__(self, settings: Settings, lqg: Lqg, allowance: ConfidenceBudget) -> None:
        self._settings, self._lqg, self._allowance = settings, lqg, allowance
        self._seed = settings.planner.seed

    def updated(
        self, leg: ActivePlan, world: World, step: int, alpha: float, until: int | None = None
    ) -> ActivePlan:
        """`leg` as it stands on `world`. It keeps its certificate unless a new obstacle is within reach."""
        if leg.world is world:
            return leg
        known = leg.certified_on or leg.world
        if known.digest == world.digest or self._is_untouched(leg, known, world, step):
            return replace(leg, world=world, certified_on=known)
        return self.recertified(leg, world, step, alpha, until)

    def recertified(
        self, leg: ActivePlan, world: World, step: int, alpha: float, until: int | None = None
    ) -> ActivePlan:
        """`leg` with a new certificate from `step` to `until`, which is its end by default.

        It is for a first contact. Robots that touched in the last steps have been charged already, and to
        count them again with every new map would soon use up any budget.
        """
        spent, steps = leg.spent_at(step), leg.trajectory.steps
        last = steps if until is None else min(max(until, step), steps)
        driven = leg.charged_before(step, min(math.ceil(_MEMORY / leg.trajectory.dt), _MOST_REMEMBERED))
        first, robot = step - len(driven), self._settings.robot
        certificate = self._certify(
            world, leg.trajectory.positions[first : last + 1], self._ending_early(steps - last),
            leg.deviation.belief_at(first), alpha - spent, self._allowance.take(), driven,
            robot.radius if leg.is_pivot else None,
        )  # fmt: skip
        return replace(
            leg, world=world, certificate=certificate, certified_from=step, spent_before=spent,
            certified_on=None, driven=driven,
        )  # fmt: skip

    def conditional(self, leg: ActivePlan, step: int, belief: Belief, level: float) -> Certificate:
        """The risk of the rest of `leg` from `belief`, precise enough to compare with `level`.

        Only its estimate may be used, since it takes nothing from the allowance.
        """
        positions = leg.trajectory.positions[step:]
        return self._certify(leg.world, positions, self._lqg, belief, _COARSER * level, 1.0)

    def _certify(
        self, world: World, positions: Floats, lqg: Lqg, belief: Belief, level: float, error_share: float,
        driven: Sequence[Index] = (), radius: float | None = None,
    ) -> Certificate:  # fmt: skip
        self._seed = next_seed(self._seed)
        alpha, seed = min(max(level, LOWEST_RISK), HIGHEST_RISK), self._seed ^ 2**62
        deviation = lqg.deviation(len(positions) - 1, belief)
        radius = self._settings.robot.planning_radius if radius is None else radius
        estimator = path_estimator(world, positions, deviation, radius, alpha, (seed,), driven=driven)
        return conclude(estimator, alpha, self._settings.confidence, seed, error_share)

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

    def _is_untouched(self, leg: ActivePlan, known: World, world: World, step: int) -> bool:
        """Whether every newly blocked cell is farther from the rest of `leg` than the robot can stray."""
        before, after = known.grid, world.grid
        if before is None or after is None or known.blocked is None or world.blocked is None:
            return False
        if not before.lines_up_with(after):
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
