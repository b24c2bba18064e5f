"""Checks, while driving, that the scans place the robot as well as its certificate counted on."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.perception import Perception
from mcmp_ros.robots.base.closed_loop import TrackingLaw
from mcmp_ros.robots.base.plant import POSE
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.stopping import StoppingTrajectory

_TOLERATED = 1.5  # times the certified variance, in any direction
_ASKEW = 0.1  # rad by which a long ellipse may lie otherwise than certified
_WAY, _TIME = 0.4, 2.0  # m or s. A corner may come into view that much later than the map has it.


class LocalisabilityCheck(SafetyCheck):
    """Runs the certificate's Riccati recursion on the information that the scans really give."""

    def __init__(self, perception: Perception) -> None:
        self._perception = perception
        self._covariance: Floats | None = None
        self._way, self._time, self._step = 0.0, 0.0, 0

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        odometry, law = self._perception.odometry, stopping.motion.gains
        if odometry is None or odometry.information is None or not stopping.steps_to_go:
            return None
        if stopping.sets_off:
            self._covariance, self._way, self._time = None, 0.0, 0.0
        elif stopping.motion.rate < 1 and stopping.motion.step == self._step:
            return None  # The recursion runs by the plan's clock.
        self._step = stopping.motion.step
        assert isinstance(law, TrackingLaw)
        if self._falls_short(law, stopping.motion.step, odometry.information):
            return StopReason("The lidar sees less of the map than the plan counted on.")
        return None

    def _falls_short(self, law: TrackingLaw, step: int, information: Floats) -> bool:
        plant, about = law.plant, law.about
        covariance = law.filter_covariance[step] if self._covariance is None else self._covariance
        seen = plant.C @ covariance
        gained = seen.T @ np.linalg.solve(plant.reading_noise(information) + seen @ plant.C.T, seen)
        self._covariance = (
            about.A[step] @ (covariance - (gained + gained.T) / 2) @ about.A[step].T + about.V[step]
        )
        certified = law.filter_covariance[step + 1, :POSE, :POSE]
        spare = _TOLERATED * certified - self._covariance[:POSE, :POSE]
        if (
            spare[2, 2] >= 0
            and np.linalg.eigvalsh(spare[:2, :2])[0] >= -(_ASKEW**2) * certified[:2, :2].trace()
        ):
            self._way = self._time = 0.0
            return False
        self._way, self._time = self._way + math.hypot(*about.motions[step, :2]), self._time + plant.dt
        return self._way > _WAY or self._time > _TIME
