"""`mcmp world`: its SDF is read back with Shapely, and compared with what the planner blocks."""

import math
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from shapely import affinity

from mcmp_ros.cli.main import main
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import save_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.scenario import load_world
from mcmp_ros.settings import LidarSettings, Settings
from mcmp_ros.sim.gazebo.robot import Pose, check_settings, measures, robot_model
from mcmp_ros.sim.gazebo.sdf import world_sdf
from mcmp_ros.sim.gazebo.solids import RIM, covering_rectangles
from mcmp_ros.sim.gazebo.staging import staged_world
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon
from mcmp_ros.world.world import World

SHARED_MAPS = Path(__file__).parents[3] / "shared" / "maps"
ROOM = """
world:
  bounds: [[0, 4], [0, 4]]
  obstacles: [{box: {min: [2, 0], max: [2.5, 1]}}]
robot: {model: unicycle}
start: [1, 1]
goal: [1, 3]
"""


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def obstacles_in(sdf):
    return ElementTree.fromstring(sdf).findall("world/model[@name='obstacles']/link/collision")


def outline_of(collision):
    """Its outline on the floor, and the heights of its bottom and top."""
    x, y, z, roll, pitch, yaw = numbers(collision, "pose")
    (shape,) = collision.find("geometry")
    if shape.tag == "box":
        length, width, height = numbers(shape, "size")
        outline = shapely.box(-length / 2, -width / 2, length / 2, width / 2)
    elif shape.tag == "cylinder":
        (height,) = numbers(shape, "length")
        outline = shapely.Point(0, 0).buffer(*numbers(shape, "radius"), quad_segs=2048)
    else:
        (height,) = numbers(shape, "height")
        outline = shapely.Polygon([numbers(point, ".") for point in shape.findall("point")])
        z += height / 2
    assert (roll, pitch) == (0, 0)
    placed = affinity.translate(affinity.rotate(outline, yaw, (0, 0), use_radians=True), x, y)
    return placed, z - height / 2, z + height / 2


def footprints(sdf):
    """Each obstacle's outline on the floor, having checked that it is as tall as the robot's body."""
    outlines, bottoms, tops = zip(*map(outline_of, obstacles_in(sdf)), strict=True)
    assert set(bottoms) == {0} and min(tops) > 0.12
    return outlines


def assert_blocks_the_same(world, points, tolerance=1e-9):
    """Equal distances to the nearest obstacle mean equal free space, on whichever side an error would be."""
    tree = shapely.STRtree(footprints(world_sdf(world, None, 0.1)))
    _, distances = tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)
    np.testing.assert_allclose(distances, world.clearance(points), atol=tolerance)


def points_over(grid, count):
    """Random points on the map and on the rim around it."""
    rim = RIM / grid.resolution
    high = np.array(grid.cells.shape[::-1]) + rim
    return grid.to_world(np.random.default_rng(0).uniform(-rim, high, (count, 2)))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    cells=arrays(
        np.int8,
        array_shapes(min_dims=2, max_dims=2, max_side=9),
        elements=st.sampled_from([-1, 0, 0, 60, 100]),
    ),
    resolution=st.sampled_from([0.05, 0.3, 2.0]),
    origin=st.tuples(st.floats(-50, 50), st.floats(-50, 50), st.floats(-math.pi, math.pi)),
    unknown=st.sampled_from(["blocked", "free"]),
)
def test_a_map_blocks_what_the_planner_blocks(cells, resolution, origin, unknown):
    grid = Grid(cells, resolution, origin)
    every_cell = grid.to_world(np.argwhere(np.ones_like(cells))[:, ::-1] + 0.5)
    assert_blocks_the_same(World.from_grid(grid, unknown), np.vstack([every_cell, points_over(grid, 400)]))


@pytest.mark.parametrize("name", ["tb3_sandbox/tb3_sandbox.yaml", "small_warehouse/map.yaml"])
def test_a_real_map_blocks_what_the_planner_blocks_with_few_boxes(name):
    if not SHARED_MAPS.is_dir():
        pytest.skip("The real maps are in ../shared, which is not here.")
    world, _ = load_world(SHARED_MAPS / name)
    assert_blocks_the_same(world, points_over(world.grid, 20_000))
    assert len(obstacles_in(world_sdf(world, None, 0.1))) < world.blocked.sum() / 30


