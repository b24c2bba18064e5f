"""Telling routes apart, to choose which candidates are worth refining."""

import math
from collections.abc import Sequence

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.world.index import Index, touches
from mcmp_ros.world.polyline import arc_lengths, evenly_sampled
from mcmp_ros.world.vectors import between, distance, lifted, row

MAX_ROUTES = 4
_STATIONS, _MOST_STATIONS = 100, 20_000


def route_seeds(problem: Problem, candidates: Sequence[Candidate], has_momentum: bool) -> list[Candidate]:
    """Of each promising route, rejected ones included, the candidate whose risk is nearest the target."""
    usable = [each for each in candidates if math.isfinite(each.crossings) and each.cost > 0]
    routes: list[tuple[Floats, list[Candidate]]] = []
    for candidate in sorted(dict.fromkeys(usable), key=lambda each: each.cost):
        stations = _stations(problem, candidate.trajectory.positions)
        members = next(
            (members for other, members in routes if _is_leash_free(problem.world.index, stations, other)),
            None,
        )
        if members is None:
            routes.append((stations, [candidate]))
        else:
            members.append(candidate)

    def misfit(candidate: Candidate) -> float:
        return abs(math.log(max(candidate.risk, 1e-300) / problem.target))

    # Routes dearer than the first safe one rarely overtake it, unless timing counts too.
    safe = [
        rank for rank, (_, members) in enumerate(routes) if min(m.risk for m in members) <= problem.target
    ]
    considered = routes[: safe[0] + 1 + 2 * has_momentum] if safe else routes
    seeds = [min(members, key=misfit) for _, members in considered]
    return seeds if len(seeds) <= MAX_ROUTES else [seeds[0], *seeds[1 - MAX_ROUTES :]]


def one_for_each_route(problem: Problem, seeds: Sequence[Candidate]) -> list[Candidate]:
    """The first of each."""
    kept: list[Candidate] = []
    for seed in seeds:
        if not any(
            is_same_route(problem, seed.trajectory.positions, each.trajectory.positions) for each in kept
        ):
            kept.append(seed)
    return kept


def is_same_route(problem: Problem, path: Floats, other: Floats) -> bool:
    if min(arc_lengths(path)[-1], arc_lengths(other)[-1]) == 0:
        return True
    return _is_leash_free(problem.world.index, _stations(problem, path), _stations(problem, other))


def _stations(problem: Problem, positions: Floats) -> Floats:
    """So close that their chords do not cut through a corner."""
    length, room = arc_lengths(positions)[-1], problem.model.inner_radius + problem.spread
    spacing = max(min(length / _STATIONS, 2 * room), length / _MOST_STATIONS)
    return lifted(evenly_sampled(positions, spacing)[0])


@kernel
def _is_leash_free(index: Index, first: Floats, second: Floats) -> bool:
    """Walk both paths with the shortest leash. Neither it nor its middle's track may meet anything."""
    i = j = 0
    middle = between(row(first, 0), row(second, 0), 0.5)
    while i < len(first) - 1 or j < len(second) - 1:
        ahead, beside = min(i + 1, len(first) - 1), min(j + 1, len(second) - 1)
        both = distance(row(first, ahead), row(second, beside))
        if ahead > i and distance(row(first, ahead), row(second, j)) < both:
            i = ahead
        elif beside > j and distance(row(first, i), row(second, beside)) < both:
            j = beside
        else:
            i, j = ahead, beside
        before, middle = middle, between(row(first, i), row(second, j), 0.5)
        if touches(index, row(first, i), row(second, j), 0.0) or touches(index, before, middle, 0.0):
            return False
    return True
