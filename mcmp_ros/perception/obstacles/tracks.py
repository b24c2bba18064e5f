"""Movers as the lidar sees them: a Kalman filter of constant velocity for each thing of a person's size."""

import itertools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.obstacles.blobs import Blob, blobs_of
from mcmp_ros.perception.obstacles.history import LOOK_BACK, THROUGH, ScanHistory, is_passed
from mcmp_ros.perception.obstacles.intrusion import Intrusion
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.risk.dynamic_obstacles.prediction import STANDING_SPEED, DynamicObstacles
from mcmp_ros.settings import Settings
from mcmp_ros.world.se2 import placed, placed_point, seen_from

_ACCELERATION = 0.15  # m²/s³, its intensity
_NEW_SPEED = 0.9  # m/s: the deviation of each component, for one that has just come into view
_GATE, _LEAST_GATE = 3.5, 0.25  # standard deviations, and m
_MOST_RETURNS, _CONVINCING = 6, 12  # beyond the first: that count in a scan, and that show motion
_SETTLING = 0.5  # s after which a thing that has not moved is remembered as an obstacle
_AT_BODY = 2.0  # times movers.timeout, that one who may be against the body is kept
_PARKED = 3.0  # s at rest, after which one that has moved is remembered too
_POST = 0.09  # m. Nobody's radius is less.
_WALKED = 0.25  # m
_REACH = 4.0  # s at robot.speed, and 4.5 m more: how far off movers are tracked


@dataclass(eq=False)
class _Track:
    """Both axes share the `covariance` of place and velocity. `trail` has returns of it, with their times."""

    name: int
    time: float
    place: complex
    velocity: complex
    covariance: Floats
    born: float
    origin: complex
    moved_at: float
    trail: deque[tuple[float, Floats]]
    radius: float  # The largest that it has shown.
    evidence: float = 0.0
    has_moved: bool = False
    is_part: bool = False

    def predicted(self, time: float) -> tuple[complex, Floats]:
        elapsed = time - self.time
        A, noise = np.array([[1.0, elapsed], [0.0, 1.0]]), [[elapsed**2 / 3, elapsed / 2], [elapsed / 2, 1.0]]
        return (
            self.place + self.velocity * elapsed,
            A @ self.covariance @ A.T + _ACCELERATION * elapsed * np.array(noise),
        )

    def update(self, time: float, blob: Blob) -> None:
        place, covariance = self.predicted(time)
        gain = covariance[0] / (covariance[0, 0] + blob.variance)
        self.place, self.velocity = (
            place + gain[0] * (blob.centre - place),
            self.velocity + gain[1] * (blob.centre - place),
        )
        self.time, self.covariance, self.is_part = (
            time,
            covariance - np.outer(gain, covariance[0]),
            blob.is_part,
        )
        self.radius = max(self.radius, blob.radius)
        if abs(self.velocity) >= 1.5 * STANDING_SPEED:
            self.moved_at = time


