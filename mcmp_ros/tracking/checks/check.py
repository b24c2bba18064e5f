"""What the tracker asks of a safety check."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.stopping import StoppingTrajectory


class StopReason(NamedTuple):
    """The robot brakes along its path, unless it `is_off_path`. Then it is sent zero."""

    message: str
    activity: Activity = Activity.STOPPED
    is_off_path: bool = False


class SafetyCheck(ABC):
    """The tracker asks each in turn before a step, until one gives a reason to stop."""

    @abstractmethod
    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None: ...
