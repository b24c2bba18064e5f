"""A ROS parameter file as its nodes see it, with a record of what has been read."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.yaml_file import unquoted

BLOCK = "ros__parameters"
EVERY_NODE = "**"
LOCAL_COSTMAP, GLOBAL_COSTMAP = COSTMAPS = ("local_costmap", "global_costmap")
CONTROLLER, PLANNER_SERVER, SMOOTHER = "controller_server", "planner_server", "velocity_smoother"
FOLLOWER, NAVIGATOR, MONITOR = "waypoint_follower", "bt_navigator", "collision_monitor"
REPLACED = (*COSTMAPS, CONTROLLER, PLANNER_SERVER, SMOOTHER, FOLLOWER, NAVIGATOR)
_PLACEHOLDER = "<robot_namespace>"


class Found(NamedTuple):
    """A value, and the `node.key` that it stands under."""

    value: Any
    source: str


class ParameterTree:
    """`nodes` has each node's parameters by their dotted names. Other namespaces are other robots'."""

    def __init__(self, document: Mapping[str, Any], namespace: str = "") -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.used: set[tuple[str, str]] = set()
        self.foreign: list[str] = []
        own = [name for name in namespace.split("/") if name]
        self._prefix = "".join(f"/{name}" for name in own)
        for path, block in _blocks(document, []):
            *spaces, node = path
            if node.endswith("_costmap") and spaces[-1:] == [node]:
                spaces.pop()
            if spaces in ([], own, [EVERY_NODE], ["*"], [_PLACEHOLDER]):
                self.nodes.setdefault(EVERY_NODE if node == "*" else node, {}).update(_flat(block, ""))
            else:
                self.foreign.append("/".join(path))

    def get(self, node: str, key: str) -> Found | None:
        """What stands under `/**` counts for every node."""
        for section in (node, EVERY_NODE):
            if key in self.nodes.get(section, {}):
                self.used.add((section, key))
                return Found(self.nodes[section][key], f"{node}.{key}")
        return None

    def first(self, kind: type, *places: tuple[str, str]) -> Found | None:
        """The first that is given. Raises InvalidInput if that is not text, a flag or a number, as asked."""
        found = next(filter(None, (self.get(*place) for place in places)), None)
        return found and Found(_as(kind, *found), found.source)

    def setting(self, node: str, key: str, default: float | bool | str) -> Found:
        """Or else Nav2's `default`, whose type it must have. Raises InvalidInput."""
        return self.first(type(default), (node, key)) or Found(default, f"Nav2's default for {node}.{key}")

    def plugin(self, node: str, name: str) -> str:
        """Its class as `package::Class`, which older releases wrote with a slash. Empty if none is given."""
        found = self.first(str, (node, f"{name}.plugin"))
        return found.value.strip().replace("/", "::") if found else ""

    def is_on(self, node: str, plugin: str) -> bool:
        """Nav2's own file has a placeholder there, for its launch file to fill in."""
        enabled = self.get(node, f"{plugin}.enabled")
        return not enabled or unquoted(enabled.value) is not False

    def has_section(self, node: str, name: str) -> bool:
        return any(key.startswith(f"{name}.") for key in self.parameters(node))

    def parameters(self, node: str) -> dict[str, Any]:
        """All that a node of Nav2's would be given."""
        values = self.nodes.get(EVERY_NODE, {}) | self.nodes.get(node, {})
        return {key: self.filled(value) if isinstance(value, str) else value for key, value in values.items()}

    def filled(self, text: str) -> str:
        """With the namespace where Nav2's bring-up puts it."""
        return text.replace(_PLACEHOLDER, self._prefix)

    def resolved(self, topic: str) -> str:
        topic = self.filled(topic)
        return topic if topic.startswith("/") else f"{self._prefix}/{topic}"

    def entry(self, node: str, key: str, index: int) -> Found | None:
        """Of a list of x, y and yaw. Raises InvalidInput."""
        if not (found := self.get(node, key)):
            return None
        if not isinstance(found.value, list) or len(found.value) not in (3, 6):
            raise InvalidInput(f"{found.source} must be a list of x, y and yaw, not {found.value!r}.")
        return Found(_as(float, found.value[index], found.source), found.source)

    def names(self, node: str, key: str, default: str = "") -> list[str]:
        """A list of plugins, or text with spaces between them."""
        found = self.get(node, key)
        return listed(found.value if found else default)

    def unused(self, node: str) -> list[str]:
        """A plugin from which nothing has been read is named once, as `plugin.*`."""
        used = [key for section, key in self.used if section == node]
        return list(dict.fromkeys(_shortened(key, used) for key in self.nodes[node] if key not in used))


def listed(value: Any) -> list[str]:
    """ROS has no empty lists, so files have `[""]` for one."""
    return " ".join(map(str, value) if isinstance(value, list) else [str(value or "")]).split()


def _shortened(key: str, used: list[str]) -> str:
    prefixes = (key[: at + 1] for at, letter in enumerate(key) if letter == ".")
    return next((f"{each}*" for each in prefixes if not any(name.startswith(each) for name in used)), key)


def _as(kind: type, value: Any, source: str) -> Any:
    meant = value if kind is str else unquoted(value)
    if kind is float and type(meant) in (int, float) and math.isfinite(meant):
        return float(meant)
    if kind is float or not isinstance(meant, kind):
        wanted = {float: "a number", bool: "true or false", str: "text"}[kind]
        raise InvalidInput(f"{source} must be {wanted}, not {value!r}.")
    return meant


def _blocks(tree: Mapping[str, Any], path: list[str]) -> Iterator[tuple[list[str], Mapping[str, Any]]]:
    for key, value in tree.items():
        if isinstance(value, dict) and key != BLOCK:
            yield from _blocks(value, path + [name for name in key.split("/") if name])
        elif key == BLOCK and path:
            yield path, value if isinstance(value, dict) else {}


def _flat(block: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in block.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value
