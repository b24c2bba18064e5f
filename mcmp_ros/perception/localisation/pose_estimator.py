"""Where the robot is: by matching its scans to the map, seeded by the localiser, or by that alone."""

import cmath
import itertools
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.matching import SEARCHING, TRACKING, Match, Matcher
from mcmp_ros.perception.localisation.pose_filter import PoseFilter
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import LOOK_TIME
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import NoiseSettings
from mcmp_ros.world.se2 import difference, motion_between, moved, rotated, wrapped
from mcmp_ros.world.surfaces import surfaces_of
from mcmp_ros.world.world import World

_SLIP = np.full(3, 0.02)  # m and rad by which the wheels may mislead between two scans, unmodelled
_SLIP_SHARE = 0.2  # Of their motion, on top.
_SEARCHED = np.diag([0.15, 0.15, 0.07]) ** 2  # How far off a seed may be.
_AROUND = [
    np.array([shift.real, shift.imag, turn])
    for radius, count in ((0.0, 1), (0.5, 6), (1.0, 12))
    for turn in (0.0, -0.35, 0.35)
    for shift in (cmath.rect(radius, math.tau * spoke / count) for spoke in range(count))
]
_TRIES = 3  # of those, with each scan
_SECOND_OPINIONS = 0.5  # s between them, for a robot that is not lost
_PATIENCE = 0.35  # s of scans that contradict the map
_NEW_POSE = 0.5  # m or rad. A localiser that jumps so far at rest has been told a pose.
_APART = 3.0  # standard deviations from the localiser
_ASTRAY, _TRUSTED_AFTER = 5.0, 120.0  # standard deviations, and s
_SETTLED, _AT_REST = 0.15, 2.0  # s

# Lengths of surface, m.
_A_CORNER, _A_WALL, _A_ROOM = 0.4, 2.0, 4.0


def contradicts_map(match: Match) -> bool:
    """Things may hide the map, or be gone from it. But not both at once, nor either all round."""
    agreeing = match.agreeing
    if match.missing > max(_A_WALL, agreeing):
        return match.unexplained > agreeing / 2 + 0.5 or match.missing > _A_ROOM + 3 * agreeing
    return match.hidden_share > 0.6 and match.unexplained > _A_ROOM and agreeing < 0.05 * match.unexplained


def is_no_guide(match: Match) -> bool:
    """Where most of a scan does not fit, the rest may fit by chance."""
    return contradicts_map(match) or min(match.missing, match.unexplained) > max(match.agreeing, _A_CORNER)


def is_doubtful(match: Match) -> bool:
    return match.missing > 0.2 + 0.1 * match.agreeing or match.unexplained > 0.5 + 0.5 * match.agreeing


def process_intensity(noise: NoiseSettings, process: Floats) -> Floats:
    """A slip that lasts spreads as white noise would."""
    return process + 2 * noise.slip_time * np.diag([noise.slip, noise.slip, noise.yaw_slip]) ** 2


class Jump(NamedTuple):
    """A change of the pose that was no motion. If that `was_wrong`, walls have passed for obstacles."""

    before: Floats
    after: Floats
    was_wrong: bool = False


class PoseEstimator(ABC):
    """Takes the localiser's samples and the scans in the order of their times."""

    match: Match | None = None

    @abstractmethod
    def observe(self, odometry: Odometry) -> Jump | None: ...

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        return None

    @abstractmethod
    def pose_at(self, time: float) -> Floats: ...

    def placed(self, odometry: Odometry) -> Odometry | None:
        """The localiser's sample with the pose that the scans give, if they place the robot."""
        return None

    @property
    def is_contradicted(self) -> bool:
        """Whether the last scan did not fit the map."""
        return False

    @property
    def is_lost(self) -> bool:
        return False

    def _with_pose(self, odometry: Odometry, covariance: Floats, information: Floats) -> Odometry:
        pose = self.pose_at(odometry.time)
        return Odometry(
            odometry.time, pose[:2], wrapped(pose[2]), rotated(odometry.velocity, pose[2] - odometry.yaw),
            odometry.turn_rate, covariance[:2, :2].copy(), float(covariance[2, 2]), information,
        )  # fmt: skip


