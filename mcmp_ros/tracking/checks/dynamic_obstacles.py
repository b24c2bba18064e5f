"""Keeps a trip's risk of touching a mover within movers.alpha, by braking while that is still safe.

The robot is only ever committed to one more step and then a stop. Each step is charged the probability of a
contact that this would have and braking at once would not. Those charges add up to the risk of the trip.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from mcmp_ros.perception.obstacles.prediction_monitor import PredictionMonitor
from mcmp_ros.perception.obstacles.reports import Mover, ReportedObstacles
from mcmp_ros.risk.dynamic_obstacles.account import NO_ACCOUNT, allowance
from mcmp_ros.risk.dynamic_obstacles.contact import ContactRisk, Hull, Timetable
from mcmp_ros.risk.dynamic_obstacles.prediction import NOBODY, DynamicObstacles
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import RobotSettings
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.stopping import StoppingTrajectory

_IMMINENT = 0.3  # The robot brakes for a contact that is this likely, even if that cannot avoid it.
# If the next seconds of driving would cost that many allowances, the robot must soon stop anyway. It then
# pays only a slight share of one for a step, since the budget would buy it next to no time.
_PASSING, _WHOLE_PASS, _SLIGHT = 0.3, 6.0, 0.1


def straying_variance(model: RobotModel) -> float:
    """Of the robot about the way on which it means to stop."""
    return float(np.linalg.eigvalsh(model.intensities[1][:2, :2])[-1]) * model.settling_time


class DynamicObstacleCheck(SafetyCheck):
    """`movers` are those of the last `look`: the `reported` ones, and those that the lidar saw besides."""

    def __init__(self, model: RobotModel) -> None:
        self.account, self.monitor = NO_ACCOUNT, PredictionMonitor(model.settings.movers)
        noise = model.settings.noise
        self._own_variance = noise.bias**2 + noise.offset**2 + float(model.intensities[0][0, 0])
        self._hull = Hull.of(model.settings.robot)
        self.use(model)
        self.forget()

    def set_body(self, robot: RobotSettings) -> None:
        self._hull = Hull.of(robot)
        self._risk = ContactRisk(self._hull, self._settings.movers)

    def use(self, model: RobotModel) -> None:
        self._settings, self._straying = model.settings, straying_variance(model)
        self._risk = ContactRisk(self._hull, model.settings.movers)
        self.monitor.use(model.settings.movers)

    def forget(self) -> None:
        self.monitor.forget_all()
        self.reported = ReportedObstacles(self._settings.movers, self.monitor)
        self._seen = self.movers = NOBODY
        self._seen_names, self._names = list[int | None](), list[str]()

    def see(self, movers: DynamicObstacles, names: Sequence[int | None]) -> None:
        """Take those that the lidar tracks. The monitor follows each that has a name."""
        for name in set(self._seen_names) - set(names):
            self.monitor.forget(name)
        for index, name in enumerate(names):
            if name is not None and self.monitor.is_due(name, movers.times[index]):
                self.monitor.observe(name, movers.only(np.arange(len(movers)) == index))
        self._seen, self._seen_names = movers, list(names)

    def look(self, now: float) -> None:
        """What the lidar sees within a reported mover is that one.

        It sees relative to the robot, whose own error of position so counts only for those reported.
        """
        reported, seen, present = self.reported.at(now), self._seen, np.array([now])
        reported = replace(reported, place_variances=reported.place_variances + self._own_variance)
        self._names = self.reported.names
        seen_names = ["" if name is None else f"lidar {name}" for name in self._seen_names]
        if len(seen) == 0 or len(reported) == 0:
            self.movers, self._names = seen if len(seen) else reported, self._names + seen_names
            return
        gaps = np.abs(seen.places_at(present) - reported.places_at(present).T)
        is_other = (gaps > reported.radii).all(axis=1)
        self.movers = DynamicObstacles.of(np.vstack([reported.rows, seen.only(is_other).rows]))
        self._names += compress(seen_names, is_other)

    def named(self, now: float) -> list[Mover]:
        """Those that are reported, or that the lidar has seen move."""
        movers = self.movers
        rows = zip(
            self._names,
            movers.places_at(np.array([now]))[:, 0].tolist(),
            movers.velocities.tolist(),
            movers.radii.tolist(),
            strict=True,
        )
        return [
            Mover(name, (at.real, at.imag), (v.real, v.imag), radius) for name, at, v, radius in rows if name
        ]

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        """A step that it lets through is charged, so it comes last among the checks."""
        motion, now = stopping.motion, stopping.now
        trajectory, step = motion.trajectory, motion.step
        own = np.linalg.eigvalsh(motion.gains.filter_covariance[step, :2, :2])[-1]
        self._own_variance = float(own) + self._settings.noise.offset**2
        if fault := self.reported.fault(now):
            return StopReason(fault)
        if len(self.movers) == 0 or step >= trajectory.steps:
            return None
        going, braking = _timetable(stopping, 1), _timetable(stopping, 0)
        risks = self._risk.added(self.movers, going, braking, self._straying)
        allowed = allowance(self._settings, self.account.spent, trajectory.steps - step)
        if _SLIGHT * allowed < risks.sum() <= allowed:
            onward = _timetable(stopping, round(_PASSING / trajectory.dt) + 1)
            if self._risk.added(self.movers, onward, braking, self._straying).sum() > _WHOLE_PASS * allowed:
                allowed *= _SLIGHT
        if risks.sum() <= allowed:
            whole = self._risk.of(self.movers, going, self._straying, enough=_IMMINENT)
            if whole.max() <= _IMMINENT:
                self.account = self.account._replace(spent=self.account.spent + float(risks.sum()))
                return None
            risks = whole
        place = self.movers.places[risks.argmax()]
        message = f"Something that moves is too near, at ({place.real:.2f}, {place.imag:.2f})."
        return StopReason(message, Activity.YIELDED)


def _timetable(stopping: StoppingTrajectory, after: int) -> Timetable:
    return Timetable.of(stopping.now, stopping.motion.trajectory.dt, stopping.poses(after) + stopping.error)
