"""All that a shift's seed decides before the robot moves."""

import itertools
from dataclasses import MISSING, dataclass, fields
from typing import Any

from .buildings import Building, draw_building
from .cameras import Camera, Heights, draw_camera, furnish
from .draws import Draws, Options
from .goals import Spot, draw_spots
from .lidars import Lidar, draw_lidar, draw_rear_lidar
from .localiser import LocaliserErrors, draw_localiser_errors
from .maps import Map, draw_map
from .robots import BaseErrors, Robot, draw_base_errors, draw_robot


@dataclass(frozen=True)
class Scene:
    draws: Draws
    robot: Robot
    base_errors: BaseErrors
    lidar: Lidar
    localiser_errors: LocaliserErrors
    building: Building
    map: Map
    spots: list[Spot]  # the start, then the goals
    rear_lidar: Lidar | None
    camera: Camera | None
    heights: Heights

    def description(self) -> dict[str, str]:
        """Each part in a line, without the errors that it does not have."""
        parts = {"robot": self.robot, "base": self.base_errors, "lidar": self.lidar}
        parts |= {"localiser": self.localiser_errors, "map": self.map.errors}
        parts |= {"rear lidar": self.rear_lidar, "camera": self.camera}
        described = {name: _described(part) for name, part in parts.items() if part}
        return {"building": self.building.name} | described


def draw_scene(seed: int, options: Options) -> Scene:
    draws = Draws(seed, options.without)
    robot = draw_robot(draws)
    for attempt in itertools.count():
        building = draw_building(draws.stream("building", attempt), robot.body, options.generated_only)
        if spots := draw_spots(draws, building, robot, options.goals):
            break
    lidar, map_ = draw_lidar(draws, robot.body, robot.max_speed), draw_map(draws, building, robot.body, spots)
    camera, heights = draw_camera(draws, robot.body), Heights.of_walls(building.solid.shape)
    if camera and "table-tops" not in options.without:
        furnish(draws, building.solid, heights, robot.body, spots)
    return Scene(
        draws, robot, draw_base_errors(draws), lidar, draw_localiser_errors(draws), building, map_, spots,
        draw_rear_lidar(draws, robot.body, lidar), camera, heights,
    )  # fmt: skip


def _described(part: Any) -> str:
    values = ((each.name, getattr(part, each.name), each.default) for each in fields(part))
    given = [
        f"{name} {_short(value)}" for name, value, default in values if default is MISSING or value != default
    ]
    return ", ".join(given) or "faultless"


def _short(value: Any) -> str:
    if isinstance(value, tuple):
        return f"({' '.join(map(_short, value))})"
    return f"{value:.3g}" if isinstance(value, float) else str(value)
