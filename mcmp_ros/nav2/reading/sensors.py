"""The sensors that the costmaps mark obstacles from."""

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nav2.reading.layers import Kind, Layer
from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import ParameterTree
from mcmp_ros.sensor_settings import LASER_SCAN, POINT_CLOUD, RANGE, SECTION, SensorSettings

RAYTRACE_RANGE = 3.0  # m. This and the next three are the layers' defaults.
_OBSTACLE_RANGE = 2.5
_TOP, _SPATIO_TEMPORAL_TOP = 2.0, 3.0


class Sensor(NamedTuple):
    """`reach` is how far Nav2 traces its rays, and `source` is where the file has it."""

    settings: SensorSettings
    reach: float
    source: str


def sensors_of(tree: ParameterTree, layers: list[Layer], remarks: Remarks) -> dict[str, Sensor]:
    """By name, one for each topic, which sees all that any layer takes from it. Raises InvalidInput."""
    sensors: dict[str, Sensor] = {}
    names: dict[str, str] = {}
    for layer in layers:
        for label, sensor in (
            _ranges(tree, layer) if layer.kind is Kind.RANGE else _sources(tree, layer, remarks)
        ):
            topic = tree.resolved(sensor.settings.topic)
            name = names.setdefault(
                topic, _unused(re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_"), sensors)
            )
            sensors[name] = _merged(sensors.get(name, sensor), sensor)
    return sensors


def parameters_of(sensors: Mapping[str, SensorSettings]) -> dict[str, Any]:
    """The tracker's, less the heights and ranges that exclude nothing."""
    defaults = SensorSettings._field_defaults | {"data_type": None}
    return {
        f"{SECTION}{name}.{key}": value
        for name, sensor in sensors.items()
        for key, value in sensor._asdict().items()
        if value != defaults.get(key)
    }


def _unused(label: str, taken: Mapping[str, Any]) -> str:
    label = label or "sensor"
    numbered = (f"{label}_{number}" for number in itertools.count(2))
    return next(name for name in itertools.chain([label], numbered) if name not in taken)


def _ranges(tree: ParameterTree, layer: Layer) -> Iterator[tuple[str, Sensor]]:
    for topic in tree.names(layer.costmap, f"{layer.name}.topics"):
        settings = SensorSettings(tree.filled(topic), RANGE)
        yield settings.topic, Sensor(settings, 0.0, f"{layer.costmap}.{layer.name}.topics")


def _sources(tree: ParameterTree, layer: Layer, remarks: Remarks) -> Iterator[tuple[str, Sensor]]:
    """Those of an owner's layer are read too: they are what can be kept of it."""
    for name in tree.names(layer.costmap, f"{layer.name}.observation_sources"):
        source = f"{layer.name}.{name}"
        if not tree.has_section(layer.costmap, source):
            remarks.warn(f"{layer.costmap}.{source} is listed but not described, so it marks nothing.")
        elif tree.setting(layer.costmap, f"{source}.marking", True).value and (
            layer.kind is not Kind.SPATIO_TEMPORAL or tree.is_on(layer.costmap, source)
        ):
            sensor = _source(tree, layer, name)
            each = sensor.settings
            has_heights = each.min_obstacle_height < each.max_obstacle_height
            if has_heights and each.obstacle_min_range < each.obstacle_max_range:
                yield name, sensor
            else:
                remarks.warn(f"The heights or ranges of {sensor.source} leave nothing for it to mark.")


def _source(tree: ParameterTree, layer: Layer, name: str) -> Sensor:
    def own(key: str, default: Any) -> Any:
        return tree.setting(layer.costmap, f"{layer.name}.{name}.{key}", default).value

    def shared(key: str, default: float) -> Any:
        return tree.setting(layer.costmap, f"{layer.name}.{key}", default).value

    is_temporal, source = layer.kind is Kind.SPATIO_TEMPORAL, f"{layer.costmap}.{layer.name}.{name}"
    data_type = own("data_type", POINT_CLOUD if is_temporal else LASER_SCAN)
    if data_type not in (LASER_SCAN, POINT_CLOUD):
        raise InvalidInput(f"{source}.data_type must be {LASER_SCAN} or {POINT_CLOUD}, not {data_type!r}.")
    settings = SensorSettings(
        tree.filled(own("topic", name) or name),
        data_type,
        obstacle_min_range=max(own("obstacle_min_range", 0.0), 0.0),
    )
    reach = own("raytrace_max_range", RAYTRACE_RANGE)
    if data_type == POINT_CLOUD:
        bottom, farthest = own("min_obstacle_height", 0.0), own("obstacle_range", _OBSTACLE_RANGE)
        if is_temporal:
            top = own("max_obstacle_height", _SPATIO_TEMPORAL_TOP)
        else:
            # The source's own default top is the floor. The layer's is what its owner will have meant.
            top = shared("max_obstacle_height", _TOP)
            top = min(top, own("max_obstacle_height", top))
            bottom, farthest = (
                max(bottom, shared("min_obstacle_height", 0.0)),
                own("obstacle_max_range", farthest),
            )
        settings = settings._replace(
            min_obstacle_height=max(bottom, 0.0),
            max_obstacle_height=top,
            sensor_frame=own("sensor_frame", ""),
            obstacle_max_range=farthest,
        )
        reach = farthest
    return Sensor(settings, reach if reach > 0 else RAYTRACE_RANGE, source)


def _merged(first: Sensor, second: Sensor) -> Sensor:
    one, other = first.settings, second.settings
    if one.data_type != other.data_type:
        raise InvalidInput(
            f"{one.topic} is a {one.data_type} in {first.source}, and a {other.data_type} in {second.source}."
        )
    widest = one._replace(
        min_obstacle_height=min(one.min_obstacle_height, other.min_obstacle_height),
        max_obstacle_height=max(one.max_obstacle_height, other.max_obstacle_height),
        sensor_frame=one.sensor_frame or other.sensor_frame,
        obstacle_min_range=min(one.obstacle_min_range, other.obstacle_min_range),
        obstacle_max_range=max(one.obstacle_max_range, other.obstacle_max_range),
    )
    return Sensor(widest, max(first.reach, second.reach), first.source)
