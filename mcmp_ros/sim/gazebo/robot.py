"""The robot of gazebo/robot.sdf: its measures, the settings that fit it, and where it can stand."""

import math
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.resources import resource_path
from mcmp_ros.settings import Settings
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


def check_settings(settings: Settings) -> None:
    """Raise InvalidInput unless certificates made with `settings` are about this robot."""
    robot, body_radius = settings.robot, measures().body_radius
    if robot.drive != "differential" or robot.model != "single_integrator":
        raise InvalidInput(
            "The Gazebo robot needs robot.drive: differential and robot.model: single_integrator, "
            f"not {robot.drive} and {robot.model}."
        )
    if robot.radius < body_radius:
        raise InvalidInput(
            f"robot.radius is {robot.radius:g}, but the Gazebo robot's is {body_radius:g}. Raise it."
        )


def checked_pose(world: World, pose: Pose) -> Pose:
    """`pose`, or InvalidInput if the robot cannot stand there."""
    coordinates("The robot's pose", pose, (3,))
    radius = measures().body_radius
    if world.dimension != 2:
        raise InvalidInput("The robot drives on a floor, and this world is 3D.")
    if world.collides([pose[:2]], radius):
        raise InvalidInput(
            f"At ({pose.x:g}, {pose.y:g}) the robot, of radius {radius:g} m, would touch an obstacle or be "
            "off the map."
        )
    return pose


def pose_towards(start: np.ndarray, goal: np.ndarray, offset: float) -> Pose:
    """The pose that faces `goal` with its control point, `offset` ahead of the axle, at `start`."""
    yaw = math.atan2(goal[1] - start[1], goal[0] - start[0])
    return Pose(float(start[0] - offset * math.cos(yaw)), float(start[1] - offset * math.sin(yaw)), yaw)


def roomiest_pose(world: World) -> Pose:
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
    return Pose(*places[np.argmax(world.clearance(places, cap=3.0))].tolist())
