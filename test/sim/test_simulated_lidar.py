"""The light simulator's lidar and wheel odometry, and the scenarios and commands that use them."""

import json
import math

import numpy as np
import pytest
import shapely
from PIL import Image
from support.cases import ROOT

from mcmp_ros import Box, Circle, Grid, InvalidInput, Settings, World, load_scenario
from mcmp_ros.cli.main import main
from mcmp_ros.cli.simulate_summary import conclusion
from mcmp_ros.robots.command import Command
from mcmp_ros.settings import LidarSettings
from mcmp_ros.sim.campaign import Outcome
from mcmp_ros.sim.lidar import SimulatedLidar
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.sim.scene import Scene, blank_grid

ROOM = """
world:
  bounds: [[0, 3.6], [0, 2]]
  obstacles:
  - box: {min: [-0.1, -0.1], max: [3.7, 0]}
  - box: {min: [-0.1, 2], max: [3.7, 2.1]}
  - box: {min: [-0.1, 0], max: [0, 2]}
  - box: {min: [3.6, 0], max: [3.7, 2]}
  unmapped:
  - circle: {center: [1.8, 0.9], radius: 0.2}
robot: {model: unicycle, radius: 0.12, speed: 0.7}
noise: {process: 0.0001, heading: 0.0001, measurement: 0.00001, initial: 0.0001, scale: 0.02}
lidar: {range: 3, beams: 180}
start: [0.5, 1, 0]
goal: [3.1, 1]
"""
EMPTY = World.from_shapes([[-5, 5], [-5, 5]])


@pytest.fixture
def mcmp(tmp_path, capsys):
    def run(command, *words, text=ROOM):
        (tmp_path / "room.yaml").write_text(text)
        status = main([command, str(tmp_path / "room.yaml"), "--json", *map(str, words)])
        return status, json.loads(capsys.readouterr().out)

    return run


def test_ranges_are_those_to_mapped_and_unmapped_obstacles_but_not_to_the_maps_border():
    cells = np.zeros((60, 80), np.int8)
    cells[10:50, 60:64] = 100
    scene = Scene(World.from_grid(Grid(cells, 0.05)), [Box([2, 1.2], [2.3, 1.7]), Circle([1, 2.5], 0.2)])
    solids = shapely.box(3, 0.5, 3.2, 2.5) | shapely.box(2, 1.2, 2.3, 1.7)
    solids |= shapely.Point(1, 2.5).buffer(0.2, 256)
    settings = LidarSettings(range=2.2, beams=200, field_of_view=4.5, noise=0.0)
    (scan,) = SimulatedLidar(settings, np.random.default_rng(0)).scans(scene, 7.0, np.array([1, 1.4, 0.3]))
    ends = 2.2 * np.column_stack([np.cos(scan.angles + 0.3), np.sin(scan.angles + 0.3)]) + [1, 1.4]
    expected = [shapely.Point(1, 1.4).distance(shapely.LineString([(1, 1.4), end]) & solids) for end in ends]
    assert scan.ranges == pytest.approx(np.nan_to_num(expected, nan=math.inf), abs=1e-4)
    assert 40 < np.isfinite(scan.ranges).sum() < 160 and scan.angles[0] == pytest.approx(-scan.angles[-1])


@pytest.mark.parametrize("period", [0.04, 0.1, 0.25])
def test_scans_keep_their_period_and_their_noise_whatever_the_step(period):
    scene, settings = Scene(EMPTY, [Box([4, -4], [5, 4])]), LidarSettings(5.0, 9, 0.1, 0.01, period)
    lidar = SimulatedLidar(settings, np.random.default_rng(0))
    times = np.arange(31) * 0.1
    scans = [scan for time in times for scan in lidar.scans(scene, time, np.array([time, 0, 0]))]
    assert [scan.time for scan in scans] == pytest.approx(np.arange(round(3 / period) + 1) * period)
    errors = [scan.ranges - (4 - scan.time) / np.cos(scan.angles) for scan in scans]
    assert abs(np.mean(errors)) < 0.003 and np.std(errors) == pytest.approx(0.01, rel=0.2)
    assert [scan.time for scan in lidar.scans(scene, 1.0, np.zeros(3))] == [1.0]  # The clock went back.


@pytest.mark.parametrize("noise", [{}, {"scale": 0.05}, {"slip": 0.05}, {"process": 0.003}])
def test_wheel_odometry_drifts_by_just_what_the_wheels_cannot_feel(noise):
    changes = {"robot.model": "unicycle", "robot.lag": 0.2, "noise.process": 0.0}
    settings = Settings().updated(changes | {f"noise.{name}": value for name, value in noise.items()})
    robot = SimulatedRobot(settings, np.array([1.0, 2.0]), math.pi / 2, np.random.default_rng(3))
    for _ in range(100):
        robot.advance(Command(np.array([0.5, 0.0]), 0.2), 0.1, driving=True)
    wheels, turn = robot.wheel_odometry(10.0), 0.2 * (10 - 0.2)
    assert wheels.position == pytest.approx([2.5 * math.sin(turn), 2.5 * (1 - math.cos(turn))])
    assert np.hypot(*robot.odometry(10.0, 0.1).velocity) == pytest.approx(0.5)
    drift = math.dist(robot.position, (1 - wheels.position[1], 2 + wheels.position[0]))
    assert drift > 0.02 if noise else drift < 1e-9


