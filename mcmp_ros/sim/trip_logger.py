"""Keeps what a picture shows of a simulated trip."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.dynamic_obstacles.regions import predicted_discs
from mcmp_ros.settings import Settings
from mcmp_ros.sim.episode import Moment
from mcmp_ros.sim.trip_log import TripLog

_SIGMAS = 3.0
_MOST_SECTIONS = 60
_RIM = np.column_stack([np.cos(angles := np.arange(16) * math.tau / 16), np.sin(angles)])


class TripLogger:
    """Give it each Moment of a trip in the plane."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self.log = settings, TripLog()
        self._plan: Plan | None = None

    def __call__(self, moment: Moment) -> None:
        log, (now, loop, pose, scans) = self.log, moment
        plan, report = loop.plan, loop.tracking.report()
        log.poses.add(now, pose)
        for scan in scans:
            ends = scan.ranges.clip(0.0, scan.range_max) * np.exp(1j * scan.angles)
            log.scans.add(scan.time, (ends, np.isfinite(scan.ranges)))
        if percept := loop.tracking.percept:
            log.obstacles.add(now, percept.returns.unmapped.points)
        if plan is not self._plan:
            self._plan = plan
            log.paths.add(now, plan.require()[0].positions if plan else np.zeros((0, 2)))
            log.tubes.add(now, self._sections(plan) if plan else [])
        certificate = {
            "mission": loop.phase.value,
            "risk_spent": loop.mission.spent,
            "risk_imposed": loop.mission.risk_imposed,
            "upper_bound": plan.require()[1].upper_bound if plan else 0.0,
        }
        if alpha := self._settings.movers.alpha:
            certificate |= {"movers_alpha": alpha, "movers_risk_spent": loop.mission.mover_risk_spent}
            log.predictions.add(now, predicted_discs(report.movers, self._settings.movers, now))
        log.certificates.add(now, {key: str(value) for key, value in certificate.items()})

    def _sections(self, plan: Plan) -> list[Floats]:
        """Points whose hulls are the body widened by three deviations."""
        trajectory, robot = plan.require()[0], self._settings.robot
        assert plan.covariances is not None
        corners = robot.outline if robot.outline is not None else max(robot.planning_radius, 1e-4) * _RIM
        sections = []
        for step in np.unique(np.linspace(0, trajectory.steps, _MOST_SECTIONS).astype(int)):
            turned = (corners @ [1, 1j]) * np.exp(
                1j * (0 if trajectory.yaws is None else trajectory.yaws[step])
            )
            variances, axes = np.linalg.eigh(plan.covariances[step])
            errors = _SIGMAS * (_RIM * np.sqrt(np.maximum(variances, 0.0))) @ axes.T
            body = trajectory.positions[step] + np.column_stack([turned.real, turned.imag])
            sections.append((body[:, None] + errors).reshape(-1, 2))
        return sections
