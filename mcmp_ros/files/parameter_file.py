"""The settings in a ROS 2 parameter file."""

import contextlib
import copy
import difflib
import logging
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.foreign_parameters import (
    body_rim,
    check_foreign_key,
    covering,
    covers,
    is_body_key,
    reach_of,
)
from mcmp_ros.files.text import FilePath, about
from mcmp_ros.files.yaml_file import PlainDumper, read_parameter_yaml, unquoted
from mcmp_ros.migration import RETIRED
from mcmp_ros.sensor_settings import SECTION
from mcmp_ros.settings import KEYS, RULES, RobotSettings, Settings

_BLOCK = "ros__parameters"
_ALL_NODES = "/**"


def load_parameters(path: FilePath) -> tuple[Settings, dict[str, Any]]:
    """The settings that a parameter file gives our nodes, and its whole content. Raises InvalidInput.

    As in the nodes, the robot is a base, whose body covers any `footprint` or `robot_radius` among them.
    """
    document = read_parameter_yaml(path)
    with about(path):
        blocks = list(_our_blocks(document))
        if not blocks:
            raise InvalidInput(f"There is no {_BLOCK} under `{_ALL_NODES}`, mcmp_planner or mcmp_tracker.")
        entries = [(name, holder[key]) for block in blocks for name, holder, key in _entries(block)]
        settings, remarks = settings_from(entries)
    for remark in [*remarks, *_larger_bodies(document, settings.robot)]:
        logging.getLogger("mcmp_ros").warning("%s: %s", path, remark)
    return settings, document


def settings_from(entries: Collection[tuple[str, Any]]) -> tuple[Settings, list[str]]:
    """From a node's parameters by dotted name, with warnings about them. Raises InvalidInput."""
    given: dict[str, Any] = {}
    remarks = []
    for name, value in entries:
        if name in KEYS and given.setdefault(name, numeric(value)) != numeric(value):
            raise InvalidInput(f"{name} has two values, {given[name]} and {value}. Keep one.")
        if name not in KEYS and not name.startswith(SECTION):
            remarks.append(check_foreign_key(name, RULES))
    settings, on_body = covering(Settings().updated(given).as_base(), entries)
    return settings, list(filter(None, [*remarks, *on_body]))


def stated_in(path: FilePath) -> dict[str, Any]:
    """All that a parameter file gives our nodes, by dotted name and unchecked. Raises InvalidInput."""
    blocks = _our_blocks(read_parameter_yaml(path))
    return {name: numeric(holder[key]) for block in blocks for name, holder, key in _entries(block)}


def numeric(value: Any) -> Any:
    """`value`, with text that spells a number made that number. `ros2 param set` sends `1e-4` as text."""
    if isinstance(value, list):
        return [numeric(entry) for entry in value]
    spelt = unquoted(value)
    return spelt if type(spelt) in (int, float) else value


def larger_bodies(path: FilePath, robot: RobotSettings) -> list[str]:
    """A warning for each `footprint` or `robot_radius` anywhere in the file that `robot` does not cover."""
    try:
        return [f"{path}: {remark}" for remark in _larger_bodies(read_parameter_yaml(path), robot)]
    except InvalidInput:
        return []  # ROS has accepted the file, which other packages may share.


def _larger_bodies(document: Mapping[str, Any], robot: RobotSettings) -> Iterator[str]:
    """Another node's section may describe another robot, so its body is not taken for ours."""
    for section, block in _blocks(document):
        for name, holder, key in _entries(block):
            with contextlib.suppress(InvalidInput):
                rim = body_rim(name, holder[key]) if is_body_key(name) else None
                if rim is not None and not covers(robot, rim):
                    own = "robot.radius" if robot.outline is None else "robot.footprint"
                    yield (
                        f"{name} under `{section}` reaches {reach_of(rim):g} m, and {own} does not cover it. "
                        f"If it is this robot's, enlarge {own}: certificates are for that."
                    )


def check_received(path: FilePath, kind: str, node: str, received: Collection[str]) -> None:
    """Raise InvalidInput if settings that the file means for `node`, a `kind` of node, did not reach it.

    ROS passes over a section whose name or namespace does not match, without a word. A section in another
    namespace is another robot's, unless this node has no settings at all.
    """
    try:
        document = read_parameter_yaml(path)
    except InvalidInput:
        return  # ROS has accepted the file, which other packages may share.
    for section, block in _blocks(document):
        namespace, _, name = section.rpartition("/")
        lost = [key for key, _, _ in _entries(block) if key in KEYS and key not in received]
        is_for_another = namespace and set(KEYS) & set(received)
        if lost and difflib.get_close_matches(name, [kind], cutoff=0.9) and not is_for_another:
            raise InvalidInput(
                f"{path}: {lost[0]} is set under `{section}`, which does not match this node, {node}. "
                f"Put it under `{_ALL_NODES}` or `{node}`."
            )


def parameter_text(document: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    """The parameter file `document` as YAML, with `values`, by dotted name, set for all nodes.

    Its settings are written in today's terms, or a retired key would override `values` when it is read again.
    """
    changed, values = copy.deepcopy(dict(document)), {**_migrated(document), **values}
    for block in _our_blocks(changed):
        _remove(block, {*values, *RETIRED})
    changed[_ALL_NODES] = changed.get(_ALL_NODES) or {}
    common = changed[_ALL_NODES][_BLOCK] = changed[_ALL_NODES].get(_BLOCK) or {}
    for name, value in values.items():
        section, _, key = name.rpartition(".")
        holder = common.setdefault(section, {}) if section else common
        holder[key] = list(value) if isinstance(value, tuple) else value
    return yaml.dump(_pruned(changed), Dumper=PlainDumper, sort_keys=False, allow_unicode=True)


def _migrated(document: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that the nodes read otherwise than they are written. A file may leave the model open."""
    entries = (entry for block in _our_blocks(document) for entry in _entries(block))
    given = {name: numeric(holder[key]) for name, holder, key in entries if name in KEYS}
    if not given.keys() & {"robot.model", *RETIRED}:
        return {}
    written = {name: rule.checked(name, given.get(name, rule.default)) for name, rule in RULES.items()}
    read = Settings().updated(given).as_base().values()
    return {name: value for name, value in read.items() if value != written[name]}


def _blocks(tree: Mapping[str, Any], section: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Each block of parameters, with the name of the nodes that it is for."""
    for key, value in tree.items():
        if isinstance(value, dict) and key != _BLOCK:
            yield from _blocks(value, f"{section}/{key.lstrip('/')}" if section else key)
        elif isinstance(value, dict):
            yield section, value


def _our_blocks(tree: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    ours = ("**", "*", "mcmp_planner", "mcmp_tracker")
    return (block for section, block in _blocks(tree) if section.rpartition("/")[2] in ours)


def _entries(block: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any], str]]:
    """Each parameter's dotted name, with the mapping that holds it and its key there."""
    for key, value in block.items():
        if isinstance(value, dict):
            yield from _entries(value, f"{prefix}{key}.")
        else:
            yield prefix + key, block, key


def _remove(block: dict[str, Any], names: Collection[str]) -> None:
    for name, holder, key in list(_entries(block)):
        if name in names:
            del holder[key]


def _pruned(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Without empty mappings, which ROS refuses."""
    branches = {key: _pruned(value) if isinstance(value, dict) else value for key, value in tree.items()}
    return {key: value for key, value in branches.items() if value != {}}
