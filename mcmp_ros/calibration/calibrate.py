"""From a recording to settings."""

from mcmp_ros.calibration.base_calibration import calibrate_base
from mcmp_ros.calibration.point_fit import calibrate_point
from mcmp_ros.calibration.recording import Recording
from mcmp_ros.calibration.result import Calibration, Fitted
from mcmp_ros.errors import InvalidInput
from mcmp_ros.settings import Settings

__all__ = ["Calibration", "Fitted", "calibrate"]


def calibrate(recording: Recording, settings: Settings) -> Calibration:
    """Fit the errors of the robot that `settings.robot` describes. Raises InvalidInput for too little data.

    A robot that is planned with its heading gets a BaseCalibration.
    """
    if settings.robot.model == "double_integrator":
        raise InvalidInput(
            "Velocity commands tell the noise of robot.model single_integrator or unicycle only."
        )
    return (calibrate_base if settings.heading_cause else calibrate_point)(recording, settings)
