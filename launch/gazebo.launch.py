"""The planner driving a robot in current Gazebo (Harmonic or later), in a world made from your map."""

import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_path
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    RegisterEventHandler,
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

ARGUMENTS = {
    "map": (str(resource_path("maps/demo.yaml")), "A Nav2 map YAML: the planner's map, and Gazebo's world."),
    "pose": ("", "The robot's 'X Y YAW'; by default it stands in the roomiest place."),
    "params_file": (str(resource_path("gazebo/parameters.yaml")), "Parameters for every node."),
    "headless": ("false", "Run Gazebo without its window."),
    "rviz": ("", "Start RViz; by default unless headless."),
}


def include(launch_file: Path, **arguments: str) -> Action:
    source = PythonLaunchDescriptionSource(str(launch_file))
    return IncludeLaunchDescription(source, launch_arguments=arguments.items())


def ros_gz_share(package: str) -> Path:
    try:
        return get_package_share_path(package)
    except PackageNotFoundError:
        raise McmpError(
            f"{package} is not installed. Run `sudo apt install ros-$ROS_DISTRO-ros-gz`, or use the light "
            "simulator: `ros2 launch mcmp_ros planner.launch.py simulator:=true rviz:=true`."
        ) from None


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


def simulation(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    map_file, params_file = (str(user_path(given[name]).absolute()) for name in ("map", "params_file"))
    headless = IfCondition(LaunchConfiguration("headless")).evaluate(context)
    flags, rviz = ["-r", "-s"] if headless else ["-r"], given["rviz"] or str(not headless)
    world = Path(tempfile.mkdtemp(prefix="mcmp-gazebo-"), "world.sdf")
    try:
        report = write_world(context, world, map_file, params_file)
        gz_launch_file = ros_gz_share("ros_gz_sim") / "launch" / "gz_sim.launch.py"
    except BaseException:
        shutil.rmtree(world.parent)
        raise
    if headless and 'type="gpu_lidar"' in world.read_text():
        flags.append("--headless-rendering")
    return [
        RegisterEventHandler(
            OnShutdown(on_shutdown=lambda *_: shutil.rmtree(world.parent, ignore_errors=True))
        ),
        LogInfo(msg=f"{report} Send it a goal on /goal_pose."),
        # gz_args goes through a shell.
        include(gz_launch_file, gz_args=shlex.join([*flags, str(world)]), on_exit_shutdown="true"),
        Node(
            package="ros_gz_bridge",
            executable="parameter_bridge",
            parameters=[
                {"config_file": ParameterValue(str(resource_path("gazebo/bridge.yaml")), value_type=str)}
            ],
            output="screen",
            on_exit=Shutdown(),
        ),
        Node(
            package="mcmp_ros",
            executable="gazebo_noise",
            parameters=[params_file, {"map": ParameterValue(map_file, value_type=str)}],
            output="screen",
            on_exit=Shutdown(),
        ),
        include(
            resource_path("launch/planner.launch.py"), params_file=params_file, use_sim_time="true", rviz=rviz
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=simulation)])
