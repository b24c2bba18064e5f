"""SDF worlds. Those for current Gazebo and for Gazebo 11 differ only in their plugins and their lidar."""

import math
from collections.abc import Mapping
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.settings import LidarSettings
from mcmp_ros.sim.gazebo.robot import Pose, measures, robot_model
from mcmp_ros.sim.gazebo.solids import WALL_HEIGHT, Solid, slab_of, solids_of
from mcmp_ros.world.world import World

LONGEST_PHYSICS_STEP = 0.004  # s
_BODY_HEIGHTS = 0.02, 0.12  # m above the floor
_NEAREST_RANGE = 0.02  # m
# Two collisions meet only if their bitmasks share a bit.
_MEETS_OBSTACLES, _MEETS_FLOOR = "1", "2"

# Naming one system turns the default ones off, so they are all here.
_WORLD_SYSTEMS = {
    "physics": "Physics",
    "user-commands": "UserCommands",
    "scene-broadcaster": "SceneBroadcaster",
    "contact": "Contact",
}


def world_sdf(
    world: World,
    robot: Pose | None,
    period: float,
    *,
    outline: Floats | None = None,
    lidar: LidarSettings | None = None,
    gazebo11: bool = False,
    props: Mapping[str, Solid] | None = None,
) -> str:
    """A self-contained SDF world: a floor, what `world` blocks, and the robot unless `robot` is None.

    The robot reports its pose every `period` seconds. Its body is round, or has the `outline`. If `lidar`
    has a range, it also reports scans and its wheels' odometry. `props` are further obstacles, each a model
    of that name that can be moved. Raises InvalidInput for a map that takes too many boxes.
    """
    steps = math.ceil(period / LONGEST_PHYSICS_STEP - 1e-9)
    root = Element("sdf", version="1.7")
    scene = SubElement(root, "world", name="mcmp")
    physics = SubElement(scene, "physics", name="default", type="ode")
    _fill(physics, max_step_size=period / steps)
    # ODE's iterative solver lets a parked robot creep. Current Gazebo uses DART, and ignores this.
    _fill(SubElement(SubElement(physics, "ode"), "solver"), type="world")
    if not gazebo11:
        for library, name in _WORLD_SYSTEMS.items():
            _system(scene, library, name)
    sun = SubElement(scene, "light", name="sun", type="directional")
    _fill(sun, pose=(0, 0, 10, 0, 0, 0), diffuse=(0.9, 0.9, 0.9, 1), direction=(-0.4, 0.2, -0.9))

    floor_height = world.bounds[2, 0] if world.dimension == 3 else 0.0
    floor = Solid(
        "plane", np.append(world.bounds[:2].mean(axis=1), floor_height), np.ptp(world.bounds[:2], 1)
    )
    _static_model(scene, "floor", [floor], (0.85, 0.85, 0.85, 1), _MEETS_FLOOR)
    _static_model(scene, "obstacles", solids_of(world), (0.4, 0.42, 0.45, 1))
    for name, solid in (props or {}).items():
        _static_model(scene, name, [solid], (0.75, 0.5, 0.25, 1))
    if robot is not None:
        model = _robot(robot, outline, period, steps, gazebo11)
        if lidar and lidar.range:
            _add_lidar(model, lidar, gazebo11)
            if not gazebo11:
                _fill(_system(scene, "sensors", "Sensors"), render_engine="ogre2")
                (drive,) = model.findall("plugin[wheel_radius]")
                _fill(drive, odom_topic="/joint_odom", odom_publish_frequency=4 / period)
        scene.append(model)
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'


def _robot(pose: Pose, outline: Floats | None, period: float, steps: int, gazebo11: bool) -> Element:
    model, size = robot_model(), measures()
    _fill(model, pose=(pose.x, pose.y, 0, 0, 0, pose.yaw))
    if outline is not None:
        _reshape(model, outline)
    wheels = {
        "left_joint": "left_axle",
        "right_joint": "right_axle",
        "wheel_separation": size.wheel_separation,
        "wheel_radius": size.wheel_radius,
    }
    if gazebo11:
        plugin = SubElement(model, "plugin", filename="liblockstep_drive.so", name="lockstep_drive")
        _fill(plugin, **wheels, steps_per_period=steps)
        return model
    _fill(_system(model, "diff-drive", "DiffDrive"), **wheels, topic="/drive")
    _fill(
        _system(model, "odometry-publisher", "OdometryPublisher"),
        odom_topic="/ground_truth",
        tf_topic="/tf",
        odom_frame="map",
        robot_base_frame="base_link",
        # It publishes at the first step past its period. Half a step less makes that every `steps` steps.
        odom_publish_frequency=1 / (period * (1 - 0.5 / steps)),
    )
    return model


