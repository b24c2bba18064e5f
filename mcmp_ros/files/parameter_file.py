"""The settings in a ROS 2 parameter file."""

import copy
import difflib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import yaml

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about
from mcmp_ros.files.yaml_file import read_yaml
from mcmp_ros.settings import RULES, Settings, unknown_key

_BLOCK = "ros__parameters"
_ALL_NODES = "/**"


def load_parameters(path: FilePath) -> tuple[Settings, dict[str, Any]]:
    """The settings that a parameter file gives our nodes, and its whole content. Raises InvalidInput."""
    document = read_yaml(path)
    sections = {name.partition(".")[0] for name in RULES if "." in name}
    given: dict[str, Any] = {}
    with about(path):
        blocks = list(_our_blocks(document))
        if not blocks:
            raise InvalidInput(f"There is no {_BLOCK} under `{_ALL_NODES}`, mcmp_planner or mcmp_tracker.")
        for name, holder, key in (entry for block in blocks for entry in _entries(block)):
            if name in RULES and given.setdefault(name, holder[key]) != holder[key]:
                raise InvalidInput(f"{name} has two values, {given[name]} and {holder[key]}. Keep one.")
            if name not in RULES and name.partition(".")[0] in sections:
                raise unknown_key(name, RULES)
        return Settings().updated(given), document


def check_received(path: FilePath, kind: str, node: str, received: Collection[str]) -> None:
    """Raise InvalidInput if settings that the file means for `node`, a `kind` of node, did not reach it.

    ROS passes over a section whose name or namespace does not match, without a word. A section in another
    namespace is another robot's, unless this node has no settings at all.
    """
    try:
        document = read_yaml(path)
    except InvalidInput:
        return  # ROS has accepted the file, which other packages may share.
    for section, block in _blocks(document):
        namespace, _, name = section.rpartition("/")
        lost = [key for key, _, _ in _entries(block) if key in RULES and key not in received]
        is_for_another = namespace and RULES.keys() & received
        if lost and difflib.get_close_matches(name, [kind], cutoff=0.9) and not is_for_another:
            raise InvalidInput(
                f"{path}: {lost[0]} is set under `{section}`, which does not match this node, {node}. "
                f"Put it under `{_ALL_NODES}` or `{node}`."
            )


def parameter_text(document: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    """The parameter file `document` as YAML, with `values`, by dotted name, set for all nodes."""
    changed = copy.deepcopy(dict(document))
    for block in _our_blocks(changed):
        _remove(block, values)
    changed[_ALL_NODES] = changed.get(_ALL_NODES) or {}
    common = changed[_ALL_NODES][_BLOCK] = changed[_ALL_NODES].get(_BLOCK) or {}
    for name, value in values.items():
        section, _, key = name.rpartition(".")
        holder = common.setdefault(section, {}) if section else common
        holder[key] = list(value) if isinstance(value, tuple) else value
    return yaml.dump(_pruned(changed), Dumper=_PlainDumper, sort_keys=False, allow_unicode=True)


class _PlainDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # ROS refuses aliases.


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


def _remove(block: dict[str, Any], names: Mapping[str, Any]) -> None:
    for name, holder, key in list(_entries(block)):
        if name in names:
            del holder[key]


def _pruned(tree: Mapping[str, Any]) -> dict[str, Any]:
    """Without empty mappings, which ROS refuses."""
    branches = {key: _pruned(value) if isinstance(value, dict) else value for key, value in tree.items()}
    return {key: value for key, value in branches.items() if value != {}}
