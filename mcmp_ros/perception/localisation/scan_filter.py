"""The pose filter of a robot that scans place. It also finds how its lidar sits and keeps time."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.matching import UNKNOWNS, Match, Target, match
from mcmp_ros.perception.localisation.pose_filter import PoseFilter
from mcmp_ros.perception.localisation.scan_model import ScanModel
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan
from mcmp_ros.robots.base.localisability import LOOK_TIME
from mcmp_ros.settings import NoiseSettings

_CALIBRATION, _MOUNT, _DELAY, _SWEEP, _THICKNESS = slice(6, 11), slice(6, 8), 9, 10, 11
_MOUNT_POSE = slice(_MOUNT.start, _DELAY)
# Deviations before any scan, in m, rad and s, and the metres of driving after which as much is unknown again.
ORDINARY_CALIBRATION = Calibration(0.01, 0.01, 0.012, 0.05, 0.1)
_ORDINARY = np.array([*ORDINARY_CALIBRATION, 0.04])
_LASTING = np.array([*Calibration(2e3, 2e3, 2e3, 500.0, 500.0), 50.0])
_SLIP = 0.01  # m and rad by which the wheels may mislead between two scans, unmodelled
_SLIP_SHARE = 0.3  # Of their motion, on top.
_ORDINARY_SLIP = np.array([0.01, 0.01, 0.03])  # m after a metre, and rad after a radian
_WEAR = 1e-6  # The variance that the wheels' errors gain in a metre.
_SURPRISE = 16.0  # squared standard deviations
_NEW_VIEW = 0.5  # m or rad


class ScanFilter(PoseFilter):
    """Its states after the wheels' are a Calibration, and the `thickness` that the map adds to walls."""

    def __init__(self, wheels: WheelOdometry, noise: NoiseSettings, intensity: Floats, has_map: bool) -> None:
        self._deviations = _ORDINARY * np.append(np.ones(5), 1.0 if has_map else 1e-3)
        super().__init__(wheels, noise, intensity, self._deviations)
        self._motion, self._elapsed = np.zeros(3), 0.0

    @property
    def calibration(self) -> Calibration:
        return Calibration(*self._state[_CALIBRATION].tolist())

    @property
    def mount_variance(self) -> float:
        """The mount is trusted as it was given, until the estimate moves away from that."""
        return float(np.minimum(self._covariance.diagonal()[_MOUNT], self._state[_MOUNT] ** 2).max())

    @property
    def covariance_as_mounted(self) -> Floats:
        """Of the pose, without what an error of the mount adds. lidar.surface_error has that."""
        coupling = self._covariance[:3, _MOUNT_POSE]
        return self.covariance - coupling @ np.linalg.solve(
            self._covariance[_MOUNT_POSE, _MOUNT_POSE], coupling.T
        )

    @property
    def thickness(self) -> float:
        return float(self._state[_THICKNESS])

    def advance_to_scan(self, time: float, drift: Floats | float) -> bool:
        """As `advance`."""
        motion, self._elapsed = self.motion_until(time), max(time - self.time, 0.0)
        way = math.hypot(*motion[:2])
        self._motion = np.array([way, way, abs(motion[2])])
        has_moved = self.advance(time, drift if self._motion.any() else 0.0)
        growth = [
            *(_ORDINARY_SLIP**2 * self._motion),
            *[_WEAR * way] * 3,
            *(way / _LASTING * self._deviations**2),
        ]
        self._covariance += np.diag(growth)
        return has_moved

    def matched(
        self, deskewed: DeskewedScan, target: Target, model: ScanModel, seed: Floats, spread: Floats
    ) -> Match:
        """From the pose `seed`, which has the covariance `spread`. The filter is not changed."""
        effect = self._effect(deskewed)[:, 3:]
        covariance = effect @ self._covariance[3:, 3:] @ effect.T + 1e-10 * np.eye(UNKNOWNS)
        covariance[:3, :3] += spread
        return match(deskewed, target, model, np.append(seed, [0.0, self.thickness]), covariance)

    def track(
        self, deskewed: DeskewedScan, target: Target, model: ScanModel, trust: float, is_moving: bool
    ) -> None:
        """Take a scan at the filter's time. At rest it teaches nothing, unless the robot is pushed."""
        spread = self.covariance + np.diag((_SLIP + _SLIP_SHARE * self._motion) ** 2)
        found = self.matched(deskewed, target, model, self.pose, spread)
        effect, shift = self._effect(deskewed), found.estimate[:3] - self.pose
        expected = effect[:3] @ self._covariance @ effect[:3].T
        known = trust * found.information[:3, :3]
        if shift @ np.linalg.solve(np.eye(3) + known @ expected, known) @ shift > _SURPRISE:
            self._covariance[:3, :3] += np.outer(shift, shift)  # The wheels erred, and not the calibration.
        elif not is_moving:
            return
        self.absorb(deskewed, found, trust * min(self._elapsed / LOOK_TIME, 1.0))

    def absorb(self, deskewed: DeskewedScan, found: Match, weight: float) -> None:
        """Take a match that was seeded with the filter's pose."""
        effect = self._effect(deskewed)
        gained = self._covariance @ effect.T @ (weight * found.information) @ effect
        covariance = np.linalg.solve(np.eye(len(gained)) + gained, self._covariance)
        # From one place the map's errors pass for a skew, so the sweep takes only a part (Brink, 2017).
        left = np.zeros(len(gained))
        left[_SWEEP] = max(1 - (self._motion[0] + self._motion[2]) / _NEW_VIEW, 0.5)
        self._state = self._state + (1 - left) * (covariance @ effect.T @ (weight * found.pull))
        covariance += np.outer(left, left) * (self._covariance - covariance)
        self._covariance = (covariance + covariance.T) / 2

    def _effect(self, deskewed: DeskewedScan) -> Floats:
        """Of the states on a match's unknowns."""
        effect = np.zeros((UNKNOWNS, len(self._state)))
        effect[:3, :3], effect[4, _THICKNESS] = np.eye(3), 1.0
        effect[:, _CALIBRATION] = calibration_effect(deskewed, self.pose[2])
        return effect


def calibration_effect(deskewed: DeskewedScan, yaw: float) -> Floats:
    """Of a Calibration on a match's unknowns, for a base at that `yaw`."""
    effect, (ahead, leftward, turning) = (
        np.zeros((UNKNOWNS, len(Calibration._fields))),
        deskewed.twist.tolist(),
    )
    moves = np.exp(1j * yaw) * np.array([1, 1j, -1j * deskewed.origin, complex(ahead, leftward)])
    effect[:2, :4], effect[2, 2:4], effect[3, 4] = [moves.real, moves.imag], (1.0, turning), 1.0
    return effect
