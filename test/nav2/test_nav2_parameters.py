"""Reading a Nav2 parameter file."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import yaml
from support.cases import ROOT
from support.nav2_files import FILE, MPPI, settings_of, translated

from mcmp_ros import InvalidInput
from mcmp_ros.files.foreign_parameters import body_rim, covers
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nav2.parameters import PLANNER, TRACKER, translate


@pytest.fixture
def edited(tmp_path):
    return partial(translated, tmp_path)


def test_the_body_the_tightest_limits_and_the_topics_are_taken():
    found = translate(FILE)
    settings = settings_of(found)
    robot = settings.robot
    assert (robot.model, robot.reverse, robot.outline.min(), settings.lidar.range) == (
        "unicycle",
        False,
        -0.11,
        3.5,
    )
    assert (robot.speed, robot.max_speed, robot.max_turn_rate) == (0.2134, 0.22, 2.5)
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


def test_our_own_settings_win_and_the_rest_follows_them(edited):
    found = edited(own="alpha: 1e-3, robot.max_speed: 0.1, noise: {bias: 0.03}, robot.radius: 0.05")
    settings = settings_of(found)
    assert (settings.alpha, settings.robot.speed, settings.noise.bias) == (1e-3, 0.097, 0.03)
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
def test_each_controller_has_its_own_names(edited, controller, smoother, model, speed, reverse):
    sideways = SMOOTHER.replace("0.0", smoother) + f"    min_velocity: [-0.5, -{smoother}, -3.0]\n"
    sideways = sideways.replace(f"2.5, {smoother}", "2.5, 2.5")
    found = edited(MPPI, f"      {{{controller}}}\n", SMOOTHER, sideways)
    robot = settings_of(found).robot
    assert (robot.model, robot.max_speed, robot.reverse) == (model, speed, reverse)


def test_the_body_covers_both_costmaps(edited):
    found = edited('footprint: "[[0.04', 'footprint: "[]"\n      x: "[[0.04', "radius: 0.3", "radius: 0.1")
    robot = settings_of(found).robot
    assert covers(robot, 0.999 * body_rim("robot_radius", 0.1)) and covers(robot, np.array([[-0.1, 0.089]]))


@pytest.mark.parametrize(("distro", "is_stamped"), [("jazzy", False), ("lyrical", True)])
def test_cmd_vel_has_the_type_that_nav2_would_send(distro, is_stamped):
    assert translate(FILE, distro=distro).parameters[TRACKER]["enable_stamped_cmd_vel"] is is_stamped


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
        ("wz_max: 2.84", "wz_max: 0.0", "wz_max is 0"),
        ("data_type: LaserScan", "data_type: Image", "data_type must be"),
        ("vx_max: 0.22", "vx_max: fast", "FollowPath.vx_max must be a number"),
        ("[0.5, 0.0, 3.0]", "0.5", "max_velocity must be a list"),
        ("[[0.04, 0.089], ", "[[0.04], ", "local_costmap.footprint must"),
    ],
)
def test_a_bad_value_is_named(edited, old, new, complaint):
    with pytest.raises(InvalidInput, match=f"nav2.yaml: .*{complaint}"):
        edited(old, new)


def test_a_file_of_ours_passes_through_unchanged():
    own = ROOT / "config" / "turtlebot3_amcl.yaml"
    assert settings_of(translate(own)) == load_parameters(own)[0]


def test_the_launch_file_can_read_it_without_numba():
    code = "import sys, mcmp_ros.nav2.parameters; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


@pytest.mark.parametrize(("layer", "size"), [("obstacle_layer", 30.0), ("static_layer", None)])
def test_a_rolling_global_costmap_without_a_static_layer_drives_with_no_map(edited, layer, size):
    rolling = f"      plugins: [{layer}]\n      rolling_window: true\n      width: 20\n      height: 30\n"
    found = edited("      plugins: [static_layer]\n", rolling)
    assert [found.parameters[node].get("blank_map_size") for node in (PLANNER, TRACKER)] == [size, size]
    assert any("does not roll" in warning for warning in found.warnings) == bool(size)


def test_absent_keys_get_the_defaults_of_nav2(tmp_path):
    (tmp_path / "bare.yaml").write_text(
        "local_costmap: {local_costmap: {ros__parameters: {obstacle_layer: "
        "{observation_sources: scan, scan: {clearing: true}}}}}"
    )
    found = translate(tmp_path / "bare.yaml")
    settings = settings_of(found)
    assert limits_of(settings.robot) == (0.5, 2.5, 2.5, 3.2) and settings.robot.radius == 0.11
    assert (settings.world.unknown, settings.planner.goal_tolerance, settings.lidar.range) == (
        "free",
        0.5,
        3.0,
    )
    assert found.parameters[PLANNER]["stop_on_failure"] is True and "default radius" in found.warnings[0]


def limits_of(robot):
    return robot.max_speed, robot.max_turn_rate, robot.max_acceleration, robot.max_turn_acceleration


PURSUIT = "plugin: 'nav2_regulated_pure_pursuit_controller::RegulatedPurePursuitController'"
SHIM = "plugin: 'nav2_rotation_shim_controller::RotationShimController'"
SMOOTHER = FILE.read_text().partition("velocity_smoother:")[2].partition("    odom_topic")[0]
WIDE_SMOOTHER = """
  ros__parameters:
    max_velocity: [9.0, 9.0, 9.0]
    min_velocity: [-9.0, -9.0, -9.0]
    max_accel: [9.0, 9.0, 9.0]
    max_decel: [-9.0, -9.0, -9.0]
