"""World queries against Shapely and dense sampling."""

import numpy as np
import pytest
import shapely

from mcmp_ros.errors import InvalidInput
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon
from mcmp_ros.world.world import World


def assert_matches(world, region, rng, low, high, tolerance=1e-9):
    starts = rng.uniform(low, high, (400, 2))
    ends = starts + rng.normal(0, 0.1 * (high - low), (400, 2))
    assert world.clearance(starts) == pytest.approx(
        shapely.distance(region, shapely.points(starts)), abs=tolerance
    )
    gaps = shapely.distance(region, shapely.linestrings(np.stack([starts, ends], axis=1)))
    for radius in (0.0, 0.07):
        clear_cut = (np.abs(gaps - radius) > tolerance) | (gaps == 0)
        found = np.array([world.collides(segment, radius) for segment in zip(starts, ends, strict=True)])
        assert 0 < found.sum() < len(found)
        assert np.array_equal(found[clear_cut], (gaps <= radius)[clear_cut])


@pytest.mark.parametrize("yaw", [0.0, 0.7, -2.0])
def test_grid_is_its_closed_cells_and_everything_outside(yaw):
    rng = np.random.default_rng(1)
    cells = rng.choice([0, 40, 100, -1], (17, 23), p=[0.8, 0.1, 0.05, 0.05]).astype(np.int8)
    rows, columns = np.nonzero((cells == 100) | (cells == -1))
    outside = shapely.box(-99, -99, 99, 99) - shapely.box(0, 0, 23, 17)
    region = shapely.union_all([outside, *shapely.box(columns, rows, columns + 1, rows + 1)])
    cos, sin = 0.2 * np.cos(yaw), 0.2 * np.sin(yaw)
    region = shapely.affinity.affine_transform(region, [cos, -sin, sin, cos, 0.3, -0.4])
    assert_matches(World.from_grid(Grid(cells, 0.2, (0.3, -0.4, yaw))), region, rng, -4.0, 4.0)


def test_overlapping_and_concave_shapes():
    hook = [[0, 0], [0, 1], [0.8, 1], [0.8, 0.8], [0.2, 0.8], [0.2, 0]]  # clockwise
    world = World.from_shapes(
        [[-1, 2], [-1, 2]], [Polygon(hook), Box([0.1, 0.1], [0.6, 0.3]), Circle([1, 0], 0.3)]
    )
    parts = [shapely.Polygon(hook), shapely.box(0.1, 0.1, 0.6, 0.3), shapely.Point(1, 0).buffer(0.3, 512)]
    assert_matches(world, shapely.union_all(parts), np.random.default_rng(2), -0.5, 1.5, tolerance=1e-6)


def test_segments_in_space_against_dense_sampling():
    rng = np.random.default_rng(3)
    low, high, centre = np.array([0.2, 0.3, 0.1]), np.array([0.5, 0.35, 0.9]), np.array([0.8, 0.8, 0.5])
    world = World.from_shapes([[0, 1]] * 3, [Box(low, high), Circle(centre, 0.15)])
    starts, ends = rng.uniform(0, 1, (2, 300, 3))
    ends[:50, 1] = starts[:50, 1]  # parallel to a face
    points = starts + np.linspace(0, 1, 4001)[:, None, None] * (ends - starts)
    to_box = np.linalg.norm(points - points.clip(low, high), axis=2)
    expected = np.minimum(to_box, np.linalg.norm(points - centre, axis=2) - 0.15).min(axis=0).clip(0)
    found = world.surface_gaps(starts, ends, 5.0)[0]
    assert found == pytest.approx(expected, abs=2e-4)
    assert np.all(found[expected == 0] == 0)


def test_unknown_is_blocked_unless_asked_otherwise():
    cells = np.zeros((5, 5), np.int8)
    cells[2, 2] = -1
    assert World.from_grid(Grid(cells, 1.0)).collides([[2.5, 2.5]], 0.0)
    assert World.from_grid(Grid(cells, 1.0), "free").clearance([2.5, 2.5]) == pytest.approx([2.5])


def test_a_point_cannot_slip_between_cells_that_share_a_corner():
    cells = np.zeros((4, 4), np.int8)
    cells[1, 1] = cells[2, 2] = 100
    assert World.from_grid(Grid(cells, 1.0)).collides([[1.5, 2.5], [2.5, 1.5]], 0.0)


def test_empty_and_full_worlds():
    assert not World.from_shapes([[0, 1], [0, 1]]).collides([[0, 0], [5, 5]], 1.0)
    assert World.from_grid(Grid(np.full((3, 3), 100, np.int8), 1.0)).collides([[1.5, 1.5]], 0.0)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Polygon([[0, 0], [1, 1], [1, 0], [0, 1]]), "crosses itself"),
        (lambda: Polygon([[0, 0], [1, 1]]), "3 to"),
        (lambda: Box([1, 1], [0, 2]), "above its max"),
        (lambda: Circle([0, float("nan")], 1), "finite"),
        (lambda: World.from_shapes([[0, 1], [1, 1]]), "low, high"),
        (lambda: World.from_shapes([[0, 1]] * 3, [Circle([0, 0], 1)]), "does not fit a 3D world"),
        (lambda: Grid(np.zeros((0, 0), np.int8), 1.0), "rows and columns"),
    ],
)
def test_bad_worlds_name_their_cause(build, cause):
    with pytest.raises(InvalidInput, match=cause):
        build()


def test_a_polygon_that_crosses_itself_at_a_vertex_is_refused_and_one_that_only_touches_is_not():
    with pytest.raises(InvalidInput, match="crosses itself"):
        Polygon([[0, 0], [6, 3], [12, 6], [12, 0], [6, 3], [0, 6]])
    touching = Polygon([[0, 0], [6, 3], [12, 0], [12, 6], [6, 3], [0, 6]])
    assert World.from_shapes([[0, 12], [0, 6]], [touching]).contains([[2, 3], [10, 3], [6, 1]]).tolist() == [
        True, True, False,
    ]  # fmt: skip
