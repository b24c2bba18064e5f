"""Reading a Nav2 parameter file."""

import subprocess
import sys

import numpy as np
import pytest
import yaml
from support.cases import ROOT

from mcmp_ros import InvalidInput
from mcmp_ros.files.foreign_parameters import body_rim, covers
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nav2.parameters import PLANNER, TRACKER, parameter_file_text, translate

FILE = ROOT / "test" / "data" / "nav2_params.yaml"
MPPI = FILE.read_text().partition("    FollowPath:\n")[2].partition("local_costmap:")[0]


@pytest.fixture
def edited(tmp_path):
    def translation(*changes, own="", **options):
        text = FILE.read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "nav2.yaml").write_text(text)
        (tmp_path / "own.yaml").write_text(f"/**:\n  ros__parameters: {{{own}}}")
        return translate(tmp_path / "nav2.yaml", tmp_path / "own.yaml", **options)

    return translation


def settings_of(translation, folder):
    (folder / "out.yaml").write_text(parameter_file_text(translation.parameters[PLANNER]))
    return load_parameters(folder / "out.yaml")[0]


def test_the_body_the_tightest_limits_and_the_topics_are_taken(tmp_path):
    found = translate(FILE)
    settings = settings_of(found, tmp_path)
    robot = settings.robot
    assert (robot.model, robot.reverse, robot.outline.min(), settings.lidar.range) == (
        "unicycle",
        False,
        -0.1,
        3.5,
    )
    assert (robot.speed, robot.max_speed, robot.max_turn_rate) == (0.198, 0.22, 2.84)
    assert (robot.max_acceleration, robot.max_turn_acceleration) == (2.5, 3.0)
    assert found.topics == {"odom": "odom", "scan": "/scan"}
    assert found.parameters[PLANNER]["filter_info_topics"] == "keepout_info speed_info"
    assert found.parameters[PLANNER]["waypoint_pause"] == 0.2
    assert found.parameters[TRACKER]["base_frame"] == "base_link"


def test_the_report_says_what_was_taken_ignored_and_assumed():
    found = translate(FILE)
    taken, _, ignored = "\n".join(found.report).partition("Ignored:")
    assert "robot.max_turn_acceleration = 3.0, from velocity_smoother.max_decel" in taken
    for name in (
        "controller_frequency",
        "GoalCritic.*",
        "inflation_layer.*",
        "robot_radius",
        "docking_server",
    ):
        assert name in ignored
    assert "vx_max" not in ignored and "noise.initial = 0.0004" in " ".join(found.report)


def test_our_own_settings_win_and_the_rest_follows_them(edited, tmp_path):
    found = edited(own="alpha: 1e-3, robot.max_speed: 0.1, noise: {bias: 0.03}, robot.radius: 0.05")
    settings = settings_of(found, tmp_path)
    assert (settings.alpha, settings.robot.speed, settings.noise.bias) == (1e-3, 0.09, 0.03)
    assert settings.robot.outline is None and "not local_costmap.footprint" in found.warnings[0]
    assert settings.states("noise.bias") and not settings.states("noise.yaw_bias")


@pytest.mark.parametrize(
    ("controller", "smoother", "model", "speed", "reverse"),
    [
        ("max_vel_x: 0.26, min_vel_x: 0.0, max_vel_y: 0.0", "0.3", "unicycle", 0.26, False),
        ("max_vel_x: 0.26, min_vel_x: -0.26, max_vel_y: 0.2", "0.3", "omnidirectional", 0.2, False),
        ("desired_linear_vel: 0.7, allow_reversing: true", "0.0", "unicycle", 0.5, True),
        ("motion_model: Omni, vx_max: 0.4, vx_min: -0.4, vy_max: 0.4", "0.0", "unicycle", 0.4, True),
        (
            "motion_model: Omni, vx_max: 0.4, vx_min: -0.35, vy_max: 0.4",
            "0.5",
            "omnidirectional",
            0.35,
            False,
        ),
    ],
)
def test_each_controller_has_its_own_names(edited, tmp_path, controller, smoother, model, speed, reverse):
    found = edited(MPPI, f"      {{{controller}}}\n", "[0.5, 0.0, 3.0]", f"[0.5, {smoother}, 3.0]")
    robot = settings_of(found, tmp_path).robot
    assert (robot.model, robot.max_speed, robot.reverse) == (model, speed, reverse)


def test_the_body_covers_both_costmaps(edited, tmp_path):
    found = edited('footprint: "[[0.04', 'footprint: "[]"\n      x: "[[0.04', "radius: 0.3", "radius: 0.1")
    robot = settings_of(found, tmp_path).robot
    assert covers(robot, 0.999 * body_rim("robot_radius", 0.1)) and covers(robot, np.array([[-0.1, 0.089]]))


@pytest.mark.parametrize(("distro", "is_stamped"), [("jazzy", False), ("kilted", True)])
def test_cmd_vel_has_the_type_that_nav2_would_send(distro, is_stamped):
    assert translate(FILE, distro=distro).parameters[TRACKER]["enable_stamped_cmd_vel"] is is_stamped


def test_a_sensor_that_is_not_read_is_warned_of(edited):
    more = "observation_sources: lidar rear depth"
    more += "\n        rear: {topic: /back}\n        depth: {data_type: PointCloud2}"
    warnings = " ".join(edited("observation_sources: lidar", more).warnings)
    assert "depth is a PointCloud2" in warnings and "not /back" in warnings


def test_a_namespace_takes_its_own_sections_and_fills_the_placeholder(tmp_path):
    sections = yaml.safe_load(FILE.read_text().replace("/scan", "<robot_namespace>/scan"))
    (tmp_path / "fleet.yaml").write_text(yaml.dump({"/tb1": sections}))
    assert translate(tmp_path / "fleet.yaml", namespace="tb1").topics["scan"] == "/tb1/scan"
    with pytest.raises(InvalidInput, match="launch with that namespace"):
        translate(tmp_path / "fleet.yaml", namespace="tb2")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("DiffDrive", "Ackermann", "turns on the spot"),
        ("vx_max: 0.22", "vx_max: fast", "FollowPath.vx_max must be a number"),
        ("[0.5, 0.0, 3.0]", "0.5", "max_velocity must be a list"),
        ("[[0.04, 0.089], ", "[[0.04], ", "local_costmap.footprint must"),
    ],
)
def test_a_bad_value_is_named(edited, old, new, complaint):
    with pytest.raises(InvalidInput, match=f"nav2.yaml: .*{complaint}"):
        edited(old, new)


def test_a_file_of_ours_passes_through_unchanged(tmp_path):
    own = ROOT / "config" / "turtlebot3_amcl.yaml"
    assert settings_of(translate(own), tmp_path) == load_parameters(own)[0]


def test_the_launch_file_can_read_it_without_numba():
    code = "import sys, mcmp_ros.nav2.parameters; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(("layer", "size"), [("obstacle_layer", 30.0), ("static_layer", None)])
def test_a_rolling_global_costmap_without_a_static_layer_drives_with_no_map(edited, layer, size):
    rolling = f"      plugins: [{layer}]\n      rolling_window: true\n      width: 20\n      height: 30\n"
    found = edited("      plugins: [static_layer]\n", rolling)
    assert [found.parameters[node].get("blank_map_size") for node in (PLANNER, TRACKER)] == [size, size]
    assert any("does not roll" in warning for warning in found.warnings) == bool(size)