class ObstacleTracks:
    """A thing has moved once it has left one place for another, as several scans show.

    Its centre alone would not tell, since that of a table seems to move as the robot goes by. Until then one
    that stands alone is taken for a person who may set off, and a part of something long for a wall.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings, self._names = settings.movers, itertools.count()
        self.set_radius(settings.robot.planning_radius)
        self._reach = _REACH * settings.robot.speed + 4.5
        self.forget()

    def set_radius(self, radius: float) -> None:
        """That of the disc which covers the body. What is within the body from now on is its own."""
        self._touching, self._near = (
            0.8 * radius + self._settings.radius / 2,
            radius + 2 * self._settings.radius,
        )
        self._intrusion = Intrusion()

    def forget(self) -> None:
        self._tracks: list[_Track] = []
        self._intruders: list[tuple[complex, ...]] = []  # At most one, as a row of `movers`.
        self.is_walking = np.zeros(0, dtype=bool)  # For each return of the last scan.
        self._history = ScanHistory()

    def carry(self, before: Floats, after: Floats) -> None:
        """The robot's pose has jumped, and the movers go with it."""
        self._history = ScanHistory()
        for track in self._tracks:
            track.place, track.origin = placed(
                after, seen_from(before, np.array([track.place, track.origin]))
            )
            track.velocity *= np.exp(1j * (after[2] - before[2]))
            track.trail.clear()

    def observe_body(self, deskewed: DeskewedScan, pose: Floats) -> None:
        """Take the returns from within the outline, also of a scan that has no others."""
        time, robot = deskewed.time, complex(*pose[:2])
        self._intrusion.observe(deskewed, any(abs(each.place - robot) < self._near for each in self._watched))
        self._intruders = []
        if self._intrusion.place is not None:
            place = placed_point(pose, self._intrusion.place)
            self._intruders = [(time, place, 0j, self._settings.radius, 0.0, 0.0, time)]

    def observe(self, deskewed: DeskewedScan, pose: Floats, is_news: Flags, obstacles: Floats) -> Flags:
        """Take a scan from `pose`, and tell which of its returns are not to be remembered.

        Returns that are news may be movers. What turns up at remembered `obstacles` is known to stand.
        """
        points, origin, time = (
            placed(pose, deskewed.returns),
            placed_point(pose, deskewed.origin),
            deskewed.time,
        )
        is_near = is_news & (np.abs(points - origin) < self._reach)
        blobs = blobs_of(points, is_near, origin, deskewed.spacing, self._settings.radius)
        was_free, was_taken = self._history.of(points, is_near, time)

        owners, is_mover = self._owners(blobs, time), is_news & ~is_near
        self.is_walking = np.zeros(len(points), dtype=bool)
        for index, blob in enumerate(blobs):
            own, track = points[blob.members], owners.get(index)
            has_entered = _mostly(was_free[blob.members] > was_taken[blob.members])
            if track is None:
                if (blob.is_part and not has_entered) or len(own) < 2:
                    continue
                is_known = not has_entered and np.abs(obstacles - own[len(own) // 2]).min(initial=1.0) < 0.05
                track = self._begin(time, blob, is_known)
            elif not self._is_at_body(track, time, origin):
                track.update(time, blob)
            track.trail.append((time, own))
            while len(track.trail) > 1 and track.trail[1][0] <= time - LOOK_BACK:
                track.trail.popleft()
            if not track.has_moved and abs(track.place - track.origin) > _WALKED / 2:
                _weigh_motion(track, deskewed, pose, has_entered, was_taken[blob.members])
            self.is_walking[blob.members] = track.has_moved and track.moved_at == time
            is_mover[blob.members] = (
                has_entered
                or time - track.born < _SETTLING
                or (track.has_moved and time - track.moved_at < _PARKED)
            )
        self._history.add(deskewed, pose, points[~self.is_walking])
        self._tracks = [track for track in self._tracks if self._lives_on(track, deskewed, pose)]
        return is_mover

    @property
    def names(self) -> list[int | None]:
        """Of the `movers`, or None for one that has not been seen to move."""
        names = [track.name if track.has_moved else None for track in self._watched]
        return names + [None] * len(self._intruders)

    @property
    def movers(self) -> DynamicObstacles:
        rows = []
        for track in self._watched:
            is_still = not track.has_moved and track.time - track.born >= _SETTLING
            velocity, (place_variance, velocity_variance) = track.velocity, track.covariance.diagonal()
            # What the filter expects of its own process noise is in movers.spread already.
            velocity_variance = max(velocity_variance - 0.25 * _ACCELERATION, 0.0)
            velocity, velocity_variance, moved_at = (
                (0j, 0.0, track.born) if is_still else (velocity, velocity_variance, track.moved_at)
            )
            radius = min(track.radius + 0.02, self._settings.radius) if is_still else self._settings.radius
            rows.append(
                (track.time, track.place, velocity, radius, place_variance, velocity_variance, moved_at)
            )
        return DynamicObstacles.of([*rows, *self._intruders])

    @property
    def _watched(self) -> list[_Track]:
        return [
            track
            for track in self._tracks
            if track.has_moved
            or (not track.is_part and track.radius > _POST)
            or track.time - track.born < _SETTLING
        ]

    def _owners(self, blobs: list[Blob], time: float) -> dict[int, _Track]:
        """The track that goes on with each blob, by the likeliest assignment."""
        if not (blobs and self._tracks):
            return {}
        places, covariances = zip(*(track.predicted(time) for track in self._tracks), strict=True)
        distances = np.abs(np.array([blob.centre for blob in blobs])[:, None] - np.array(places))
        variances = np.array([blob.variance for blob in blobs])[:, None] + np.array(covariances)[:, 0, 0]
        is_possible = distances < np.maximum(_GATE * np.sqrt(variances), _LEAST_GATE)
        costs = np.where(is_possible, distances**2 / (2 * variances) + np.log(variances), 1e6)
        pairs = zip(*linear_sum_assignment(costs), strict=True)
        return {blob: self._tracks[track] for blob, track in pairs if is_possible[blob, track]}

    def _begin(self, time: float, blob: Blob, is_known: bool) -> _Track:
        covariance, born = np.diag([blob.variance, _NEW_SPEED**2]), time - 2 * _SETTLING * is_known
        track = _Track(
            next(self._names),
            time,
            blob.centre,
            0j,
            covariance,
            born,
            blob.centre,
            born,
            deque(maxlen=64),
            blob.radius,
        )
        track.is_part = blob.is_part
        self._tracks.append(track)
        return track

    def _is_at_body(self, track: _Track, time: float, robot: complex) -> bool:
        """Returns from within the robot's outline are dropped, so the rest of one who is there misleads."""
        return track.has_moved and abs(track.predicted(time)[0] - robot) < self._touching

    def _lives_on(self, track: _Track, deskewed: DeskewedScan, pose: Floats) -> bool:
        """One that is out of view goes on as predicted for movers.timeout, unless its place is seen empty."""
        unseen = deskewed.time - track.time
        if unseen == 0 or (
            unseen < _AT_BODY * self._settings.timeout
            and self._is_at_body(track, deskewed.time, complex(*pose[:2]))
        ):
            return True
        patience = self._settings.timeout if track.has_moved else min(track.time - track.born, _SETTLING)
        around = track.predicted(deskewed.time)[0] + self._settings.radius / 2 * np.exp(
            0.5j * math.pi * np.arange(4)
        )
        return unseen <= patience and not is_passed(deskewed, pose, around).all()


def _weigh_motion(
    track: _Track, deskewed: DeskewedScan, pose: Floats, has_entered: bool, was_taken: Flags
) -> None:
    """A beam must have passed through the one place or the other, and neither may hold something still.

    Dark and thin things come and go, and walls show more of themselves as the robot drives along them.
    """
    before = track.trail[0][1]
    distances, nearer, farther, _ = deskewed.bracket(seen_from(pose, before))
    is_still_there = np.minimum(np.abs(nearer - distances), np.abs(farther - distances)) < THROUGH / 2
    is_shown = has_entered or _mostly(is_passed(deskewed, pose, before))
    count = min(int((~was_taken).sum()), int((~is_still_there).sum()), _MOST_RETURNS)
    is_moving = is_shown and _mostly(~was_taken) and _mostly(~is_still_there) and track.moved_at == track.time
    track.evidence = track.evidence + count - 1 if is_moving else track.evidence / 2
    track.has_moved = track.evidence >= _CONVINCING


def _mostly(flags: Flags) -> bool:
    return int(flags.sum()) >= max(2, 0.3 * len(flags))