@pytest.mark.parametrize("size", [1.0, 12.0, 5000.0])
def test_a_blank_map_holds_a_body_anywhere_within_the_bounds(size):
    grid = blank_grid(World.from_shapes([[-size, 0], [3, 3 + size / 9]]), 0.3)
    blank = World.from_grid(grid, unknown="free")
    assert blank.has_unknown_space and grid.cells.size < 10**6
    assert not blank.collides([[-size, 3], [0, 3 + size / 9]], 0.3)


def test_unmapped_obstacles_may_stand_on_a_grid_map_and_are_no_part_of_it(tmp_path):
    path, world = tmp_path / "s.yaml", f"map: {json.dumps(str(ROOT / 'maps/demo.yaml'))}"
    path.write_text(f"world: {{{world}, unmapped: [circle: {{center: [2, 1.5], radius: 0.2}}]}}")
    scenario, spot = load_scenario(path, start=(1, 1), goal=(2, 1)), np.array([[2, 1.5]])
    assert Scene(scenario.world, scenario.unmapped).collides(spot, 0.1)
    assert not scenario.world.collides(spot, 0.1)


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("  - circle: {center: [1.8, 0.9]}", "obstacle 1 of world.unmapped.*needs center and radius"),
        ("  - circle: {center: [1, 1, 1], radius: 0.2}", "world.unmapped.*does not fit a 2D world"),
        ("    circle: {center: [1, 1], radius: 0.2}", "world.unmapped must be a list"),
    ],
)
def test_a_bad_unmapped_obstacle_is_named(tmp_path, entry, words):
    (tmp_path / "s.yaml").write_text(ROOM.replace("  - circle: {center: [1.8, 0.9], radius: 0.2}", entry))
    with pytest.raises(InvalidInput, match=words):
        load_scenario(tmp_path / "s.yaml")


@pytest.mark.parametrize("options", [[], ["--no-map"]], ids=["map", "no map"])
def test_a_robot_with_a_lidar_goes_round_what_its_map_lacks(mcmp, tmp_path, options):
    status, result = mcmp("simulate", "--episodes", 1, "--plot", tmp_path / "tracks.png", *options)
    assert (status, result["arrivals"]) == (0, 1) and result["largest_goal_error"] < 0.15
    assert "spent plus imposed" in result["message"] and Image.open(tmp_path / "tracks.png").width > 600


def test_a_robot_without_one_hits_it(mcmp):
    result = mcmp("simulate", "--episodes", 3, "--set", "lidar.range=0")[1]
    assert result["collisions"] == 3 and "no certificate covers world.unmapped" in result["message"]
    status, result = mcmp("simulate", "--no-map", "--set", "lidar.range=0")
    assert status == 2 and "needs a lidar" in result["message"]


def test_a_start_inside_an_unmapped_obstacle_is_refused(mcmp):
    assert mcmp("simulate", "--start", 1.8, 1)[1]["status"] == "start_occupied"


@pytest.mark.parametrize(("imposed", "words"), [(0.0, "is above the 0.5%"), (9.5, "not refute the 10%")])
def test_collisions_are_held_against_the_risk_spent_and_imposed(imposed, words):
    outcome = Outcome(100, collisions=10, arrivals=90, risk_spent=0.5, risk_imposed=imposed)
    said = conclusion(outcome, load_scenario(ROOT / "scenarios/lidar_hall.yaml"))
    assert "above α = 1%" in said and words in said


def test_a_plan_ignores_the_unmapped_and_shows_where_the_lidar_sees_little(tmp_path, capsys):
    words = ["--set", "planner.slack=0", "--plot", tmp_path / "plan.svg", "-o", tmp_path / "plan.json"]
    assert main(["plan", str(ROOT / "scenarios/lidar_hall.yaml"), *map(str, words)]) == 0
    summary, picture = capsys.readouterr().out, (tmp_path / "plan.svg").read_text(encoding="utf-8")
    path = json.loads((tmp_path / "plan.json").read_text())["trajectory"]["positions"]
    assert shapely.LineString(path).intersects(shapely.box(6.0, 3.2, 6.8, 4.4)) and "map alone" in summary
    least, _, most, *_, x, _ = summary.partition("  error ")[2].splitlines()[0].split()
    assert float(most) > 3 * float(least) and 5 < float(x.strip("(,")) < 9
    assert "predicted error across the path" in picture and "not on the map" in picture
