"""Our nodes' parameters, from a Nav2 parameter file. The launch file calls this, so it needs no Numba."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about
from mcmp_ros.files.yaml_file import PlainDumper, read_yaml, unquoted
from mcmp_ros.nav2.parameter_tree import BLOCK, EVERY_NODE, Found, ParameterTree
from mcmp_ros.nav2.robot_parameters import CONTROLLER, COSTMAPS, SMOOTHER, body_of, motion_of
from mcmp_ros.settings import KEYS, RULES

PLANNER, TRACKER, SIMULATOR = OUR_NODES = ("mcmp_planner", "mcmp_tracker", "mcmp_simulator")
_MONITOR, _FOLLOWER, _NAVIGATOR = "collision_monitor", "waypoint_follower", "bt_navigator"
_READ = (*COSTMAPS, CONTROLLER, "planner_server", SMOOTHER, _MONITOR, _FOLLOWER, _NAVIGATOR)
_DROPPED = ("smoother_server", "behavior_server", "route_server", "docking_server", "following_server")
_TWIST_DISTROS = ("", "humble", "iron", "jazzy")
_CRUISING = 0.9  # Of the top speed. The feedback takes more if it needs to.
_LIDAR_RANGE = 3.0  # m, the costmaps' default
_COSTMAP_SIDE = 5.0  # m, likewise

# Nav2's file says nothing of errors, so the robot learns them. AMCL's pose is smooth, and soon converges.
_ASSUMED = {"noise.measurement": 1e-5, "noise.initial": 4e-4}
_CHOSEN = {
    "tracking.state_weight": 1.0, "planner.slack": 0.02, "use_odometry_covariance": False,
    "zero_when_idle": False,
}  # fmt: skip
_OWNERS = {
    "enable_stamped_cmd_vel": (TRACKER, SIMULATOR),
    "blank_map_size": (PLANNER, TRACKER),
    **dict.fromkeys(("base_frame", "zero_when_idle"), (TRACKER,)),
    **dict.fromkeys(("use_odometry_covariance", "use_final_approach_orientation"), (PLANNER,)),
    **dict.fromkeys(("filter_info_topics", "stop_on_failure", "waypoint_pause"), (PLANNER,)),
}


@dataclass
class Translation:
    """Each node's `parameters`, the `topics` that are named otherwise, and a `report` for the user."""

    parameters: dict[str, dict[str, Any]]
    bt_navigator: dict[str, Any]
    topics: dict[str, str] = field(default_factory=dict)
    report: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def parameter_file_text(parameters: dict[str, Any]) -> str:
    """For one node, whatever its name and namespace."""
    document = {f"/{EVERY_NODE}": {BLOCK: parameters}}
    return yaml.dump(document, Dumper=PlainDumper, sort_keys=False, allow_unicode=True, width=math.inf)


def is_nav2(document: dict[str, Any]) -> bool:
    """Whether a parameter file describes a robot to Nav2's costmaps."""
    return any(node in ParameterTree(document, "").nodes for node in COSTMAPS)


def translate(path: FilePath, own_path: FilePath = "", namespace: str = "", distro: str = "") -> Translation:
    """Our own settings, in either file, win over what Nav2's imply. Raises InvalidInput."""
    trees = [_read(each, namespace) for each in (path, own_path) if each]
    tree, own = trees[0], {node: dict[str, Any]() for node in OUR_NODES}
    for each in trees:
        for node, values in own.items():
            values |= each.nodes.get(EVERY_NODE, {}) | each.nodes.get(node, {})
    shared = {key: value for values in own.values() for key, value in values.items() if key in KEYS}
    result = Translation(
        {node: shared | values for node, values in own.items()},
        tree.nodes.get(EVERY_NODE, {}) | tree.nodes.get(_NAVIGATOR, {}),
    )
    if any(node in tree.nodes for node in _READ):
        with about(path):
            _add_nav2(result, tree, namespace, distro)
    return result


def _read(path: FilePath, namespace: str) -> ParameterTree:
    tree = ParameterTree(read_yaml(path), namespace)
    if not tree.nodes.keys() & {EVERY_NODE, *OUR_NODES, *_READ}:
        elsewhere = f" It has {tree.foreign[0]}: launch with that namespace." if tree.foreign else ""
        raise InvalidInput(f"{path}: There is no {BLOCK} for Nav2's servers or for our nodes.{elsewhere}")
    return tree


