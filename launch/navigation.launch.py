"""In place of nav2_bringup's navigation_launch.py, beside your own map server and localiser."""

import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.conditions import IfCondition
from launch.event_handlers import OnShutdown
from launch.logging import get_logger
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterFile

import mcmp_ros.nodes  # noqa: F401  It ends the launch on a release of ROS that is too old.
from launch import Action, LaunchContext, LaunchDescription
from mcmp_ros.files.resources import resource_path
from mcmp_ros.nav2.parameters import PLANNER, SIMULATOR, TRACKER, parameter_file_text, translate
from mcmp_ros.nav2.reading.servers import MANAGER, PROGRAMS

ARGUMENTS = {
    "namespace": ("", "Namespace of the nodes and their topics."),
    "use_sim_time": ("false", "Take the time from /clock."),
    "params_file": (str(resource_path("config/planner.yaml")), "Your Nav2 parameters, or a file of ours."),
    "mcmp_params_file": ("", "Our own settings, such as alpha and the noise. They win over params_file."),
    "autostart": ("true", "Be active from the start; false waits for a lifecycle call."),
    "use_respawn": ("false", "Start a node again when it ends."),
    "log_level": ("info", "Of the nodes."),
    "use_composition": ("false", "Has no effect: these nodes are processes."),
    "container_name": ("", "Has no effect."),
    "graph": ("", "The route server's graph file, in place of the one in params_file."),
    "bt_navigator": ("false", "Run Nav2's bt_navigator on these servers, for your own behaviour trees."),
    "simulator": ("false", "Start the light simulator, which serves a map and plays the robot."),
    "rviz": ("false", "Start RViz."),
}
# A goal that is acknowledged too late drives on with no tree to cancel it, and Nav2 waits only 20 ms.
PATIENCE = {"default_server_timeout": 2000, "default_cancel_timeout": 2000, "wait_for_service_timeout": 10000}
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
NO_MEMORY = {"learnt_file": ""}  # The simulator's errors are not the real robot's.


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    is_simulated_time, autostart, respawn, has_tree, has_simulator, has_rviz = (
        IfCondition(LaunchConfiguration(name)).evaluate(context)
        for name in ("use_sim_time", "autostart", "use_respawn", "bt_navigator", "simulator", "rviz")
    )
    # Nav2's bringup_launch.py pushes its namespace, and also passes it on.
    namespace = given.get("ros_namespace") or given["namespace"]
    found = translate(
        given["params_file"],
        given["mcmp_params_file"],
        namespace=namespace,
        distro=os.getenv("ROS_DISTRO", ""),
        packages=get_packages_with_prefixes(),
        has_simulator=has_simulator,
    )
    log = get_logger("mcmp_ros")
    for line in [f"Reading {given['params_file']}.", *found.report]:
        log.info(line)
    for warning in found.warnings:
        log.warning(warning)
    folder = Path(tempfile.mkdtemp(prefix="mcmp-navigation-"))
    remappings = [*OWN_TF, *found.topics.items()]

    def node(package: str, executable: str, values: dict[str, Any], *arguments: str, **options: Any) -> Node:
        file = folder / f"{executable}.yaml"
        file.write_text(parameter_file_text(values | {"use_sim_time": is_simulated_time}), encoding="utf-8")
        return Node(
            package=package,
            executable=executable,
            namespace=f"/{namespace.strip('/')}",
            parameters=[ParameterFile(file, allow_substs=True)],
            arguments=list(arguments),
            ros_arguments=["--log-level", given["log_level"]],
            output="screen",
            respawn_delay=2.0,
            **{"remappings": remappings, "respawn": respawn} | options,
        )

    # Beside any of Nav2's nodes, Nav2's manager activates ours. It does so after the monitor, which our
    # commands pass. Beside a tree, goal_pose and goal_update are the tree's.
    managed = [*found.servers, "controller_server", *["bt_navigator"] * has_tree]
    is_managed = has_tree or bool(found.servers)
    own = {
        "autostart": autostart and not is_managed,
        "bt_navigator": has_tree,
        "other_servers": " ".join(found.servers),
    }
    aside = [(name, f"~/{name}") for name in ("goal_pose", "goal_update")] * has_tree
    actions: list[Action] = [
        RegisterEventHandler(OnShutdown(on_shutdown=lambda *_: shutil.rmtree(folder, ignore_errors=True))),
        node("mcmp_ros", "navigation", found.parameters[PLANNER] | own, remappings=remappings + aside),
        node("mcmp_ros", "tracker", found.parameters[TRACKER] | (NO_MEMORY if has_simulator else {})),
    ]
    for name, values in found.servers.items():
        graph = {"graph_filepath": given["graph"]} if name == "route_server" and given["graph"] else {}
        package, executable, _ = PROGRAMS[name]
        actions.append(node(package, executable, values | graph, name=name, remappings=OWN_TF))
    if has_tree:
        patience = {key: max(least, found.bt_navigator.get(key, 0)) for key, least in PATIENCE.items()}
        actions.append(node("nav2_bt_navigator", "bt_navigator", found.bt_navigator | patience))
    if is_managed:
        values = {"autostart": autostart, "node_names": managed, "bond_timeout": 0.0}
        actions.append(node(MANAGER, "lifecycle_manager", values, name="lifecycle_manager_navigation"))
    if has_simulator:
        actions.append(node("mcmp_ros", "simulator", {"publish_tf": has_tree} | found.parameters[SIMULATOR]))
    if has_rviz:
        actions.append(
            node("rviz2", "rviz2", {}, "-d", str(resource_path("config/planner.rviz")), respawn=False)
        )
    return actions


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
