"""The deterministic problem of Algorithm 2's line 2: one query on one roadmap, at any inflation."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mcmp_ros.arrays import Floats
from mcmp_ros.limits import check_steps
from mcmp_ros.planning.roadmap.fmt import FROM_START, Links, Tree, march
from mcmp_ros.planning.roadmap.free_space import FreeSpace
from mcmp_ros.planning.roadmap.graph import Roadmap, steered
from mcmp_ros.planning.roadmap.shortcut import shortcut
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.polyline import lengths
from mcmp_ros.world.vectors import lifted
from mcmp_ros.world.world import World

Block = tuple[Floats, float]
"""A ball that the robot's centre must stay out of: its centre and radius."""

_STEERED_LINKS = 60


class Search:
    """`tolerance` is the geometric error that does not matter, m. `velocity` is that at the start."""

    def __init__(
        self, world: World, roadmap: Roadmap, start: Floats, goal: Floats, velocity: Floats, tolerance: float
    ) -> None:
        self._world, self._roadmap, self._tolerance = world, roadmap, tolerance
        ends = lifted(np.array([start, goal]))
        radius = roadmap.samples.layout.radius
        self._space = FreeSpace(
            world.index,
            lifted(world.bounds.T),
            radius,
            0.0,
            np.column_stack([ends, 0.9 * (world.clearance(ends) - radius)]),
            np.zeros((0, 4)),
            roadmap.samples.layout.spacing / 50,
        )
        self._ends = np.hstack([ends, lifted(np.array([velocity, 0 * velocity]))])
        self._links, self._paths = self._linked(self._ends), dict[float, Floats | None]()

    def path(self, inflation: float, blocks: Sequence[Block]) -> Floats | None:
        """The vertices of a taut path over straight edges."""
        if blocks:
            return self._taut(self._inflated(inflation, blocks))
        if inflation not in self._paths:
            self._paths[inflation] = self._taut(self._inflated(inflation, blocks))
        return self._paths[inflation]

    def trajectory(
        self, inflation: float, blocks: Sequence[Block], limits: MotionLimits
    ) -> Trajectory | None:
        """A double integrator's trajectory over steered edges, slowed to a whole number of steps."""
        found = self._march(self._inflated(inflation, blocks))
        if found is None:
            return None
        states, durations = found
        check_steps(durations.sum() / limits.dt)
        least = max(2, math.ceil(durations.sum() / limits.dt))
        for steps in np.unique(np.ceil(least * np.linspace(1, 1.3, 16))).astype(int):
            points = _spline_points(states, durations, steps, limits.dt)[:, : self._world.dimension]
            points[2:] = points[2:].clip(*self._world.bounds.T)
            trajectory = Trajectory.from_spline(points, limits.dt)
            if limits.admit(trajectory):
                return trajectory
        return None

    def _taut(self, space: FreeSpace) -> Floats | None:
        found = self._march(space)
        if found is None:
            return None
        return shortcut(space, found[0][:, :3].copy(), self._tolerance)[:, : self._world.dimension].copy()

    def _inflated(self, inflation: float, blocks: Sequence[Block]) -> FreeSpace:
        balls = np.array([[*lifted(centre), radius] for centre, radius in blocks]).reshape(-1, 4)
        return self._space._replace(inflation=float(inflation), blocks=balls)

    def _linked(self, ends: Floats) -> Links:
        roadmap, dimension = self._roadmap, self._world.dimension
        reach = roadmap.reach * (1.5 if roadmap.steering is None else 1.0)
        near = [
            np.array(roadmap.tree.query_ball_point(end[:dimension], reach, return_sorted=True), int)
            for end in ends
        ]
        nodes = np.concatenate([*near, [0]])
        pairs = np.empty((len(nodes), 2, 6))
        pairs[:], leaving = ends, len(near[0])
        pairs[:leaving, 1], pairs[leaving:-1, 0] = (
            roadmap.graph.states[near[0]],
            roadmap.graph.states[near[1]],
        )
        if roadmap.steering is None:
            return Links(
                pairs.reshape(-1, 6),
                nodes,
                lengths(pairs[:, 1, :3] - pairs[:, 0, :3]),
                np.zeros(len(nodes)),
                leaving,
            )
        sources = 2 * np.arange(len(nodes))
        costs, durations = steered(roadmap.steering, pairs.reshape(-1, 6), sources, sources + 1)
        first, last = (
            np.argsort(costs[:leaving])[:_STEERED_LINKS],
            leaving + np.argsort(costs[leaving:-1])[:_STEERED_LINKS],
        )
        kept = np.concatenate([first, last, [-1]])
        return Links(pairs[kept].reshape(-1, 6), nodes[kept], costs[kept], durations[kept], len(first))

    def _march(self, space: FreeSpace) -> tuple[Floats, Floats] | None:
        """The states from start to goal, and the duration of each edge between them."""
        if self._roadmap.steering is not None:
            return self._way(self._links, *self._grown(space, self._links, self._steered_to_go))
        to_go, backwards = self._from_the_goal
        if backwards is None or not (space.inflation or len(space.blocks)):
            return backwards and (backwards[0][::-1], backwards[1])
        return self._way(self._links, *self._grown(space, self._links, to_go))

    @cached_property
    def _from_the_goal(self) -> tuple[Floats, tuple[Floats, Floats] | None]:
        """Without inflation: costs to go, which guide every later search, and the way to the start."""
        links, nodes = self._linked(self._ends[::-1]), self._roadmap.graph.states[:, :3]
        to_start, to_goal = (lengths(nodes - end[:3]) for end in self._ends)
        tree, link = self._grown(self._space, links, to_start)
        if 0 <= link < len(links.costs) - 1:
            whole = tree.cost[links.nodes[link]] + links.costs[link]
            known = np.where(tree.cost < math.inf, tree.cost, whole - to_start)
            to_goal = np.maximum(to_goal, known)
        return to_goal, self._way(links, tree, link)

    @cached_property
    def _steered_to_go(self) -> Floats:
        """Costs to the goal over the roadmap, as if no edge were blocked."""
        graph, links = self._roadmap.graph, self._links
        arriving, count = slice(links.leaving, -1), len(graph.states)
        costs, sources = (
            np.append(graph.costs, links.costs[arriving]),
            np.append(graph.sources, links.nodes[arriving]),
        )
        backwards = csr_matrix(
            (costs, sources, np.append(graph.first_in, len(costs))), (count + 1, count + 1)
        )
        return dijkstra(backwards, indices=count)[:count]

    def _grown(self, space: FreeSpace, links: Links, to_go: Floats) -> tuple[Tree, int]:
        count = len(to_go)
        visited, rebuffed = np.zeros((2, count), dtype=bool)
        edges, goal_links, heap, joining = np.empty((4, count), dtype=np.int32)
        open_costs, keys, offers = np.empty((3, count))
        costs = np.full(count, math.inf)
        tree = Tree(visited, rebuffed, costs, open_costs, edges, goal_links, heap, keys, joining, offers)
        return tree, march(space, self._roadmap.graph, links, to_go, tree)

    def _way(self, links: Links, tree: Tree, link: int) -> tuple[Floats, Floats] | None:
        if link < 0:
            return None
        graph, nodes, durations = self._roadmap.graph, [], [links.durations[link]]
        if link < len(links.costs) - 1:
            nodes, edges, edge_to, source_of = [links.nodes[link]], [], tree.edge.item, graph.sources.item
            while (edge := edge_to(nodes[-1])) >= 0:
                nodes.append(source_of(edge))
                edges.append(edge)
            durations += [*graph.durations[edges].tolist(), links.durations[FROM_START - edge]]
        states = np.vstack([links.states[-2], graph.states[nodes[::-1]], links.states[-1]])
        return states, np.array(durations[::-1])


def _spline_points(states: Floats, durations: Floats, steps: int, dt: float) -> Floats:
    """Control points that follow the cubics between `states`, and meet the first and last state exactly."""
    times = np.concatenate([[0.0], np.cumsum(durations)])
    ticks = (np.arange(2, steps) - 0.5) * times[-1] / steps
    edge = np.searchsorted(times, ticks, side="right") - 1
    duration = durations[edge, None]
    s, before, after = (ticks - times[edge])[:, None] / duration, states[edge], states[edge + 1]
    inner = before[:, :3] + s * s * (3 - 2 * s) * (after[:, :3] - before[:, :3])
    inner += duration * s * (1 - s) * ((1 - s) * before[:, 3:] - s * after[:, 3:])
    start, half_step, goal = states[0, :3], states[0, 3:] * dt / 2, states[-1, :3]
    return np.vstack([start - half_step, start + half_step, inner, goal, goal])
