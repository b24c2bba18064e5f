"""Certifies a path from any planner, for the robot that the settings describe."""

import logging

from numpy.typing import ArrayLike

from mcmp_ros.control.feasibility import check_drivable, timed
from mcmp_ros.control.lqg import Lqg
from mcmp_ros.control.model import LinearModel
from mcmp_ros.control.polyline import lengths
from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import certify, checked_path
from mcmp_ros.settings import Settings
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
    Query. With `resample` the positions are a polyline, which is first timed within the robot's limits.
    Raises InvalidInput, also for a path that breaks those limits.
    """
    robot, lqg = settings.robot, Lqg(LinearModel.from_settings(settings, world.dimension))
    path = checked_path(world, positions, lqg)
    if resample:
        if velocity is not None or heading is not None:
            raise InvalidInput("resample starts at rest, facing along the path. Give no velocity or heading.")
        path = timed(path, settings, lqg).positions
    check_drivable(
        path,
        settings,
        lqg,
        None if velocity is None else coordinates("velocity", velocity, (world.dimension,)),
        None if heading is None else float(coordinates("heading", heading, ())),
    )
    speed = lengths(path[1:] - path[:-1]).max(initial=0.0) / robot.dt
    if speed > 1.1 * robot.speed:
        logging.getLogger("mcmp_ros").warning(
            "At one position per %g s the path reaches %.3g m/s, and robot.speed is %g. The certificate is "
            "for a robot that fast. If these are only its corners, resample it (`mcmp certify --resample`).",
            robot.dt, speed, robot.speed,
        )  # fmt: skip
    return certify(
        world,
        path,
        lqg,
        radius=robot.planning_radius,
        alpha=settings.alpha,
        confidence=settings.confidence,
        seed=settings.planner.seed,
    )
