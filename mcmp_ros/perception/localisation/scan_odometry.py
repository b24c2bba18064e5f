"""Where a robot without a map is: by matching its scans to the obstacles that it remembers."""

import math

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.pose_estimator import Jump, PoseEstimator, process_intensity
from mcmp_ros.perception.localisation.pose_filter import PoseFilter
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.obstacles.memory import ObstacleMemory
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import gradients, information_without_map
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import as_rows, difference, motion_between, moved, placed

_MOST_POINTS, _NEIGHBOURS, _ROUNDS = 150, 4, 3
_PARTNER = 0.15  # m to the points that give a return its surface
_SLIP_SHARE = 0.1  # Of the wheels' motion.
_JUMP = 0.15  # m or rad that a localiser must jump, beyond its declared errors
_OPEN = 0.5  # m beyond the body
_RETURNING = np.array([0.02, 0.02, 0.005])  # m and rad for each metre driven
_STRIDE = 0.25  # m between such moves
_AT_REST, _SMOOTHING = 2.0, 0.5  # s


class ScanOdometry(PoseEstimator):
    """A collision depends on where the robot is among the obstacles, and not in the localiser's frame.

    So the wheels and the smoothed localiser only predict, and the obstacles in view decide. The frame that
    this gives drifts. Once it is off the localiser's by more than that one's declared errors, it is brought
    back: slowly where nothing is near, or at once after a rest.
    """

    def __init__(self, model: RobotModel, wheels: WheelOdometry, memory: ObstacleMemory) -> None:
        settings, (_, process, measurement) = model.settings, model.placed_by(scans=False).intensities
        noise, self._lidar, self._memory = settings.noise, settings.lidar, memory
        self._intensity, self._dt = process_intensity(noise, process), settings.robot.dt
        self._guide = PoseFilter(wheels, noise, self._intensity)
        lasting = np.diag([noise.bias, noise.bias, noise.yaw_bias]) ** 2
        self._reading = lasting + measurement / self._dt + 1e-6 * np.eye(3)
        self._as_white = measurement + 2 * noise.bias_time * lasting + 1e-6 * np.eye(3)
        self._tolerated = 0.02 + 3 * np.sqrt(lasting.diagonal() + np.array([1, 1, 0]) * noise.offset**2)
        self._open = settings.robot.planning_radius + _OPEN
        self._own = self._guided = np.zeros(3)  # This pose and the guide's, at the last scan.
        self._error = np.zeros(3)  # This pose less the localiser's, smoothed.
        self._scan_time, self._moved_at, self._way = -math.inf, -math.inf, 0.0

    def observe(self, odometry: Odometry) -> Jump | None:
        pose, guide = np.append(odometry.position, odometry.yaw), self._guide
        before = None
        if guide.time > -math.inf:
            elapsed = min(max(odometry.time - guide.time, 1e-3), self._dt)
            if guide.advance(odometry.time):
                self._moved_at = odometry.time
            before = self.pose_at(odometry.time)
            spreads = np.sqrt((self._reading + guide.covariance).diagonal())
            has_jumped = np.any(np.abs(difference(pose, guide.pose)) > _JUMP + 5 * spreads)
            self._error += elapsed / (_SMOOTHING + elapsed) * (difference(before, pose) - self._error)
            has_rested = odometry.time - self._moved_at > _AT_REST
            if not (has_jumped or (has_rested and np.any(np.abs(self._error) > self._tolerated))):
                guide.update(pose, np.linalg.inv(self._as_white / elapsed))
                return None
        guide.start(odometry.time, pose, self._reading)
        self._own, self._guided, self._error = pose, pose, np.zeros(3)
        return None if before is None else Jump(before, pose)

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        guided = self._guided_at(deskewed.time)
        motion, elapsed = motion_between(self._guided, guided), min(deskewed.time - self._scan_time, 1.0)
        if deskewed.time - self._moved_at < self._lidar.period + self._dt:
            slip = _SLIP_SHARE * np.array([math.hypot(*motion[:2])] * 2 + [abs(motion[2])])
            covariance = self._intensity * elapsed + np.diag(slip**2 + 1e-6)
            self._own = self._matched(deskewed, moved(self._own, motion), covariance)
            self._way += math.hypot(*motion[:2])
        self._guided, self._scan_time = guided, deskewed.time
        return self._return_to_localiser(deskewed)

    def pose_at(self, time: float) -> Floats:
        if self._guide.time - self._moved_at > self._lidar.period + self._dt:
            return self._own
        return moved(self._own, motion_between(self._guided, self._guided_at(time)))

    def placed(self, odometry: Odometry) -> Odometry | None:
        information = information_without_map(self._lidar)
        covariance = np.linalg.inv(information) / 4  # Of four seconds' scans, as a robot at rest soon has.
        return self._with_pose(odometry, covariance, information)

    def _guided_at(self, time: float) -> Floats:
        return moved(self._guide.pose, self._guide.motion_until(time))

    def _matched(self, deskewed: DeskewedScan, predicted: Floats, covariance: Floats) -> Floats:
        """What moves by itself may drag the match along, but only as far as the wheels could have erred."""
        obstacle_points = self._memory.settled(complex(*predicted[:2]))
        returns = deskewed.returns[np.abs(deskewed.returns) < self._memory.horizon]
        if min(len(obstacle_points), len(returns)) < _NEIGHBOURS:
            return predicted
        returns = returns[:: math.ceil(len(returns) / _MOST_POINTS)]
        tree = KDTree(as_rows(obstacle_points), balanced_tree=False)
        distances, partners = tree.query(as_rows(placed(predicted, returns)), _NEIGHBOURS)
        has_surface = distances[:, -1] < _PARTNER
        returns, around = returns[has_surface], obstacle_points[partners[has_surface]]
        spreads = around - around.mean(axis=1, keepdims=True)
        moments = (spreads**2).sum(axis=1)  # Its angle is twice that of the points' principal axis.
        normals = 1j * np.exp(0.5j * np.angle(moments))
        straightness = np.abs(moments) / np.maximum((np.abs(spreads) ** 2).sum(axis=1), 1e-12)

        pose, precision = predicted, np.linalg.inv(covariance)
        variance = self._lidar.noise**2 + self._lidar.map_error**2
        for _ in range(_ROUNDS):
            points = placed(pose, returns)
            residuals = ((points - around[:, 0]) * normals.conj()).real
            slopes = gradients(points - complex(pose[0], pose[1]), normals)
            gates = 3 * np.sqrt(variance + ((slopes @ covariance) * slopes).sum(axis=1))
            weighted = slopes.T * (straightness * (1 - (residuals / gates) ** 2).clip(0)) ** 2 / variance
            pose = pose + np.linalg.solve(
                weighted @ slopes + precision, precision @ (predicted - pose) - weighted @ residuals
            )
        limits = 4 * np.sqrt(covariance.diagonal())
        return predicted + (pose - predicted).clip(-limits, limits)

    def _return_to_localiser(self, deskewed: DeskewedScan) -> Jump | None:
        """A step of the way, if the robot has driven a stride and nothing is near."""
        if self._way < _STRIDE:
            return None
        most, self._way, is_off = _RETURNING * self._way, 0.0, np.abs(self._error) > self._tolerated
        if not is_off.any() or np.abs(deskewed.returns).min(initial=math.inf) < self._open:
            return None
        before, self._own = self._own, self._own - is_off * self._error.clip(-most, most)
        return Jump(before, self._own)
