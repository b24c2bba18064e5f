"""Loads the kernels that perception calls, before a robot depends on them."""

import math

import numpy as np

from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.tracking.loop import TrackingLoop
from mcmp_ros.world.grid import OCCUPIED, UNKNOWN, Grid
from mcmp_ros.world.world import World


def warm_up_perception(model: RobotModel) -> None:
    """With a scan of walls, an obstacle and the robot's own body."""
    reach = model.settings.robot.planning_radius + 0.2
    cells = np.pad(np.full((8, 8), UNKNOWN, np.int8), 1, constant_values=OCCUPIED)
    loop, rest = TrackingLoop(model), np.zeros(2)
    world = World.from_grid(Grid(cells, reach / 2, (-2.5 * reach, -2.5 * reach, 0.0)), unknown="free")
    loop.set_map(world)
    angles = np.arange(72) * math.tau / 72
    ranges = 2 * reach / np.maximum(np.abs(np.cos(angles)), np.abs(np.sin(angles)))
    ranges[:3], ranges[36] = reach, 0.01
    for time in (0.0, 0.2):
        loop.observe(Odometry(time, rest, 0.0, rest), time)
        loop.observe_reading(Scan.checked(time, ranges, 0.0, angles[1], 10 * reach))
        loop.perceive(time)
    matched = model.in_world(world)
    standing = matched.with_information(matched.at_rest(rest, 0.0).delayed(2), world)
    matched.gains(standing, matched.initial_belief.filter_covariance)
