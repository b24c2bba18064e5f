"""Our nodes' parameters, from a Nav2 parameter file. The launch file calls this, so it needs no Numba."""

import math
import textwrap
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import numeric
from mcmp_ros.files.text import FilePath, about
from mcmp_ros.files.yaml_file import PlainDumper, read_parameter_yaml
from mcmp_ros.nav2.reading.body import body_of, padding_of, stated_bodies
from mcmp_ros.nav2.reading.layers import blank_map_of, filters_of, layers_of, map_topic_of
from mcmp_ros.nav2.reading.motion import motion_of
from mcmp_ros.nav2.reading.planners import planning_of
from mcmp_ros.nav2.reading.remarks import ACCEPT_LOSSES, Remarks
from mcmp_ros.nav2.reading.sensing import Sensing
from mcmp_ros.nav2.reading.sensors import parameters_of
from mcmp_ros.nav2.reading.servers import PROGRAMS, servers_of
from mcmp_ros.nav2.reading.tree import (
    BLOCK,
    COSTMAPS,
    EVERY_NODE,
    MONITOR,
    NAVIGATOR,
    REPLACED,
    Found,
    ParameterTree,
    listed,
)
from mcmp_ros.nav2.reading.wiring import STAMPED, options_of, topics_of
from mcmp_ros.sensor_settings import LASER_SCAN, SECTION, SensorSettings, sensors_in
from mcmp_ros.settings import KEYS, RULES

PLANNER, TRACKER, SIMULATOR = OUR_NODES = ("mcmp_planner", "mcmp_tracker", "mcmp_simulator")
_DROPPED = ("smoother_server", "behavior_server", *PROGRAMS)
_CRUISING = 0.97  # Of the top speed. The feedback takes more if it needs to.

# Nav2's file says nothing of errors, so the robot learns them. AMCL's pose is smooth, and soon converges.
_ASSUMED = {"noise.measurement": 1e-5, "noise.initial": 4e-4}
_CHOSEN = {
    "tracking.state_weight": 1.0, "planner.slack": 0.02, "use_odometry_covariance": False,
    "zero_when_idle": False,
}  # fmt: skip
_OWNERS = {
    STAMPED: (TRACKER, SIMULATOR),
    **dict.fromkeys(("blank_map_size", "footprint_padding"), (PLANNER, TRACKER)),
    **dict.fromkeys(("base_frame", "zero_when_idle"), (TRACKER,)),
    **dict.fromkeys(("use_odometry_covariance", "use_final_approach_orientation"), (PLANNER,)),
    **dict.fromkeys(("filter_info_topics", "stop_on_failure", "waypoint_pause"), (PLANNER,)),
    **dict.fromkeys(("local_costmap_frame", "local_costmap_size", "max_reverse_speed"), (PLANNER,)),
}


@dataclass(frozen=True)
class Launch:
    """What bears on a file's meaning. `packages` are those that are installed, if that is known."""

    namespace: str = ""
    distro: str = ""
    packages: Collection[str] | None = None
    has_simulator: bool = False


@dataclass
class Translation:
    """Each of our nodes' `parameters`, and the `topics` that are named otherwise for them.

    `servers` has the parameters of those of Nav2's that run beside them, and `report` is for the user.
    """

    parameters: dict[str, dict[str, Any]]
    bt_navigator: dict[str, Any]
    sensors: dict[str, SensorSettings] = field(default_factory=dict)
    servers: dict[str, dict[str, Any]] = field(default_factory=dict)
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


def translate(path: FilePath, own_path: FilePath = "", **circumstances: Any) -> Translation:
    """Our own settings, in either file, win over what Nav2's imply. Raises InvalidInput.

    The `circumstances` are the fields of `Launch`.
    """
    launch = Launch(**circumstances)
    trees = [_read(each, launch.namespace) for each in (path, own_path) if each]
    tree, own = trees[0], {node: dict[str, Any]() for node in OUR_NODES}
    for each in trees:
        for node, values in own.items():
            values |= each.nodes.get(EVERY_NODE, {}) | each.nodes.get(node, {})
    accepted = [name for values in own.values() for name in listed(values.pop(ACCEPT_LOSSES, ""))]
    ours = {key: numeric(value) for values in own.values() for key, value in values.items()}
    shared = {key: value for values in own.values() for key, value in values.items() if key in KEYS}
    parameters = {
        node: shared | {key: value for key, value in values.items() if not key.startswith(SECTION)}
        for node, values in own.items()
    }
    with about(path):
        result = Translation(parameters, tree.parameters(NAVIGATOR), sensors_in(ours))
        if any(node in tree.nodes for node in (*REPLACED, MONITOR)):
            _add_nav2(result, tree, ours, launch, Remarks(list(dict.fromkeys(accepted))))
    if launch.has_simulator:
        _keep_simulated_sensors(result, tree)
    result.parameters[TRACKER] |= parameters_of(result.sensors)
    return result


