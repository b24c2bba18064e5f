"""One query with its world and model resolved, and the judging of candidate trajectories for it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.control.lead_in import lead_in
from mcmp_ros.control.lqg import Belief, Deviation, Lqg
from mcmp_ros.control.motion_limits import MotionLimits
from mcmp_ros.control.timing import Timer
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.risk.draws import CommonDraws
from mcmp_ros.risk.estimator import Estimate, Estimator
from mcmp_ros.risk.half_planes import HalfPlanes, half_planes
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.world import World

SEARCH_STREAM = 0
_TARGET_SHARE = 0.87  # Of alpha. The rest lets a bound from a few thousand fresh particles fit.
NEGLECTED_SHARE = 0.03  # Of alpha: the most risk that the search overlooks.
_SEARCH_ERROR = 0.035
_KEPT_STEPS = 10_000


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trajectory with the search's estimate of its risk, which is biased and certifies nothing.

    `crossings` is the expected number of half-planes crossed, and `path` the polyline that was timed, if any.
    """

    trajectory: Trajectory
    cost: float
    risk: float
    crossings: float
    riskiest: Floats
    path: Floats | None
    particles: int
    judging_s: float


@dataclass(frozen=True, eq=False)
class Problem:
    """`checkpoint` is called between steps of work, and raises to end it.

    `error_share` is the part of 1 - confidence that this problem may use, where a query has several.
    Candidates leave out the `wait`, the steps that the robot stands at the start before any of them.
    """

    world: World
    robot: RobotSettings
    lqg: Lqg
    limits: MotionLimits
    start: Floats
    goal: Floats
    velocity: Floats | None
    heading: float | None
    belief: Belief | None
    alpha: float
    seed: int
    checkpoint: Callable[[], None]
    error_share: float
    wait: int = 0
    _judged: dict[bytes, Candidate] = field(init=False, default_factory=dict)
    _deviations: dict[int, Deviation] = field(init=False, default_factory=dict)

    @property
    def double(self) -> bool:
        return self.robot.model == "double_integrator"

    @property
    def target(self) -> float:
        """The risk that the search aims at."""
        return _TARGET_SHARE * self.alpha

    def within_target(self, candidate: Candidate, caution: float = 1.0) -> bool:
        """Whether it is likely to certify at small expense."""
        return candidate.risk <= 1.05 * caution * self.target

    def tracked(self, trajectory: Trajectory) -> tuple[Trajectory, Deviation]:
        """All that the robot tracks for a candidate's trajectory, and how it deviates from that."""
        return trajectory.delayed(self.wait), self._deviation(self.wait + trajectory.steps)

    def tracked_cost(self, candidate: Candidate) -> float:
        return candidate.trajectory.delayed(self.wait).cost(self.robot.effort_weight)

    def at_alpha(self, alpha: float) -> "Problem":
        """The same query for another alpha, with the wait that goes with it. Raises PlanningFailed."""
        wait = lead_in(self.lqg, self.limits, self.belief, alpha, self.double)
        if wait and self.velocity is not None and self.velocity.any():
            raise PlanningFailed(
                "The start is too uncertain for the feedback to correct within the robot's limits while it "
                "moves. Stop it first.",
                Status.TOO_RISKY,
            )
        return replace(self, alpha=alpha, wait=wait)

    def _deviation(self, steps: int) -> Deviation:
        if steps not in self._deviations:
            if sum(self._deviations) > _KEPT_STEPS:
                self._deviations.clear()
            self._deviations[steps] = self.lqg.deviation(steps, self.belief)
        return self._deviations[steps]

    @cached_property
    def _draws(self) -> CommonDraws:
        return CommonDraws(self.seed, SEARCH_STREAM)

    @cached_property
    def _least_steps(self) -> int:
        return math.ceil(np.linalg.norm(self.goal - self.start) / (self.limits.speed * self.limits.dt))

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation of position on a trip of about this length, m."""
        return widest_spread(self._typical_deviation, self.world)

    @cached_property
    def leeway(self) -> float:
        """How far steps may cut a corner, m: little beside the deviation in its narrowest direction."""
        covariances = self._typical_deviation.position_covariance
        narrowest = math.sqrt(max(np.linalg.eigvalsh(covariances[len(covariances) // 2])[0], 0.0))
        return float(
            np.clip(max(narrowest, _least_spread(self.world)) / 2, self.spread / 100, self.spread / 3)
        )

    @cached_property
    def _typical_deviation(self) -> Deviation:
        return self._deviation(self.wait + min(2 * self._least_steps + 20, 500)).after(self.wait)

    @property
    def max_inflation(self) -> float:
        """An inflation at which Boole's bound alone makes any path safe, with room for cut corners."""
        spreads = -ndtri(self.alpha / (4 * self._least_steps + 40))
        return spreads * self.spread + max(self.spread, 2 * self.timer.deepest_cut)

    @cached_property
    def timer(self) -> Timer:
        if not self.double:
            return Timer(self.limits, self.start, self.velocity, self.heading, self.leeway)
        # The timed points serve as the spline's control points. Harder acceleration costs more than it saves.
        limits = replace(
            self.limits, acceleration=min(self.limits.acceleration, self.robot.effort_weight**-0.5)
        )
        velocity = 0 * self.start if self.velocity is None else self.velocity
        return Timer(limits, self.start - velocity * limits.dt / 2, velocity, None, self.leeway)

    @cached_property
    def can_brake(self) -> bool:
        """Whether the way from the start to `timer.origin` is clear."""
        origin, radius = self.timer.origin, self.robot.planning_radius
        return self.velocity is None or (
            self.world.covers(origin) and not self.world.collides([self.start, origin], radius)
        )

    def timed(self, path: Floats) -> Trajectory | None:
        """A trajectory along a path that begins at `timer.origin`."""
        trajectory = self.timer.trajectory(path) if self.can_brake else None
        if trajectory is None or not self.double:
            return trajectory
        return Trajectory.from_spline(np.vstack([trajectory.positions, self.goal]), self.limits.dt)

    def planes(self, positions: Floats, lookout: float) -> HalfPlanes | None:
        """The half-planes of a candidate's positions, out to `lookout` metres more than their risk needs."""
        deviation = self._deviation(self.wait + len(positions) - 1).after(self.wait)
        return self._planes(positions, deviation, lookout)

    def _planes(self, positions: Floats, deviation: Deviation, lookout: float = 0.0) -> HalfPlanes | None:
        """Complete enough to search with."""
        radius, neglect = self.robot.planning_radius, NEGLECTED_SHARE * self.alpha
        return half_planes(self.world, positions, deviation, radius, neglect, lookout=lookout)

    def judge(self, trajectory: Trajectory, path: Floats | None = None) -> Candidate:
        """The candidate of a trajectory. One that the search meets again is the same candidate."""
        self.checkpoint()
        began, key = time.perf_counter(), trajectory.positions.tobytes()
        if key not in self._judged:
            cost = trajectory.cost(self.robot.effort_weight)
            estimate, crossings, riskiest = self._estimate(*self.tracked(trajectory))
            self._judged[key] = Candidate(
                trajectory, cost, estimate.probability, crossings, riskiest, path,
                estimate.particles, time.perf_counter() - began,
            )  # fmt: skip
        return self._judged[key]

    def _estimate(self, trajectory: Trajectory, deviation: Deviation) -> tuple[Estimate, float, Floats]:
        """Risk, crossings and riskiest place. It stops once the risk is clearly above or below target."""
        positions = trajectory.positions
        planes = self._planes(positions, deviation)
        if planes is None:
            return Estimate(1.0, 0.0, 0), math.inf, positions[self.world.clearance(positions).argmin()]
        likely = planes.pruned(3e-3 * planes.total)
        estimator = Estimator(
            self.world, positions, deviation, self.robot.planning_radius, likely, self._draws
        )
        estimate = estimator.extend(128)
        while 0 < estimate.particles < 4000:
            risk, error = estimate.probability, estimate.standard_error
            enough = max(abs(risk - self.target) / 2.5, _SEARCH_ERROR * risk)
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
