"""Where a plan that takes over from no other starts, and how sure that is."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry

_JUMP = 25.0  # squared standard deviations
_CREEP = 0.02  # m/s; anything slower is at rest


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """The robot as the localiser sees it. `covariance` leaves out the localiser's bias."""

    time: float
    position: Floats
    heading: float
    covariance: Floats
    velocity: Floats | None = None  # None at rest
    reported_covariance: Floats | None = None
    reported_yaw_variance: float | None = None
    is_matched: bool = False  # It is from the scan matcher, which has filtered it already.


class StartFilter:
    """Filters the odometry of a robot at rest. Motion and jumps start the filter afresh."""

    def __init__(self, model: RobotModel) -> None:
        self.use(model)
        self._last, self._repeats = list[float](), False
        self.has_been_tracked = False
        self.averaging_since = -math.inf  # When the filter last started afresh.
        self.estimate: PoseEstimate | None = None

    def use(self, model: RobotModel) -> None:
        settings, dimension = model.settings, model.dimension
        self._settings, self._dimension, self._model = settings, dimension, model
        noise, axes = settings.noise, slice(dimension)
        self._initial, process, measurement = model.intensities
        self._bias = noise.bias**2 * np.eye(dimension)
        self._drift = process[axes, axes] + 2 * self._bias / noise.bias_time
        self._intensity = measurement[axes, axes] + 1e-12 * np.eye(dimension)
        self._creep = _CREEP + 4 * model.velocity_noise

    def observe(self, odometry: Odometry, driven: bool = False) -> None:
        """Take a sample. `driven` says that the robot moves, whatever its twist shows."""
        point, velocity = odometry.position, odometry.velocity
        moving = math.hypot(*velocity) > self._creep
        if odometry.information is not None and odometry.covariance is not None:
            self.estimate = PoseEstimate(
                odometry.time, point, odometry.yaw, odometry.covariance, velocity if moving else None,
                reported_yaw_variance=odometry.yaw_variance, is_matched=True,
            )  # fmt: skip
            return
        repeats = point.tolist() == self._last
        # A source that gave the same value twice has no white noise, so any change in it is real.
        stepped, self._last, self._repeats = self._repeats and not repeats, point.tolist(), repeats
        position, covariance = point, self._intensity / self._settings.robot.dt
        since = odometry.time
        if self.estimate and not (driven or moving or stepped):
            elapsed = max(odometry.time - self.estimate.time, 1e-6)
            prior = self.estimate.covariance + self._drift * elapsed
            precision = np.linalg.inv(prior + self._intensity / min(elapsed, self._settings.robot.dt))
            innovation = point - self.estimate.position
            if innovation @ precision @ innovation < _JUMP and elapsed < self._settings.mission.lease:
                position = self.estimate.position + prior @ precision @ innovation
                covariance = prior - prior @ precision @ prior
                since = self.averaging_since
        self.averaging_since = since
        self.estimate = PoseEstimate(
            odometry.time,
            position,
            odometry.yaw,
            covariance,
            velocity if moving else None,
            odometry.covariance,
            odometry.yaw_variance,
        )

    def forget(self) -> None:
        self.estimate, self.has_been_tracked = None, False

    def assume(self, time: float, position: Floats, heading: float) -> None:
        """Take the robot to be at `position`, as surely as `noise.initial` says."""
        self.estimate = PoseEstimate(
            time, position, heading, self._initial[: self._dimension, : self._dimension]
        )

    def belief(self, estimate: PoseEstimate) -> Belief:
        """The start's law: at least as wide as `noise.initial` and a reported covariance.

        Once the tracker has driven, the filter's covariance stands for `noise.initial`. A robot that was
        stopped beside a corner, or brought to a goal by a wall, could otherwise never leave.
        """
        if estimate.is_matched:
            model = self._model.placed_by(scans=True)
            matched = block_diag(estimate.covariance, estimate.reported_yaw_variance or 0.0)
            return model.start_belief(matched + model.intensities[2] / self._settings.robot.dt)
        size, initial = self._dimension, self._initial.copy()
        noise = self._settings.noise
        explained = self._bias + noise.offset**2 * np.eye(size)
        if self.has_been_tracked:
            initial = block_diag(estimate.covariance, self._initial[size:, size:])
            white = self._intensity / self._settings.robot.dt  # The filter averages that out.
            explained = explained + white
        initial[:size, :size] = _covering(initial[:size, :size], estimate.covariance)
        if estimate.reported_covariance is not None:
            initial[:size, :size] = _covering(initial[:size, :size], estimate.reported_covariance - explained)
        return self._model.start_belief((initial + initial.T) / 2, estimate.reported_yaw_variance or 0.0)


def _covering(first: Floats, second: Floats) -> Floats:
    """A covariance at least as wide as both, in every direction."""
    excess, axes = np.linalg.eigh(second - first)
    return first + (axes * np.maximum(excess, 0.0)) @ axes.T
