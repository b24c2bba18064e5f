"""Scenario files: a world, the settings, a start and a goal."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.control.robots.factory import robot_model
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import load_map, map_from
from mcmp_ros.files.text import FilePath, about, named_in, user_path
from mcmp_ros.files.yaml_file import read_value, read_yaml, unquoted
from mcmp_ros.settings import RULES, Settings, unknown_key
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon, Shape, coordinates
from mcmp_ros.world.world import World

_KEYS = ("world.map", "world.bounds", "world.obstacles", "world.unmapped", "start", "goal", *RULES)
_SECTIONS = sorted({key.partition(".")[0] for key in _KEYS if "." in key})


@dataclass(frozen=True, eq=False)
class Scenario:
    """One planning problem. `start` and `goal` are positions in metres, and may end with a yaw.

    `unmapped` obstacles are really there, and not in `world`. Only a simulated robot meets them.
    """

    world: World
    settings: Settings
    start: Floats
    goal: Floats
    unmapped: tuple[Shape, ...] = ()


def load_scenario(
    path: FilePath,
    *,
    start: ArrayLike | None = None,
    goal: ArrayLike | None = None,
    changes: Mapping[str, Any] | None = None,
) -> Scenario:
    """Read a scenario file, or a Nav2 map YAML with default settings.

    `start`, `goal` and the settings in `changes`, by dotted name, replace the file's. A map needs a start
    and a goal. Raises InvalidInput, naming the file and the key.
    """
    world, settings, unmapped, given = _load(path, changes or {})
    with about(path):
        ends = []
        for key, override in (("start", start), ("goal", goal)):
            value = given.get(key) if override is None else override
            if value is None:
                raise InvalidInput(f"There is no {key}. Give it in a scenario file, or with --{key} X Y.")
            with_yaw = [(3,)] * bool(settings.heading_cause)
            ends.append(coordinates(key, _numeric(key, value), (world.dimension,), *with_yaw))
    return Scenario(world, settings, ends[0], ends[1], unmapped)


def load_world(path: FilePath, *, changes: Mapping[str, Any] | None = None) -> tuple[World, Settings]:
    """The world and settings of a scenario file or a Nav2 map YAML, for uses that need no start or goal."""
    return _load(path, changes or {})[:2]


def files_of_world(path: FilePath) -> list[Path]:
    """`path`, with the map YAML and the image that it leads to. Raises InvalidInput."""
    files, document = [user_path(path)], read_yaml(path)
    world = document.get("world")
    map_path = document.get("world.map", world.get("map") if isinstance(world, dict) else None)
    if isinstance(map_path, str):
        files.append(named_in(path, map_path))
        document = read_yaml(files[-1])
    return [*files, named_in(files[-1], str(document["image"]))] if "image" in document else files


def read_obstacles(name: str, text: str, world: World) -> tuple[Shape, ...]:
    """Obstacles for `world`, from a YAML list as in world.obstacles. Raises InvalidInput, naming `name`."""
    return _shapes_within(name, read_value(name, text) if text.strip() else None, world)


def _load(
    path: FilePath, changes: Mapping[str, Any]
) -> tuple[World, Settings, tuple[Shape, ...], dict[str, Any]]:
    document = read_yaml(path)
    is_map = "world" not in document and bool(document.keys() & {"image", "resolution"})
    with about(path):
        given = {} if is_map else _dotted(document)
        settings = Settings().updated({key: _setting(key, given[key]) for key in given if key in RULES})
    settings = settings.updated(changes)
    grid = map_from(document, path) if is_map else None
    with about(path):
        source = grid or _world(given, path)
        reading = settings.world.unknown, settings.world.occupied_from
        world = source if isinstance(source, World) else World.from_grid(source, *reading)
        robot_model(settings, world.dimension)  # Refuses matrices of the wrong size.
        unmapped = _shapes_within("world.unmapped", given.get("world.unmapped"), world)
    if world.remark:
        logging.getLogger("mcmp_ros").warning("%s: %s", path, world.remark)
    return world, settings, unmapped, given


def _dotted(document: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's values by dotted name. Raises InvalidInput for a key that is unknown or given twice."""
    entries: list[tuple[str, Any]] = []
    for key, value in document.items():
        if key not in _SECTIONS:
            entries.append((key, value))
        elif isinstance(value, dict):
            entries += [(f"{key}.{inner}", entry) for inner, entry in value.items()]
        elif value is not None:
            example = next(name for name in _KEYS if name.startswith(f"{key}.")).partition(".")[2]
            raise InvalidInput(f"{key} must hold keys, as in `{key}: {{{example}: ...}}`, not {value!r}.")
    given: dict[str, Any] = {}
    for key, value in entries:
        if key not in _KEYS:
            misplaced = [name for name in _KEYS if name.split(".")[-1] == key.split(".")[-1]]
            raise unknown_key(key, misplaced or [*_KEYS, *_SECTIONS])
        if key in given:
            raise InvalidInput(f"The key {key!r} is given twice. Keep one.")
        given[key] = value
    return given


