"""What places the robot: its scans, or its localiser alone."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.perception.localisation.matching import Target
from mcmp_ros.perception.localisation.pose_filter import PoseFilter
from mcmp_ros.perception.localisation.scan_filter import ScanFilter
from mcmp_ros.perception.localisation.scan_model import ScanModel
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.localisation.witness import Witness
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import NoiseSettings
from mcmp_ros.world.se2 import moved, rotated, wrapped

_SETTLING, _AT_REST = 1.0, 2.0  # s after the wheels last turned


def process_intensity(noise: NoiseSettings, process: Floats) -> Floats:
    """A slip that lasts spreads as white noise would."""
    return process + 2 * noise.slip_time * np.diag([noise.slip, noise.slip, noise.yaw_slip]) ** 2


class Jump(NamedTuple):
    """A change of the pose that was no motion. If that `was_wrong`, walls have passed for obstacles."""

    before: Floats
    after: Floats
    was_wrong: bool = False


class PoseEstimator(ABC):
    """Takes the localiser's samples and the scans in the order of their times."""

    filter: PoseFilter
    comparison: Comparison | None = None  # Of the last scan with the map, if it was matched to that.
    is_told = False  # The localiser has jumped at rest, as it does when somebody gives it a pose.

    @abstractmethod
    def observe(self, odometry: Odometry) -> Jump | None: ...

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        return None

    def pose_at(self, time: float) -> Floats:
        return moved(self.filter.pose, self.filter.motion_until(time))

    def placed(self, odometry: Odometry) -> Odometry | None:
        """The localiser's sample with the pose that the scans give, if they place the robot."""
        return None

    @property
    def calibration(self) -> Calibration | None:
        return None

    @property
    def is_in_doubt(self) -> bool:
        """Whether another place fits the scans too."""
        return False

    @property
    def is_lost(self) -> bool:
        return False


class LocaliserFollower(PoseEstimator):
    """Smooths the localiser's pose with the wheels."""

    def __init__(self, model: RobotModel, wheels: WheelOdometry) -> None:
        noise, (_, process, self._measurement) = model.settings.noise, model.intensities
        self.filter = PoseFilter(wheels, noise, process_intensity(noise, process))
        lasting = np.diag([noise.bias, noise.bias, noise.yaw_bias]) ** 2
        self._dt, self._drift = model.settings.robot.dt, 2 * lasting / noise.bias_time + 1e-6 * np.eye(3)

    def observe(self, odometry: Odometry) -> Jump | None:
        pose, known = np.append(odometry.position, odometry.yaw), self.filter
        noise = self._measurement / min(max(odometry.time - known.time, 1e-3), self._dt) + 1e-8 * np.eye(3)
        if known.time == -math.inf:
            known.start(odometry.time, pose, noise)
            return None
        known.advance(odometry.time, self._drift)
        before = known.pose.copy()
        is_jump = known.update(pose, np.linalg.inv(noise)) and np.abs(known.pose - before).max() > 0.15
        return Jump(before, known.pose.copy()) if is_jump else None


class ScanMatcher(PoseEstimator):
    """Scans place the robot, and the localiser is a `witness`. `lidar` is as the running plan has it."""

    filter: ScanFilter

    def __init__(self, model: RobotModel, wheels: WheelOdometry, has_map: bool) -> None:
        settings, (initial, process, _) = model.settings, model.intensities
        self.lidar, self.scan_model = settings.lidar, ScanModel(settings.lidar.map_error)
        self.filter = ScanFilter(wheels, settings.noise, process_intensity(settings.noise, process), has_map)
        self.witness, self._moved_at = Witness(settings, initial, wheels), -math.inf

    @property
    def calibration(self) -> Calibration:
        return self.filter.calibration

    @property
    def measured(self) -> dict[str, float]:
        """The settings that it has found."""
        return {}

    @abstractmethod
    def whole_covariance(self, odometry: Odometry) -> Floats:
        """Of the pose that it has `placed`, with the errors that last."""

    def _has_rested(self, time: float) -> bool:
        return time - self._moved_at > _AT_REST

    def _track(self, deskewed: DeskewedScan, target: Target, trust: float, unmapped: float = 0.0) -> None:
        """The more of the view is `unmapped`, the more the localiser says where the map's frame is."""
        elapsed = max(deskewed.time - self.filter.time, 0.0)
        if has_moved := self.filter.advance_to_scan(deskewed.time, unmapped**2 * self.witness.drift):
            self._moved_at = deskewed.time
        self.filter.track(
            deskewed, target, self.scan_model, trust, deskewed.time - self._moved_at < _SETTLING
        )
        self.witness.testify(self.filter, elapsed, has_moved)

    def _with_pose(self, odometry: Odometry, covariance: Floats, information: Floats) -> Odometry:
        pose = self.pose_at(odometry.time)
        return Odometry(
            odometry.time, pose[:2], wrapped(pose[2]), rotated(odometry.velocity, pose[2] - odometry.yaw),
            odometry.turn_rate, covariance[:2, :2].copy(), float(covariance[2, 2]), information,
        )  # fmt: skip
