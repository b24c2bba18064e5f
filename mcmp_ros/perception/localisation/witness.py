"""The localiser, as one witness to the pose beside the scans."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.pose_filter import PoseFilter
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.robots.base.localisability import ARMS, localiser_information, localiser_variances
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings
from mcmp_ros.world.se2 import difference, motion_between, moved

_APART = 16.0  # squared standard deviations
_LEAST_ERROR = 0.05  # m. No localiser is doubted for less.
_MEMORY = 10.0  # s over which its error is measured
_MOST_ERROR = 1.0  # m, beyond which it is of no use either way
_TOLERATED = 3.0  # times its declared variance, which a slow error reaches by chance


class Witness:
    """It counts for as much as it has kept to its declared errors. It has erred by `offset` beyond those.

    Its `covariance` and the intensity of its `drift` are as declared. `information` is what it last gave,
    per second.
    """

    def __init__(self, settings: Settings, initial: Floats, wheels: WheelOdometry) -> None:
        self._settings, self._wheels, self._excess = settings, wheels, 0.0
        self.covariance = initial + np.diag(
            localiser_variances(settings) + (settings.noise.offset / ARMS) ** 2
        )
        self.drift = 2 * np.diag(localiser_variances(settings)) / settings.noise.bias_time
        self._gate = self.covariance + np.diag(_LEAST_ERROR / ARMS) ** 2
        self._last: Odometry | None = None
        self.has_changed_its_mind = False  # It has left the pose faster than any error drifts.
        self._place, self._way = np.zeros(2), 0.0  # At the last scan, and driven since it last agreed.
        self.information = localiser_information(settings, self.offset)

    @property
    def offset(self) -> float:
        unexplained = self._excess - _TOLERATED * self._gate[0, 0]
        return math.sqrt(self._settings.noise.offset**2 + max(unexplained, 0.0))

    def observe(self, odometry: Odometry) -> bool:
        """Take a sample, and tell whether the localiser has jumped."""
        before, self._last = self.pose_at(odometry.time) if self._last else None, odometry
        return before is not None and self.differ(before, self.pose_at(odometry.time), self.covariance)

    def exonerate(self) -> None:
        """It was right, and the pose that it was held against was not."""
        self._excess = 0.0

    def pose_at(self, time: float) -> Floats:
        last, wheels = self._last, self._wheels
        assert last
        motion = motion_between(wheels.pose_at(last.time), wheels.pose_at(time))
        return moved(np.append(last.position, last.yaw), motion)

    def differ(self, first: Floats, second: Floats, covariance: Floats) -> bool:
        """Whether two poses are further apart than the localiser's error and that `covariance` explain."""
        return self._squared_distance(first, second, covariance) > _APART

    def preference(self, first: Floats, second: Floats, time: float) -> float:
        """Its odds for the `first` pose, as a logarithm. It has none for a pose that is far from its own."""
        own, excess = self.pose_at(time), np.diag(self.offset / ARMS) ** 2
        to_first, to_second = (
            min(self._squared_distance(own, pose, excess), _APART) for pose in (first, second)
        )
        return (to_second - to_first) / 2

    def _squared_distance(self, first: Floats, second: Floats, covariance: Floats) -> float:
        apart = difference(first, second)
        return float(apart @ np.linalg.solve(self._gate + covariance, apart))

    def testify(self, known: PoseFilter, elapsed: float, is_moving: bool) -> None:
        """Its error stands still while the robot does, so it then has nothing to add."""
        pose = self.pose_at(known.time)
        square = math.dist(pose[:2], known.pose[:2]) ** 2 - known.covariance[:2, :2].trace()
        self._excess += min(elapsed / _MEMORY, 1.0) * (min(square / 2, _MOST_ERROR**2) - self._excess)
        is_credible = not self.differ(pose, known.pose, known.covariance)
        self.information = is_credible * localiser_information(self._settings, self.offset)
        self._way = 0.0 if is_credible else self._way + math.dist(self._place, known.pose[:2])
        self._place, gate = (
            known.pose[:2].copy(),
            math.sqrt(_APART * (self._gate[0, 0] + known.covariance[:2, :2].trace())),
        )
        self.has_changed_its_mind = math.dist(pose[:2], self._place) > gate + self._way
        if is_credible and is_moving:
            known.update(pose, self.information * elapsed)