def _read(path: FilePath, namespace: str) -> ParameterTree:
    tree = ParameterTree(read_parameter_yaml(path), namespace)
    if not tree.nodes.keys() & {EVERY_NODE, *OUR_NODES, *REPLACED, MONITOR}:
        elsewhere = f" It has {tree.foreign[0]}: launch with that namespace." if tree.foreign else ""
        raise InvalidInput(f"{path}: There is no {BLOCK} for Nav2's servers or for our nodes.{elsewhere}")
    return tree


def _add_nav2(
    result: Translation, tree: ParameterTree, ours: Mapping[str, Any], launch: Launch, remarks: Remarks
) -> None:
    taken = dict(motion_of(tree, ours, remarks)) | dict(planning_of(tree))
    if own_body := sorted(ours.keys() & {"robot.radius", "robot.footprint"}):
        for found, _ in stated_bodies(tree)[:1]:
            remarks.warn(f"Using {own_body[0]}, and not {found.source}, which is {found.value}.")
    else:
        taken |= [body_of(tree, remarks)]
    layers = layers_of(tree, remarks)
    sensing = Sensing(tree, layers, ours, remarks)
    taken |= [("footprint_padding", padding_of(tree)), *sensing.settings(), *filters_of(tree, layers)]
    if sensing.sensors:
        taken |= blank_map_of(tree, layers)
    elif not ours.get("lidar.range"):
        del taken["world.unknown"]  # Nothing would see what is there.
    taken |= options_of(tree, launch.distro, remarks)
    taken = {key: found for key, found in taken.items() if key not in ours}
    top_speed = ours["robot.max_speed"] if "robot.max_speed" in ours else taken["robot.max_speed"].value
    if RULES["robot.max_speed"].checked("robot.max_speed", top_speed) and "robot.speed" not in ours:
        taken["robot.speed"] = Found(round(_CRUISING * top_speed, 4), f"{_CRUISING:g} × robot.max_speed")
    assumed, chosen = ({key: each[key] for key in each if key not in ours} for each in (_ASSUMED, _CHOSEN))
    for key, value in (chosen | assumed | {key: found.value for key, found in taken.items()}).items():
        for node in _OWNERS.get(key, OUR_NODES):
            result.parameters[node][key] = value
    if "blank_map_size" in taken:
        remarks.warn(
            "With no map, the robot stays in a square about its odometry's origin, which does not roll "
            "with it. Set blank_map_size to widen it."
        )

    _add_servers(result, tree, launch, remarks)
    named = topics_of(tree, MONITOR in result.servers)
    named |= {"map": map_topic_of(tree, layers, remarks), "scan": sensing.scan}
    topics = {name: found for name, found in named.items() if found and found.value}
    remarks.require_acceptance()
    result.topics = {name: tree.filled(found.value) for name, found in topics.items()}
    result.sensors = {name: each.settings for name, each in sensing.sensors.items()}
    result.warnings = remarks.warnings
    result.report = [
        "Taken:",
        *(f"  {key} = {found.value}, from {found.source}" for key, found in taken.items()),
        *(f"  the topic {name} = {result.topics[name]}, from {topics[name].source}" for name in topics),
        *(
            f"  the sensor {name} = {each.settings.data_type} on {each.settings.topic}, from {each.source}"
            for name, each in sensing.sensors.items()
        ),
        *_wrapped("Started from Nav2:", list(result.servers), ""),
        *_wrapped("Set here:", [f"{key} = {value}" for key, value in chosen.items()], ""),
        *_wrapped("Assumed until the robot measures worse:", [f"{k} = {v}" for k, v in assumed.items()], ""),
        "Ignored:",
        *(
            line
            for node in REPLACED
            if node in tree.nodes
            for line in _wrapped(f"{node}:", tree.unused(node))
        ),
        *_wrapped("all of", [n for n in _DROPPED if n in tree.nodes.keys() - result.servers] + tree.foreign),
    ]


def _add_servers(result: Translation, tree: ParameterTree, launch: Launch, remarks: Remarks) -> None:
    if launch.has_simulator:
        for name in (each for each in PROGRAMS if each in tree.nodes):
            remarks.warn(f"{name} is not started: the light simulator lacks the frames and sensors for it.")
        return
    # The monitor must read what the tracker sends, and the others drive the same base.
    stamped = {STAMPED: result.parameters[TRACKER].get(STAMPED, False)}
    for name, values in servers_of(tree, launch.packages, remarks).items():
        result.servers[name] = values | stamped if name == MONITOR else stamped | values


def _keep_simulated_sensors(result: Translation, tree: ParameterTree) -> None:
    """The robot stands until it has heard every sensor, and the light simulator plays only `scan`."""
    played = tree.resolved(result.topics.get("scan", "scan"))
    for name, sensor in list(result.sensors.items()):
        if sensor.data_type != LASER_SCAN or tree.resolved(sensor.topic) != played:
            del result.sensors[name]
            result.warnings.append(f"The light simulator does not play {sensor.topic}, so that is not read.")


def _wrapped(head: str, items: Sequence[str], indent: str = "  ") -> list[str]:
    text = f"{head} {', '.join(items)}" if items else ""
    return textwrap.wrap(text, 110, initial_indent=indent, subsequent_indent="    ")
