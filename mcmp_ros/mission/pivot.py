"""Turning on the spot, for a differential drive that faces a wall too closely to set off.

Its certified disc lies about a point ahead of the axle, so it can overlap a wall that the body is clear of.
"""

import math

import numpy as np

from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief
from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.world import World

_HEADINGS = np.linspace(-math.pi, math.pi, 36, endpoint=False)
_AMPLE = 5.0  # standard deviations of room, with which the start is not the trouble
_WORTH_IT = 0.2  # Of the control offset, in clearance gained.


def pivot(world: World, fix: PoseEstimate, belief: Belief, robot: RobotSettings) -> Goal | None:
    """The body's place, with the yaw that gives the disc most room, if the start is short of that."""
    if robot.drive != "differential" or fix.velocity is not None:
        return None
    drive = Drive(robot, world.dimension)
    body = drive.body(fix.position, fix.heading)
    points = [fix.position, *(drive.point(body, heading) for heading in _HEADINGS)]
    ample = robot.planning_radius + _AMPLE * math.sqrt(belief.covariance.diagonal()[:2].max())
    present, *rooms = world.clearance(points, ample + 2 * robot.offset)
    best = int(np.argmax(rooms))
    frees = rooms[best] > max(robot.planning_radius, present + _WORTH_IT * robot.offset)
    return Goal(body, float(_HEADINGS[best])) if frees and present < ample else None
