"""Where a robot without a map is: by matching its scans to the obstacles that it remembers."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.matching import point_target
from mcmp_ros.perception.localisation.pose_estimator import Jump, ScanMatcher
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.obstacles.memory import ObstacleMemory
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import ARMS, information_without_map, lasting_errors
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import difference

_OPEN = 0.5  # m beyond the body
_RETURNING = np.array([0.02, 0.02, 0.005])  # m and rad for each metre driven
_STRIDE = 0.25  # m between such moves
_SMOOTHING = 0.5  # s


class ScanOdometry(ScanMatcher):
    """A collision depends on where the robot is among the obstacles, and not in the localiser's frame.

    So the obstacles in view decide, and the frame that this gives drifts. Once it is off the localiser's by
    more than that one's declared errors, it is brought back: slowly where nothing is near, or at once after a
    rest.
    """

    def __init__(self, model: RobotModel, wheels: WheelOdometry, memory: ObstacleMemory) -> None:
        super().__init__(model, wheels, has_map=False)
        lasting, self._memory = lasting_errors(model.settings.noise), memory
        self._tolerated, self._open = 0.02 + 3 * lasting, model.settings.robot.planning_radius + _OPEN
        self._error = np.zeros(3)  # This pose less the localiser's, smoothed.
        self._time, self._stride_from = -math.inf, np.zeros(3)

    def observe(self, odometry: Odometry) -> Jump | None:
        has_jumped, pose = self.witness.observe(odometry), np.append(odometry.position, odometry.yaw)
        before, elapsed, self._time = None, odometry.time - self._time, odometry.time
        if self.filter.time > -math.inf:
            before = self.pose_at(odometry.time)
            self._error += elapsed / (_SMOOTHING + elapsed) * (difference(before, pose) - self._error)
            is_off = self._has_rested(odometry.time) and np.any(np.abs(self._error) > self._tolerated)
            if not (has_jumped or is_off):
                return None
        self.filter.start(odometry.time, pose, self._among_obstacles)
        self._error, self._stride_from = np.zeros(3), pose
        return None if before is None else Jump(before, pose)

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        places, normals = self._memory.settled(complex(*self.filter.pose[:2]))
        self._track(deskewed, point_target(places, normals, self._memory.link), 1.0)
        return self._return_to_localiser(deskewed)

    def placed(self, odometry: Odometry) -> Odometry | None:
        return self._with_pose(odometry, self._among_obstacles, information_without_map(self.lidar))

    def whole_covariance(self, odometry: Odometry) -> Floats:
        """Among the obstacles."""
        return self._among_obstacles + np.diag(self.lidar.surface_error / ARMS) ** 2

    @property
    def _among_obstacles(self) -> Floats:
        """The covariance of a second's scans, as a robot at rest soon has."""
        return np.linalg.inv(information_without_map(self.lidar))

    def _return_to_localiser(self, deskewed: DeskewedScan) -> Jump | None:
        """A step of the way, if the robot has driven a stride and nothing is near."""
        before = self.filter.pose.copy()
        if (way := math.dist(before[:2], self._stride_from[:2])) < _STRIDE:
            return None
        most, self._stride_from, is_off = _RETURNING * way, before, np.abs(self._error) > self._tolerated
        if not is_off.any() or np.abs(deskewed.returns).min(initial=math.inf) < self._open:
            return None
        self.filter.pose[:] -= is_off * self._error.clip(-most, most)
        return Jump(before, self.filter.pose.copy())
