"""Scenario files: a world, the settings, a start and a goal."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import load_map, map_from
from mcmp_ros.files.text import FilePath, about, named_in, user_path
from mcmp_ros.files.tracks import Walk, load_tracks
from mcmp_ros.files.yaml_file import read_value, read_yaml, unquoted
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.settings import KEYS, RULES, Settings, unknown_key
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon, Shape, coordinates
from mcmp_ros.world.world import World

_KEYS: tuple[str, ...] = (
    "world.map",
    "world.bounds",
    "world.obstacles",
    "world.unmapped",
    "world.movers",
    "world.tracks",
)
_KEYS += ("start", "goal", *RULES)
_SECTIONS = sorted({key.partition(".")[0] for key in _KEYS if "." in key})
_FASTEST = 100.0  # m/s


@dataclass(frozen=True, eq=False)
class Scenario:
    """One planning problem. `start` and `goal` are positions in metres, and may end with a yaw.

    `unmapped` obstacles are really there, and not in `world`. Only a simulated robot meets them, and
    the `movers`, whose times count from the start of a trip, and the recorded `tracks`.
    """

    world: World
    settings: Settings
    start: Floats
    goal: Floats
    unmapped: tuple[Shape, ...] = ()
    movers: tuple[Walk, ...] = ()
    tracks: tuple[Walk, ...] = ()

    @property
    def has_movers(self) -> bool:
        return bool(self.movers or self.tracks)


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
            with_yaw = [(3,)] * settings.robot.has_heading
            ends.append(coordinates(key, _numeric(key, value), (world.dimension,), *with_yaw))
        movers, tracks = _walks("world.movers", given.get("world.movers"), world), given.get("world.tracks")
        if not isinstance(tracks, str | None):
            raise InvalidInput(f"world.tracks must be the path of a track file, not {tracks!r:.80}.")
        recorded = () if tracks is None else tracks_within(named_in(path, tracks), world)
    return Scenario(world, settings, ends[0], ends[1], unmapped, movers, recorded)


def load_world(path: FilePath, *, changes: Mapping[str, Any] | None = None) -> tuple[World, Settings]:
    """The world and settings of a scenario file or a Nav2 map YAML, for uses that need no start or goal."""
    return _load(path, changes or {})[:2]


def files_of_world(path: FilePath) -> list[Path]:
    """`path`, with the track file, the map YAML and the image that it leads to. Raises InvalidInput."""
    files, document = [user_path(path)], read_yaml(path)
    world = document.get("world")
    map_path, tracks = (
        document.get(f"world.{key}", world.get(key) if isinstance(world, dict) else None)
        for key in ("map", "tracks")
    )
    if isinstance(tracks, str):
        files.insert(0, named_in(path, tracks))
    if isinstance(map_path, str):
        files.append(named_in(path, map_path))
        document = read_yaml(files[-1])
    return [*files, named_in(files[-1], str(document["image"]))] if "image" in document else files


def read_obstacles(name: str, text: str, world: World) -> tuple[Shape, ...]:
    """Obstacles for `world`, from a YAML list as in world.obstacles. Raises InvalidInput, naming `name`."""
    return _shapes_within(name, read_value(name, text) if text.strip() else None, world)


def read_movers(name: str, text: str, world: World) -> tuple[Walk, ...]:
    """Movers for `world`, from a YAML list as in world.movers. Raises InvalidInput, naming `name`."""
    return _walks(name, read_value(name, text) if text.strip() else None, world)


def tracks_within(path: FilePath, world: World) -> tuple[Walk, ...]:
    """A track file's walks. Raises InvalidInput, also if they all miss `world`."""
    if world.dimension != 2:
        raise InvalidInput("Movers walk in the plane, and the world is 3D.")
    walks = tuple(load_tracks(path))
    places = np.concatenate([walk.places for walk in walks])
    (left, right), (low, high) = world.bounds
    if not np.any(places == places.real.clip(left, right) + 1j * places.imag.clip(low, high)):
        raise InvalidInput(f"{path}: No track enters the world. Give them in the map's frame, in m.")
    return walks


def _walks(key: str, entries: Any, world: World) -> tuple[Walk, ...]:
    if not isinstance(entries, list | None):
        raise InvalidInput(f"{key} must be a list: begin each mover with `- waypoints:`.")
    if entries and world.dimension != 2:
        raise InvalidInput(f"{key}: Movers walk in the plane, and the world is 3D.")
    if len(entries or []) > MAX_MOVERS:
        raise InvalidInput(f"{key} has over the limit of {MAX_MOVERS} movers. Put them in world.tracks.")
    walks = []
    for number, entry in enumerate(entries or [], start=1):
        with about(f"mover {number} of {key}"):
            walks.append(_walk(entry))
    return tuple(walks)


def _walk(entry: Any) -> Walk:
    if not isinstance(entry, dict) or not entry:
        raise InvalidInput("Expected `waypoints: [[time, x, y], ...]`.")
    for key in entry.keys() - {"waypoints"}:
        raise unknown_key(key, ("waypoints", "movers.radius"))
    times, x, y = coordinates(
        "waypoints, as [time, x, y],", _numeric("waypoints", entry["waypoints"]), (-1, 3)
    ).T
    if len(times) < 2 or np.any(np.diff(times) <= 0):
        raise InvalidInput("Give two or more waypoints, at rising times. One who stands has one place twice.")
    if np.any(np.abs(np.diff(x + 1j * y)) > _FASTEST * np.diff(times)):
        raise InvalidInput(f"It goes at over {_FASTEST:g} m/s. A waypoint is [time, x, y], in s and m.")
    return Walk(times, x + 1j * y)


def _load(
    path: FilePath, changes: Mapping[str, Any]
) -> tuple[World, Settings, tuple[Shape, ...], dict[str, Any]]:
    document = read_yaml(path)
    is_map = "world" not in document and bool(document.keys() & {"image", "resolution"})
    with about(path):
        given = {} if is_map else _dotted(document)
        settings = Settings().updated({key: _setting(key, given[key]) for key in given if key in KEYS})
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
        if key not in (*_KEYS, *KEYS):
            misplaced = [name for name in _KEYS if name.split(".")[-1] == key.split(".")[-1]]
            raise unknown_key(key, misplaced[:1] or [*_KEYS, *_SECTIONS])
        if key in given:
            raise InvalidInput(f"The key {key!r} is given twice. Keep one.")
        given[key] = value
    return given


def _setting(key: str, value: Any) -> Any:
    if value is None:
        default = f" to get {RULES[key].default}" if key in RULES else ""
        raise InvalidInput(f"{key} has no value. Give one, or remove the key{default}.")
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