def _add_nav2(result: Translation, tree: ParameterTree, namespace: str, distro: str) -> None:
    ours = {key: value for values in result.parameters.values() for key, value in values.items()}
    taken = dict(motion_of(tree)) | dict(_behaviour(tree, distro))
    body, own_body = dict(body_of(tree)), sorted(ours.keys() & {"robot.radius", "robot.footprint"})
    if not own_body and not body:
        raise InvalidInput("No costmap has a footprint or a robot_radius. Give one, or set robot.footprint.")
    for found in body.values() if own_body else ():
        result.warnings.append(f"Using {own_body[0]}, and not {found.source}, which is {found.value}.")
    taken |= {} if own_body else body
    scans = list(_scans(tree, result.warnings))
    if scans:
        taken["lidar.range"] = scans[0][1]
        taken |= dict(_blank_map(tree))
    taken = {key: found for key, found in taken.items() if key not in ours}
    known = {key: found.value for key, found in taken.items()} | {key: unquoted(ours[key]) for key in ours}
    top_speed = RULES["robot.max_speed"].checked("robot.max_speed", known.get("robot.max_speed", 0.0))
    if top_speed and "robot.speed" not in ours:
        taken["robot.speed"] = Found(round(_CRUISING * top_speed, 4), f"{_CRUISING:g} × robot.max_speed")
    if not known.get("lidar.range"):
        taken.pop("world.unknown", None)  # Nothing would see what is there.
    assumed, chosen = ({key: each[key] for key in each if key not in ours} for each in (_ASSUMED, _CHOSEN))
    for key, value in (chosen | assumed | {key: found.value for key, found in taken.items()}).items():
        for node in _OWNERS.get(key, OUR_NODES):
            result.parameters[node][key] = value

    topics = dict(_topics(tree)) | ({"scan": scans[0][0]} if scans else {})
    prefix = f"/{namespace.strip('/')}".rstrip("/")
    result.topics = {name: found.value.replace("<robot_namespace>", prefix) for name, found in topics.items()}
    result.warnings += _warnings(tree, [topic.value for topic, _ in scans], top_speed)
    if "blank_map_size" in taken:
        result.warnings.append(
            "With no map, the robot stays in a square about its odometry's origin, which does not roll "
            "with it. Set blank_map_size to widen it."
        )
    result.report = [
        "Taken:",
        *(f"  {key} = {found.value}, from {found.source}" for key, found in taken.items()),
        *(f"  the topic {name} = {result.topics[name]}, from {topics[name].source}" for name in topics),
        *_wrapped("Set here:", [f"{key} = {value}" for key, value in chosen.items()], ""),
        *_wrapped("Assumed until the robot measures worse:", [f"{k} = {v}" for k, v in assumed.items()], ""),
        "Ignored:",
        *(line for node in _READ if node in tree.nodes for line in _wrapped(f"{node}:", tree.unused(node))),
        *_wrapped("all of", [node for node in _DROPPED if node in tree.nodes] + tree.foreign),
    ]


def _wrapped(head: str, items: Sequence[str], indent: str = "  ") -> list[str]:
    text = f"{head} {', '.join(items)}" if items else ""
    return textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent="    ")


def _behaviour(tree: ParameterTree, distro: str) -> Iterator[tuple[str, Found]]:
    planner = (tree.names("planner_server", "planner_plugins") or ["GridBased"])[0]
    executor = (tree.names(_FOLLOWER, "waypoint_task_executor_plugin") or ["wait_at_waypoint"])[0]
    stamped = [(node, "enable_stamped_cmd_vel") for node in (_MONITOR, SMOOTHER, CONTROLLER)]
    found = {
        "base_frame": tree.first(str, *((node, "robot_base_frame") for node in (*COSTMAPS, _NAVIGATOR))),
        "enable_stamped_cmd_vel": tree.first(bool, *stamped)
        or Found(distro not in _TWIST_DISTROS, f"Nav2's default on {distro or 'jazzy'}"),
        "planner.goal_tolerance": tree.first(float, ("planner_server", f"{planner}.tolerance")),
        "use_final_approach_orientation": tree.first(
            bool, ("planner_server", f"{planner}.use_final_approach_orientation")
        ),
        "stop_on_failure": tree.first(bool, (_FOLLOWER, "stop_on_failure")),
    }
    if unknown := tree.first(bool, ("planner_server", f"{planner}.allow_unknown")):
        found["world.unknown"] = Found("free" if unknown.value else "blocked", unknown.source)
    if (pause := tree.first(float, (_FOLLOWER, f"{executor}.waypoint_pause_duration"))) and _is_on(
        tree, _FOLLOWER, executor
    ):
        found["waypoint_pause"] = Found(pause.value / 1000, pause.source)
    filters = [
        topic
        for costmap, name in _layers(tree)
        if (topic := tree.first(str, (costmap, f"{name}.filter_info_topic")))
    ]
    if filters:
        topics = " ".join(dict.fromkeys(each.value for each in filters))
        found["filter_info_topics"] = Found(topics, "the costmaps' filters")
    yield from ((key, value) for key, value in found.items() if value)


