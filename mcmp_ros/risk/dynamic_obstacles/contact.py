"""The probability that a mover touches a robot which keeps to a timetable.

A mover's error keeps its direction, and grows with its scale. The errors that lead to a contact at one time
are then a disc, and the probability of the union of those discs is integrated exactly along rays.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles, survival
from mcmp_ros.settings import MoverSettings, RobotSettings

_RAYS = np.exp(1j * math.tau * (np.arange(48) + 0.5) / 48)
_MOST_TIMES = 12
_SPACING, _MOST_ALONG = 0.3, 4  # m between the points on a side of the hull, and points
_NEGLIGIBLE = 1e-4  # Of movers.alpha. A mover that is less likely to come near gets a simple bound.


class Timetable(NamedTuple):
    """The robot's x, y and yaw at each of `times`, for as long as it moves."""

    times: Floats
    poses: Floats

    @classmethod
    def of(cls, start: float, dt: float, poses: Floats) -> "Timetable":
        if len(poses) < 2 or np.ptp(poses, axis=0).max() < 1e-9:
            return cls(np.zeros(0), poses[:0])
        kept = np.unique(np.linspace(0, len(poses) - 1, _MOST_TIMES).round().astype(int))
        return cls(start + dt * kept, poses[kept])


class Hull(NamedTuple):
    """All within `radius` of a closed line through `points`, x + iy in the base frame, `spacing` apart."""

    points: Floats
    spacing: float
    radius: float

    @classmethod
    def disc(cls, radius: float) -> "Hull":
        return cls(np.zeros(1, complex), 0.0, radius)

    @classmethod
    def of(cls, robot: RobotSettings) -> "Hull":
        """The rectangle or the disc round the body, whichever is smaller."""
        outline, radius = robot.outline, robot.planning_radius
        if outline is None or np.ptp(outline, axis=0).prod() > math.pi * radius**2:
            return cls.disc(radius)
        (back, right), (front, left) = outline.min(axis=0), outline.max(axis=0)
        corners = np.array([front + 1j * left, back + 1j * left, back + 1j * right, front + 1j * right])
        edges = np.roll(corners, -1) - corners
        counts = np.minimum(np.ceil(np.abs(edges) / _SPACING), _MOST_ALONG).astype(int)
        sides = [corners[side] + edges[side] * np.arange(count) / count for side, count in enumerate(counts)]
        return cls(np.concatenate(sides), float((np.abs(edges) / counts).max()), 0.0)

    @property
    def half_width(self) -> float:
        return float(np.abs(self.points.imag).max()) + self.radius


class ContactRisk:
    """For one body. Each method gives a probability for each mover. `variance` is the robot's own."""

    def __init__(self, hull: Hull, settings: MoverSettings) -> None:
        self._hull, self._settings = hull, settings

    def of(
        self,
        movers: DynamicObstacles,
        timetable: Timetable,
        variance: float,
        margin: float = 0.0,
        enough: float = 0.0,
    ) -> Floats:
        """Of coming within `margin` of each, or a quick upper bound where that is small `enough`."""
        centres, radii = self._discs(movers, timetable, variance, margin)
        risks = survival(_nearest(centres, radii), self._settings.tail)
        near = risks > enough
        risks[near] = self._union(centres[near], radii[near])
        return risks

    def added(self, movers: DynamicObstacles, new: Timetable, old: Timetable, variance: float) -> Floats:
        """Of a contact on the `new` timetable that the `old` one would have avoided."""
        ours, theirs = self._discs(movers, new, variance), self._discs(movers, old, variance)
        risks = survival(_nearest(*ours), self._settings.tail)
        near = risks > _NEGLIGIBLE * self._settings.alpha
        both = (np.hstack([first[near], second[near]]) for first, second in zip(ours, theirs, strict=True))
        risks[near] = np.maximum(self._union(*both) - self._union(theirs[0][near], theirs[1][near]), 0.0)
        return risks

    def _discs(
        self, movers: DynamicObstacles, timetable: Timetable, variance: float, margin: float = 0.0
    ) -> tuple[Floats, Floats]:
        """The errors of scale 1 that lead to a contact, as centres and radii of shape (movers, discs)."""
        times, poses = timetable
        if len(times) == 0 or len(movers) == 0:
            return np.zeros((len(movers), 0), complex), np.zeros((len(movers), 0))
        body = poses[:, :1] + 1j * poses[:, 1:2] + np.exp(1j * poses[:, 2:]) * self._hull.points
        offsets = body - movers.places_at(times)[:, :, None]
        strides = np.abs(np.diff(offsets, axis=1)).max(axis=1, keepdims=True)
        # The discs also cover what lies between the hull's points, and between the times.
        between = np.hypot(self._hull.spacing, strides) / 2
        radii = np.hypot(movers.radii[:, None, None] + self._hull.radius + margin, between)
        scales = movers.scales_at(times, self._settings, variance)[:, :, None]
        return (offsets / scales).reshape(len(movers), -1), (radii / scales).reshape(len(movers), -1)

    def _union(self, centres: Floats, radii: Floats) -> Floats:
        if centres.size == 0:
            return np.zeros(len(centres))
        nearest = np.take_along_axis(centres, (np.abs(centres) - radii).argmin(axis=1)[:, None], axis=1)
        # The rays close up towards the nearest disc, which may be small and far.
        angles = np.angle(_RAYS) - 0.8 * _RAYS.imag
        weights = (1 - 0.8 * _RAYS.real) / len(_RAYS)
        local = centres[:, None] * np.exp(-1j * (np.angle(nearest) + angles))[:, :, None]
        halves = np.sqrt(np.maximum(radii[:, None] ** 2 - local.imag**2, 0.0))
        entries, exits = np.maximum(local.real - halves, 0.0), np.maximum(local.real + halves, 0.0)
        # Sorted apart, the ends still bound the same union.
        entries, exits = np.sort(entries, axis=2), np.sort(exits, axis=2)
        entries[:, :, 1:] = np.maximum(entries[:, :, 1:], exits[:, :, :-1])
        tail = self._settings.tail
        return (survival(entries, tail) - survival(exits, tail)).sum(axis=2) @ weights


def _nearest(centres: Floats, radii: Floats) -> Floats:
    """The shortest error that leads to a contact."""
    return np.maximum((np.abs(centres) - radii).min(axis=1, initial=math.inf), 0.0)
