"""The proof that no path exists, against Shapely's free space."""

from itertools import permutations

import numpy as np
import pytest
import shapely

from mcmp_ros import Box, Circle, Grid, Planner, Query, Settings, Status, World
from mcmp_ros.planning.exploration import Exploration
from mcmp_ros.planning.roadmap.cache import Recipe, RoadmapCache
from mcmp_ros.planning.roadmap.search import Search
from mcmp_ros.world.barriers import is_walled_off


def is_parted(solids, start, goal, radius):
    free = shapely.box(-9, -9, 19, 19) - solids.buffer(radius, 32)
    return not any(part.contains(shapely.multipoints([start, goal])) for part in shapely.get_parts(free))


@pytest.mark.parametrize("kind", ["cells", "circles"])
def test_it_agrees_with_the_parts_of_free_space(kind):
    rng, verdicts = np.random.default_rng(0), []
    while len(verdicts) < 60:
        if kind == "cells":
            cells = (rng.random((12, 12)) < 0.2) * np.int8(100)
            world, (rows, columns) = World.from_grid(Grid(cells, 0.5)), np.nonzero(cells)
            boxes = shapely.box(columns / 2, rows / 2, columns / 2 + 0.5, rows / 2 + 0.5)
            solids = shapely.union_all([*boxes, shapely.box(-1, -1, 7, 7) - shapely.box(0, 0, 6, 6)])
        else:
            discs = rng.uniform((0, 0, 0.1), (6, 6, 0.4), (70, 3))
            world = World.from_shapes([[0, 6], [0, 6]], [Circle(disc[:2], disc[2]) for disc in discs])
            solids = shapely.union_all(
                shapely.buffer(shapely.points(discs[:, :2]), discs[:, 2], quad_segs=32)
            )
        radius, points = rng.uniform(0.2, 0.4), rng.uniform(0, 6, (300, 2))
        ends = points[world.clearance(points) > radius + 0.02][:2]
        if len(ends) == 2:
            verdicts.append(is_walled_off(world, *ends, radius))
            assert is_parted(solids, *ends, radius - 2e-3) <= verdicts[-1]
            assert verdicts[-1] <= is_parted(solids, *ends, radius + 2e-3)
    assert 10 < sum(verdicts) < 50


def walled(gap):
    walls = [Box([0, 0], [6, 0.1]), Box([0, 2.9], [6, 3]), Box([0, 0], [0.1, 3]), Box([5.9, 0], [6, 3])]
    door = [Box([2.9, 0.1], [3.1, 1.5 - gap / 2]), Box([2.9, 1.5 + gap / 2], [3.1, 2.9])]
    return World.from_shapes([[0, 6], [0, 3]], walls + door)


@pytest.mark.parametrize(
    ("gap", "status"), [(0.39, Status.NO_PATH), (0.44, Status.TOO_RISKY), (0.7, Status.OK)]
)
def test_a_door_that_is_too_narrow_is_refused_on_the_first_roadmap(gap, status):
    planner = Planner(Settings())
    assert planner.plan(walled(gap), Query((1.0, 1.0), (5.0, 1.0))).status is status
    assert len(planner._roadmaps) == 1


def test_a_search_from_a_place_without_room_ends():
    """A moving robot's search begins where it could stop, which may be too near a wall."""
    world = walled(0.7)
    roadmap = RoadmapCache().get(world, Recipe(0.2, 0.1, 500, 1.0, 0, None))
    for start, goal in permutations(np.array([[0.2, 1.0], [5.0, 1.0]])):
        assert Search(world, roadmap, start, goal, np.zeros(2), 0.01).path(0.0, ()) is None


BASE = {"robot.model": "unicycle", "noise.process": 4e-4, "noise.heading": 4e-4, "noise.measurement": 1e-4}


@pytest.mark.parametrize("alpha", [0.05, 1e-6])
@pytest.mark.parametrize("robot", [{}, {"robot.model": "double_integrator", "noise.process": 1e-3}, BASE])
def test_the_widest_door_that_is_called_hopeless_has_no_plan(monkeypatch, robot, alpha):
    planner, rooms = Planner(Settings().updated(robot | {"alpha": alpha, "planner.samples": 500})), []
    query = Query((1.0, 1.5), (5.0, 1.5))
    monkeypatch.setattr(Exploration, "_is_too_narrow", lambda self: rooms.append(self._least_room))
    assert planner.plan(walled(0.43), query).status is Status.TOO_RISKY
    assert planner.plan(walled(0.4 + 2 * rooms[0]), query).status is Status.TOO_RISKY
    assert planner.plan(walled(0.4 + 4 * rooms[0]), query).status is Status.OK
