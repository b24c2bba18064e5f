"""Motion planning with a certified collision probability.

These names are the public API; docs/python_api.md shows them in use. Each is imported when first used, so
importing the package is quick. Nothing here needs ROS: the client for the nodes is `mcmp_ros.nodes.client`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mcmp_ros.errors import InvalidInput, McmpError, PlanningFailed, Status
    from mcmp_ros.files.map_file import load_map
    from mcmp_ros.files.scenario import Scenario, load_scenario
    from mcmp_ros.mission.navigator import Navigator
    from mcmp_ros.planning.planner import Planner
    from mcmp_ros.planning.query import Plan, Query
    from mcmp_ros.risk.certificate import Certificate
    from mcmp_ros.risk.certify import certify
    from mcmp_ros.risk.given_path import certify_path
    from mcmp_ros.robots.linear_model import LinearModel
    from mcmp_ros.robots.lqg import Lqg
    from mcmp_ros.robots.trajectory import Trajectory
    from mcmp_ros.settings import Settings
    from mcmp_ros.world.grid import Grid
    from mcmp_ros.world.shapes import Box, Circle, Polygon
    from mcmp_ros.world.world import World

__all__ = [
    "Box",
    "Certificate",
    "Circle",
    "Grid",
    "InvalidInput",
    "LinearModel",
    "Lqg",
    "McmpError",
    "Navigator",
    "Plan",
    "Planner",
    "PlanningFailed",
    "Polygon",
    "Query",
    "Scenario",
    "Settings",
    "Status",
    "Trajectory",
    "World",
    "certify",
    "certify_path",
    "load_map",
    "load_scenario",
]

_HOMES = {
    "robots.lqg": ("Lqg",),
    "robots.linear_model": ("LinearModel",),
    "robots.trajectory": ("Trajectory",),
    "errors": ("InvalidInput", "McmpError", "PlanningFailed", "Status"),
    "files.map_file": ("load_map",),
    "files.scenario": ("Scenario", "load_scenario"),
    "mission.navigator": ("Navigator",),
    "planning.planner": ("Planner",),
    "planning.query": ("Plan", "Query"),
    "risk.certificate": ("Certificate",),
    "risk.certify": ("certify",),
    "risk.given_path": ("certify_path",),
    "settings": ("Settings",),
    "world.grid": ("Grid",),
    "world.shapes": ("Box", "Circle", "Polygon"),
    "world.world": ("World",),
}

if not TYPE_CHECKING:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
