"""The two stacks of the comparison, and the one parameter file that both read."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_path

from benchmarks.nav2.rig import Rig, program

NAV2_SERVERS = {  # As navigation_launch.py starts them, less those that the default tree never calls.
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "velocity_smoother": "nav2_velocity_smoother",
    "collision_monitor": "nav2_collision_monitor",
    "bt_navigator": "nav2_bt_navigator",
}


def write_parameters(path: Path, base: Mapping[str, Any], has_map: bool = True) -> Path:
    """Nav2's stock file, with that base's outline and limits.

    Where the base states its errors, a section for our nodes has them, and its lidar but for the range.
    """
    document = yaml.safe_load(
        (get_package_share_path("nav2_bringup") / "params/nav2_params.yaml").read_text()
    )
    speed, turn_rate = base["robot.max_speed"], base["robot.max_turn_rate"]
    for name in ("local_costmap", "global_costmap"):
        costmap = document[name][name]["ros__parameters"]
        del costmap["robot_radius"]
        costmap["footprint"] = str([[float(x), float(y)] for x, y in base["robot.footprint"]])
    controller = document["controller_server"]["ros__parameters"]["FollowPath"]
    controller |= {"vx_max": speed, "vx_min": -speed, "wz_max": turn_rate, "visualize": False}
    controller["CostCritic"]["consider_footprint"] = True
    smoother = document["velocity_smoother"]["ros__parameters"]
    smoother |= {"max_velocity": [speed, 0.0, turn_rate], "min_velocity": [-speed, 0.0, -turn_rate]}
    document["behavior_server"]["ros__parameters"]["behavior_plugins"] = ["spin", "backup", "wait"]
    document["bt_navigator"]["ros__parameters"]["default_server_timeout"] = 1000
    if not has_map:
        costmap = document["global_costmap"]["global_costmap"]["ros__parameters"]
        costmap |= {"global_frame": "odom", "rolling_window": True, "width": 30, "height": 30}
        costmap["plugins"].remove("static_layer")
        for name in ("bt_navigator", "behavior_server"):
            document[name]["ros__parameters"]["global_frame"] = "odom"
    if "noise.process" in base:
        stated = ("noise.", "lidar.", "robot.dt", "robot.delay", "robot.lag")
        own = {key: value for key, value in base.items() if key.startswith(stated) and key != "lidar.range"}
        document |= {node: {"ros__parameters": dict(own)} for node in ("mcmp_planner", "mcmp_tracker")}
    path.write_text(yaml.dump(document))
    return path


def start_nav2(rig: Rig, parameters: Path) -> list[str]:
    for name, package in NAV2_SERVERS.items():
        chained = ["-r", "cmd_vel:=cmd_vel_nav"] * (name != "collision_monitor")
        rig.start(name, program(package, name), "--ros-args", "--params-file", parameters, *chained)
    options = ("autostart:=true", f"node_names:=[{', '.join(NAV2_SERVERS)}]", "bond_timeout:=0.0")
    manager = program("nav2_lifecycle_manager", "lifecycle_manager")
    rig.start("manager", manager, "--ros-args", *(word for each in options for word in ("-p", each)))
    return [*NAV2_SERVERS, "manager"]


def start_mcmp(rig: Rig, parameters: Path) -> list[str]:
    rig.start_navigation(f"params_file:={parameters}")
    return ["navigation"]


STACKS = {"nav2": start_nav2, "mcmp": start_mcmp}
