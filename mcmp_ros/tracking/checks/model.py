"""Stops a robot whose plan was certified for a model that is now known to be wrong, or that stays held."""

from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.learning.estimator import ErrorEstimator
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.stopping import StoppingTrajectory


class ModelCheck(SafetyCheck):
    def __init__(self, estimator: ErrorEstimator, patience: float) -> None:
        self._estimator, self._patience = estimator, patience

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        if stopping.now - self._estimator.throttle.held_since > self._patience:
            message = f"The base has not followed its commands for {self._patience:g} s."
            return StopReason(message, Activity.HELD, is_off_path=True)
        if self._estimator.news and stopping.learnt != self._estimator.learnt:
            return StopReason(self._estimator.news, Activity.STRAYED)
        if self._estimator.objection and not stopping.sets_off:
            return StopReason(self._estimator.objection, Activity.STRAYED)
        return None
