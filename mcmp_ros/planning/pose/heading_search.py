"""The cheapest way over a roadmap for a body with a heading, where a route in the plane is not enough.

A state is a node with one of a few headings. The body turns on the spot at nodes, and keeps its heading along
edges. Poses that are short of room cost more, and slight overlaps may be let through for refinement to mend.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import in_parallel
from mcmp_ros.planning.roadmap.graph import Roadmap, edges_between
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.base.paths import turning_between
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.polyline import lengths
from mcmp_ros.world.world import World

_HEADINGS = 32
_TURN = 2 * math.pi / _HEADINGS
_CRAMPED = 10.0  # The cost of a pose with no room, as a multiple of a free one's.
_BATCH = 20_000  # poses


class HeadingSearch:
    """Between `ends`, over the nodes that a way of `longest` metres can visit. `margin` is ample room."""

    def __init__(
        self, world: World, roadmap: Roadmap, model: MobileBase, ends: Floats, longest: float, margin: float,
        checkpoint: Callable[[], None], coverage: Coverage | None,
    ) -> None:  # fmt: skip
        self._world, self._model, self._margin, self._checkpoint = world, model, margin, checkpoint
        self._nodes, sources, targets = edges_between(roadmap, ends, longest)
        starts, legs = self._nodes[sources], self._nodes[targets] - self._nodes[sources]
        ample = model.footprint.outer_radius + margin
        clearance = world.surface_gaps(starts, starts + legs, ample)[0]
        kept = (clearance > model.inner_radius) & (lengths(legs) > 1e-9)
        sources, targets, starts, legs, clearance = (
            each[kept] for each in (sources, targets, starts, legs, clearance)
        )

        graph = csr_matrix((lengths(legs), (sources, targets)), shape=(len(self._nodes),) * 2)
        is_on_a_way = dijkstra(graph, directed=False, indices=(0, 1)).sum(axis=0) <= longest
        is_on_a_way[:2] = True
        kept, numbers = is_on_a_way[sources] & is_on_a_way[targets], np.cumsum(is_on_a_way) - 1
        self._nodes, sources, targets = (
            self._nodes[is_on_a_way],
            numbers[sources[kept]],
            numbers[targets[kept]],
        )
        starts, legs, clearance = starts[kept], legs[kept], clearance[kept]

        moves = []
        tight, stations = np.flatnonzero(clearance < ample), np.linspace(0, 1, 4)[:, None, None]
        for angle in model.kinematics.crab_angles:
            yaws = np.arctan2(legs[:, 1], legs[:, 0]) + angle
            gaps, places = np.full(len(legs), margin), starts[tight] + stations * legs[tight]
            gaps[tight] = (
                self._gaps(places.reshape(-1, 2), np.tile(yaws[tight], 4)).reshape(4, -1).min(axis=0)
            )
            if coverage and angle == math.pi:
                tails = starts + (stations + model.inner_radius / lengths(legs)[:, None]) * legs
                gaps[coverage.has_not_seen(tails).any(axis=0)] = -math.inf
            effort = lengths(legs) * (model.kinematics.backing_cost if angle == math.pi else 1.0)
            moves.append((sources * _HEADINGS + _bin(yaws), targets * _HEADINGS + _bin(yaws), effort, gaps))

        gaps = np.full((len(self._nodes), _HEADINGS), margin)
        tight = np.flatnonzero(world.clearance(self._nodes, ample) < ample)
        halfway = np.tile((np.arange(_HEADINGS) + 0.5) * _TURN, len(tight))
        gaps[tight] = self._gaps(np.repeat(self._nodes[tight], _HEADINGS, axis=0), halfway).reshape(
            -1, _HEADINGS
        )
        states = np.arange(gaps.size).reshape(gaps.shape)
        turned, effort = np.roll(states, -1, axis=1).ravel(), np.full(gaps.size, model.turn_cost * _TURN)
        moves += [
            (states.ravel(), turned, effort, gaps.ravel()),
            (turned, states.ravel(), effort, gaps.ravel()),
        ]
        self._moves = [np.concatenate(column) for column in zip(*moves, strict=True)]

    def poses(self, first: float | None, last: float | None, least_gap: float) -> Floats | None:
        """From the yaw `first` to the yaw `last`, with no less room than `least_gap`, even if negative."""
        sources, targets, efforts, gaps = (column[self._moves[3] > least_gap] for column in self._moves)
        costs = efforts * (1 + _CRAMPED * (1 - gaps / self._margin) ** 2)
        size = len(self._nodes) * _HEADINGS
        leaving, arriving = (
            node * _HEADINGS + (np.arange(_HEADINGS) if yaw is None else _bin(np.array([yaw])))
            for node, yaw in ((0, first), (1, last))
        )
        graph = csr_matrix((costs, (sources, targets)), shape=(size, size))
        distances, parents, _ = dijkstra(graph, indices=leaving, return_predecessors=True, min_only=True)
        states = [arriving[distances[arriving].argmin()]]
        if math.isinf(distances[states[0]]):
            return None
        while parents[states[-1]] >= 0:
            states.append(parents[states[-1]])
        nodes, bins = np.divmod(states[::-1], _HEADINGS)
        path, yaws = self._nodes[nodes], bins[1:] * _TURN
        legs = np.diff(path, axis=0)
        courses = np.arctan2(legs[:, 1], legs[:, 0])
        exact = courses + np.rint((yaws - courses) / (math.pi / 2)) * math.pi / 2
        # A turn keeps its every eighth step, which is enough to tell which way round it goes.
        kept = legs.any(axis=1) | (bins[1:] % 8 == 0) & ~np.r_[legs[1:].any(axis=1), True]
        return turning_between(
            path[np.r_[True, kept]], np.where(legs.any(axis=1), exact, yaws)[kept], first, last
        )

    def _gaps(self, places: Floats, yaws: Floats) -> Floats:
        poses, gaps = np.column_stack([places, yaws]), np.empty(len(places))
        measure = partial(self._world.gaps, footprint=self._model.footprint, cap=self._margin)
        for first in range(0, len(poses), _BATCH):
            self._checkpoint()
            batch = slice(first, first + _BATCH)
            gaps[batch] = np.concatenate(in_parallel(measure, np.array_split(poses[batch], 4)))
        return gaps


def _bin(yaws: Floats) -> Integers:
    return np.rint(yaws / _TURN).astype(np.int64) % _HEADINGS
