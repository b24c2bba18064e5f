"""The paths of poses that a mobile base's search starts from."""

import math
from collections.abc import Iterator

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.pose.heading_search import HeadingSearch
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.roadmap.graph import Roadmap
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.se2 import wrapped

THERE = 1e-6  # m or rad


def ways_along(problem: PoseProblem, path: Floats) -> list[Floats]:
    """The ways to face along a route, the cheapest first."""
    model = problem.model
    ways, extras = zip(
        *model.kinematics.steer(path, first_yaw(problem), problem.goal_yaw, not model.footprint.reach),
        strict=True,
    )
    costs = [model.path_cost(way) + extra for way, extra in zip(ways, extras, strict=True)]
    return [ways[rank] for rank in np.argsort(costs, kind="stable")]


def manoeuvres(problem: PoseProblem, roadmap: Roadmap, shortest: Floats) -> Iterator[Floats]:
    """From a search over headings, with less and less room."""
    footprint = problem.model.footprint
    if not footprint.reach:
        return
    ends, outer = np.array([problem.lead[-1, :2], problem.goal]), footprint.outer_radius
    longest, last = 2 * arc_lengths(shortest)[-1] + 60 * outer, None
    search = HeadingSearch(
        problem.world, roadmap, problem.model, ends, longest, problem.max_inflation, problem.checkpoint,
        problem.coverage,
    )  # fmt: skip
    for least_gap in (2 * problem.spread, 0.0, -0.25 * outer):
        poses = search.poses(first_yaw(problem), problem.goal_yaw, least_gap)
        if poses is not None and (last is None or not np.array_equal(poses, last)):
            yield (last := poses)


def turns_on_the_spot(problem: PoseProblem) -> Iterator[Candidate]:
    here = problem.lead[-1].copy()
    if problem.faces_any_way:
        here[2] = problem.goal_yaw or 0.0
    turn = 0.0 if problem.goal_yaw is None else wrapped(problem.goal_yaw - here[2])
    for way in (turn, turn - math.copysign(math.tau, turn)) if abs(turn) > THERE else (0.0,):
        if seed := problem.draft(np.array([here, here + np.array([0.0, 0.0, way])])):
            yield problem.judge(seed.trajectory, seed.path)


def too_risky_start(problem: PoseProblem) -> Candidate | None:
    """Standing there, if that is too risky, which no route can mend."""
    footprint = problem.model.footprint
    if problem.is_moving:
        return None
    lead, limit = problem.lead[-1:], 1.5 * problem.alpha
    if problem.faces_any_way and footprint.reach:
        if problem.world.clearance(problem.start)[0] > footprint.outer_radius + problem.max_inflation:
            return None
        lead, limit = problem.safest_start[None], 2 * limit  # That yaw is chosen by a proxy.
    seed = problem.draft(lead)
    assert seed
    standing = problem.judge(seed.trajectory)
    return standing if standing.risk > limit else None


def first_yaw(problem: PoseProblem) -> float | None:
    return None if problem.faces_any_way else float(problem.lead[-1, 2])
