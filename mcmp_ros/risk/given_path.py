"""Certifies a path from any planner, for the robot that the settings describe."""

import logging

from numpy.typing import ArrayLike

from mcmp_ros.control.lqg import Lqg
from mcmp_ros.control.model import LinearModel
from mcmp_ros.control.polyline import lengths
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import certify, checked_path
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World


def certify_path(world: World, positions: ArrayLike, settings: Settings) -> Certificate:
    """The certificate of `positions`, one per `robot.dt`, whether or not it `holds`. Raises InvalidInput."""
    robot, lqg = settings.robot, Lqg(LinearModel.from_settings(settings, world.dimension))
    path = checked_path(world, positions, lqg)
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