class LocaliserFollower(PoseEstimator):
    """Smooths the localiser's pose with the wheels."""

    def __init__(self, model: RobotModel, wheels: WheelOdometry) -> None:
        noise, (_, process, self._measurement) = model.settings.noise, model.intensities
        self._filter = PoseFilter(wheels, noise, process_intensity(noise, process))
        lasting = np.diag([noise.bias, noise.bias, noise.yaw_bias]) ** 2
        self._dt, self._drift = model.settings.robot.dt, 2 * lasting / noise.bias_time + 1e-6 * np.eye(3)

    def observe(self, odometry: Odometry) -> Jump | None:
        pose, known = np.append(odometry.position, odometry.yaw), self._filter
        noise = self._measurement / min(max(odometry.time - known.time, 1e-3), self._dt) + 1e-8 * np.eye(3)
        if known.time == -math.inf:
            known.start(odometry.time, pose, noise)
            return None
        known.advance(odometry.time, self._drift)
        before = known.pose.copy()
        is_jump = known.update(pose, np.linalg.inv(noise)) and np.abs(known.pose - before).max() > 0.15
        return Jump(before, known.pose.copy()) if is_jump else None

    def pose_at(self, time: float) -> Floats:
        return moved(self._filter.pose, self._filter.motion_until(time))