def test_shapes_block_what_the_planner_blocks():
    horseshoe = Polygon([[1, 1], [1, 4], [4, 4], [4, 1], [3, 1], [3, 3], [2, 3], [2, 1], [1, 1]])
    spike = Polygon([[5, 0], [9, 0.2], [5, 0.5]])
    slanted = Polygon([[6, 6], [8, 7], [7.5, 8], [5.5, 7]])
    shapes = [horseshoe, spike, slanted, Circle([2, 7], 0.8), Box([6, 2], [7, 4])]
    world = World.from_shapes([[0, 10], [0, 10]], shapes)
    assert_blocks_the_same(world, np.random.default_rng(0).uniform(-2, 12, (3000, 2)), tolerance=1e-6)
    kinds = [collision.find("geometry")[0].tag for collision in obstacles_in(world_sdf(world, None, 0.1))]
    assert kinds == ["polyline", "polyline", "box", "cylinder", "box"]


def test_shapes_without_area_become_thin_solids():
    shapes = [
        Box([1, 1], [1, 3]),
        Circle([3, 3], 0),
        Polygon([[0, 0], [1, 0.5], [2, 1]]),
        Polygon([[3, 1]] * 3),
    ]
    world = World.from_shapes([[0, 4], [0, 4]], shapes)
    assert_blocks_the_same(world, np.random.default_rng(0).uniform(0, 4, (500, 2)), tolerance=1.1e-4)
    assert all(outline.area > 0 for outline in footprints(world_sdf(world, None, 0.1)))


def test_a_3d_world_keeps_its_boxes_and_balls():
    world = World.from_shapes([[0, 4]] * 3, [Box([0, 1, 2], [1, 3, 3]), Circle([3, 2, 1], 0.5)])
    box, ball = obstacles_in(world_sdf(world, None, 0.1))
    assert numbers(box, "pose")[:3] + numbers(box, "geometry/box/size") == [0.5, 2, 2.5, 1, 2, 1]
    assert numbers(ball, "pose")[:3] + numbers(ball, "geometry/sphere/radius") == [3, 2, 1, 0.5]


def test_walls_that_cross_stay_one_box_each():
    cells = np.zeros((40, 40), dtype=bool)
    cells[10:13] = cells[:, 20:22] = True
    assert covering_rectangles(cells).tolist() == [[[20, 0], [22, 40]], [[0, 10], [40, 13]]]


def test_a_map_of_speckle_is_refused():
    checkers = (np.indices((700, 700)).sum(axis=0) % 2).astype(bool)
    with pytest.raises(InvalidInput, match="more than 100,000 boxes"):
        covering_rectangles(checkers)


def test_only_the_plugins_differ_between_the_two_gazebos():
    world = World.from_shapes([[0, 4], [0, 4]], [Circle([3, 3], 0.5)])
    stripped = []
    for gazebo11 in (False, True):
        root = ElementTree.fromstring(world_sdf(world, Pose(1, 1, 0.5), 0.1, gazebo11=gazebo11))
        assert root.find(".//uri") is None and root.find(".//include") is None  # Nothing to download.
        assert root.findtext(".//plugin/wheel_separation") == "0.21"
        for parent in root.findall(".//plugin/.."):
            parent[:] = [child for child in parent if child.tag != "plugin"]
        stripped.append(ElementTree.canonicalize(ElementTree.tostring(root), strip_text=True))
    assert stripped[0] == stripped[1]


@pytest.mark.parametrize("period", [0.1, 0.05, 1 / 30, 0.015, 0.002])
def test_the_pose_is_reported_once_a_period(period):
    root = ElementTree.fromstring(world_sdf(World.from_shapes([[0, 1], [0, 1]]), Pose(0, 0), period))
    step, frequency = numbers(root, ".//max_step_size") + numbers(root, ".//odom_publish_frequency")
    assert step <= 0.004
    assert math.ceil(1 / frequency / step) * step == pytest.approx(period)


