"""Certifies a path from any planner, for the robot that the settings describe."""

import logging

from numpy.typing import ArrayLike

from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import conclude, path_estimator
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.world.polyline import lengths
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World


def certify_path(
    world: World,
    positions: ArrayLike,
    settings: Settings,
    *,
    resample: bool = False,
    velocity: ArrayLike | None = None,
    heading: float | None = None,
) -> Certificate:
    """The certificate of `positions`, one per `robot.dt`, whether or not it `holds`.

    The robot starts at rest and facing along the path, unless `velocity` and `heading` say otherwise, as in a
    Query. With `resample` the positions are a polyline, which is first timed within the robot's limits. For a
    robot that is planned with its heading, each may have the yaw as a third number.
    Raises InvalidInput, also for a path that breaks those limits.
    """
    model = robot_model(settings, world.dimension)
    if resample and (velocity is not None or heading is not None):
        raise InvalidInput("resample starts at rest, facing along the path. Give no velocity or heading.")
    return certify_trajectory(world, model, given_trajectory(model, positions, resample, velocity, heading))


def given_trajectory(
    model: RobotModel, positions: ArrayLike, resample: bool, velocity: ArrayLike | None = None,
    heading: float | None = None,
) -> Trajectory:  # fmt: skip
    """What the robot drives for `positions`, as in `certify_path`. Raises InvalidInput."""
    robot, with_yaws = model.settings.robot, [(-1, 3)] * model.settings.robot.has_heading
    path = coordinates("trajectory.positions", positions, (-1, model.dimension), *with_yaws)
    if len(path) == 0:
        raise InvalidInput("trajectory.positions is empty.")
    if resample:
        return model.along(path)
    trajectory = model.through(
        path,
        None if velocity is None else coordinates("velocity", velocity, (model.dimension,)),
        None if heading is None else float(coordinates("heading", heading, ())),
    )
    if (speed := lengths(trajectory.velocities).max()) > 1.1 * robot.speed:
        logging.getLogger("mcmp_ros").warning(
            "At one position per %g s the path reaches %.3g m/s, and robot.speed is %g. The certificate is "
            "for a robot that fast. If these are only its corners, resample it (`mcmp certify --resample`).",
            robot.dt, speed, robot.speed,
        )  # fmt: skip
    return trajectory


def certify_trajectory(world: World, model: RobotModel, trajectory: Trajectory) -> Certificate:
    model = model.in_world(world)
    trajectory = model.with_information(trajectory, world)
    settings, deviation, (places, body) = model.settings, model.deviation(trajectory), model.swept(trajectory)
    if warning := model.range_warning(deviation):
        raise InvalidInput(warning)
    estimator = path_estimator(world, places, deviation, body, settings.alpha, (settings.planner.seed,))
    return conclude(estimator, settings.alpha, settings.confidence, settings.planner.seed)
