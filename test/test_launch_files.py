"""The launch files under the real `launch`. Nothing is started."""

import os
import runpy
import shlex
import shutil
import sys

import pytest
from support.cases import ROOT

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.resources import resource_path

pytest.importorskip("launch_ros", reason="Needs `launch` and `launch_ros`, which the ROS wheels lack.")

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, ExecuteProcess

from launch import LaunchContext


def test_the_parameter_file_must_exist_and_may_be_named_from_home(tmp_path, monkeypatch):
    launch_file = runpy.run_path(str(resource_path("launch/planner.launch.py")))
    description = launch_file["generate_launch_description"]()
    first = next(each for each in description.entities if not isinstance(each, DeclareLaunchArgument))
    context = LaunchContext()
    context.launch_configurations["params_file"] = "~/robot.yaml"
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(InvalidInput, match="there is no file"):
        first.execute(context)
    (tmp_path / "robot.yaml").touch()
    first.execute(context)[0].execute(context)
    assert context.launch_configurations["params_file"] == str(tmp_path / "robot.yaml")


@pytest.fixture(autouse=True)
def installed(tmp_path_factory, monkeypatch):
    """This checkout's `mcmp`, where colcon puts it."""
    prefix = tmp_path_factory.mktemp("install")
    marker, mcmp = prefix / "share/ament_index/resource_index/packages/mcmp_ros", prefix / "lib/mcmp_ros/mcmp"
    for path in (marker, mcmp):
        path.parent.mkdir(parents=True)
        path.touch(0o755)
    python = shlex.join(["env", f"PYTHONPATH={ROOT}:{os.environ.get('PYTHONPATH', '')}", sys.executable])
    mcmp.write_text(f'#!/bin/sh\nexec {python} -m mcmp_ros "$@"\n')
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(prefix), prepend=os.pathsep)


def actions_of(name, function, **arguments):
    launch_file = runpy.run_path(str(resource_path(f"launch/{name}.launch.py")))
    context = LaunchContext()
    context.launch_configurations.update(arguments)
    for declaration in launch_file["generate_launch_description"]().get_launch_arguments():
        declaration.execute(context)
    return launch_file[function](context)


def simulation_for(**arguments):
    return actions_of("gazebo", "simulation", **arguments)


@pytest.mark.parametrize(
    ("case", "complaint"), [("car", "This is a car"), ("silent_layers", "accept_losses")]
)
def test_a_file_that_cannot_be_honoured_stops_the_navigation_launch(case, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        actions_of("navigation", "nodes", params_file=str(ROOT / f"test/data/nav2_cases/{case}.yaml"))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"map": "nowhere.yaml"}, "nowhere.yaml"),
        ({"real_time_factor": "slow"}, "real_time_factor must be a number"),
        ({"amcl": "true"}, "need lidar.range"),
        ({"pose": "1"}, "pose must be"),
        ({"pose": "0 0"}, "would touch an obstacle"),
        ({"params_file": str(resource_path("config/planner.yaml"))}, "needs robot.model: unicycle"),
    ],
)
def test_bad_arguments_are_refused_before_anything_starts(arguments, complaint):
    with pytest.raises(InvalidInput, match=complaint):
        simulation_for(**arguments)


def test_headless_runs_the_server_alone_on_the_written_world(tmp_path, monkeypatch):
    if "ros_gz_bridge" not in get_packages_with_prefixes() or not shutil.which("gz"):
        pytest.skip("Needs Gazebo and ros_gz_bridge.")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    actions = simulation_for(headless="true", pose="1, 1, 0.5")
    (world,) = tmp_path.glob("*/world.sdf")
    assert "<pose>1 1 0 0 0 0.5</pose>" in world.read_text()
    (gazebo,) = (action for action in actions if type(action) is ExecuteProcess)
    assert [word.perform(None) for (word,) in gazebo.cmd[1:]] == ["sim", "-r", "-s", str(world)]
    assert not gazebo.shell and dict(actions[-1].launch_arguments)["rviz"] == "False"
