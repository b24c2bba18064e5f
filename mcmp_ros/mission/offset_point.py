"""What a mission must know of a differential drive that is steered by a point ahead of its axle."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief
from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.world import World

_HEADINGS = np.linspace(-math.pi, math.pi, 36, endpoint=False)
_AMPLE = 5.0  # standard deviations of room, with which the start is not the trouble
_WORTH_TURNING = 0.2  # Of the control offset, in clearance gained.


def body_centre(robot: RobotSettings, estimate: PoseEstimate) -> Floats:
    """What a turn on the spot keeps in place. For any other robot, the planned point."""
    return Drive(robot, len(estimate.position)).body(estimate.position, estimate.heading)


def heading_at(robot: RobotSettings, plan: ActivePlan, step: int) -> float | None:
    """The yaw at `step` of a robot that follows the nominal trajectory."""
    trajectory, heading = plan.trajectory, plan.heading
    if trajectory.yaws is not None:
        return float(trajectory.yaws[step])
    if robot.drive == "holonomic" or heading is None:
        return heading
    drive = Drive(robot, trajectory.positions.shape[1])
    for stride in np.diff(trajectory.positions[: step + 1], axis=0):
        heading += drive.command(stride / robot.dt, heading).turn_rate * robot.dt
    return heading


def roomier_pose(robot: RobotSettings, world: World, estimate: PoseEstimate, belief: Belief) -> Goal | None:
    """The body's place, with the yaw that gives the disc most room, if the start is short of that.

    The disc lies ahead of the axle, and can overlap a wall that the body is clear of.
    """
    if not robot.offset or estimate.velocity is not None:
        return None
    body, drive = body_centre(robot, estimate), Drive(robot, world.dimension)
    points = [estimate.position, *(drive.point(body, heading) for heading in _HEADINGS)]
    ample = robot.planning_radius + _AMPLE * math.sqrt(belief.covariance.diagonal()[:2].max())
    present, *rooms = world.clearance(points, ample + 2 * robot.offset)
    best = int(np.argmax(rooms))
    frees = rooms[best] > max(robot.planning_radius, present + _WORTH_TURNING * robot.offset)
    return Goal(body, float(_HEADINGS[best])) if frees and present < ample else None
