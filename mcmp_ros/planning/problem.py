"""One query with its world and robot resolved, and the judging of candidate trajectories for it."""

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.risk.draws import CommonDraws
from mcmp_ros.risk.estimator import Estimate, Estimator
from mcmp_ros.risk.half_planes import half_planes
from mcmp_ros.robots.base.localisability import Localisability
from mcmp_ros.robots.lqg import Belief, Deviation
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.world import World

SEARCH_STREAM = 0
NEGLECTED_SHARE = 0.03  # Of alpha: the most risk that the search overlooks.
_TARGET_SHARE = 0.87  # Of alpha. The rest lets a bound from a few thousand fresh particles fit.
_ROUGH_SHARE = 0.55
_SEARCH_ERROR = 0.035
_FAR_ABOVE = 40.0  # crossings, in times the target, beyond which a few particles settle it
_KEPT_BYTES = 4_000_000  # of transitions

Model = TypeVar("Model", bound=RobotModel, covariant=True)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trajectory with the search's estimate of its risk, which is biased and certifies nothing.

    `crossings` is the expected number of half-planes crossed, and `path` what was timed, if anything.
    """

    trajectory: Trajectory
    cost: float
    risk: float
    crossings: float
    riskiest: Floats
    path: Floats | None
    particles: int
    judging_s: float


@dataclass(eq=False)
class Memo:
    """What a query's problems share, whatever their alpha and goal."""

    deviations: dict[Hashable, Deviation] = field(default_factory=dict)
    localisability: Localisability = field(default_factory=Localisability)
    draws: CommonDraws | None = None
    proxies: dict[Candidate, float] = field(default_factory=dict)  # Crossings, as refinement counted them.


