"""What the mission has heard of the robot, from its odometry and from its tracker."""

import math

from mcmp_ros.control.drive import Odometry
from mcmp_ros.control.reference import Report, policy_of
from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.control.start_filter import PoseEstimate, StartFilter
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission.wheel_check import WheelCheck
from mcmp_ros.perception.perception import Percept
from mcmp_ros.settings import Settings

NO_STATE = (
    "There is no recent odometry. Publish nav_msgs/Odometry on `odom`, stamped by this node's clock and "
    "less than mission.odometry_timeout late."
)


class RobotState:
    def __init__(self, settings: Settings, model: RobotModel) -> None:
        self.start_filter = StartFilter(model)
        self.wheels = WheelCheck()
        self.odometry_problem: McmpError | None = None
        self.localised: Odometry | None = None  # The localiser's last word, whether or not it counts.
        self.report: Report | None = None
        self.report_time = -math.inf
        self.is_tracking = False  # A tracker has reported on the running plan.
        self.rest_time = -math.inf  # When the last motion ended, or will have.
        self._policy, self._overruled_until = policy_of(settings), -math.inf

    def observe(self, odometry: Odometry) -> None:
        """Take the localiser's sample, unless the tracker's scans overrule it."""
        self.localised = odometry
        if odometry.time > self._overruled_until:
            self._take(odometry)

    def perceive(self, percept: Percept, now: float) -> None:
        overrules = bool(percept.fault or percept.odometry)
        self._overruled_until = now + self._policy.lease if overrules else -math.inf
        estimate = self.start_filter.estimate
        if percept.fault:
            self.start_filter.estimate, self.odometry_problem = (
                None,
                McmpError(percept.fault, Status.NO_STATE),
            )
        elif percept.odometry and not (
            estimate and estimate.is_matched and estimate.time >= percept.odometry.time
        ):
            self._take(percept.odometry)

    def _take(self, odometry: Odometry) -> None:
        self.start_filter.observe(odometry, driven=self.is_tracking or odometry.time < self.rest_time)
        self.start_filter.has_been_tracked |= self.is_tracking
        self.wheels.observe(odometry)
        self.odometry_problem = None

    def hear(self, report: Report, now: float) -> None:
        self.report, self.report_time = report, now

    def forget(self) -> None:
        self.start_filter.forget()
        self.report = self.localised = None
        self.report_time = self.rest_time = self._overruled_until = -math.inf

    def has_tracker(self, now: float) -> bool:
        return now - self.report_time <= self._policy.lease

    def estimate(self, now: float, since: float = -math.inf) -> PoseEstimate:
        """Where the robot is, measured no earlier than `since`. Raises McmpError if that is not known."""
        estimate, oldest = self.start_filter.estimate, self._policy.odometry_timeout
        if not self.has_tracker(now):  # Only a tracker would stop on odometry that is older.
            oldest = max(oldest, self._policy.lease)
        if estimate is None or estimate.time < max(since, now - oldest):
            raise self.odometry_problem or McmpError(NO_STATE, Status.NO_STATE)
        return estimate
