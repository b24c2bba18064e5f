"""Refinement: spend the risk where it shortens the path, instead of one inflation everywhere.

A route's shape is optimised against the expected number of half-planes crossed, which is smooth and uses the true
covariance. Monte Carlo tells how many crossings make one collision.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.polyline import arc_lengths
from mcmp_ros.planning.curves import Curve, PathCurve, SplineCurve
from mcmp_ros.planning.newton import minimise
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.risk.half_planes import HalfPlanes
from mcmp_ros.world.vectors import lifted

_ROUNDS = 24
_CALIBRATIONS = 5
_SETTLED = 1e-3  # Relative change of length or duration in a round.


def refine(problem: Problem, seed: Candidate, cost_to_beat: float) -> Iterator[Candidate]:
    """Yield judged trajectories along the route of `seed`, ending with one near the target risk if there is one."""
    curve: Curve = SplineCurve(problem) if problem.double else PathCurve(problem)
    points = curve.points(seed)
    planes = problem.planes(curve.positions(points), curve.lookout)[1]
    if planes is None or len(points) <= 2 * curve.fixed:
        return
    crossings_per_collision = _ratio(seed.crossings, seed.risk) if seed.risk < 0.3 else 5.0
    price, retime, calibrations = (
        0.01 * seed.cost / (crossings_per_collision * problem.target),
        problem.double,
        0,
    )
    for remaining in range(_ROUNDS, 0, -1):
        problem.checkpoint()
        allowed = crossings_per_collision * problem.target
        solution = minimise(
            curve.objective(points, planes), lifted(points - problem.start), problem.world.dimension,
            curve.fixed, allowed, price, retime,
        )  # fmt: skip
        price, before = solution.price, points
        wanted = solution.points[:, : problem.world.dimension] + problem.start
        step = _free_step(curve, points, wanted, solution.scale)
        if step is None:
            return
        points, planes = step
        if (
            retime
            and remaining > _CALIBRATIONS + 1
            and abs(len(points) - len(before)) > 1 + _SETTLED * len(points)
        ):
            continue
        moved = abs(arc_lengths(points)[-1] / arc_lengths(before)[-1] - 1) > _SETTLED
        faithful = abs(math.log((planes.total + 0.1 * allowed) / (solution.risk + 0.1 * allowed))) < 0.3
        if remaining > _CALIBRATIONS and (moved or not faithful):
            continue
        if retime:  # One more round, on a whole number of steps.
            retime = False
            continue
        trajectory = curve.trajectory(points)
        if trajectory is None:
            step = _free_step(curve, points, points, 1.005)
            if step is None:
                return
            points, planes = step
            continue
        candidate = problem.judge(trajectory, None if problem.double else points)
        yield candidate
        calibrations += 1
        safe = candidate.risk <= problem.target * 1.04
        if safe and (candidate.risk > 0.85 * problem.target or solution.risk < 0.5 * allowed):
            return
        hopeless = solution.risk > 1.5 * allowed and candidate.risk > 1.5 * problem.alpha
        if calibrations == _CALIBRATIONS or hopeless or (not safe and candidate.cost > cost_to_beat):
            return
        # Aim a little lower each time, so that the last try ends on the safe side.
        crossings_per_collision = _ratio(solution.risk, candidate.risk) * (1 - 0.02 * calibrations)


def _ratio(crossings: float, risk: float) -> float:
    return float(np.clip(crossings / risk, 0.05, 1e3)) if risk > 0 else 5.0


def _free_step(
    curve: Curve, points: Floats, wanted: Floats, scale: float
) -> tuple[Floats, HalfPlanes] | None:
    """Go as far towards `wanted` as is free of obstacles that the half-planes did not know."""
    inner = slice(curve.fixed, -curve.fixed)
    for share in (1.0, 0.5, 0.25, 0.1):
        trial = points.copy()
        trial[inner] = (points + share * (wanted - points))[inner].clip(*curve.problem.world.bounds.T)
        trial = curve.respaced(trial, scale**share)
        planes = curve.problem.planes(curve.positions(trial), curve.lookout)[1]
        if planes is not None:
            return trial, planes
    return None
