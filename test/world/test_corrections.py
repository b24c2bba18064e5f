"""The map as the lidar corrects it."""

import numpy as np
import pytest
import shapely
from scipy import ndimage
from support.scanning_cases import mapped, walled

from mcmp_ros.world.corrections import corrected
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.thinning import thinned

ROOM = mapped(walled(4, 3, (2, 0, 2.3, 1.5)))


@pytest.mark.parametrize("seed", range(5))
def test_thinning_neither_opens_a_way_nor_loses_an_obstacle(seed):
    blocked = np.pad(
        ndimage.uniform_filter(np.random.default_rng(seed).random((60, 60)), 4) > 0.5, 4, constant_values=True
    )
    left = thinned(blocked, 3)
    assert not (left > blocked).any() and left.sum() < 0.6 * blocked.sum()
    assert ndimage.label(~left)[1] == ndimage.label(~blocked)[1]
    assert ndimage.label(left, np.ones((3, 3)))[1] == ndimage.label(blocked, np.ones((3, 3)))[1]


def test_thick_walls_give_way_but_for_what_was_seen_or_is_unconfirmed():
    seen = Returns(
        np.array([[1.95, 1.0]]),
        np.zeros(1),
        np.zeros(1),
        np.full(1, 0.01),
        unconfirmed=np.array([[2.0, 0.5]]),
        margin=0.05,
        thickness=0.1,
    )
    world = corrected(ROOM, seen)
    assert world.clearance([[1.8, 0.75], [1.8, 1.0], [1.8, 0.5]]) == pytest.approx(
        [0.27, 0.14, 0.15], abs=0.01
    )
    assert surfaces_of(world) is surfaces_of(ROOM)


def test_a_keepout_zone_grows_by_the_margin_and_is_never_thinned():
    cells = np.zeros_like(ROOM.blocked)
    cells[20:40, 20:26] = True
    world, middle = ROOM.with_keepout(cells), ROOM.grid.to_world(np.array([[15.0, 30.0]]))
    assert corrected(world, Returns(keepout_margin=0.1, thickness=0.1)).clearance(middle) == pytest.approx(
        0.15
    )


def test_the_nearest_facing_surface_is_where_shapely_has_it():
    wall, rng = shapely.box(2, 0, 2.3, 1.5), np.random.default_rng(0)
    points = rng.uniform(1.7, 2.29, 50) + 1j * rng.uniform(0.7, 1.1, 50)
    partners, normals = surfaces_of(ROOM).nearest(points, 1 + 1j, np.full(50, 0.35))
    assert np.abs(partners - points) == pytest.approx(
        np.abs(points.real - wall.bounds[0])
    ) and normals == pytest.approx(-1)
