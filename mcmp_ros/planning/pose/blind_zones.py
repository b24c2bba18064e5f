"""Where the lidar sees too little of the map to hold the robot's heading, and how to keep out of there."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import binary_erosion
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.planning.roadmap.graph import Roadmap, edges_between
from mcmp_ros.robots.base.localisability import information_at
from mcmp_ros.settings import LidarSettings
from mcmp_ros.world.polyline import evenly_sampled, lengths
from mcmp_ros.world.world import World

_CELLS_IN_RANGE, _MOST_CELLS = 7, 4000
_LOOK = 0.1  # s
_ARM = 0.5  # m. A heading is held if one look gives it to lidar.map_error at this distance.
_POSITION_PRIOR = 1 / 0.3**2  # 1/m²
_BLIND_COST = 10.0  # Of a metre that is localisable.
_RADIUS = 0.75  # cells


def is_blind(information: Floats, lidar: LidarSettings) -> Flags:
    """For each of these matrices of information per second."""
    look = information * _LOOK
    coupling, position = look[:, :2, 2:], look[:, :2, :2] + _POSITION_PRIOR * np.eye(2)
    heading = look[:, 2, 2] - (coupling * np.linalg.solve(position, coupling)).sum(axis=(1, 2))
    return heading < (_ARM / lidar.map_error) ** 2


def blind_zones(
    world: World, roadmap: Roadmap, ends: Floats, longest: float, radius: float, lidar: LidarSettings
) -> Floats:
    """Discs, as rows of x, y and radius, that fence the blind zones off from a way between `ends`.

    They leave open what the best way of up to `longest` metres, for a disc of `radius`, must cross.
    """
    nodes, sources, targets = edges_between(roadmap, ends, longest)
    low, extent = nodes.min(axis=0), np.ptp(nodes, axis=0)
    size = max(lidar.range / _CELLS_IN_RANGE, math.sqrt(extent.prod() / _MOST_CELLS))
    cells = np.rint((nodes - low) / size).astype(int)
    taken, cell_of = np.unique(cells, axis=0, return_inverse=True)
    cell_of = cell_of.ravel()
    # Each cell is judged from its node nearest the middle, which is in free space.
    probes = nodes[KDTree(nodes).query(low + taken * size)[1]]
    all_round = replace(lidar, field_of_view=math.tau, range=max(lidar.range - size, size))  # From all of it.
    blind = is_blind(information_at(world, np.pad(probes, ((0, 0), (0, 1))), all_round), lidar)

    fits = world.surface_gaps(nodes[sources], nodes[targets], 1.01 * radius + 1e-6)[0] > radius
    sources, targets = sources[fits], targets[fits]
    spans = lengths(nodes[targets] - nodes[sources])
    in_blind = blind[cell_of[sources]] | blind[cell_of[targets]] | (spans > 3 * roadmap.reach)
    costs = spans * np.where(in_blind, _BLIND_COST, 1.0) + 1e-9
    graph = csr_matrix((costs, (sources, targets)), shape=(len(nodes), len(nodes)))
    parents, way = dijkstra(graph, indices=0, return_predecessors=True)[1], [1]
    while parents[way[-1]] >= 0:
        way.append(parents[way[-1]])
    if len(way) == 1:
        return np.zeros((0, 3))

    crossed = KDTree(evenly_sampled(nodes[way], size / 4)[0]).query(low + taken * size)[0] < 1.3 * size
    fenced = np.zeros(cells.max(axis=0) + 1, dtype=bool)
    fenced[tuple(taken[blind & ~crossed].T)] = True
    rim = np.argwhere(fenced & ~binary_erosion(fenced))
    return np.column_stack([low + rim * size, np.full(len(rim), _RADIUS * size)])
