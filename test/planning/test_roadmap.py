"""Steering, FMT* and the roadmap cache against independent methods."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from mcmp_ros.planning.roadmap import cache as roadmap_cache
from mcmp_ros.planning.roadmap.cache import Recipe, RoadmapCache
from mcmp_ros.planning.roadmap.graph import steered
from mcmp_ros.planning.roadmap.search import Search
from mcmp_ros.planning.roadmap.steering import Steering
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle
from mcmp_ros.world.world import World

RECIPE = Recipe(radius=0.1, margin=0.1, samples=1000, density=1.0, seed=0, steering=None)


def clutter(seed):
    return 100 * np.kron(np.random.default_rng(seed).random((20, 20)) < 0.2, np.ones((6, 6))).astype(np.int8)


def curve(states, duration):
    return CubicHermiteSpline([0, duration], states[:, :3], states[:, 3:])


def cost_by_quadrature(states, duration, weight):
    times = (np.arange(400) + 0.5) * duration / 400
    return duration * (1 + weight * np.mean(np.sum(curve(states, duration)(times, 2) ** 2, axis=1)))


@pytest.mark.parametrize("seed", range(10))
def test_steering_finds_the_cheapest_duration(seed):
    rng = np.random.default_rng(seed)
    states, weight = rng.normal(0, 0.4, (2, 6)), rng.choice([0.1, 1.0, 5.0])
    (cost,), (duration,) = steered(Steering(weight, 1e3, np.inf), states, np.array([0]), np.array([1]))
    assert cost == pytest.approx(cost_by_quadrature(states, duration, weight), rel=1e-4)
    assert (
        cost <= min(cost_by_quadrature(states, each, weight) for each in np.geomspace(0.05, 20, 150)) * 1.0001
    )


def test_steered_edges_keep_speed_and_acceleration_all_along():
    states = np.random.default_rng(0).uniform(-1, 1, (200, 6)) * [1, 1, 1, 0.28, 0.28, 0.28]
    sources = np.arange(0, 200, 2)
    costs, durations = steered(Steering(0.2, 0.5, 0.4), states, sources, sources + 1)
    assert np.isfinite(costs).all()
    for source, duration in zip(sources, durations, strict=True):
        edge, times = curve(states[source : source + 2], duration), np.linspace(0, duration, 200)
        assert np.linalg.norm(edge(times, 1), axis=1).max() <= 0.5 + 1e-6
        assert np.linalg.norm(edge(times, 2), axis=1).max() <= 0.4 + 1e-6


def test_curved_edges_do_not_tunnel_through_thin_walls():
    world = World.from_shapes([[0, 1], [0, 1]], [Box([0.3, -1], [0.3001, 0.7]), Box([0.6, 0.3], [0.6001, 2])])
    roadmap = RoadmapCache().get(world, Recipe(0.0, 0.02, 1000, 1.0, 0, Steering(1.0, 0.5, np.inf)))
    search = Search(world, roadmap, np.array([0.1, 0.1]), np.array([0.9, 0.9]), np.zeros(2), 1e-3)
    for inflation in (0.005, 0.02, 0.04):
        assert not world.collides(
            search.trajectory(inflation, (), MotionLimits(0.01, 0.5)).positions, 0.98 * inflation
        )


def test_the_path_around_a_disc_is_the_tangent_path():
    world = World.from_shapes([[0, 4], [0, 4]], [Circle([2, 2], 0.6)])
    search = Search(
        world, RoadmapCache().get(world, RECIPE), np.array([0.5, 2]), np.array([3.5, 2]), np.zeros(2), 1e-4
    )
    for inflation in (0.3, 0.0, 0.1):  # Out of order, since edge clearances carry over.
        radius, path = 0.7 + inflation, search.path(inflation, ())
        exact = 2 * np.sqrt(1.5**2 - radius**2) + radius * (np.pi - 2 * np.arccos(radius / 1.5))
        assert exact <= np.linalg.norm(np.diff(path, axis=0), axis=1).sum() <= 1.002 * exact


@pytest.mark.parametrize("seed", range(3))
def test_fmt_finds_a_path_whenever_the_roadmap_holds_one(seed):
    world = World.from_grid(Grid(clutter(seed), 0.05))
    roadmap = RoadmapCache().get(world, RECIPE)
    graph, nodes = roadmap.graph, roadmap.graph.states[:, :2]
    targets = np.repeat(np.arange(len(nodes)), np.diff(graph.first_in))
    free = world.surface_gaps(nodes[graph.sources], nodes[targets], 1.0)[0] > 0.141
    component = connected_components(
        csr_matrix((free[free], (graph.sources[free], targets[free])), shape=(len(nodes),) * 2)
    )[1]
    members = np.flatnonzero(component == np.bincount(component).argmax())
    for start, goal in nodes[np.random.default_rng(seed).choice(members, (15, 2))]:
        path = Search(world, roadmap, start, goal, np.zeros(2), 1e-3).path(0.04, ())
        assert not world.collides(path, 0.135)


def test_a_roadmap_updated_for_a_changed_map_equals_a_fresh_one():
    cells, cache = clutter(0), RoadmapCache()
    before = cache.get(World.from_grid(Grid(cells, 0.05)), RECIPE)
    changed = cells.copy()
    changed[50:62, 40:52] = 100 - changed[50:62, 40:52][::-1]
    changed[50:56, 40:52] = 0
    world = World.from_grid(Grid(changed, 0.05))
    updated, fresh = cache.get(world, RECIPE), RoadmapCache().get(world, RECIPE)
    assert updated.samples.probes is before.samples.probes
    assert not np.array_equal(updated.graph.states, before.graph.states)
    for left, right in zip(updated.graph, fresh.graph, strict=True):
        assert np.array_equal(left, right)


def test_the_cache_is_bounded_and_keyed_by_world_and_recipe():
    cache, world = RoadmapCache(), World.from_grid(Grid(clutter(0), 0.05))
    first = cache.get(world, RECIPE)
    assert cache.get(World.from_grid(Grid(clutter(0), 0.05)), RECIPE) is first
    assert cache.get(world, RECIPE._replace(radius=0.2)).graph.node_clearance.min() > 0.2
    for seed in range(1, 10):
        cache.get(World.from_grid(Grid(clutter(seed), 0.05)), RECIPE)
    assert len(cache) == roadmap_cache.MAX_ROADMAPS
