"""One route's cheapest shape for a given number of crossings, by rounds of linearising and minimising."""

import math

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.point.curves import Curve, PathCurve, SplineCurve
from mcmp_ros.planning.point.problem import PointProblem
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.refinement.newton import Solution, minimise, minimise_string
from mcmp_ros.risk.planes import HalfPlanes
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.vectors import lifted

_ROUNDS = 14
_LONG = 200  # points, from which it pays to leave out those in the open
_LAST_ROUNDS = 4  # These take the shape as it is, settled or not.
_SETTLED = 1e-3  # Relative change of duration in a round.
_THROUGH_A_PLANE = 0.5  # crossings; what a waypoint on a half-plane's edge adds


class Shaping:
    """`price` is the cost that one more expected crossing saves, and `crossings` how many `points` have."""

    def __init__(self, problem: PointProblem, seed: Candidate, price: float) -> None:
        self._problem, self._retime = problem, problem.model.has_momentum
        self._curve: Curve = SplineCurve(problem) if problem.model.has_momentum else PathCurve(problem)
        self.points, self.price, self.crossings = self._curve.points(seed), price, seed.crossings
        self._most_points = 2 * len(self.points) + 20  # Slowing down further never saves a route.
        self._planes = problem.planes(self._curve.positions(self.points), self._curve.lookout)

    @property
    def path(self) -> Floats | None:
        return None if self._problem.model.has_momentum else self.points

    def settle(self, allowed: float, cost_to_beat: float) -> Trajectory | None:
        """The optimum with `allowed` crossings, or as few as it gets. None if it cannot beat the cost."""
        problem, curve = self._problem, self._curve
        for remaining in range(_ROUNDS, 0, -1):
            problem.checkpoint()
            if self._planes is None or len(self.points) <= 2 * curve.fixed:
                return None
            before, cost_before = self.points, curve.cost(self.points)
            solution = self._minimised(self._planes, allowed)
            self.price, self.crossings = solution.price, solution.risk
            if len(before) * solution.scale > self._most_points:
                return None
            wanted = solution.points[:, : problem.world.dimension] + problem.start
            share = self._step_towards(wanted, solution.scale)
            if share < 1 and _THROUGH_A_PLANE < solution.risk < 1.2 * allowed:
                allowed /= 2  # So many crossings are enough to buy a way through an obstacle.
                continue
            if not share:
                return None
            cost = curve.cost(self.points)
            # Later rounds gain less and less, and calibration rarely allows e² times the crossings.
            hoped = cost - 3 * max(cost_before - cost, 0) - 2 * self.price * min(solution.risk, allowed)
            if hoped > cost_to_beat and share == 1:
                return None
            retimed = self._retime and abs(len(self.points) - len(before)) > 1 + _SETTLED * len(before)
            surprise = math.log((self._planes.total + 0.1 * allowed) / (solution.risk + 0.1 * allowed))
            moved = abs(cost / cost_before - 1) > curve.linear_change
            if remaining > _LAST_ROUNDS and (retimed or moved or abs(surprise) > 0.3):
                continue
            if self._retime:  # One more round, on a whole number of steps.
                self._retime = False
            elif trajectory := curve.trajectory(self.points):
                return trajectory
            elif not self._step_towards(self.points, 1.005):
                return None
        return None

    def _minimised(self, planes: HalfPlanes, allowed: float) -> Solution:
        problem, curve = self._problem, self._curve
        objective, points = curve.objective(self.points, planes), lifted(self.points - problem.start)
        if len(points) > _LONG and not problem.model.has_momentum:
            return minimise_string(objective, points, problem.world.dimension, allowed, self.price)
        return minimise(
            objective, points, problem.world.dimension, curve.fixed, allowed, self.price, self._retime
        )

    def _step_towards(self, wanted: Floats, scale: float) -> float:
        """Go as far as is free of obstacles, and return that share of the way."""
        curve, inner = self._curve, slice(self._curve.fixed, -self._curve.fixed)
        for share in (1.0, 0.5, 0.25, 0.1):
            trial = self.points.copy()
            trial[inner] = (trial + share * (wanted - trial))[inner].clip(*self._problem.world.bounds.T)
            trial = curve.respaced(trial, scale**share)
            if planes := self._problem.planes(curve.positions(trial), curve.lookout):
                self.points, self._planes = trial, planes
                return share
        return 0.0
