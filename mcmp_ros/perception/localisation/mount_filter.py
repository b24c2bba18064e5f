"""How a second lidar sits and keeps time, from its scans of what the first has seen."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.matching import UNKNOWNS, match, point_target
from mcmp_ros.perception.localisation.scan_filter import ORDINARY_CALIBRATION, calibration_effect
from mcmp_ros.perception.localisation.scan_model import ScanModel
from mcmp_ros.perception.obstacles.memory import ObstacleMemory
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan

_SLIP = np.array(
    [0.01, 0.01, 0.005, 1e-4, 1e-3]
)  # Deviations of a match's unknowns that are not the lidar's.
_NEW_VIEW = 0.25  # m or rad of motion, after which a scan's errors are others
_LASTING = 500.0  # m of driving after which as much is unknown again


class MountFilter:
    """A Kalman filter on a Calibration."""

    def __init__(self) -> None:
        self._state, self._covariance = (
            np.zeros(len(ORDINARY_CALIBRATION)),
            np.diag(ORDINARY_CALIBRATION) ** 2,
        )
        self._motion = 0.0  # Since the last scan that it took.

    @property
    def calibration(self) -> Calibration:
        return Calibration(*self._state.tolist())

    def observe(self, rays: DeskewedScan, pose: Floats, memory: ObstacleMemory, period: float) -> None:
        """Take a scan that was read with the `calibration`, from a `pose` that the first lidar has given."""
        motion = period * (math.hypot(*rays.twist[:2]) + abs(rays.twist[2]))
        self._motion += motion * (motion >= _SLIP[0] / 2)
        if self._motion < _NEW_VIEW / 2:
            return
        motion, self._motion = self._motion, 0.0
        self._covariance += motion / _LASTING * np.diag(ORDINARY_CALIBRATION) ** 2
        target = point_target(*memory.settled(complex(*pose[:2])), memory.link)
        effect, seed = calibration_effect(rays, pose[2]), np.append(pose, np.zeros(UNKNOWNS - 3))
        spread = effect @ self._covariance @ effect.T + np.diag(_SLIP**2)
        found = match(rays, target, ScanModel(memory.link / 2), seed, spread)
        weight = min(motion / _NEW_VIEW, 1.0)
        gain = (
            weight
            * self._covariance
            @ effect.T
            @ np.linalg.inv(np.eye(UNKNOWNS) + found.information @ spread)
        )
        self._state = self._state + gain @ found.pull
        self._covariance -= gain @ found.information @ effect @ self._covariance
        self._covariance = (self._covariance + self._covariance.T) / 2
