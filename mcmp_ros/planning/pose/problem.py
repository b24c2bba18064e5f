"""The problem of a mobile base, whose plan is a path of poses."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.risk.dynamic_obstacles.corners import is_beside_corner
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.base.paths import respaced
from mcmp_ros.robots.base.tuning import CREEPING
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.contacts import GAP, contacts
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.polyline import arc_lengths, interpolated
from mcmp_ros.world.se2 import motions_between, moved

_LONGEST_TURN = 0.2  # rad between two knots
_LONGEST_BRAKING = 2000  # steps
_START_YAWS = 720
_AMPLE = 4.0  # deviations of room, with which a base keeps its speed
_SETTLING = 0.5  # s at its top speed, by which it is slow before a tight place
_SKIPPED = 4  # poses between two whose room is measured


@dataclass(frozen=True, eq=False)
class PoseProblem(Problem[MobileBase]):
    """A robot that moves and is `committed` to no plan is taken to go straight on.

    After its way to stop it drives the way `pull` straight ahead, and makes the `turn` on the spot.
    No manoeuvre backs through what the `coverage` has not seen.
    """

    pull: float = 0.0
    turn: float = 0.0
    coverage: Coverage | None = None

    @property
    def is_moving(self) -> bool:
        return self.twist is not None

    @cached_property
    def spacing(self) -> float:
        """Between the knots of a path, m: close enough that no corner slips between two."""
        footprint = self.model.footprint
        return max(
            0.35 * min(footprint.outer_radius, 1.5 * footprint.half_width + 0.05),
            1.2 * self.spread,
            5e-4 * np.ptp(self.world.bounds),
        )

    @property
    def metric(self) -> Floats:
        """What makes x, y and yaw comparable with the spacing."""
        return np.array([1.0, 1.0, max(self.model.turn_cost, self.spacing / _LONGEST_TURN)])

    @cached_property
    def twist(self) -> Floats | None:
        """At the start, or None at rest."""
        motions = motions_between(self._ahead[:2])
        return motions[0] / self.model.limits.dt if np.abs(motions).sum() > 1e-7 else None

    @cached_property
    def lead(self) -> Floats:
        """The knots that every path begins with: its start or its way to stop, and any pull and turn."""
        knots = self._stopping_knots()
        if not (self.pull or self.turn):
            return knots
        motions = np.array([[0.0, 0.0, 0.0], [self.pull, 0.0, 0.0], [self.pull, 0.0, self.turn]])
        poses = np.array([moved(knots[-1], motion) for motion in motions])
        return np.vstack([knots[:-1], respaced(poses, self.metric, self.spacing, keep_corners=True)])

    def _stopping_knots(self) -> Floats:
        if self.twist is None:
            return self._ahead[:1]
        model, steps = self.model, np.arange(len(self._ahead))
        last = min(1.3 * model.braking_stations(self._ahead)[-1] + 2, steps[-1])
        poses = interpolated(np.linspace(0, last, math.ceil(last) + 1), steps, self._ahead)
        return respaced(poses, self.metric, self.spacing, least=3)

    @property
    def faces_any_way(self) -> bool:
        return self.heading is None and not self.is_moving

    @property
    def safest_start(self) -> Floats:
        """The pose at the start with the fewest expected contacts, for a robot that may face any way."""
        yaws = np.linspace(-math.pi, math.pi, _START_YAWS, endpoint=False)
        poses = np.column_stack([np.tile(self.start, (len(yaws), 1)), yaws])
        found = contacts(self.world.index, self.model.footprint, poses, 2 * self.max_inflation)
        gradients, covariance = found[:, :, :GAP], self.typical_deviation.covariance[0, :GAP, :GAP]
        spreads = np.sqrt(np.einsum("pki,ij,pkj->pk", gradients, covariance, gradients) + 1e-12)
        return poses[np.logaddexp.reduce(log_ndtr(-found[:, :, GAP] / spreads), axis=1).argmin()]

    @cached_property
    def _ahead(self) -> Floats:
        if self.committed is not None:
            return self.committed.states
        velocity = np.zeros(2) if self.velocity is None else self.velocity
        yaw = math.atan2(velocity[1], velocity[0]) if self.heading is None else self.heading
        velocity = self.model.kinematics.projected(velocity, yaw)
        steps = np.arange(_LONGEST_BRAKING if velocity.any() else 2)[:, None]
        return np.append(self.start, yaw) + steps * np.append(velocity, 0.0) * self.model.limits.dt

    def timed(self, knots: Floats) -> Trajectory | None:
        trajectory = self.model.timed(
            knots, self.twist, self.speed_scale, self._top_speeds, self._paces if self.creeps else None
        )
        return trajectory and self.model.with_information(trajectory, self.world, self.memo.localisability)

    def _top_speeds(self, poses: Floats) -> Floats:
        model = self.model
        must_look = self.world.has_unknown_space or self.world.returns is not None
        speeds = np.full(len(poses), model.speed_within_range if must_look else math.inf)
        if model.kinematics.backing_speed < math.inf:
            speeds[1:][motions_between(poses)[:, 0] < 0] = model.kinematics.backing_speed
        return (
            np.minimum(speeds, self._corner_speeds(poses)) if model.settings.movers.corner_speed else speeds
        )

    def _paces(self, poses: Floats) -> Floats:
        """Where room is short, it is slow, and has settled before."""
        model = self.model
        ample = _AMPLE * self.spread
        rooms = self.world.gaps(poses[::_SKIPPED], model.footprint, ample) / ample
        paces = np.interp(rooms, [0.6, 1.0], [CREEPING, 1.0])
        driven = arc_lengths(poses[:, :2])
        arcs, settling = driven[::_SKIPPED], _SETTLING * model.limits.speed
        tight = np.flatnonzero(paces < 1)
        ahead = arcs[tight] - arcs[:, None]
        paces = np.where((ahead >= 0) & (ahead <= settling), paces[tight], 1.0).min(axis=1, initial=1.0)
        paces = np.repeat(paces, _SKIPPED)[: len(poses)]
        return np.where(driven < 1.5 * arc_lengths(self._stopping_knots()[:, :2])[-1], 1.0, paces)

    def _corner_speeds(self, poses: Floats) -> Floats:
        """A robot that is too fast for a corner has its lead to slow down in."""
        model, driven = self.model, arc_lengths(poses[:, :2])
        limit = model.settings.movers.corner_speed
        speeds = np.where(is_beside_corner(self.world, poses, model.footprint.outer_radius), limit, math.inf)
        return np.where(driven < 1.5 * arc_lengths(self.lead[:, :2])[-1], math.inf, speeds)

    def draft(self, poses: Floats) -> Candidate | None:
        """A candidate to optimise, not judged, along `poses` from the end of the lead."""
        knots = np.vstack([self.lead[:-1], respaced(poses, self.metric, self.spacing, keep_corners=True)])
        trajectory = self.timed(knots)
        if trajectory is None:
            return None
        return Candidate(trajectory, self.model.cost(trajectory), 1.0, math.inf, self.start, knots, 0, 0.0)
