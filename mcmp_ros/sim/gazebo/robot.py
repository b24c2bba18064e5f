"""The robot of gazebo/robot.sdf: its measures, the settings that fit it, and where it can stand."""

import math
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.resources import resource_path
from mcmp_ros.settings import RobotSettings, Settings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World


class Pose(NamedTuple):
    """The middle of the axle in metres, and the heading in radians."""

    x: float
    y: float
    yaw: float = 0.0


def robot_model() -> Element:
    """A fresh copy of the robot's <model>, which has no plugins."""
    return ElementTree.parse(resource_path("gazebo/robot.sdf")).getroot()[0]


@dataclass(frozen=True)
class Measures:
    """Lengths in metres, read from the model so that nothing else need repeat them."""

    body_radius: float
    wheel_radius: float
    wheel_separation: float


def measures() -> Measures:
    model = robot_model()
    return Measures(
        float(model.findtext("link/collision[@name='body']//radius", "")),
        float(model.findtext("link[@name='left_wheel']/collision//radius", "")),
        2 * float(model.findtext("link[@name='left_wheel']/pose", "").split()[1]),
    )


def body_of(outline: Floats | None) -> Footprint:
    """The Gazebo robot's body: `robot.footprint` if there is one, otherwise the model's cylinder."""
    try:
        return Footprint.disc(measures().body_radius) if outline is None else Footprint.polygon(outline)
    except InvalidInput as error:
        raise InvalidInput(f"robot.footprint: {error}") from None


def check_settings(settings: Settings) -> None:
    """Raise InvalidInput unless certificates made with `settings` are about this robot."""
    robot, body = settings.robot, body_of(settings.robot.outline)
    if robot.model != "unicycle":
        raise InvalidInput(f"The Gazebo robot needs robot.model: unicycle, not {robot.model}.")
    if robot.radius < body.radius:
        raise InvalidInput(
            f"robot.radius is {robot.radius:g}, but the Gazebo robot's is {body.radius:g}. "
            "Raise it, or give a robot.footprint."
        )


def checked_pose(world: World, pose: Pose, outline: Floats | None = None) -> Pose:
    """`pose`, or InvalidInput if the robot cannot stand there."""
    coordinates("The robot's pose", pose, (3,))
    body = body_of(outline)
    if world.dimension != 2:
        raise InvalidInput("The robot drives on a floor, and this world is 3D.")
    if world.collides([pose[:2]], body.radius) if outline is None else world.collides([pose], body):
        size = f"of radius {body.radius:g} m" if outline is None else f"with the yaw {pose.yaw:g}"
        raise InvalidInput(
            f"At ({pose.x:g}, {pose.y:g}) the robot, {size}, would touch an obstacle or be off the map."
        )
    return pose


def turned_to_fit(world: World, pose: Pose, outline: Floats | None) -> Pose:
    """`pose` with the nearest yaw at which the footprint is free, or as it is if there is none."""
    if outline is None or world.dimension != 2:
        return pose
    turns = sorted(np.radians(np.arange(-179, 181)).tolist(), key=abs)
    poses = np.array([pose._replace(yaw=pose.yaw + turn) for turn in turns])
    return Pose(*poses[world.overlaps(poses, body_of(outline)).argmin()].tolist())


def start_pose(world: World, start: Floats, goal: Floats, robot: RobotSettings) -> Pose:
    """The pose with the axle at `start`. Unless that gives a yaw, it faces `goal` if it can."""
    if world.dimension == 2 and len(start) == 3:
        return Pose(*start.tolist())
    yaw = math.atan2(goal[1] - start[1], goal[0] - start[0])
    x, y = start[:2].tolist()
    return turned_to_fit(world, Pose(x, y, yaw), robot.outline)


def roomiest_pose(world: World, outline: Floats | None = None) -> Pose:
    """Of a lattice of places in the world, the one farthest from any obstacle."""
    if world.grid is not None and world.blocked is not None:
        free = np.flatnonzero(~world.blocked)
        row, column = np.divmod(free[:: len(free) // 5_000 + 1], world.blocked.shape[1])
        places = world.grid.to_world(np.stack([column, row], axis=1) + 0.5)
    else:
        lattice = np.meshgrid(*(np.linspace(low, high, 101) for low, high in world.bounds[:2]))
        places = np.reshape(lattice, (2, -1)).T
    if len(places) == 0:
        raise InvalidInput("The map has no free cell for the robot. Check its thresholds and `negate`.")
    roomiest = Pose(*places[np.argmax(world.clearance(places, cap=3.0))].tolist())
    return turned_to_fit(world, roomiest, outline)
