"""Stops a robot whose plan was certified for a model that is now known to be wrong, or that is held."""

from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.learning.estimator import ErrorEstimator
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.stopping import StoppingTrajectory

HELD = (
    "The base does not follow its commands. Waiting for it to be released. If no safety scanner holds it, "
    "check its motors, the cmd_vel topic and enable_stamped_cmd_vel."
)


class ModelCheck(SafetyCheck):
    def __init__(self, estimator: ErrorEstimator) -> None:
        self._estimator = estimator

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        if self._estimator.throttle.is_held:
            return StopReason(HELD, Activity.HELD, is_off_path=True)
        if self._estimator.news and stopping.learnt != self._estimator.learnt:
            return StopReason(self._estimator.news, Activity.STRAYED)
        return None
