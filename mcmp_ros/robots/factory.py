"""From settings to their robot model."""

from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.integrators.model import DoubleIntegrator, SingleIntegrator
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Settings

_INTEGRATORS: dict[str, type[RobotModel]] = {
    "single_integrator": SingleIntegrator,
    "double_integrator": DoubleIntegrator,
}


def robot_model(settings: Settings, dimension: int) -> RobotModel:
    """Raises InvalidInput if the settings do not fit each other, or a world of that dimension."""
    return _INTEGRATORS.get(settings.robot.model, MobileBase)(settings, dimension)