def test_the_bridge_carries_every_topic_of_the_world():
    world = World.from_shapes([[0, 1], [0, 1]])
    root = ElementTree.fromstring(world_sdf(world, Pose(0, 0), 0.1, lidar=LidarSettings(range=5.0)))
    in_world = {element.text for element in root.iter() if element.tag.endswith("topic")}
    bridged = {
        entry.get("gz_topic_name") or entry["topic_name"]
        for entry in yaml.safe_load(resource_path("gazebo/bridge.yaml").read_text())
    }
    assert bridged == in_world | {"/clock"}


def test_the_body_covers_the_wheels_and_casters():
    for link in robot_model().findall("link"):
        for collision in link.findall("collision"):
            posed = [part for part in (link, collision) if part.find("pose") is not None]
            x, y = sum(np.array(numbers(part, "pose")[:2]) for part in posed)
            assert math.hypot(x, y) + numbers(collision, ".//radius")[0] <= measures().body_radius


@pytest.mark.parametrize(
    "outline",
    [
        [[0.04, 0.089], [0.04, -0.089], [-0.1, -0.089], [-0.1, 0.089]],
        [[0.3, 0.1], [0.1, 0.3], [-0.3, -0.1], [-0.1, -0.3]],
        [[0.5, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.3, -0.2], [0.1, 0.0]],
    ],
)
def test_the_body_is_the_footprint_and_alone_meets_obstacles(outline):
    world = World.from_shapes([[0, 4], [0, 4]], [Circle([3, 3], 0.5)])
    root = ElementTree.fromstring(world_sdf(world, Pose(1, 1, 0.5), 0.1, outline=np.array(outline)))
    floor, obstacle, body, *gear = root.findall("world/model/link/collision")
    assert body.get("name") == root.findtext(".//sensor/contact/collision")
    for part in (body, root.find(".//visual[@name='shell']")):
        shape, *heights = outline_of(part)
        assert shape.symmetric_difference(shapely.Polygon(outline)).area < 1e-12
        assert heights == pytest.approx([0.02, 0.12])

    def meet(*collisions):
        return bool(np.bitwise_and(*(int(part.findtext(".//collide_bitmask")) for part in collisions)))

    assert meet(body, obstacle) and not meet(body, floor)
    assert [(meet(part, obstacle), meet(part, floor)) for part in gear] == [(False, True)] * 4


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"robot.model": "omnidirectional"}, "needs robot.model: unicycle"),
        ({"robot.model": "double_integrator"}, "not double_integrator"),
        ({"robot.radius": 0.1}, "robot.radius is 0.1, but the Gazebo robot's is 0.15"),
        ({"robot.radius": 0.1}, "Raise it, or give a robot.footprint"),
        (
            {"robot.footprint": [0, 0, 1, 1, 1, 0, 0, 1]},
            "robot.footprint: .* cross",
        ),
    ],
)
def test_settings_for_another_robot_are_refused(changes, complaint):
    fitting = Settings().updated({"robot.model": "unicycle"})
    check_settings(fitting)
    with pytest.raises(InvalidInput, match=complaint):
        check_settings(fitting.updated(changes))


@pytest.fixture
def room(tmp_path):
    path = tmp_path / "a <room> & co.yaml"
    path.write_text(ROOM)
    return path


def robot_pose_from(source, *options):
    output = source.with_suffix(".sdf")
    assert main(["world", str(source), "-o", str(output), *options]) == 0
    robot = ElementTree.parse(output).find("world/model[@name='robot']")
    return None if robot is None else [numbers(robot, "pose")[index] for index in (0, 1, 5)]


@pytest.mark.parametrize("robot", ["model: unicycle", "drive: differential, control_offset: 0.1"])
def test_the_robot_starts_with_its_axle_on_the_scenarios_start(room, capsys, robot):
    room.write_text(ROOM.replace("model: unicycle", robot))
    assert robot_pose_from(room) == pytest.approx([1, 1, math.pi / 2])
    assert "1 solid" in capsys.readouterr().err
    assert robot_pose_from(room, "--pose", "3", "-2", "1") == [3, -2, 1]
    assert robot_pose_from(room, "--no-robot") is None


