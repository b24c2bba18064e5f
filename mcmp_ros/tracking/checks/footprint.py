"""Stops a robot whose body has changed, unless the planner soon certifies the plan for the new one."""

import math

from mcmp_ros.settings import Outline
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.stopping import StoppingTrajectory


class FootprintCheck(SafetyCheck):
    """The robot has the `outline`, and plans hold for the `certified` one. None is the stated body."""

    def __init__(self, timeout: float) -> None:
        self.outline: Outline | None = None
        self.certified: Outline | None = None
        self._timeout, self._since = timeout, math.inf

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        self._since = math.inf if self.outline == self.certified else min(self._since, stopping.now)
        if stopping.now < self._since + self._timeout * (not stopping.sets_off):
            return None
        return StopReason("The footprint has changed, and the planner has not certified the plan for it.")
