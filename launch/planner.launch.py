"""The planner, with the tracker, the light simulator and RViz as asked for."""

from launch.actions import DeclareLaunchArgument, OpaqueFunction, SetLaunchConfiguration
from launch.conditions import IfCondition
from launch.substitutions import AndSubstitution, LaunchConfiguration, NotSubstitution, PythonExpression
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

import mcmp_ros.nodes  # noqa: F401  It ends the launch on a release of ROS that is too old.
from launch import Action, LaunchContext, LaunchDescription, Substitution
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.text import user_path

ARGUMENTS = {
    "params_file": (str(resource_path("config/planner.yaml")), "Parameters for every node."),
    "namespace": ("", "Namespace of the nodes and their topics."),
    "tf_topic": ("", "Read TF only there, RViz too: tf as Nav2 does, or /tf. By default the nodes find it."),
    "use_sim_time": ("false", "Take the time from /clock."),
    "tracker": ("true", "Start the tracker, which publishes cmd_vel."),
    "simulator": ("false", "Start the light simulator, which serves a map and plays the robot."),
    "rviz": ("false", "Start RViz."),
}


def find_params_file(context: LaunchContext) -> list[Action]:
    """launch_ros only warns of a missing file, and the nodes would then certify for the default robot."""
    path = user_path(context.launch_configurations["params_file"]).absolute()
    if not path.is_file():
        raise InvalidInput(f"params_file: there is no file {path}.")
    return [SetLaunchConfiguration("params_file", str(path))]


def generate_launch_description() -> LaunchDescription:
    namespace = LaunchConfiguration("namespace")
    clock = {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}

    # Without the argument, each name is remapped to itself.
    topic = LaunchConfiguration("tf_topic")
    remappings = [
        (f"{name}{suffix}", [PythonExpression(["'", topic, "' or '", name, "'"]), suffix])
        for name in ("/tf", "tf")
        for suffix in ("", "_static")
    ]

    def node(name: str, wanted: Substitution | None = None, **parameters: str) -> Node:
        return Node(
            package="mcmp_ros",
            executable=name,
            exec_name=name,  # In the log, whatever launch-prefix is.
            namespace=namespace,
            parameters=[LaunchConfiguration("params_file"), clock | parameters],
            remappings=remappings,
            condition=IfCondition(wanted) if wanted else None,
            output="screen",
        )

    rviz = Node(
        package="rviz2",
        executable="rviz2",
        exec_name="rviz2",
        namespace=namespace,
        arguments=["-d", str(resource_path("config/planner.rviz"))],
        parameters=[clock],
        remappings=remappings,
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    tracker, simulator = LaunchConfiguration("tracker"), LaunchConfiguration("simulator")
    nodes = [
        node("planner"),
        node("tracker", AndSubstitution(tracker, NotSubstitution(simulator))),
        node("tracker", AndSubstitution(tracker, simulator), learnt_file=""),  # It is not the real robot.
        node("simulator", simulator),
        rviz,
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=find_params_file), *nodes])
