"""The planner driving a robot in current Gazebo (Harmonic or later), in a world made from your map."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.conditions import IfCondition
from launch.event_handlers import OnShutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from launch import Action, LaunchContext, LaunchDescription
from mcmp_ros.errors import InvalidInput, McmpError
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.text import user_path
from mcmp_ros.files.yaml_file import unquoted
from mcmp_ros.settings import Rule

ARGUMENTS = {
    "map": (str(resource_path("maps/demo.yaml")), "A Nav2 map YAML: the planner's map, and Gazebo's world."),
    "pose": ("", "The robot's 'X Y YAW'; by default it stands in the roomiest place."),
    "params_file": ("", "Parameters for every node; by default gazebo/parameters.yaml, or lidar.yaml."),
    "lidar": ("false", "Drive the robot that has a lidar."),
    "amcl": ("", "Localise it with Nav2's AMCL; by default with lidar:=true, where that is installed."),
    "real_time_factor": ("1.0", "Lower it on a busy machine, so that commands come in time."),
    "headless": ("false", "Run Gazebo without its window."),
    "rviz": ("", "Start RViz; by default unless headless."),
}
AMCL_PACKAGES = {"nav2_amcl", "nav2_lifecycle_manager"}


def include(launch_file: Path, **arguments: str) -> Action:
    source = PythonLaunchDescriptionSource(str(launch_file))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def node(package: str, executable: str, **options: Any) -> Node:
    """One without which the simulation ends."""
    return Node(
        package=package,
        executable=executable,
        exec_name=executable,
        output="screen",
        on_exit=Shutdown(),
        **options,
    )


def find_gazebo() -> str:
    gz = shutil.which("gz")
    if gz is None or "ros_gz_bridge" not in get_packages_with_prefixes():
        raise McmpError(
            f"{'ros_gz_bridge' if gz else 'Gazebo'} is not installed. Run `sudo apt install "
            "ros-$ROS_DISTRO-ros-gz`, or use the light simulator: "
            "`ros2 launch mcmp_ros planner.launch.py simulator:=true rviz:=true`."
        )
    return gz


def is_on(context: LaunchContext, name: str, default: bool = False) -> bool:
    is_given = bool(context.launch_configurations[name])
    return IfCondition(LaunchConfiguration(name)).evaluate(context) if is_given else default


def write_world(context: LaunchContext, world: Path, map_file: str, params_file: str) -> str:
    """Run `mcmp world`, and return its report. Unlike `ros2 launch`, it runs on a Python that has Numba."""
    mcmp = ExecutableInPackage(executable="mcmp", package="mcmp_ros").perform(context)
    command = [mcmp, "world", map_file, "--params", params_file, "--output", str(world)]
    pose = context.launch_configurations["pose"].replace(",", " ").split()
    if len(pose) not in (0, 2, 3):
        raise InvalidInput(f"pose must be 'X Y' or 'X Y YAW', not {' '.join(pose)!r}.")
    if pose:
        command += ["--pose", *[*pose, "0"][:3]]
    result = subprocess.run(command, stderr=subprocess.PIPE, text=True, errors="replace")
    if result.returncode:
        raise InvalidInput(result.stderr.strip() or f"`mcmp world` ended with status {result.returncode}.")
    return result.stderr.strip()


def set_pace(world: Path, factor: str) -> ElementTree.Element:
    """Return the world, with that real-time factor."""
    tree = ElementTree.parse(world)
    checked = Rule(1.0, "", 0.01, 100.0).checked("real_time_factor", unquoted(factor))
    ElementTree.SubElement(tree.find("world/physics"), "real_time_factor").text = str(checked)
    tree.write(world)
    return tree.getroot()


def amcl(scene: ElementTree.Element) -> list[Action]:
    """With Nav2's defaults, and told where the robot starts."""
    x, y, *_, yaw = map(float, scene.findtext("world/model[@name='robot']/pose").split())
    own = {
        "base_frame_id": "base_link",
        "set_initial_pose": True,
        "initial_pose": {"x": x, "y": y, "yaw": yaw},
    }
    managed = {"autostart": True, "node_names": ["amcl"], "bond_timeout": 0.0}
    return [
        node("nav2_amcl", "amcl", parameters=[own, {"use_sim_time": True}]),
        node(
            "nav2_lifecycle_manager",
            "lifecycle_manager",
            name="lifecycle_manager_localization",
            parameters=[managed],
        ),
    ]


def simulation(context: LaunchContext) -> list[Action]:
    given, headless, lidar = (
        context.launch_configurations,
        is_on(context, "headless"),
        is_on(context, "lidar"),
    )
    has_amcl = is_on(context, "amcl", lidar and get_packages_with_prefixes().keys() >= AMCL_PACKAGES)
    map_file = str(user_path(given["map"]).absolute())
    default = resource_path("gazebo/lidar.yaml" if lidar else "gazebo/parameters.yaml")
    params_file = str(user_path(given["params_file"] or default).absolute())
    world = Path(tempfile.mkdtemp(prefix="mcmp-gazebo-"), "world.sdf")
    try:
        report = write_world(context, world, map_file, params_file)
        scene = set_pace(world, given["real_time_factor"])
        has_lidar = scene.find(".//sensor[@type='gpu_lidar']") is not None
        if (lidar or has_amcl) and not has_lidar:
            raise InvalidInput(f"A lidar and AMCL need lidar.range, which {params_file} does not set.")
        gz = find_gazebo()
    except BaseException:
        shutil.rmtree(world.parent)
        raise
    flags = ["-r", *["-s"] * headless, *["--headless-rendering"] * (headless and has_lidar)]
    plugins = [os.getenv(name, "") for name in ("GZ_SIM_SYSTEM_PLUGIN_PATH", "LD_LIBRARY_PATH")]
    noise = {"runs_freely": True, "tf_source": "truth"}
    noise |= {"localiser": False, "tf_source": "wheels"} if has_amcl else {}
    # `ros2 launch` leaves its processes running when it is killed, or gets SIGTERM.
    prefix = given.get("launch-prefix") or "setpriv --pdeathsig INT" * bool(shutil.which("setpriv"))
    return [
        RegisterEventHandler(
            OnShutdown(on_shutdown=lambda *_: shutil.rmtree(world.parent, ignore_errors=True))
        ),
        SetLaunchConfiguration("launch-prefix", prefix),
        LogInfo(msg=f"{report} Send it a goal on /goal_pose."),
        # ros_gz_sim would start it through a shell, which passes no signal on.
        ExecuteProcess(
            cmd=[gz, "sim", *flags, str(world)],
            name="gazebo",
            additional_env={"GZ_SIM_SYSTEM_PLUGIN_PATH": os.pathsep.join(filter(None, plugins))},
            output="screen",
            on_exit=Shutdown(),
        ),
        node(
            "ros_gz_bridge",
            "parameter_bridge",
            parameters=[
                {"config_file": ParameterValue(str(resource_path("gazebo/bridge.yaml")), value_type=str)}
            ],
        ),
        node(
            "mcmp_ros",
            "gazebo_noise",
            parameters=[params_file, noise, {"map": ParameterValue(map_file, value_type=str)}],
        ),
        *(amcl(scene) if has_amcl else []),
        include(
            resource_path("launch/planner.launch.py"),
            params_file=params_file,
            use_sim_time="true",
            rviz=str(is_on(context, "rviz", not headless)),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=simulation)])
