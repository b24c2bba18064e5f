"""Telling routes apart, to choose which candidates are worth refining."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.control.polyline import arc_lengths, evenly_sampled
from mcmp_ros.planning.point_problem import PointProblem
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.world.world import World

MAX_ROUTES = 4
_STATIONS = 150


def route_seeds(problem: PointProblem, candidates: Sequence[Candidate]) -> list[Candidate]:
    """Of each promising route, rejected ones included, the candidate whose risk is nearest the target."""
    usable = [each for each in candidates if math.isfinite(each.crossings) and each.cost > 0]
    routes: list[tuple[cKDTree, list[Candidate]]] = []
    for candidate in sorted(dict.fromkeys(usable), key=lambda each: each.cost):
        stations = _stations(candidate.trajectory.positions)
        members = next(
            (members for tree, members in routes if _same_route(problem.world, stations, tree)), None
        )
        if members is None:
            routes.append((cKDTree(stations), [candidate]))
        else:
            members.append(candidate)

    def misfit(candidate: Candidate) -> float:
        return abs(math.log(max(candidate.risk, 1e-300) / problem.target))

    # Routes dearer than the first safe one rarely overtake it, unless timing counts too.
    safe = [
        rank for rank, (_, members) in enumerate(routes) if min(m.risk for m in members) <= problem.target
    ]
    considered = routes[: safe[0] + 1 + 2 * problem.model.has_momentum] if safe else routes
    seeds = [min(members, key=misfit) for _, members in considered]
    return seeds if len(seeds) <= MAX_ROUTES else [seeds[0], *seeds[1 - MAX_ROUTES :]]


def is_same_route(world: World, path: Floats, other: Floats) -> bool:
    if min(arc_lengths(path)[-1], arc_lengths(other)[-1]) == 0:
        return True
    return _same_route(world, _stations(path), cKDTree(_stations(other)))


def _stations(positions: Floats) -> Floats:
    return evenly_sampled(positions, arc_lengths(positions)[-1] / _STATIONS)[0]


def _same_route(world: World, stations: Floats, other: cKDTree) -> bool:
    """Whether each station sees the nearest one of the other path, and the way halfway between is free."""
    nearest = other.data[other.query(stations)[1]]
    halfway = (stations + nearest) / 2
    starts, ends = np.vstack([stations, halfway[:-1]]), np.vstack([nearest, halfway[1:]])
    return bool(np.all(world.surface_gaps(starts, ends, 1e-6)[0] > 0))
