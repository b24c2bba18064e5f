"""Which cells are obstacles."""

import numpy as np
import pytest
from scipy import ndimage
from support.rooms import CELL, GOAL, PILLAR, START, WALL, room

from mcmp_ros import Grid, Planner, Query, Settings, Status, World, load_scenario
from mcmp_ros.files.map_file import save_map


def inflated(cells, inscribed, reach, scaling):
    """Nav2's inflation layer, and its translation of costs to an OccupancyGrid."""
    distance = CELL * ndimage.distance_transform_edt(cells != 100)
    cost = np.floor(252 * np.exp(-scaling * (distance - inscribed))) * (distance <= reach)
    values = np.where(distance <= inscribed, 99, (cost > 0) * (1 + 97 * (cost - 1) // 251))
    return np.where((cells == 100) | ((cells < 0) & (distance > inscribed)), cells, values).astype(np.int8)


def clutter(seed):
    rng = np.random.default_rng(seed)
    cells = room(PILLAR, (0, 0, 1, 1.5), value=-1).cells
    cells[(rng.random(cells.shape) < 0.002) | (room(WALL).cells > 0)] = 100
    return cells


@pytest.mark.parametrize("inscribed", [0.0, 0.05, 0.11, 0.22, 0.4])
@pytest.mark.parametrize(("reach", "scaling"), [(0.7, 3.0), (0.55, 10.0), (0.45, 1.0), (2.0, 0.5)])
def test_a_costmap_is_not_inflated_twice(inscribed, reach, scaling):
    for seed in range(3):
        costs = inflated(clutter(seed), inscribed, reach, scaling)
        world = World.from_grid(Grid(costs, CELL), "free")
        assert np.array_equal(world.blocked, costs == 100) and "taken for a costmap" in world.remark


@pytest.mark.parametrize("floor", [0, 12])
@pytest.mark.parametrize("wall", [51, 75, 98, 99])
@pytest.mark.parametrize("sure", [[], [PILLAR], [(2.9, 0, 3.1, 1)], [(0, 0, 0.1, 4)]], ids=str)
def test_a_wall_of_probabilities_blocks(floor, wall, sure):
    cells = np.maximum(np.maximum(room(WALL, value=wall).cells, floor), room(*sure).cells)
    world = World.from_grid(Grid(cells, CELL))
    assert np.array_equal(world.blocked, cells >= wall) and "probabilities: cells of 50" in world.remark


def test_a_likely_wall_beside_an_inflated_one_blocks():
    cells = np.maximum(inflated(room((0, 0, 0.1, 4)).cells, 0.2, 0.6, 3.0), room(WALL, value=80).cells)
    assert World.from_grid(Grid(cells, CELL)).collides([START, GOAL], 0.0)


@pytest.mark.parametrize(("threshold", "status"), [(0, "no_path"), (75, "no_path"), (76, "ok")])
def test_the_setting_overrules_the_guess(tmp_path, caplog, threshold, status):
    save_map(Grid(np.maximum(room(WALL, value=75).cells, 12), CELL), tmp_path / "map.yaml")
    case = load_scenario(
        tmp_path / "map.yaml", start=START, goal=GOAL, changes={"world.occupied_from": threshold}
    )
    assert Planner(case.settings).plan(case.world, Query(START, GOAL)).status == status
    assert ("world.occupied_from" in caplog.text) == (threshold == 0)


@pytest.mark.parametrize("model", ["single_integrator", "unicycle"])
def test_unknown_cells_under_the_body_are_free(model):
    world = World.from_grid(room((0.85, 1.85, 1.15, 2.15), value=-1))
    planner = Planner(Settings().updated({"robot.model": model}))
    assert planner.plan(world, Query(START, GOAL)).cost == pytest.approx(4.0)
    assert planner.plan(world, Query(GOAL, START)).status is Status.GOAL_OCCUPIED


def test_only_unknown_cells_under_the_body_are_freed():
    grid = room((0.0, 0.0, 1.0, 4.0), value=-1, origin=(0.3, -0.2, 0.4))
    grid.cells[40, 21] = 100
    world, centre = World.from_grid(grid), grid.to_world(np.array([20.3, 40.4]))
    freed = world.with_free_disc(centre, 0.2)
    rows, columns = np.nonzero(world.blocked != freed.blocked)
    assert np.hypot(columns + 0.5 - 20.3, rows + 0.5 - 40.4).max() * CELL < 0.2 + CELL / 2**0.5
    assert freed.blocked[40, 21] and len(rows) > 20
    assert world.with_free_disc(grid.to_world(np.array([10.0, 40.0])), 0.2) is world
