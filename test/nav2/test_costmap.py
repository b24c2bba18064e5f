import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from support.rooms import room

from mcmp_ros.nav2.costmap import FREE, INSCRIBED, LETHAL, NO_INFORMATION, whole_costmap, window_costmap
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import seen_from
from mcmp_ros.world.world import World

SEEN = Returns(np.array([[2.0, 2.5]]), np.zeros(1), np.zeros(1), np.full(1, 0.02))
WALL = (3.0, 0.0, 3.05, 4.0)


def cost_at(costmap, point):
    cell = (point - costmap.corner) / costmap.resolution
    return costmap.costs[math.floor(cell.imag), math.floor(cell.real)]


def test_a_window_has_the_map_and_what_was_seen_in_the_odometrys_frame():
    world, frame = World.from_grid(room(WALL)).with_returns(SEEN), np.array([5.0, -1.0, 0.7])
    costmap = window_costmap(world, frame, np.array([2.5, 2.0]), 2.5, 0.2)
    places = seen_from(frame, np.array([3.025 + 2j, 2 + 2.5j, 2.9 + 2j, 2.5 + 2j]))
    assert [cost_at(costmap, each) for each in places] == [LETHAL, LETHAL, INSCRIBED, FREE]
    assert costmap.costs.shape == (50, 50)
    assert ndimage.label(costmap.costs != LETHAL, np.ones((3, 3)))[1] >= 2  # The thin wall has no gap.


@pytest.mark.parametrize("yaw", [0.0, 0.5])
def test_the_whole_map_keeps_its_unknown_cells_and_lies_along_its_frame(yaw):
    grid = replace(room(WALL), origin=(1.0, 2.0, yaw))
    grid.cells[:10, :10] = -1
    costmap = whole_costmap(World.from_grid(grid, "free"), 0.1)
    places = grid.to_world(np.array([[5, 5], [60.5, 40], [30, 40]])) @ [1, 1j]
    assert [cost_at(costmap, each) for each in places] == [NO_INFORMATION, LETHAL, FREE]
