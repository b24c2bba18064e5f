"""An extended Kalman filter of the pose and the wheels' errors, between readings of the pose."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.settings import NoiseSettings
from mcmp_ros.world.se2 import difference, motion_between, moved

_SURPRISE = 25.0  # squared standard deviations
_LEAST_SCALE = 0.02  # No wheels are trusted more, whatever the settings say.
_VEERING = 1.0  # rad/m for each share by which the wheels may be off, since they may differ
_STILL = 1e-5  # m and rad


class PoseFilter:
    """`pose` and `covariance` hold at `time`. `intensity` is the process noise while the wheels turn.

    The wheels err in scale, in scale of turning, and by veering. It may have more states, which begin at zero
    with the deviations `others`, and last when it starts afresh.
    """

    def __init__(
        self, wheels: WheelOdometry, noise: NoiseSettings, intensity: Floats, others: Floats | tuple[()] = ()
    ) -> None:
        self._wheels, self._noise, self._intensity = wheels, noise, intensity
        scale = max(noise.scale, _LEAST_SCALE)
        self._covariance = np.diag([0.0, 0.0, 0.0, scale, scale, _VEERING * scale, *others]) ** 2
        self._state, self.time, self._rolled = np.zeros(len(self._covariance)), -math.inf, np.zeros(3)

    @property
    def pose(self) -> Floats:
        return self._state[:3]

    @property
    def covariance(self) -> Floats:
        return self._covariance[:3, :3]

    @property
    def veering(self) -> float:
        """By how much the base turns in a metre, unknown to its wheels, rad."""
        return float(self._state[5])

    def start(self, time: float, pose: Floats, covariance: Floats) -> None:
        self.time, self._rolled, self._state[:3] = time, self._wheels.pose_at(time), pose
        self._covariance[:3] = self._covariance[:, :3] = 0.0
        self._covariance[:3, :3] = covariance

    def motion_until(self, time: float) -> Floats:
        """From the filter's time, in the base frame then."""
        ahead, leftward, turn = motion_between(self._rolled, self._wheels.pose_at(time)).tolist()
        scale, turning, veering = self._state[3:6].tolist()
        return np.array([ahead * (1 + scale), leftward * (1 + scale), turn * (1 + turning) + veering * ahead])

    def advance(self, time: float, drift: Floats | float = 0.0) -> bool:
        """Move on to `time`, and tell whether the wheels turned. `drift` is noise that needs no motion."""
        motion, elapsed, before = self.motion_until(time), max(time - self.time, 0.0), self.pose.copy()
        self._state[:3] = moved(before, motion)
        (x, y, turn), A = self.pose - before, np.eye(len(self._state))
        A[:3, 2:6] = [[-y, x, -y * turn / 2, 0.0], [x, y, x * turn / 2, 0.0], [1.0, 0.0, turn, motion[0]]]
        self._covariance = A @ self._covariance @ A.T
        has_moved = bool(np.abs(motion).max() > _STILL)
        growth = has_moved * (elapsed + self._noise.turning * abs(turn))
        self._covariance[:3, :3] += self._intensity * growth + drift * elapsed
        self.time, self._rolled = time, self._wheels.pose_at(time)
        return has_moved

    def update(self, pose: Floats, information: Floats) -> bool:
        """Take a reading, and tell whether it was a surprise. The filter then widens its covariance."""
        innovation = difference(pose, self.pose)
        is_surprise = bool(innovation @ self._precision(information) @ innovation > _SURPRISE)
        if is_surprise:
            self._covariance[:3, :3] += 100 * np.outer(innovation, innovation)
        gain = self._covariance[:, :3] @ self._precision(information)
        self._state = self._state + gain @ innovation
        covariance = self._covariance - gain @ self._covariance[:3]
        self._covariance = (covariance + covariance.T) / 2
        return is_surprise

    def _precision(self, information: Floats) -> Floats:
        """Of the innovation. The information may be singular."""
        return np.linalg.solve(np.eye(3) + information @ self.covariance, information)