"""


def driven_by(edited, controller, *changes, **options):
    return edited(MPPI, f"      {{{controller}}}\n", SMOOTHER, WIDE_SMOOTHER, *changes, **options)


@pytest.mark.parametrize(
    ("controller", "limits"),
    [
        ("plugin: 'nav2_mppi_controller::MPPIController', max_vel_x: 0.1", (0.5, 1.9, 3.0, 3.5)),
        ("plugin: 'nav2_graceful_controller::GracefulController'", (0.5, 1.0, 9.0, 9.0)),
        (PURSUIT, (0.5, 1.8, 9.0, 3.2)),
        (f"{PURSUIT}, max_linear_vel: 0.8, rotate_to_heading_angular_vel: 0.6", (0.8, 0.6, 9.0, 3.2)),
        (
            f"{PURSUIT}, max_angular_vel: 0.7, max_linear_accel: 1.0, max_linear_decel: -0.9",
            (0.5, 0.7, 0.9, 3.2),
        ),
        (f"{PURSUIT}, use_dynamic_window: true", (0.5, 1.8, 2.5, 3.2)),
        (f"{SHIM}, primary_controller: 'dwb_core::DWBLocalPlanner', max_vel_x: 0.15", (0.15, 1.8, 9.0, 3.2)),
        (
            f"{SHIM}, max_angular_accel: 1.0, primary_controller: {{{PURSUIT}, max_linear_vel: 0.15}}",
            (0.15, 1.8, 9.0, 1.0),
        ),
        (
            "plugin: 'neo::Planner', max_vel_x: 0.8, max_trans_vel: 0.7, max_rot_vel: 0.6",
            (0.7, 0.6, 9.0, 9.0),
        ),
    ],
)
def test_a_controller_has_its_own_defaults_also_behind_a_shim(edited, controller, limits):
    assert limits_of(settings_of(driven_by(edited, controller)).robot) == limits


@pytest.mark.parametrize(
    ("limits", "own", "model", "speed"),
    [
        ("min_vel_x: -0.2, max_vel_y: 0.5", "", "unicycle", 0.8),
        ("min_vel_x: 0.0, max_vel_y: 0.8", "", "unicycle", 0.8),
        ("min_vel_x: -0.7, max_vel_y: 0.6", "", "omnidirectional", 0.6),
        ("min_vel_x: -0.2, max_vel_y: 0.5", "robot.model: omnidirectional", "omnidirectional", 0.2),
    ],
)
def test_a_base_that_slides_only_slowly_is_driven_facing_forwards(edited, limits, own, model, speed):
    found = driven_by(edited, f"max_vel_x: 0.8, {limits}", own=own)
    robot = settings_of(found).robot
    assert (robot.model, robot.max_speed, robot.reverse) == (model, speed, False)
    assert any("facing forwards" in each for each in found.warnings) == (model == "unicycle")


@pytest.mark.parametrize(
    ("limit", "speed", "reverse"), [(0.1, 0.1, False), (0.2, 0.2, None), (0.0, 0.5, None)]
)
def test_the_robot_backs_out_no_faster_than_the_file_allows(edited, limit, speed, reverse):
    taken = edited("vx_min: -0.1", f"vx_min: -{limit}").parameters[PLANNER]
    assert (taken["max_reverse_speed"], taken.get("robot.reverse")) == (speed, reverse)


HYBRID = "tolerance: 0.0", "plugin: nav2_smac_planner/SmacPlannerHybrid"
LATTICE = "tolerance: 0.0", "plugin: 'nav2_smac_planner::SmacPlannerLattice'"


@pytest.mark.parametrize(
    ("controller", "planner", "reason"),
    [
        (f"{PURSUIT}, use_rotate_to_heading: false", HYBRID, "minimum_turning_radius is 0.4 m"),
        (f"{PURSUIT}, use_rotate_to_heading: false", LATTICE, "an Ackermann lattice"),
        ("motion_model: car, car: {plugin: 'mppi::AckermannMotionModel'}", (), "car.plugin is Ackermann"),
        ("plugin: teb/Teb, max_vel_x: 1, max_vel_theta: 1, min_turning_radius: 2", (), "radius is 2 m"),
    ],
)
def test_a_car_is_refused_unless_its_owner_knows_better(edited, controller, planner, reason):
    with pytest.raises(InvalidInput, match=f"This is a car: .*{reason}"):
        driven_by(edited, controller, *planner)
    assert settings_of(driven_by(edited, controller, *planner, own="robot.model: unicycle")).robot.max_speed


@pytest.mark.parametrize(
    "controller", [PURSUIT, f"{SHIM}, primary_controller: {{{PURSUIT}, use_rotate_to_heading: false}}"]
)
def test_the_hybrid_planner_makes_no_car_of_a_base_that_turns_on_the_spot(edited, controller):
    settings = settings_of(driven_by(edited, controller, *HYBRID))
    assert (settings.robot.model, settings.planner.goal_tolerance) == ("unicycle", 0.25)


def test_padding_moves_each_coordinate_away_from_zero(edited):
    found = edited("robot_radius: 0.3", "footprint_padding: 0.15")
    assert settings_of(found).robot.footprint[:4] == (0.19, 0.239, -0.25, 0.239)
    assert [found.parameters[node]["footprint_padding"] for node in (PLANNER, TRACKER)] == [0.15, 0.15]


def test_a_repeated_key_has_its_last_value_and_repeated_sections_are_joined(edited):
    again = "controller_server: {ros__parameters: {FollowPath: {wz_max: 1.0}}}\nlocal_costmap:"
    found = edited("vx_max: 0.22", "vx_max: 0.4\n      vx_max: 0.3", "local_costmap:", again)
    assert limits_of(settings_of(found).robot)[:2] == (0.3, 1.0)