def _setting(key: str, value: Any) -> Any:
    if value is None:
        raise InvalidInput(f"{key} has no value. Give one, or remove the key to get {RULES[key].default}.")
    return _numeric(key, value)


def _world(given: Mapping[str, Any], path: FilePath) -> World | Grid:
    map_path, bounds, obstacles = (given.get(f"world.{key}") for key in ("map", "bounds", "obstacles"))
    if map_path is not None:
        if bounds is not None or obstacles is not None:
            raise InvalidInput(
                "Give world.map, or world.bounds with world.obstacles, but not both. "
                "Obstacles that the map lacks go in world.unmapped."
            )
        if not isinstance(map_path, str):
            raise InvalidInput(f"world.map must be the path of a map YAML, not {map_path!r}.")
        return load_map(named_in(path, map_path))
    if bounds is None:
        raise InvalidInput("There is no world. Give world.map, or world.bounds with world.obstacles.")
    shapes = _shapes("world.obstacles", obstacles)
    limits = coordinates("world.bounds", _numeric("world.bounds", bounds), (2, 2), (3, 2))
    return World.from_shapes(limits, shapes)


def _shapes_within(key: str, entries: Any, world: World) -> tuple[Shape, ...]:
    shapes = _shapes(key, entries)
    if shapes:
        with about(key):
            World.from_shapes(world.bounds, shapes)  # Refuses those of another dimension.
    return shapes


def _shapes(key: str, entries: Any) -> tuple[Shape, ...]:
    if not isinstance(entries, list | None):
        raise InvalidInput(f"{key} must be a list: begin each obstacle with `- `, or put them all in [ ].")
    shapes = []
    for number, entry in enumerate(entries or [], start=1):
        with about(f"obstacle {number} of {key}"):
            shapes.append(_shape(entry))
    return tuple(shapes)


def _shape(entry: Any) -> Shape:
    if not isinstance(entry, dict) or len(entry) != 1:
        raise InvalidInput("Expected exactly one of polygon, circle and box, with its values indented below.")
    ((kind, values),) = entry.items()
    if kind == "polygon":
        return Polygon(_numeric(kind, values))
    if kind == "circle":
        return Circle(*_fields(kind, values, ("center", "radius")))
    if kind == "box":
        return Box(*_fields(kind, values, ("min", "max")))
    raise unknown_key(kind, ("polygon", "circle", "box"))


def _fields(kind: str, values: Any, names: tuple[str, str]) -> list[Any]:
    given = values if isinstance(values, dict) else {}
    for key in given:
        if key not in names:
            raise unknown_key(key, names)
    if any(given.get(name) is None for name in names):
        raise InvalidInput(f"A {kind} needs {' and '.join(names)}.")
    return _numeric(f"A {kind}'s {' and '.join(names)}", [given[name] for name in names])


def _numeric(key: str, value: Any) -> Any:
    """`value` without quotes, unless a list in it holds anything but numbers: NumPy would take true for 1."""
    if not isinstance(value, list):
        return unquoted(value)
    items = [_numeric(key, item) for item in value]
    for item in items:
        if isinstance(item, bool | str | dict | None):
            raise InvalidInput(f"{key} must hold numbers only, not {item!r}.")
    return items
