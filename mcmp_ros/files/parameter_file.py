"""The settings in a ROS 2 parameter file."""

import copy
from collections.abc import Iterator, Mapping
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


def _our_blocks(tree: Mapping[str, Any], node: str = "") -> Iterator[dict[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict) and key != _BLOCK:
            yield from _our_blocks(value, key.rpartition("/")[2])
        elif isinstance(value, dict) and node in ("**", "*", "mcmp_planner", "mcmp_tracker"):
            yield value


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
