"""The fast marching tree (Janson, Schmerling, Clark and Pavone, 2015), and its differential form.

Two departures. The open set is ordered by cost plus a lower bound on the cost to go. And where a node's best
connection is blocked, its next best is tried, so that a doorway the roadmap passes is never missed.
"""

import math
from typing import NamedTuple

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.planning.roadmap.free_space import (
    FreeSpace,
    beyond_taper,
    curve_clearance,
    curve_free,
    free_given,
)
from mcmp_ros.planning.roadmap.graph import Graph
from mcmp_ros.planning.roadmap.steering import cubic
from mcmp_ros.world.index import TOUCH
from mcmp_ros.world.vectors import row

FROM_START = -1


class Links(NamedTuple):
    """Connections of one query: link k runs from `states[2k]` to `states[2k + 1]`.

    The first `leaving` run from the start to `nodes[k]`, and the rest from `nodes[k]` to the goal. The very
    last joins the two directly.
    """

    states: Floats
    nodes: Integers
    costs: Floats
    durations: Floats
    leaving: int


class Tree(NamedTuple):
    """Per node, but for the scratch space from `heap` on. `open_cost` is infinite outside the open set.

    `edge` leads to it from its parent, or is FROM_START - k for link k. `rebuffed` nodes have been tried in
    vain. Pass both flags as false.
    """

    visited: Flags
    rebuffed: Flags
    cost: Floats
    open_cost: Floats
    edge: Integers
    goal_link: Integers
    heap: Integers
    keys: Floats
    joining: Integers
    offers: Floats


@subkernel
def _push(tree: Tree, size: int, node: int, key: float) -> int:
    slot = size
    while slot and tree.keys[(slot - 1) // 2] > key:
        tree.heap[slot], tree.keys[slot] = tree.heap[(slot - 1) // 2], tree.keys[(slot - 1) // 2]
        slot = (slot - 1) // 2
    tree.heap[slot], tree.keys[slot] = node, key
    return size + 1


@subkernel
def _pop(tree: Tree, size: int) -> int:
    size -= 1
    slot, node, key = 0, tree.heap[size], tree.keys[size]
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += tree.keys[child + 1] < tree.keys[child]
        if tree.keys[child] >= key:
            break
        tree.heap[slot], tree.keys[slot] = tree.heap[child], tree.keys[child]
        slot = child
    tree.heap[slot], tree.keys[slot] = node, key
    return size


@subkernel
def _edge_free(space: FreeSpace, graph: Graph, edge: int, target: int) -> bool:
    """An edge's clearance is measured once, and answers for every inflation."""
    source, needed = graph.sources[edge], space.radius + space.inflation + TOUCH
    known = graph.edge_clearance[edge]
    if known < 0 and graph.durations[edge] == 0:
        known = min(
            known, (graph.costs[edge] - graph.node_clearance[source] - graph.node_clearance[target]) / 2
        )
    if known == 0 or (abs(known) > needed and len(space.blocks) == 0):
        return known != 0
    curve = cubic(graph.states, source, target, graph.durations[edge])
    if -needed <= known < 0:
        known = graph.edge_clearance[edge] = curve_clearance(space, curve, needed + space.inflation + TOUCH)
    return free_given(space, curve, abs(known))


@subkernel
def _connect(space: FreeSpace, graph: Graph, tree: Tree, node: int, front: int) -> bool:
    """Join a node to the open neighbour that reaches it most cheaply. A rebuffed one waits for a free way."""
    first, last = graph.first_in[node], graph.first_in[node + 1]
    sources, costs, offers = graph.sources[first:last], graph.costs[first:last], tree.offers[: last - first]
    if tree.rebuffed[node]:
        slot = 0
        while sources[slot] != front:
            slot += 1
        if not _edge_free(space, graph, first + slot, node):
            return False
    tree.rebuffed[node] = True
    for slot in range(len(offers)):
        offers[slot] = tree.open_cost[sources[slot]] + costs[slot]
    while True:
        best, chosen = math.inf, 0
        for slot in range(len(offers)):
            chosen = slot if offers[slot] < best else chosen
            best = min(best, offers[slot])
        if best == math.inf:
            return False
        if _edge_free(space, graph, first + chosen, node):
            tree.cost[node], tree.edge[node] = best, first + chosen
            return True
        offers[chosen] = math.inf


@subkernel
def _link_free(space: FreeSpace, links: Links, link: int) -> bool:
    return links.costs[link] < math.inf and curve_free(
        space, cubic(links.states, 2 * link, 2 * link + 1, links.durations[link])
    )


@kernel
def march(space: FreeSpace, graph: Graph, links: Links, to_go: Floats, tree: Tree) -> int:
    """Grow `tree` from the start. Returns the link by which it reaches the goal, or -1.

    `to_go` has a lower bound on each node's cost to go.
    """
    direct = len(links.costs) - 1
    if _link_free(space, links, direct):
        return direct
    for node in range(len(tree.visited)):
        tree.open_cost[node], tree.goal_link[node] = math.inf, -1
    size = 0
    for link in range(direct):
        node = links.nodes[link]
        if link >= links.leaving:
            tree.goal_link[node] = link
        elif _link_free(space, links, link):
            tree.visited[node], tree.edge[node] = True, FROM_START - link
            tree.cost[node] = tree.open_cost[node] = links.costs[link]
            size = _push(tree, size, node, links.costs[link] + to_go[node])

    best, arrival = math.inf, -1
    while size and tree.keys[0] < best:
        front = tree.heap[0]
        size = _pop(tree, size)
        link = tree.goal_link[front]
        if link >= 0 and tree.cost[front] + links.costs[link] < best and _link_free(space, links, link):
            best, arrival = tree.cost[front] + links.costs[link], link
        joined = 0
        fresh, successors = 0, graph.successors[graph.first_out[front] : graph.first_out[front + 1]]
        for slot in range(len(successors)):  # Without a branch, which would be mispredicted.
            tree.joining[fresh] = successors[slot]
            fresh += not tree.visited[successors[slot]]
        for slot in range(fresh):
            node = tree.joining[slot]
            if graph.node_clearance[node] < min(space.radius + space.inflation, graph.clearance_cap) and (
                beyond_taper(space, row(graph.states, node)) > 0
            ):
                tree.visited[node] = True
            elif _connect(space, graph, tree, node, front):
                tree.visited[node], tree.joining[joined] = True, node
                joined += 1
        for slot in range(joined):
            node = tree.joining[slot]
            tree.open_cost[node] = tree.cost[node]
            size = _push(tree, size, node, tree.cost[node] + to_go[node])
        tree.open_cost[front] = math.inf
    return arrival
