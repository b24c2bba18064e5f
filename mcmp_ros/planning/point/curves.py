"""What refinement moves: the waypoints of a path, or the spline of a double integrator."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.limits import check_steps
from mcmp_ros.planning.point.problem import PointProblem
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.refinement.objective import Objective, plane_stations
from mcmp_ros.risk.planes import FRACTION, SPREAD, HalfPlanes
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.polyline import interpolated, lengths, waypoints
from mcmp_ros.world.vectors import lifted


class Curve(ABC):
    """Control points, of which `fixed` at each end stay put. `lookout` is how far they may move at once, m.

    A round that changes the cost by less than the share `linear_change` needs no other after it.
    """

    fixed: int
    linear_change: float
    lookout: float

    def __init__(self, problem: PointProblem) -> None:
        self.problem = problem

    @abstractmethod
    def points(self, candidate: Candidate) -> Floats:
        """Control points to start from."""

    @abstractmethod
    def positions(self, points: Floats) -> Floats:
        """The waypoints at which the proxy is taken."""

    @abstractmethod
    def cost(self, points: Floats) -> float:
        """That of their trajectory, whether or not it keeps the limits."""

    @abstractmethod
    def respaced(self, points: Floats, scale: float) -> Floats:
        """Points one control period apart again, after they moved and time was scaled."""

    @abstractmethod
    def trajectory(self, points: Floats) -> Trajectory | None:
        """None where it would break a limit."""

    @abstractmethod
    def objective(self, points: Floats, planes: HalfPlanes) -> Objective:
        """The objective about `points`, taken relative to the start."""

    def _objective(self, points: Floats, planes: HalfPlanes, normals: Floats, weights: Floats) -> Objective:
        """The risk and the bounds, with no cost yet."""
        problem, steps = self.problem, planes.steps
        relative = lifted(np.vstack([points, points[-1:]]) - problem.start)
        stations = plane_stations(relative, steps, weights)
        normals = normals / planes.table[:, SPREAD, None]
        # Along a wall thousands pass this limit together, and a jump in the risk stalls the line search.
        negligible = problem.alpha * min(1e-5, 1e-2 / (1 + len(steps)))
        return Objective(
            tension=np.zeros(0), duration=0.0, effort=0.0,
            max_step=math.inf, max_bend=math.inf, limit_penalty=0.0,
            bounds=lifted(problem.world.bounds.T - problem.start), bounds_penalty=10 / problem.spread,
            first=steps, weights=weights, normals=normals,
            offsets=planes.scores + np.einsum("ij,ij->i", normals, stations),
            ignored=float(-ndtri(negligible)),
        )  # fmt: skip


class PathCurve(Curve):
    """A single integrator's path, as waypoints at top speed. They move across the path only."""

    fixed = 1
    linear_change = 1e-3

    def __init__(self, problem: PointProblem) -> None:
        super().__init__(problem)
        self.lookout = 1.5 * problem.spread

    def points(self, candidate: Candidate) -> Floats:
        return self.respaced(
            candidate.trajectory.positions if candidate.path is None else candidate.path, 1.0
        )

    def positions(self, points: Floats) -> Floats:
        return points

    def cost(self, points: Floats) -> float:
        return float(lengths(points[1:] - points[:-1]).sum())

    def respaced(self, points: Floats, scale: float) -> Floats:
        limits = self.problem.model.limits
        return waypoints(points, limits.speed * limits.dt, self.problem.leeway)

    def trajectory(self, points: Floats) -> Trajectory | None:
        return self.problem.timed(points)

    def objective(self, points: Floats, planes: HalfPlanes) -> Objective:
        strides = np.diff(lifted(points), axis=0)
        # With this tension, the gradient is the length's.
        tension = 1 / np.maximum(lengths(strides), 1e-3 * self.problem.spread)
        directions = strides * tension[:, None]
        tangents = np.vstack([directions[:1], directions[:-1] + directions[1:], directions[-1:]])
        tangents /= np.maximum(lengths(tangents), 1e-12)[:, None]
        fractions, normals = planes.table[:, FRACTION], planes.table[:, :3]
        along = tangents.take(planes.steps + (fractions > 0.5), axis=0)
        across = normals - along * np.einsum("ij,ij->i", normals, along)[:, None]
        weights = np.column_stack([1 - fractions, fractions, 0 * fractions])
        return self._objective(points, planes, across, weights)._replace(tension=tension)


class SplineCurve(Curve):
    """A double integrator's trajectory, shape and timing together, as in `Trajectory.from_spline`."""

    fixed = 2
    linear_change = 2e-3
    _LIMIT_SHARE = 0.994  # The penalty lets the optimum pass its limit by about 0.3%.

    def __init__(self, problem: PointProblem) -> None:
        super().__init__(problem)
        self.lookout = 8 * problem.spread

    def points(self, candidate: Candidate) -> Floats:
        points = candidate.trajectory.spline
        points[-2:] = self.problem.goal
        return points

    def positions(self, points: Floats) -> Floats:
        return (points[:-1] + points[1:]) / 2

    def cost(self, points: Floats) -> float:
        return Trajectory.from_spline(points, self.problem.model.limits.dt).cost(
            self.problem.model.settings.robot.effort_weight
        )

    def respaced(self, points: Floats, scale: float) -> Floats:
        before = len(points) - 2
        steps = max(3, math.ceil(before * scale))
        check_steps(steps)
        if steps == before:
            return points
        inner = interpolated(
            (np.arange(2, steps) - 0.5) * before / steps, np.arange(before + 2) - 0.5, points
        )
        return np.vstack([points[:2], inner, points[-2:]])

    def trajectory(self, points: Floats) -> Trajectory | None:
        trajectory = Trajectory.from_spline(points, self.problem.model.limits.dt)
        return trajectory if self.problem.model.limits.admit(trajectory) else None

    def objective(self, points: Floats, planes: HalfPlanes) -> Objective:
        limits, fractions = self.problem.model.limits, planes.table[:, FRACTION]
        weights = np.column_stack([1 - fractions, np.ones(len(fractions)), fractions]) / 2
        return self._objective(points, planes, planes.table[:, :3], weights)._replace(
            duration=(len(points) - 2) * limits.dt,
            effort=self.problem.model.settings.robot.effort_weight / limits.dt**3,
            max_step=self._LIMIT_SHARE * limits.speed * limits.dt,
            max_bend=self._LIMIT_SHARE * limits.acceleration * limits.dt**2,
            limit_penalty=200 * limits.dt,
        )
