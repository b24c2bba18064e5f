"""From the files that the nodes will read to the world that Gazebo will run."""

from collections.abc import Mapping, Sequence
from typing import Any

from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.text import FilePath, about
from mcmp_ros.sim.gazebo.robot import Pose, check_settings, checked_pose, roomiest_pose
from mcmp_ros.sim.gazebo.sdf import world_sdf
from mcmp_ros.sim.gazebo.solids import Solid
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World


def staged_world(
    map_file: FilePath, parameters: FilePath, pose: Sequence[Any] = (), *,
    gazebo11: bool = False, props: Mapping[str, Solid] | None = None,
) -> tuple[World, str, Pose]:  # fmt: skip
    """The planner's world, its SDF and the robot's pose: x, y and yaw as given, or else the roomiest.

    Raises InvalidInput if the parameters are for another robot, or it cannot stand there.
    """
    settings = load_parameters(parameters)[0]
    with about(parameters):
        check_settings(settings)
    world = World.from_grid(load_map(map_file), settings.world.unknown, settings.world.occupied_from)
    outline = settings.robot.outline
    start = Pose(*coordinates("pose", pose, (2,), (3,)).tolist()) if pose else roomiest_pose(world, outline)
    checked_pose(world, start, outline)
    sdf = world_sdf(
        world, start, settings.robot.dt, outline=outline, lidar=settings.lidar, gazebo11=gazebo11, props=props
    )
    return world, sdf, start
