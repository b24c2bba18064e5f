"""From settings to their robot model."""

from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.control.robots.integrators import DoubleIntegrator, SingleIntegrator
from mcmp_ros.control.robots.mobile_base import HolonomicBase, Unicycle
from mcmp_ros.settings import Settings

_MODELS = {"single_integrator": SingleIntegrator, "double_integrator": DoubleIntegrator}


def robot_model(settings: Settings, dimension: int) -> RobotModel:
    """Raises InvalidInput if the settings do not fit each other, or a world of that dimension."""
    if settings.heading_cause:
        return (Unicycle if settings.robot.model == "unicycle" else HolonomicBase)(settings, dimension)
    return _MODELS[settings.robot.model](settings, dimension)
