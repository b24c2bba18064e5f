"""Stops a robot whose scans cannot be relied on, or show that it does not move."""

from mcmp_ros.perception.perception import IN_DOUBT, Perception
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.stopping import StoppingTrajectory

STALLED = "The wheels turn, and the scans stand still: the robot is stuck, or the lidar repeats itself."
_OTHER_MAP = "The plan was made for another map than the one that the tracker matches its scans to."


class PerceptionCheck(SafetyCheck):
    def __init__(self, perception: Perception) -> None:
        self._perception = perception

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        perception, motion = self._perception, stopping.motion
        if perception.is_stalled and motion.step:
            perception.is_stalled = False
            return StopReason(STALLED, Activity.STRAYED, is_off_path=True)
        if fault := perception.fault(stopping.now):
            return StopReason(fault)
        if perception.is_matching != (motion.trajectory.information is not None):
            return StopReason(_OTHER_MAP)
        if perception.is_in_doubt and not stopping.steps_to_go:
            return StopReason(IN_DOUBT)
        return None
