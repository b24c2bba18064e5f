"""One query with its world and model resolved, and the judging of candidate trajectories for it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.control.lqg import Belief, Deviation, Lqg
from mcmp_ros.control.motion_limits import MotionLimits
from mcmp_ros.control.timing import Timer
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.risk.estimator import Estimator
from mcmp_ros.risk.half_planes import HalfPlanes, half_planes
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.world import World

SEARCH_STREAM = 0
_TARGET_SHARE = 0.87  # Of alpha. The rest lets a bound from a few thousand fresh particles fit.
_SEARCH_ERROR = 0.035


@dataclass(frozen=True, eq=False)
class Candidate:
    """A trajectory with the search's estimate of its risk. That is biased in its favour, and certifies nothing.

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
    """`checkpoint` is called between steps of work, and raises to end it."""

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

    @property
    def double(self) -> bool:
        return self.robot.model == "double_integrator"

    @property
    def target(self) -> float:
        """The risk that the search aims at."""
        return _TARGET_SHARE * self.alpha

    @cached_property
    def _least_steps(self) -> int:
        return math.ceil(np.linalg.norm(self.goal - self.start) / (self.limits.speed * self.limits.dt))

    @cached_property
    def spread(self) -> float:
        """The largest standard deviation of position on a trip of about this length, m."""
        return widest_spread(
            self.lqg.deviation(min(2 * self._least_steps + 20, 500), self.belief), self.world
        )

    @property
    def max_inflation(self) -> float:
        """An inflation at which Boole's bound alone makes any path safe, with a spread to spare."""
        return (1 - ndtri(self.alpha / (4 * self._least_steps + 40))) * self.spread

    @cached_property
    def timer(self) -> Timer:
        if not self.double:
            return Timer(self.limits, self.start, self.velocity, self.heading, self.spread / 3)
        # The timed points serve as the spline's control points. Harder acceleration costs more than it saves.
        limits = replace(
            self.limits, acceleration=min(self.limits.acceleration, self.robot.effort_weight**-0.5)
        )
        velocity = 0 * self.start if self.velocity is None else self.velocity
        return Timer(limits, self.start - velocity * limits.dt / 2, velocity, None, self.spread / 3)

    def timed(self, path: Floats) -> Trajectory | None:
        """A trajectory along a path that begins at `timer.origin`."""
        trajectory = self.timer.trajectory(path)
        if trajectory is None or not self.double:
            return trajectory
        return Trajectory.from_spline(np.vstack([trajectory.positions, self.goal]), self.limits.dt)

    def planes(self, positions: Floats, lookout: float = 0.0) -> tuple[Deviation, HalfPlanes | None]:
        """Half-planes that are complete enough to search with."""
        deviation = self.lqg.deviation(len(positions) - 1, self.belief)
        radius = self.robot.planning_radius
        return deviation, half_planes(
            self.world, positions, deviation, radius, 0.03 * self.alpha, lookout=lookout
        )

    def judge(self, trajectory: Trajectory, path: Floats | None = None) -> Candidate:
        """Estimate the risk, stopping early once it is clearly on one side of the target."""
        self.checkpoint()
        began = time.perf_counter()
        positions, cost = trajectory.positions, trajectory.cost(self.robot.effort_weight)
        deviation, planes = self.planes(positions)
        if planes is None:
            return Candidate(
                trajectory,
                cost,
                1.0,
                math.inf,
                positions[self.world.clearance(positions).argmin()],
                path,
                0,
                time.perf_counter() - began,
            )
        likely = planes.pruned(3e-3 * planes.total)
        radius = self.robot.planning_radius
        estimator = Estimator(self.world, positions, deviation, radius, likely, (self.seed, SEARCH_STREAM))
        estimate = estimator.extend(128)
        while 0 < estimate.particles < 4000:
            risk, error = estimate.probability, estimate.standard_error
            enough = max(abs(risk - self.target) / 2.5, _SEARCH_ERROR * risk)
            if error <= enough:
                break
            estimate = estimator.extend(estimate.particles * min(4.0, 1.1 * (error / enough) ** 2))
        riskiest = positions[likely.steps[likely.scores.argmin()]] if len(likely.table) else positions[0]
        return Candidate(
            trajectory,
            cost,
            estimate.probability,
            planes.total,
            riskiest,
            path,
            estimate.particles,
            time.perf_counter() - began,
        )


def widest_spread(deviation: Deviation, world: World) -> float:
    """The largest standard deviation of position, and never quite zero, since it sets the scale of every search."""
    covariances = deviation.position_covariance
    widest = covariances[np.einsum("tii->t", covariances).argmax()]
    offset = np.abs(deviation.position_mean).max() / 3
    least = 1e-5 * float(np.ptp(world.bounds, axis=1).max())
    return max(math.sqrt(max(np.linalg.eigvalsh(widest)[-1], 0.0)) + offset, least)