@dataclass(frozen=True, eq=False)
class Problem(Generic[Model]):
    """`checkpoint` is called between steps of work, and raises to end it.

    `error_share` is the part of 1 - confidence that this problem may use, where a query has several.
    Without a `heading` or a `goal_yaw`, that end may face any way. MissionQuery explains the rest.
    Candidates leave out the `wait`, the steps that the robot stands at the start before any of them.
    The alpha of one that `is_rough` is no promise, and a risk of half as much will do.
    """

    world: World
    model: Model
    start: Floats
    goal: Floats
    velocity: Floats | None
    heading: float | None
    belief: Belief | None
    alpha: float
    seed: int
    checkpoint: Callable[[], None]
    error_share: float
    goal_yaw: float | None = None
    committed: Trajectory | None = None
    speed_scale: float = 1.0
    creeps: bool = False
    wait: int = 0
    is_rough: bool = False
    memo: Memo = field(default_factory=Memo)
    _judged: dict[bytes, Candidate] = field(init=False, default_factory=dict)

    @property
    def is_moving(self) -> bool:
        return self.velocity is not None and bool(self.velocity.any())

    @property
    def target(self) -> float:
        """The risk that the search aims at."""
        return (_ROUGH_SHARE if self.is_rough else _TARGET_SHARE) * self.alpha

    def within_target(self, candidate: Candidate, caution: float = 1.0) -> bool:
        """Whether it is likely to certify at small expense."""
        return candidate.risk <= caution * (self.alpha if self.is_rough else 1.05 * self.target)

    def has_spent(self, candidate: Candidate, caution: float) -> bool:
        """Whether it is so near the target that more risk would save nothing."""
        return candidate.risk > (0.5 if self.is_rough else 0.85) * caution * self.target

    def stricter(self, alpha: float) -> "Problem[Model]":
        """For a level of risk that the slack pays for. Raises PlanningFailed."""
        return replace(self.at_alpha(alpha), is_rough=True)

    def at_alpha(self, alpha: float) -> "Problem[Model]":
        """The same query for another alpha, with the wait that goes with it. Raises PlanningFailed."""
        wait = self.model.lead_in(self.belief, alpha)
        if wait and self.is_moving:
            raise PlanningFailed(
                "The start is too uncertain for the feedback to correct within the robot's limits while it "
                "moves. Stop it first.",
                Status.TOO_RISKY,
            )
        return replace(self, alpha=alpha, wait=wait)

    def tracked(self, trajectory: Trajectory) -> tuple[Trajectory, Deviation]:
        """All that the robot tracks for a candidate's trajectory, and how it deviates from that."""
        whole = trajectory.delayed(self.wait)
        key, known = self.model.deviation_key(whole), self.memo.deviations
        if key not in known:
            while len(known) > 1 and sum(each.transition.nbytes for each in known.values()) > _KEPT_BYTES:
                del known[next(iter(known))]
            known[key] = self.model.deviation(whole, self.belief)
        return whole, known[key]

    def tracked_cost(self, candidate: Candidate) -> float:
        return self.model.cost(candidate.trajectory.delayed(self.wait))

    def cost_of_safety(self, candidate: Candidate) -> float:
        """A first guess of what e times less risk would add to its cost."""
        return 0.01 * candidate.cost

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation of position on a trip of about this length, m."""
        return widest_spread(self.typical_deviation, self.world)

    @cached_property
    def leeway(self) -> float:
        """How far steps may cut a corner, m: little beside the deviation in its narrowest direction."""
        covariances = self.typical_deviation.position_covariance
        narrowest = math.sqrt(max(np.linalg.eigvalsh(covariances[len(covariances) // 2])[0], 0.0))
        return float(
            np.clip(max(narrowest, _least_spread(self.world)) / 2, self.spread / 100, self.spread / 3)
        )

    @property
    def max_inflation(self) -> float:
        """An inflation at which Boole's bound alone makes any path safe, with room for cut corners."""
        spreads = -ndtri(self.alpha / (4 * self._least_steps + 40))
        return spreads * self.spread + max(self.spread, 2 * self.deepest_cut)

    @property
    def deepest_cut(self) -> float:
        """How far a trajectory may cut the corners of its path, m."""
        return 0.0

    def end_near(self, point: Floats) -> str | None:
        """Which of "start" and "goal" a point is at, as far as the noise can tell."""
        ends = (("start", self.start), ("goal", self.goal))
        distance, name = min((math.dist(point, end), name) for name, end in ends)
        return name if distance <= 2 * self.spread else None

    @property
    def _draws(self) -> CommonDraws:
        self.memo.draws = self.memo.draws or CommonDraws(self.seed, SEARCH_STREAM)
        return self.memo.draws

    @cached_property
    def _least_steps(self) -> int:
        limits = self.model.limits
        return math.ceil(np.linalg.norm(self.goal - self.start) / (limits.speed * limits.dt))

    @cached_property
    def typical_deviation(self) -> Deviation:
        steps = self.wait + min(2 * self._least_steps + 20, 500)
        return self.model.cruise_deviation(steps, self.belief).after(self.wait)

    def judge(self, trajectory: Trajectory, path: Floats | None = None) -> Candidate:
        """The candidate of a trajectory. One that the search meets again is the same candidate."""
        self.checkpoint()
        began, key = time.perf_counter(), self.model.swept(trajectory)[0].tobytes()
        if key not in self._judged:
            estimate, crossings, riskiest = self._estimate(*self.tracked(trajectory))
            self._judged[key] = Candidate(
                trajectory, self.model.cost(trajectory), estimate.probability, crossings, riskiest, path,
                estimate.particles, time.perf_counter() - began,
            )  # fmt: skip
        return self._judged[key]

    def _estimate(self, trajectory: Trajectory, deviation: Deviation) -> tuple[Estimate, float, Floats]:
        """Risk, crossings and riskiest place. It stops once the risk is clearly above or below target."""
        positions, (places, body) = trajectory.positions, self.model.swept(trajectory)
        planes = half_planes(self.world, places, deviation, body, NEGLECTED_SHARE * self.alpha)
        if planes is None or self.model.range_warning(deviation):
            return Estimate(1.0, 0.0, 0), math.inf, positions[self.world.tightest(places, body)]
        likely = planes.pruned(3e-3 * planes.total)
        is_near = 1 < planes.total / self.target < _FAR_ABOVE * (10 if deviation.has_yaw else 1)
        estimator = Estimator(
            self.world, places, deviation, body, likely, self._draws, batch=256 if is_near else 64
        )
        estimate = estimator.extend(128 if is_near else 64)
        while 0 < estimate.particles < 4000:
            risk, error = estimate.probability, estimate.standard_error
            enough = max(abs(risk - self.target) / 2.5, (3 if self.is_rough else 1) * _SEARCH_ERROR * risk)
            if error <= enough:
                break
            estimate = estimator.extend(estimate.particles * min(4.0, 1.1 * (error / enough) ** 2))
        return (
            estimate,
            planes.total,
            positions[likely.steps[likely.scores.argmin()] if len(likely.table) else 0],
        )


def widest_spread(deviation: Deviation, world: World) -> float:
    """The largest standard deviation of position. Never quite zero, since it scales every search."""
    covariances = deviation.position_covariance
    widest = covariances[np.einsum("tii->t", covariances).argmax()]
    offset = np.abs(deviation.position_mean).max() / 3
    return max(math.sqrt(max(np.linalg.eigvalsh(widest)[-1], 0.0)) + offset, _least_spread(world))


def _least_spread(world: World) -> float:
    return 1e-5 * float(np.ptp(world.bounds, axis=1).max())
