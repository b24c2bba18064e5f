"""Certifying a mission's plans again, with its confidence spent across all of its tries."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.mission.risk_budget import HIGHEST_RISK, LOWEST_RISK, ActivePlan, next_seed
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import conclude, path_estimator
from mcmp_ros.robots.lqg import Belief, Deviation
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Outline, Settings
from mcmp_ros.world.index import Index
from mcmp_ros.world.returns import discs_added
from mcmp_ros.world.world import World

_OUT_OF_REACH = 11.0  # standard deviations; passed with probability below 1e-19 over MAX_STEPS steps
_MEMORY = 3.0  # s of driving within which a contact is known to have been charged
_MOST_REMEMBERED = 100  # steps
# The thread that must stop the robot waits for these certificates, so their precision may cost only so much.
_MOST_WORK, _EFFORT = 2e6, 0.1  # Particle-waypoints, and of a search's effort to decide a close one.
_COARSER = 30.0  # Risks far below a certificate's alpha are left imprecise, which is quick.


class ConfidenceBudget:
    """A mission's 1 - confidence. Its k-th search or recertification gets the share 1 / (k (k + 1)).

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
    """Certifies plans again, each time on fresh samples."""

    def __init__(self, settings: Settings, model: RobotModel, confidence: ConfidenceBudget) -> None:
        self._settings, self.model, self._confidence = settings, model, confidence
        self._seed = settings.planner.seed
        self.outline: Outline | None = None  # The model's, once the body has changed.

    def updated(
        self, plan: ActivePlan, world: World, step: int, alpha: float, until: int | None = None
    ) -> ActivePlan:
        """`plan` as it stands on `world`. It keeps its certificate unless the body or what is near is new."""
        if plan.trajectory.is_dead_reckoned:
            return self._kept_or_void(plan, world, step)
        if plan.outline != self.outline:
            return self.recertified(plan, world, step, alpha, until)
        if plan.world is world:
            return plan
        if not self.is_affected(plan, world, step):
            return replace(plan, world=world, certified_on=plan.certified_on or plan.world)
        return self.recertified(plan, world, step, alpha, until)

    def is_affected(self, plan: ActivePlan, world: World, step: int, last: int | None = None) -> bool:
        """Whether `world` may have an obstacle within reach of those steps that the certificate lacks."""
        known, steps = plan.certified_on or plan.world, slice(step, None if last is None else last + 1)
        return known.digest != world.digest and not self._is_untouched(plan, known, world, steps)

    def recertified(
        self, plan: ActivePlan, world: World, step: int, alpha: float, until: int | None = None
    ) -> ActivePlan:
        """`plan` with a new certificate from `step` to `until`, which is its end by default.

        It is for a first contact. Robots that touched in the last steps have been charged already, and to
        count them again with every new map would soon use up any budget.
        """
        spent, steps = plan.spent_at(step), plan.trajectory.steps
        last = steps if until is None else min(max(until, step), steps)
        driven = plan.charged_before(step, min(math.ceil(_MEMORY / plan.trajectory.dt), _MOST_REMEMBERED))
        driven = driven if plan.outline == self.outline else ()  # Those steps were another body's.
        first = step - len(driven)
        belief, error_share = plan.deviation.belief_at(first), self._confidence.take()
        certificate = self._certify(plan, world, first, last, belief, alpha - spent, error_share, driven)
        return replace(
            plan, world=world, certificate=certificate, certified_from=step, spent_before=spent,
            certified_on=None, driven=driven, outline=self.outline,
        )  # fmt: skip

    def clear_of(self, counted: World, plan: ActivePlan, world: World, alpha: float) -> Certificate:
        """The risk of all of `plan` on `world`, for robots that do not start in contact with `counted`."""
        belief, error_share = plan.deviation.belief_at(0), self._confidence.take()
        steps = plan.trajectory.steps
        return self._certify(plan, world, 0, steps, belief, alpha, error_share, clear_of=counted.index)

    def braking_risk(self, plan: ActivePlan, step: int, alpha: float) -> float:
        """A bound on a first contact while the robot brakes from `step`, timed as it brakes."""
        trajectory = self.model.braking(plan.trajectory, step)
        if trajectory is None or trajectory.is_dead_reckoned:  # The risk of that is by the way, not the time.
            return 0.0
        deviation = self.model.deviation(trajectory, plan.deviation.belief_at(step))
        stopped = replace(
            plan,
            trajectory=plan.trajectory.between(0, step).followed_by(trajectory),
            deviation=plan.deviation.between(0, step).followed_by(deviation),
        )
        level = alpha + plan.spent_at(step)  # The bound is to be precise, and need not fit any budget.
        return self.recertified(stopped, plan.world, step, level).certificate.upper_bound

    def conditional(
        self, plan: ActivePlan, step: int, last: int, belief: Belief, level: float
    ) -> Certificate:
        """The risk of `plan` from `belief` at `step` until `last`, precise enough to compare with `level`.

        Only its estimate may be used, since it takes nothing from the confidence budget.
        """
        return self._certify(plan, plan.world, step, last, belief, _COARSER * level, 1.0)

    def _kept_or_void(self, plan: ActivePlan, world: World, step: int) -> ActivePlan:
        """An escape is certified against what was seen from its start, wherever the pose has gone since.

        The tracker brakes for what comes into its way. Another body, or a new obstacle on the map, ends it.
        """
        is_redrawn = not self._is_untouched(plan, plan.world.map, world.map, slice(step, None))
        if plan.outline == self.outline and not is_redrawn:
            return plan
        return replace(plan, certificate=replace(plan.certificate, upper_bound=math.inf))

    def _certify(
        self, plan: ActivePlan, world: World, first: int, last: int, belief: Belief, level: float,
        error_share: float, driven: Sequence[Index] = (), clear_of: Index | None = None,
    ) -> Certificate:  # fmt: skip
        """For the steps of `plan` from `first`, where `belief` holds, to `last`.

        The leading steps have been `driven` already, each among its own obstacles. Without any, a
        robot that is touching `clear_of` at `first` has no first contact to come.
        """
        self._seed = next_seed(self._seed)
        alpha, seed = min(max(level, LOWEST_RISK), HIGHEST_RISK), self._seed ^ 2**62
        deviation = plan.deviation.between(first, last).given(belief)
        poses, body = self.model.swept(plan.trajectory.between(first, last))
        if clear_of is not None:
            poses, deviation, driven = np.vstack([poses[0], poses]), _paused(deviation), (clear_of,)
        estimator = path_estimator(world, poses, deviation, body, alpha, (seed,), driven=driven)
        certificate = conclude(
            estimator, alpha, self._settings.confidence, seed, error_share,
            hurried=lambda: estimator.work > _MOST_WORK, effort=_EFFORT,
        )  # fmt: skip
        sliver = plan.certificate.sliver
        return (
            certificate.with_sliver(sliver, first + len(driven) * (clear_of is None))
            if sliver
            else certificate
        )

    def _is_untouched(self, plan: ActivePlan, known: World, world: World, steps: slice) -> bool:
        """Whether every new obstacle is farther from those `steps` than the robot can stray."""
        discs = discs_added(known.returns, world.returns)
        centres, size = discs[:, :2], discs[:, 2].max(initial=0.0)
        if known.map.digest != world.map.digest:
            before, after = known.grid, world.grid
            if before is None or after is None or known.blocked is None or world.blocked is None:
                return False
            if not before.lines_up_with(after):
                return False
            rows, columns = np.divmod(np.flatnonzero(world.blocked > known.blocked), after.cells.shape[1])
            centres = np.vstack([centres, after.to_world(np.stack([columns, rows], axis=1) + 0.5)])
            size = max(size, after.resolution)
        positions, deviation = plan.trajectory.positions[steps], plan.deviation
        reach = (
            self.model.settings.robot.planning_radius
            + size
            + np.linalg.norm(np.diff(positions, axis=0), axis=1).max(initial=0.0)
            + np.linalg.norm(deviation.position_mean[steps], axis=1).max()
            + _OUT_OF_REACH * np.sqrt(np.linalg.eigvalsh(deviation.position_covariance[steps]).max())
        )
        return bool(np.isinf(KDTree(positions).query(centres, distance_upper_bound=reach)[0]).all())


def _paused(deviation: Deviation) -> Deviation:
    """The same process after a leading step in which nothing happens."""
    size = deviation.mean.shape[1]
    return replace(
        deviation,
        transition=np.concatenate([np.eye(size)[None], deviation.transition]),
        noise=np.concatenate([np.zeros((1, size, size)), deviation.noise]),
        mean=np.concatenate([deviation.mean[:1], deviation.mean]),
        covariance=np.concatenate([deviation.covariance[:1], deviation.covariance]),
    )
