"""`mcmp world`: write a map or scenario as a Gazebo world."""

import os
import sys
from argparse import ArgumentParser, Namespace

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.scenario import load_scenario, load_world
from mcmp_ros.files.text import user_path, write_file
from mcmp_ros.files.yaml_file import read_yaml
from mcmp_ros.sim.gazebo.robot import Pose, checked_pose, roomiest_pose, start_pose
from mcmp_ros.sim.gazebo.sdf import world_sdf
from mcmp_ros.sim.gazebo.staging import staged_world


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("source", metavar="MAP_OR_SCENARIO", help="a Nav2 map YAML or a scenario file")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the SDF file to write")
    robot = parser.add_mutually_exclusive_group()
    robot.add_argument(
        "--pose",
        nargs=3,
        type=float,
        metavar=("X", "Y", "YAW"),
        help="where the robot stands (default: the scenario's start, or the map's roomiest place)",
    )
    robot.add_argument("--no-robot", action="store_true", help="leave the robot out")
    parser.add_argument(
        "--params", metavar="FILE", help="the nodes' parameter file: read the map by it, and check its robot"
    )
    parser.add_argument(
        "--gazebo11", action="store_true", help="use the plugin for Gazebo 11, not those of current Gazebo"
    )


def run(arguments: Namespace) -> int:
    output = arguments.output
    if user_path(output).suffix.lower() in (".yaml", ".yml", ".pgm", ".png", ".bmp"):
        name = os.path.splitext(output)[0]
        raise InvalidInput(f"{output} is the name of a map, not of a world. Use -o {name}.sdf.")
    sdf, pose = _for_the_nodes(arguments) if arguments.params else _from_the_source(arguments)
    write_file(output, sdf)
    solids = sdf.count('<collision name="collision_') - 1
    robot = f"the robot at x {pose.x:.2f}, y {pose.y:.2f}, yaw {pose.yaw:.2f}" if pose else "no robot"
    print(f"Wrote {output}: {solids:,} solid{'s' * (solids != 1)} and {robot}.", file=sys.stderr)
    return 0


def _for_the_nodes(arguments: Namespace) -> tuple[str, Pose | None]:
    if arguments.no_robot:
        raise InvalidInput("--params describes the robot, which --no-robot leaves out. Give one of them.")
    pose = arguments.pose or ()
    return staged_world(arguments.source, arguments.params, pose, gazebo11=arguments.gazebo11)[1:]


def _from_the_source(arguments: Namespace) -> tuple[str, Pose | None]:
    source = arguments.source
    pose = None
    if {"start", "goal"} <= read_yaml(source).keys():
        scenario = load_scenario(source)
        world, settings = scenario.world, scenario.settings
        pose = start_pose(world, scenario.start, scenario.goal, settings.robot)
    else:
        world, settings = load_world(source)

    outline = settings.robot.outline
    if arguments.no_robot:
        pose = None
    elif arguments.pose:
        pose = checked_pose(world, Pose(*arguments.pose), outline)
    else:
        try:
            pose = checked_pose(world, pose or roomiest_pose(world, outline), outline)
        except InvalidInput as error:
            print(f"The robot is left out. {error}", file=sys.stderr)
            pose = None

    period, lidar = settings.robot.dt, settings.lidar
    return world_sdf(world, pose, period, outline=outline, lidar=lidar, gazebo11=arguments.gazebo11), pose
