"""The roadmap: nodes with their forward and backward neighbours, built once for every inflation and query."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.spatial import cKDTree

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import in_parallel
from mcmp_ros.planning.roadmap.sampling import Layout, Samples
from mcmp_ros.planning.roadmap.steering import Steering, steer
from mcmp_ros.world.polyline import lengths

UNMEASURED = -1e-300
_REACH_SPACINGS = {2: 2.6, 3: 1.9}  # About 21 and 29 neighbours.
_STEERED_PAIRS = 2_000_000
_STEERED_DEGREE = 60


class Graph(NamedTuple):
    """Edges into node i are `first_in[i]` up to `first_in[i + 1]`; `first_out` slices `successors` likewise.

    `edge_clearance` is filled as searches need it. A negative entry means "at least this much". Any search
    writes a true statement there, so concurrent ones may share it.
    """

    states: Floats
    node_clearance: Floats
    first_in: Integers
    sources: Integers
    costs: Floats
    durations: Floats
    edge_clearance: Floats
    first_out: Integers
    successors: Integers
    clearance_cap: float  # Nodes with this clearance may have more.


@dataclass(frozen=True, eq=False)
class Roadmap:
    """Straight edges, or with `steering` a double integrator's. `reach` is their greatest length."""

    samples: Samples
    steering: Steering | None
    graph: Graph
    tree: cKDTree
    reach: float

    @classmethod
    def of(cls, samples: Samples, steering: Steering | None) -> "Roadmap":
        layout = samples.layout
        dimension = len(layout.bounds)
        positions, clearance = samples.nodes()
        count = len(positions)
        states = np.hstack([positions, np.zeros((count, 3))])
        tree = cKDTree(positions[:, :dimension], balanced_tree=False, compact_nodes=False)
        reach = _REACH_SPACINGS[dimension] * layout.spacing
        if steering is not None:
            reach *= max(1.5, (_STEERED_PAIRS / (12 * max(count, 1))) ** (1 / dimension))
            states[:, 3 : 3 + dimension] = _useful_speed(steering, layout) * _in_unit_ball(
                count, dimension, layout.seed
            )
        first, second = tree.query_pairs(reach, output_type="ndarray").astype(np.int32).T
        sources, targets = np.concatenate([first, second]), np.concatenate([second, first])
        if steering is None:
            costs = np.tile(lengths(positions.take(first, axis=0) - positions.take(second, axis=0)), 2)
        else:
            sources, targets, costs, durations = _cheapest_steered(steering, states, sources, targets)
        incoming = csr_matrix((np.arange(len(costs)), (targets, sources)), shape=(count, count))
        outgoing = incoming if steering is None else incoming.tocsc()
        graph = Graph(
            states,
            clearance,
            incoming.indptr.astype(np.int32, copy=False),
            incoming.indices.astype(np.uint32),
            costs[incoming.data],
            np.zeros(len(costs)) if steering is None else durations[incoming.data],
            np.full(len(costs), UNMEASURED),
            outgoing.indptr.astype(np.int32, copy=False),
            outgoing.indices.astype(np.uint32),
            layout.narrow,
        )
        return cls(samples, steering, graph, tree, reach)

    @property
    def size(self) -> int:
        """Bytes held, roughly."""
        return sum(array.nbytes for array in (*self.graph[:-1], self.samples.probes, self.samples.findings))


def steered(
    steering: Steering, states: Floats, sources: Integers, targets: Integers, ceiling: float = np.inf
) -> tuple[Floats, Floats]:
    """Costs and durations of the connections between rows of `states`."""
    costs, durations = np.empty((2, len(sources)))
    sources, targets = np.ascontiguousarray(sources, np.int32), np.ascontiguousarray(targets, np.int32)
    parts = [slice(begin, begin + 200_000) for begin in range(0, len(sources), 200_000)]
    in_parallel(
        lambda p: steer(steering, states, sources[p], targets[p], float(ceiling), costs[p], durations[p]),
        parts,
    )
    return costs, durations


def _cheapest_steered(
    steering: Steering, states: Floats, sources: Integers, targets: Integers
) -> tuple[Integers, Integers, Floats, Floats]:
    """The connections within the cost radius that gives each node about _STEERED_DEGREE of them."""
    sample = slice(None, None, max(1, len(sources) // 20_000))
    sampled = np.sort(steered(steering, states, sources[sample], targets[sample])[0])
    rank = int(len(sampled) * _STEERED_DEGREE * len(states) / max(1, len(sources)))
    costs, durations = steered(
        steering, states, sources, targets, sampled[rank] if rank < len(sampled) else np.inf
    )
    kept = np.flatnonzero(np.isfinite(costs))
    return sources[kept], targets[kept], costs[kept], durations[kept]


def _useful_speed(steering: Steering, layout: Layout) -> float:
    """The speed limit, or less where the world is too small for the robot to reach it cheaply."""
    acceleration = min(steering.acceleration, steering.effort_weight**-0.5)
    return min(steering.speed, float(np.sqrt(acceleration * np.diff(layout.bounds).max() / 3)))


def _in_unit_ball(count: int, dimension: int, seed: int) -> Floats:
    random = np.random.default_rng([seed, 1])
    directions = random.standard_normal((count, dimension))
    return directions * (random.random(count) ** (1 / dimension) / lengths(directions))[:, None]


def edges_between(roadmap: Roadmap, ends: Floats, longest: float) -> tuple[Floats, Integers, Integers]:
    """The nodes that a way of `longest` metres can visit, the `ends` first, and their edges both ways."""
    graph = roadmap.graph
    nodes = np.vstack([ends, graph.states[:, :2]])
    pairs = [
        np.column_stack([graph.sources, np.repeat(np.arange(len(graph.states)), np.diff(graph.first_in))]) + 2
    ]
    for end in (0, 1):
        near = np.array(roadmap.tree.query_ball_point(ends[end], 2 * roadmap.reach), dtype=int) + 2
        pairs += [np.column_stack([near, 0 * near + end]), np.column_stack([0 * near + end, near])]
    edges = np.vstack([*pairs, [[0, 1]]]).astype(np.int64)
    within = lengths(nodes - ends[0]) + lengths(nodes - ends[1]) <= longest
    sources, targets = (np.cumsum(within) - 1)[edges[within[edges].all(axis=1)]].T
    return nodes[within], sources, targets
