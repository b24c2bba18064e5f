"""What the mission has heard of the robot, from its odometry and from its tracker."""

import math

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission.recovery.wheel_check import WheelCheck
from mcmp_ros.mission.start_filter import PoseEstimate, StartFilter
from mcmp_ros.perception.localisation.localiser import NO_STATE, LocaliserFault, LocaliserFeed
from mcmp_ros.perception.perception import Percept
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings, policy_of
from mcmp_ros.tracking.reference import Report
from mcmp_ros.world.coverage import Coverage


class RobotState:
    def __init__(self, settings: Settings, model: RobotModel, lost_deviation: float) -> None:
        self.start_filter = StartFilter(model)
        self.wheels = WheelCheck()
        self._localiser, self._is_covariance_overruled = (
            LocaliserFeed(settings.robot.dt, lost_deviation),
            False,
        )
        self._perception_problem: McmpError | None = None
        self.localised: Odometry | None = None  # The localiser's last word, whether or not it counts.
        self.coverage: Coverage | None = None
        self.report: Report | None = None
        self.report_time = -math.inf
        self.is_tracking = False  # A tracker has reported on the running plan.
        self.rest_time = -math.inf  # When the last motion ended, or will have.
        self._policy, self._overruled_until = policy_of(settings), -math.inf

    @property
    def problem(self) -> McmpError | None:
        """Why the latest pose could not be used. It is reported once there is none."""
        return self._localiser.problem or self._perception_problem

    @property
    def localiser_fault(self) -> LocaliserFault | None:
        return self._localiser.fault

    def observe(self, odometry: Odometry, now: float) -> bool:
        """Take the localiser's sample, and tell whether it counts. The tracker's scans may overrule it."""
        if not self._localiser.accept(odometry, now, self._is_covariance_overruled and self.has_tracker(now)):
            self._drop_faulty_pose()
            return False
        self.localised = odometry
        if odometry.time > self._overruled_until:
            self._take(odometry)
        return True

    def refuse(self, problem: McmpError) -> None:
        """Note a sample of the localiser's that could not be read or placed."""
        self._localiser.refuse(problem)
        self._drop_faulty_pose()

    def perceive(self, percept: Percept, now: float) -> None:
        """Scans do not stand in for a localiser that is at fault."""
        matched, estimate = None if self.localiser_fault else percept.odometry, self.start_filter.estimate
        self.coverage = percept.coverage
        self._overruled_until = now + self._policy.lease if percept.fault or matched else -math.inf
        self._is_covariance_overruled = percept.overrules_covariance and percept.odometry is not None
        if percept.fault:
            self.start_filter.estimate = None
            self._perception_problem = McmpError(percept.fault, Status.NO_STATE)
        elif matched and not (estimate and estimate.is_matched and estimate.time >= matched.time):
            self._take(matched)

    def _drop_faulty_pose(self) -> None:
        if self.localiser_fault:
            self.start_filter.estimate = None

    def _take(self, odometry: Odometry) -> None:
        self.start_filter.observe(odometry, driven=self.is_tracking or odometry.time < self.rest_time)
        self.start_filter.has_been_tracked |= self.is_tracking
        self.wheels.observe(odometry)
        self._perception_problem = None

    def hear(self, report: Report, now: float) -> None:
        self.report, self.report_time = report, now

    def forget(self) -> None:
        self.start_filter.forget()
        self._localiser.forget()
        self.report = self.localised = self.coverage = None
        self.report_time = self.rest_time = self._overruled_until = -math.inf

    def has_tracker(self, now: float) -> bool:
        return now - self.report_time <= self._policy.lease

    def estimate(self, now: float, since: float = -math.inf) -> PoseEstimate:
        """Where the robot is, measured no earlier than `since`. Raises McmpError if that is not known."""
        estimate, oldest = self.start_filter.estimate, self._policy.odometry_timeout
        if not self.has_tracker(now):  # Only a tracker would stop on odometry that is older.
            oldest = max(oldest, self._policy.lease)
        if estimate is None or estimate.time < max(since, now - oldest):
            raise self.problem or McmpError(NO_STATE, Status.NO_STATE)
        return estimate
