"""The topics, frames and options by which our nodes take the place of Nav2's."""

from collections.abc import Iterator

from mcmp_ros.nav2.reading.layers import side_of
from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import (
    CONTROLLER,
    COSTMAPS,
    FOLLOWER,
    LOCAL_COSTMAP,
    MONITOR,
    NAVIGATOR,
    SMOOTHER,
    Found,
    ParameterTree,
)

STAMPED = "enable_stamped_cmd_vel"
_TWIST_DISTROS = ("", "humble", "iron", "jazzy")
_WAIT = "nav2_waypoint_follower::WaitAtWaypoint"


def options_of(tree: ParameterTree, distro: str, remarks: Remarks) -> Iterator[tuple[str, Found]]:
    if base := tree.first(str, *((node, "robot_base_frame") for node in (*COSTMAPS, NAVIGATOR))):
        yield "base_frame", base
    stamped = tree.first(bool, *((node, STAMPED) for node in (MONITOR, SMOOTHER, CONTROLLER)))
    yield STAMPED, stamped or Found(distro not in _TWIST_DISTROS, f"Nav2's default on {distro or 'jazzy'}")
    yield "local_costmap_frame", tree.setting(LOCAL_COSTMAP, "global_frame", "map")
    yield "local_costmap_size", side_of(tree, LOCAL_COSTMAP)
    yield "stop_on_failure", tree.setting(FOLLOWER, "stop_on_failure", True)
    task = (tree.names(FOLLOWER, "waypoint_task_executor_plugin") or ["wait_at_waypoint"])[0]
    if not tree.is_on(FOLLOWER, task):
        return
    if (plugin := tree.plugin(FOLLOWER, task)) not in ("", _WAIT):
        remarks.lose(task, f"{FOLLOWER}.{task} is a {plugin}, and the robot can only wait at a waypoint.")
    elif pause := tree.first(float, (FOLLOWER, f"{task}.waypoint_pause_duration")):
        yield "waypoint_pause", pause._replace(value=pause.value / 1000)


def topics_of(tree: ParameterTree, has_monitor: bool) -> dict[str, Found | None]:
    """With a collision monitor, commands go to it. Without, they go where it would have sent them."""
    commands = tree.first(str, (MONITOR, "cmd_vel_out_topic"))
    return {
        "odom": tree.first(str, *((node, "odom_topic") for node in (CONTROLLER, SMOOTHER, NAVIGATOR))),
        "cmd_vel": tree.setting(MONITOR, "cmd_vel_in_topic", "cmd_vel_smoothed") if has_monitor else commands,
        "speed_limit": tree.first(str, (CONTROLLER, "speed_limit_topic")),
    }
