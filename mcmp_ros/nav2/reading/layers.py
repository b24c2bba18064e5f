"""The costmaps' layers and filters: which have a counterpart here, and what they say of the map."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import COSTMAPS, GLOBAL_COSTMAP, Found, ParameterTree

COSTMAP_SIDE = 5.0  # m, Nav2's default


class Kind(Enum):
    STATIC = auto()
    OBSTACLES = auto()
    SPATIO_TEMPORAL = auto()
    RANGE = auto()
    FILTER = auto()
    COSTS = auto()  # It only shapes what the others have marked, which α does here.
    CONTAINER = auto()
    UNKNOWN = auto()


_NAV2S = {
    "StaticLayer": Kind.STATIC,
    **dict.fromkeys(("ObstacleLayer", "VoxelLayer", "NonPersistentVoxelLayer"), Kind.OBSTACLES),
    "SpatioTemporalVoxelLayer": Kind.SPATIO_TEMPORAL,
    "RangeSensorLayer": Kind.RANGE,
    **dict.fromkeys(("KeepoutFilter", "SpeedFilter"), Kind.FILTER),
    **dict.fromkeys(
        ("InflationLayer", "LegacyInflationLayer", "AsymmetricInflationLayer", "DenoiseLayer"), Kind.COSTS
    ),
    "PluginContainerLayer": Kind.CONTAINER,
}
_KINDS = {f"nav2_costmap_2d::{name}": kind for name, kind in _NAV2S.items()} | {
    "spatio_temporal_voxel_layer::SpatioTemporalVoxelLayer": Kind.SPATIO_TEMPORAL
}
_DEFAULT_LAYERS = {
    "static_layer": Kind.STATIC,
    "obstacle_layer": Kind.OBSTACLES,
    "inflation_layer": Kind.COSTS,
}
_TELLING_KEYS = {"observation_sources": Kind.OBSTACLES, "filter_info_topic": Kind.FILTER}


class Layer(NamedTuple):
    costmap: str
    name: str
    kind: Kind


def layers_of(tree: ParameterTree, remarks: Remarks) -> list[Layer]:
    """Those that are enabled. Any that has no counterpart is a loss."""

    def listed(costmap: str, names: list[str]) -> Iterator[Layer]:
        for name in (each for each in names if tree.is_on(costmap, each)):
            plugin = tree.plugin(costmap, name)
            kind = _KINDS.get(plugin, Kind.UNKNOWN) if plugin else _implied(tree, costmap, name)
            if kind is Kind.CONTAINER:
                yield from listed(
                    costmap, [f"{name}.{each}" for each in tree.names(costmap, f"{name}.plugins")]
                )
            elif kind is Kind.UNKNOWN:
                what = f"is a {plugin}, which cannot run here" if plugin else "is listed, but names no plugin"
                remarks.lose(name, f"{costmap}.{name} {what}.")
            yield Layer(costmap, name, kind)

    return [
        layer
        for costmap in COSTMAPS
        if costmap in tree.nodes or costmap == GLOBAL_COSTMAP
        for layer in listed(
            costmap,
            tree.names(costmap, "plugins", " ".join(_DEFAULT_LAYERS)) + tree.names(costmap, "filters"),
        )
    ]


def _implied(tree: ParameterTree, costmap: str, name: str) -> Kind:
    told = (kind for key, kind in _TELLING_KEYS.items() if tree.get(costmap, f"{name}.{key}"))
    return _DEFAULT_LAYERS.get(name) or next(told, Kind.UNKNOWN)


def map_topic_of(tree: ParameterTree, layers: list[Layer], remarks: Remarks) -> Found | None:
    """That of the global costmap's first static layer, if it is stated. One with another map is a loss."""
    statics = sorted((each for each in layers if each.kind is Kind.STATIC), key=lambda each: each.costmap)
    topics = [
        tree.first(str, (costmap, f"{name}.map_topic"), (costmap, "map_topic"))
        for costmap, name, _ in statics
    ]
    names = [topic.value if topic and topic.value else "map" for topic in topics]
    for layer, name in zip(statics, names, strict=True):
        if tree.resolved(name) != tree.resolved(names[0]) and name.strip("/") != names[0].strip("/"):
            reason = f"{layer.costmap}.{layer.name} has a second map, on {name}, and only {names[0]} is read."
            remarks.lose(layer.name, reason)
    return topics[0] if topics else None


def blank_map_of(tree: ParameterTree, layers: list[Layer]) -> Iterator[tuple[str, Found]]:
    """A global costmap that rolls with the robot, with no static layer, is that of a robot with no map."""
    rolls = tree.setting(GLOBAL_COSTMAP, "rolling_window", False).value
    if rolls and not any(layer.kind is Kind.STATIC for layer in layers):
        yield "blank_map_size", side_of(tree, GLOBAL_COSTMAP)


def side_of(tree: ParameterTree, costmap: str) -> Found:
    return max(tree.setting(costmap, key, COSTMAP_SIDE) for key in ("width", "height"))


def filters_of(tree: ParameterTree, layers: list[Layer]) -> Iterator[tuple[str, Found]]:
    topics = [
        tree.setting(costmap, f"{name}.filter_info_topic", "costmap_filter_info").value
        for costmap, name, kind in layers
        if kind is Kind.FILTER
    ]
    if topics:
        yield "filter_info_topics", Found(" ".join(dict.fromkeys(topics)), "the costmaps' filters")