class MapMatcher(PoseEstimator):
    """Its pose is that of the last match, moved on by the wheels.

    The filter behind it counts scans as the certificate does. It gives the covariance, and the pose in the
    directions of which a scan says nothing.
    """

    def __init__(self, model: RobotModel, wheels: WheelOdometry, world: World) -> None:
        noise, (initial, process, _) = model.settings.noise, model.intensities
        self._lidar, self._wheels = model.settings.lidar, wheels
        self.set_map(world)
        self._filter = PoseFilter(wheels, noise, process_intensity(noise, process))
        lasting = math.hypot(noise.bias, noise.offset)
        self._declared = initial + np.diag([lasting, lasting, noise.yaw_bias]) ** 2
        self._localised: Odometry | None = None
        self._contradicted_since, self._moved_at, self._asked_at = math.inf, -math.inf, -math.inf
        self._astray_at = self._leant_at = -math.inf
        self._map_variance = self._lidar.map_error**2 * np.eye(3)
        self._around, self._is_told = itertools.cycle(_AROUND), False

    def set_map(self, world: World) -> None:
        self._world, self._matcher = world, Matcher(surfaces_of(world), self._lidar)

    @property
    def is_contradicted(self) -> bool:
        return self._contradicted_since < math.inf

    @property
    def is_lost(self) -> bool:
        return self._filter.time - self._contradicted_since > _PATIENCE

    @property
    def covariance(self) -> Floats:
        """Of the pose, beyond the errors of the map."""
        return self._filter.covariance

    def observe(self, odometry: Odometry) -> None:
        last, self._localised = self._localised, odometry
        if last and odometry.time - self._moved_at > _AT_REST:
            jump = max(math.dist(last.position, odometry.position), abs(wrapped(last.yaw - odometry.yaw)))
            self._is_told |= jump > _NEW_POSE and self.match is not None

    def observe_deskewed(self, deskewed: DeskewedScan) -> Jump | None:
        if self.match is None:
            self._begin(deskewed, *self._search(deskewed, self._seed(deskewed.time), self._seed_covariance()))
            self._contradicted_since = -math.inf if self.is_contradicted else math.inf
            return Jump(self._seed(deskewed.time), self.pose_at(deskewed.time), was_wrong=True)
        match = self._track(deskewed, self.match)
        self.match = match
        self._contradicted_since = (
            min(self._contradicted_since, deskewed.time) if contradicts_map(match) else math.inf
        )
        self._weigh_localiser(deskewed.time, match)
        if better := self._better_match(deskewed, match):
            self._begin(deskewed, *better)
        return better and Jump(match.pose, better[0].pose, was_wrong=True)

    def pose_at(self, time: float) -> Floats:
        assert self.match
        return moved(self.match.pose, self._filter.motion_until(time))

    def placed(self, odometry: Odometry) -> Odometry | None:
        """Scans that contradict the map give no information."""
        if self.match is None:
            return None
        information = self.match.information / LOOK_TIME * (not self.is_contradicted)
        return self._with_pose(odometry, self.covariance, information)

    def _track(self, deskewed: DeskewedScan, last: Match) -> Match:
        known, elapsed = self._filter, deskewed.time - self._filter.time
        motion = known.motion_until(deskewed.time)
        if known.advance(deskewed.time):
            self._moved_at = deskewed.time
        slip = _SLIP + _SLIP_SHARE * np.array([math.hypot(*motion[:2])] * 2 + [abs(motion[2])])
        widened = known.covariance + np.diag(slip**2)
        match = self._matcher.match(
            deskewed, moved(last.pose, motion), widened, known.pose, widened, TRACKING
        )
        if is_no_guide(match):  # Go by the wheels.
            match = self._matcher.match(
                deskewed, known.pose.copy(), widened, known.pose, 1e-12 * np.eye(3), (0.0,)
            )
            return replace(match, information=np.zeros((3, 3)))
        # To stare at the same walls teaches nothing more, unless the robot is pushed.
        is_new = (
            deskewed.time - self._moved_at < LOOK_TIME
            or np.abs(difference(match.pose, known.pose)).max() > _SLIP[0]
        )
        if is_new:
            known.update(match.pose, match.information * min(elapsed / LOOK_TIME, 1.0))
        return match

    def _weigh_localiser(self, time: float, match: Match) -> None:
        """Once at each rest, lean to a localiser that has kept its declared errors, where scans say little.

        The covariance stays, since such a localiser may have been as blind.
        """
        apart = difference(self._seed(time), self._filter.pose)
        gain = self.covariance @ (
            precision := np.linalg.inv(self.covariance + self._seed_covariance() + self._map_variance)
        )
        if apart @ precision @ apart > _ASTRAY**2:
            self._astray_at = time
        if self._leant_at < self._moved_at < time - _SETTLED:
            self._leant_at, shift = time, gain @ apart
            if time - self._astray_at > _TRUSTED_AFTER and math.hypot(*shift[:2]) > 3 * _SLIP[0]:
                self._filter.pose[:] += shift
                self.match = replace(match, pose=match.pose + shift)

    def _better_match(self, deskewed: DeskewedScan, present: Match) -> tuple[Match, Floats] | None:
        """One from the localiser's pose or from further afield, if the scan clearly prefers it."""
        seed, covariance = self._seed(deskewed.time), self._seed_covariance()
        is_told, self._is_told = self._is_told, False
        apart = difference(seed, present.pose)
        is_apart = apart @ np.linalg.solve(covariance + self.covariance, apart) > _APART**2
        is_surer = np.trace(self.covariance[:2, :2]) < np.trace(covariance[:2, :2])
        if is_told and (np.abs(apart).max() > _NEW_POSE or self.is_contradicted or not is_surer):
            told = self._search(deskewed, seed, covariance)
            if self._may_be_true(told[0], present):
                return told
        is_in_doubt = is_doubtful(present) or (is_apart and present.misfit > _A_CORNER)
        if not (self.is_lost or (is_in_doubt and deskewed.time >= self._asked_at + _SECOND_OPINIONS)):
            return None
        self._asked_at = deskewed.time
        tries = [(seed, covariance, 0.0), (present.pose, self.covariance + _SEARCHED, _A_WALL)]
        if self.is_lost and deskewed.time > self._moved_at:
            tries[1:] = [
                (seed + next(self._around), covariance + 4 * _SEARCHED, _A_ROOM) for _ in range(_TRIES)
            ]
        for start, spread, least in tries:
            match, spread = self._search(deskewed, start, spread)
            fits = match.missing <= 0.2 + 0.15 * match.agreeing and match.agreeing >= max(
                least, match.unexplained / 2
            )
            is_cleaner = match.agreeing > _A_WALL and match.misfit < 0.3 * present.misfit
            if fits and match.score > present.score + (
                _A_CORNER if is_cleaner else max(1.0, 0.2 * match.score)
            ):
                return match, spread
        return None

    def _may_be_true(self, told: Match, present: Match) -> bool:
        """A localiser that is lost jumps too, so its new pose must be on the map, and fit about as well."""
        loses_sight = present.agreeing > max(2 * told.agreeing, present.missing)
        fits = told.score > present.score - 0.3 and not (loses_sight or contradicts_map(told))
        return fits and self._world.covers(told.pose[:2])

    def _search(self, deskewed: DeskewedScan, seed: Floats, covariance: Floats) -> tuple[Match, Floats]:
        widened = covariance + _SEARCHED
        return self._matcher.match(deskewed, seed, widened, seed, widened, SEARCHING), covariance

    def _begin(self, deskewed: DeskewedScan, match: Match, covariance: Floats) -> None:
        """`covariance` is that of the match's seed."""
        self.match, self._around = match, itertools.cycle(_AROUND)
        self._filter.start(
            deskewed.time, match.pose, np.linalg.inv(np.linalg.inv(covariance) + match.information)
        )
        self._contradicted_since = deskewed.time if contradicts_map(match) else math.inf

    def _seed(self, time: float) -> Floats:
        """The localiser's pose at that time."""
        last, wheels = self._localised, self._wheels
        assert last
        return moved(
            np.append(last.position, last.yaw),
            motion_between(wheels.pose_at(last.time), wheels.pose_at(time)),
        )

    def _seed_covariance(self) -> Floats:
        return self._declared + 1e-8 * np.eye(3)