def _add_lidar(model: Element, lidar: LidarSettings, gazebo11: bool) -> None:
    """Above the middle of the axle, where it looks over the body and half way up the walls."""
    (base,) = model.findall("link[@name='base_link']")
    sensor = SubElement(base, "sensor", name="lidar", type="ray" if gazebo11 else "gpu_lidar")
    _fill(sensor, pose=(0, 0, WALL_HEIGHT / 2, 0, 0, 0))
    if not gazebo11:  # There the plugin asks for each scan.
        _fill(sensor, topic="/raw_scan", always_on="true", update_rate=1 / lidar.period)
    beams = SubElement(sensor, "ray" if gazebo11 else "lidar")
    # Gazebo puts a beam at both ends, which on a full circle would be the same one.
    half = min(lidar.field_of_view, math.tau * (1 - 1 / lidar.beams)) / 2
    fan = SubElement(SubElement(beams, "scan"), "horizontal")
    _fill(fan, samples=lidar.beams, resolution=1, min_angle=-half, max_angle=half)
    _fill(SubElement(beams, "range"), min=min(_NEAREST_RANGE, lidar.range / 2), max=lidar.range)
    if lidar.noise:
        _fill(SubElement(beams, "noise"), type="gaussian", mean=0, stddev=lidar.noise)


def _reshape(model: Element, outline: Floats) -> None:
    """Give the body this outline. The running gear may reach beyond it, and so meets only the floor."""
    slab = slab_of(outline, *_BODY_HEIGHTS)
    for part in (
        *model.findall("link/collision[@name='body']"),
        *model.findall("link/visual[@name='shell']"),
    ):
        part[:] = [child for child in part if child.tag not in ("pose", "geometry")]
        _shape(part, slab)
    for collision in model.findall("link/collision"):
        _mask(collision, _MEETS_OBSTACLES if collision.get("name") == "body" else _MEETS_FLOOR)


def _mask(collision: Element, bitmask: str) -> None:
    parent = collision
    for tag in ("surface", "contact"):
        child = parent.find(tag)
        parent = SubElement(parent, tag) if child is None else child
    _fill(parent, collide_bitmask=bitmask)


def _system(parent: Element, library: str, name: str) -> Element:
    return SubElement(parent, "plugin", filename=f"gz-sim-{library}-system", name=f"gz::sim::systems::{name}")


def _static_model(
    scene: Element, name: str, solids: list[Solid], colour: tuple[float, ...], bitmask: str = _MEETS_OBSTACLES
) -> None:
    model = SubElement(scene, "model", name=name)
    _fill(model, static="true")
    link = SubElement(model, "link", name="link")
    for number, solid in enumerate(solids):
        collision, visual = (
            SubElement(link, role, name=f"{role}_{number}") for role in ("collision", "visual")
        )
        _shape(collision, solid)
        _mask(collision, bitmask)
        _shape(visual, solid)
        _fill(SubElement(visual, "material"), ambient=colour, diffuse=colour)


def _shape(part: Element, solid: Solid) -> None:
    _fill(part, pose=(*solid.center, 0, 0, solid.yaw))
    shape = SubElement(SubElement(part, "geometry"), solid.kind)
    if solid.kind == "polyline":
        for vertex in [*solid.size, solid.size[0]]:
            _fill(shape, point=vertex)
        _fill(shape, height=solid.rise)
    elif solid.kind in ("cylinder", "sphere"):
        _fill(shape, **dict(zip(("radius", "length"), solid.size, strict=False)))
    else:
        _fill(shape, size=solid.size)


def _fill(parent: Element, **children: Any) -> None:
    """Add a child for each text, number or row of numbers."""
    for tag, value in children.items():
        text = value if isinstance(value, str) else " ".join(f"{number:.14g}" for number in np.ravel(value))
        SubElement(parent, tag).text = text
