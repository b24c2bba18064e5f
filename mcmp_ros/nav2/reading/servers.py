"""Nav2's own servers that run beside our nodes, with the user's parameters."""

from collections.abc import Collection
from typing import Any, NamedTuple

from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import MONITOR, ParameterTree


class Program(NamedTuple):
    """Without the key that it `needs`, a server cannot be configured, so its section is a leftover."""

    package: str
    executable: str
    needs: str = ""


MANAGER = "nav2_lifecycle_manager"
PROGRAMS = {
    MONITOR: Program("nav2_collision_monitor", "collision_monitor", "polygons"),
    "docking_server": Program("opennav_docking", "opennav_docking", "dock_plugins"),
    "route_server": Program("nav2_route", "route_server"),
    "following_server": Program("opennav_following", "opennav_following"),
}


def servers_of(
    tree: ParameterTree, packages: Collection[str] | None, remarks: Remarks
) -> dict[str, dict[str, Any]]:
    """The parameters of each that is to be started. `packages` are those installed, if that is known."""
    servers = {}
    for name, program in PROGRAMS.items():
        if name not in tree.nodes:
            continue
        if program.needs and not tree.names(name, program.needs):
            remarks.warn(f"{name} has no {program.needs}, so it is not started.")
        elif name in remarks.accepted:
            remarks.lose(name, "It is not started.")
        elif packages is not None and (missing := sorted({program.package, MANAGER} - {*packages})):
            remarks.lose(name, f"The file has a {name}, but the package {missing[0]} is not installed.")
        elif name == MONITOR and (zones := _undescribed_zones(tree)):
            remarks.lose(name, f"{name} cannot start: it lists the polygon {zones[0]}, which has no type.")
        else:
            servers[name] = tree.parameters(name)
    return servers


def _undescribed_zones(tree: ParameterTree) -> list[str]:
    return [zone for zone in tree.names(MONITOR, "polygons") if not tree.get(MONITOR, f"{zone}.type")]