@pytest.mark.parametrize(("options", "kind"), [([], "gpu_lidar"), (["--gazebo11"], "ray")])
def test_the_robot_has_the_scenarios_lidar_or_none(room, options, kind):
    def written(lidar):
        room.write_text(ROOM + f"lidar: {{{lidar}}}")
        robot_pose_from(room, *options)
        return ElementTree.parse(room.with_suffix(".sdf"))

    root = written("range: 8, beams: 90, field_of_view: 3, noise: 0.03, period: 0.2")
    sensor = root.find(f".//sensor[@type='{kind}']")
    found = [
        numbers(sensor, f".//{tag}")[0] for tag in ("max", "samples", "min_angle", "max_angle", "stddev")
    ]
    assert found == [8, 90, -1.5, 1.5, 0.03]
    renders = root.find("world/plugin[@name='gz::sim::systems::Sensors']") is not None
    assert (renders, sensor.findtext("update_rate")) == ((False, None) if options else (True, "5"))
    assert [sensor.get("type") for sensor in written("beams: 90").iter("sensor")] == ["contact"]


def test_a_long_robot_starts_with_the_scenarios_yaw_or_one_that_fits(room, capsys):
    long = "model: unicycle, footprint: [[0.5, 0.1], [-0.2, 0.1], [-0.2, -0.1], [0.5, -0.1]]"
    scenario = ROOM.replace("model: unicycle", long).replace("[1, 3]", "[3, 0.5, 2]")
    room.write_text(scenario.replace("[1, 1]", "[1.7, 0.5, 3]"))
    assert robot_pose_from(room) == [1.7, 0.5, 3]
    assert "<size>0.7 0.2 0.1</size>" in room.with_suffix(".sdf").read_text()
    # Facing the goal, its nose would be in the box. It clears that from 65.3° on.
    room.write_text(scenario.replace("[1, 1]", "[1.7, 0.5]"))
    assert np.abs(robot_pose_from(room)) == pytest.approx([1.7, 0.5, math.radians(66)])
    assert main(["world", str(room), "-o", str(room.with_suffix(".sdf")), "--pose", "1.7", "0.5", "0"]) == 2
    assert "with the yaw 0, would touch an obstacle" in capsys.readouterr().err


def test_on_a_map_the_robot_starts_in_the_roomiest_place(tmp_path):
    cells = np.zeros((21, 40), dtype=np.int8)
    cells[:, 18] = 100
    save_map(Grid(cells, 0.1), tmp_path / "map.yaml")
    assert robot_pose_from(tmp_path / "map.yaml") == pytest.approx([2.95, 1.05, 0])


def test_a_robot_that_does_not_fit_at_the_start_is_left_out(room, capsys):
    room.write_text(ROOM.replace("start: [1, 1]", "start: [1.95, 0.5]"))
    assert robot_pose_from(room) is None
    assert "The robot is left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("pose", "complaint"), [("2.2 0.5 0", "would touch an obstacle"), ("nan 0 0", "finite")]
)
def test_a_bad_pose_is_refused(room, capsys, pose, complaint):
    assert main(["world", str(room), "-o", str(room.with_suffix(".sdf")), "--pose", *pose.split()]) == 2
    assert complaint in capsys.readouterr().err
    assert not room.with_suffix(".sdf").exists()


def test_the_source_is_never_overwritten(room):
    assert main(["world", str(room), "-o", str(room)]) == 2
    assert room.read_text() == ROOM


def test_the_launch_files_world_has_the_robot_where_it_is_asked_for():
    files = resource_path("maps/demo.yaml"), resource_path("gazebo/parameters.yaml")
    world, sdf, _ = staged_world(*files, ["1", "1.5", "-0.5"])
    assert numbers(ElementTree.fromstring(sdf), "world/model[@name='robot']/pose") == [1, 1.5, 0, 0, 0, -0.5]
    assert world.clearance([staged_world(*files)[2][:2]])[0] > 0.9
    for pose, complaint in ((["here"], "pose must hold numbers"), (["-1", "1"], "off the map")):
        with pytest.raises(InvalidInput, match=complaint):
            staged_world(*files, pose)
