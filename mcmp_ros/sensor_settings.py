"""What a user says of each range sensor: the tracker's `sensors.NAME.KEY` parameters. It needs no Numba."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_SENSORS
from mcmp_ros.settings import Rule, unknown_key

SECTION = "sensors."
LASER_SCAN, POINT_CLOUD, RANGE = DATA_TYPES = ("LaserScan", "PointCloud2", "Range")
_LENGTH = Rule(0.0, "", low=-1e9)


class SensorSettings(NamedTuple):
    """The keys are those of an observation source in Nav2. Heights are above the floor.

    A `mount` has the x, y, z, roll, pitch and yaw of the messages' frame on the base, in place of TF's.
    """

    topic: str
    data_type: str = LASER_SCAN
    min_obstacle_height: float = 0.0
    max_obstacle_height: float = math.inf
    obstacle_min_range: float = 0.0
    obstacle_max_range: float = math.inf
    sensor_frame: str = ""
    mount: tuple[float, ...] = ()


def sensors_in(parameters: Mapping[str, Any]) -> dict[str, SensorSettings]:
    """By name, in alphabetical order. A topic defaults to the name. Raises InvalidInput."""
    given: dict[str, dict[str, Any]] = {}
    for full, value in sorted(item for item in parameters.items() if item[0].startswith(SECTION)):
        name, _, key = full.removeprefix(SECTION).partition(".")
        if key not in SensorSettings._fields:
            raise unknown_key(full, [f"{SECTION}{name}.{each}" for each in SensorSettings._fields])
        given.setdefault(name, {"topic": name})[key] = _checked(full, key, value)
    if len(given) > MAX_SENSORS:
        raise InvalidInput(f"There are {len(given)} sensors; the limit is {MAX_SENSORS}.")
    sensors = {name: SensorSettings(**values) for name, values in given.items()}
    for name, sensor in sensors.items():
        for low, high in (
            ("min_obstacle_height", "max_obstacle_height"),
            ("obstacle_min_range", "obstacle_max_range"),
        ):
            if getattr(sensor, low) >= getattr(sensor, high):
                raise InvalidInput(f"{SECTION}{name}.{low} must be below its {high}, or it sees nothing.")
    return sensors


def _checked(name: str, key: str, value: Any) -> Any:
    if key in ("topic", "sensor_frame"):
        if not (isinstance(value, str) and value):
            raise InvalidInput(f"{name} must be a name, not {value!r}.")
        return value
    if key == "mount":
        if isinstance(value, str) or not isinstance(value, Sequence) or len(value) != 6:
            raise InvalidInput(f"{name} must be a list of x, y, z, roll, pitch and yaw, not {value!r}.")
        return tuple(_LENGTH.checked(name, each) for each in value)
    return (Rule(LASER_SCAN, "", choices=DATA_TYPES) if key == "data_type" else _LENGTH).checked(name, value)