def _is_on(tree: ParameterTree, node: str, plugin: str) -> bool:
    """Nav2's own file has a placeholder there, for its launch file to fill in."""
    enabled = tree.get(node, f"{plugin}.enabled")
    return not enabled or unquoted(enabled.value) is not False


def _layers(tree: ParameterTree) -> Iterator[tuple[str, str]]:
    for costmap in COSTMAPS:
        names = tree.names(costmap, "plugins", "static_layer obstacle_layer") + tree.names(costmap, "filters")
        yield from ((costmap, name) for name in names if _is_on(tree, costmap, name))


def _scans(tree: ParameterTree, warnings: list[str]) -> Iterator[tuple[Found, Found]]:
    """The topic and the range of each laser that a costmap marks obstacles from."""
    for costmap, layer in _layers(tree):
        for name in tree.names(costmap, f"{layer}.observation_sources"):
            source = f"{layer}.{name}"
            kind = tree.first(str, (costmap, f"{source}.data_type"))
            topic = tree.first(str, (costmap, f"{source}.topic")) or Found(name, f"{costmap}.{source}")
            if kind and kind.value != "LaserScan":
                warnings.append(
                    f"{topic.value} is a {kind.value}, and is not read. What only it sees can be hit."
                )
                continue
            reach = tree.first(float, (costmap, f"{source}.raytrace_max_range"))
            yield topic, reach or Found(_LIDAR_RANGE, "Nav2's default raytrace_max_range")


def _blank_map(tree: ParameterTree) -> Iterator[tuple[str, Found]]:
    """A global costmap that rolls with the robot, and has no static layer, is that of a robot with no map."""
    costmap = "global_costmap"
    rolls = tree.first(bool, (costmap, "rolling_window"))
    if not rolls or not rolls.value:
        return
    for _, layer in (each for each in _layers(tree) if each[0] == costmap):
        plugin = tree.get(costmap, f"{layer}.plugin")
        if "static" in str(plugin.value if plugin else layer).lower():
            return
    sides = (tree.first(float, (costmap, key)) for key in ("width", "height"))
    side = max(filter(None, sides), default=Found(_COSTMAP_SIDE, "Nav2's default width"))
    yield "blank_map_size", side


def _topics(tree: ParameterTree) -> Iterator[tuple[str, Found]]:
    found = {
        "odom": tree.first(str, *((node, "odom_topic") for node in (CONTROLLER, SMOOTHER, _NAVIGATOR))),
        "cmd_vel": tree.first(str, (_MONITOR, "cmd_vel_out_topic")),
        "map": tree.first(str, ("global_costmap", "static_layer.map_topic"), ("global_costmap", "map_topic")),
        "speed_limit": tree.first(str, (CONTROLLER, "speed_limit_topic")),
    }
    yield from ((name, topic) for name, topic in found.items() if topic and topic.value)


def _warnings(tree: ParameterTree, scans: list[str], top_speed: float) -> Iterator[str]:
    if not top_speed:
        yield "No speed limit was found. Set robot.max_speed and robot.speed."
    if not scans:
        yield "No costmap reads a LaserScan. Unless scans come on `scan`, only what is on the map is avoided."
    if others := {topic for topic in scans if topic.strip("/") != scans[0].strip("/")}:
        yield f"Only {scans[0]} is read, and not {', '.join(sorted(others))}. Merge them to use all."
    if polygons := tree.names(_MONITOR, "polygons"):
        yield f"collision_monitor is not started, so its zones ({', '.join(polygons)}) do not apply."
