"""A 3D lidar or a depth camera, as a range source. Its scan has the nearest obstacle at any height."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import Beams
from mcmp_ros.perception.sources.cloud import Cloud
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan, deskewed
from mcmp_ros.perception.sources.floor import heights_above_floor
from mcmp_ros.perception.sources.range_image import RangeImage
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.settings import RULES, Settings
from mcmp_ros.world.coverage import View
from mcmp_ros.world.footprint import Footprint

_ROUGH, _ROUGHER = 0.03, 0.01  # m above the floor that is still floor, and for each metre of range
_JUTTING = 0.02  # m by which noise takes points of the body outside its outline
_LAYER = 0.02  # m
_FINEST, _COARSEST, _PATCH = np.radians([0.5, 2.0, 4.0])  # between columns, and for measuring the density
_CELL, _DEEPEST = 0.06, 8.0  # m: the spacing of the places behind the nearest, and how far off they are taken
_ROW = 1 << 20  # between the numbers of two squares that lie above each other
_NEIGHBOURS = np.array([across + up * _ROW for across in (-1, 0, 1) for up in (-1, 0, 1) if across or up])
_FEWEST = 50  # points
_TOO_NEAR = 0.6  # m, within which a depth camera may show nothing of a wall
_AHEAD = View(np.array([[0.0, 0.0, 0.0, _DEEPEST, -0.5, 1.0]]))


class CloudSensor(RangeSource[Cloud]):
    rank = 1

    def __init__(self, name: str, settings: Settings, body: Footprint) -> None:
        super().__init__(name, settings, body)
        self._height, self._count, self._is_never_empty = settings.robot.height, 0, False
        self._reach = self._widest = 0.0
        self._watched: Flags | bool = False
        self._origin = 0j
        self._blank_from, self._way = np.zeros(2), 0.0  # Where the wheels had it go blank, and how far off.

    @property
    def view(self) -> View:
        """All that it has ever shown something in. Until then it is taken to look ahead."""
        return self.latest.view_over(np.asarray(self._watched)) if self.latest else _AHEAD

    def may_be_too_near(self, obstacles: Floats, now: float) -> bool:
        """That holds only until the robot has gone far enough to see past them."""
        is_blank = now - self._blank_time <= self.timeout and self._way < _TOO_NEAR
        return is_blank and bool((np.abs(obstacles - self._origin) < _TOO_NEAR).any())

    def _read(self, reading: Cloud, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan:
        (x, y, _), origin = reading.origin.tolist(), reading.origin
        place = wheels.pose_at(reading.time)[:2]
        if self._blank_time <= (self.latest.time if self.latest else -math.inf):
            self._blank_from, self._way = place, 0.0
        self._origin, self._way = complex(x, y), max(self._way, math.dist(place, self._blank_from))
        points = self._without_body(reading.points)
        east, north = points[:, 0] - x, points[:, 1] - y
        distances, bearings = np.sqrt(east**2 + north**2), np.arctan2(north, east)
        (heights, has_floor), z = heights_above_floor(points, distances), points[:, 2]
        if not self._count and len(points) >= _FEWEST:
            self._count = _columns_for(bearings, np.arctan2(z - origin[2], distances))
        count = self._count or round(math.tau / _COARSEST)
        columns = ((bearings / math.tau + 0.5) * count).astype(int) % count

        (lowest, highest), (nearest, farthest) = reading.heights, reading.ranges
        is_floor, highest = heights < _ROUGH + _ROUGHER * distances, min(highest, self._height)
        is_obstacle = ~is_floor & (heights >= lowest) & (heights <= highest)
        is_obstacle &= (distances >= nearest) & (distances <= farthest)
        self._is_never_empty |= reading.is_void or has_floor
        clear = np.zeros(count, distances.dtype)
        np.maximum.at(clear, columns, distances * (heights <= highest))
        clear = np.minimum(clear, min(farthest, RULES["lidar.range"].high))
        ranges, spans, noise = _nearest_surfaces(
            count, *(each[is_obstacle] for each in (columns, distances, z))
        )
        is_behind = is_obstacle & (distances > ranges[columns] + _CELL) & (distances < _DEEPEST)
        image = RangeImage(
            origin, count, columns, distances, z, is_floor, spans, *_occupied(points[is_behind])
        )

        is_return, step, never = ranges <= clear + _LAYER, math.tau / count, np.zeros(count, bool)
        self._reach = max(self._reach, float(clear.max()), self.body.outer_radius)
        self._widest, noise = (
            max(self._widest, float(np.count_nonzero(clear))),
            max(noise, self._stated.noise),
        )
        beams = Beams(
            np.where(is_return, ranges, clear), is_return, ~is_return & (clear > 0), never, ~never,
            self._reach, noise,
        )  # fmt: skip
        self._describe(beams, self._widest, step)
        mount = np.array([x, y, 0.0])
        scan = Scan(reading.time, beams.ranges, step / 2 - math.pi, step, self._reach, mount, nearest, 0.0)
        rays = replace(deskewed(scan, beams, wheels, calibration), image=image)
        self._watched = self._watched | (rays.sight > 0)
        return rays

    def _is_blank(self, rays: DeskewedScan, expected: Callable[[], Floats]) -> bool:
        """A cloud that has been cut down to its obstacles is rightly empty."""
        return self._is_never_empty and super()._is_blank(rays, lambda: rays.returns[:0])

    def _without_body(self, points: Floats) -> Floats:
        is_own = points[:, 0] ** 2 + points[:, 1] ** 2 < (self.body.outer_radius + _JUTTING) ** 2
        if not is_own.any():
            return points
        is_own[is_own] = self.body.distances(points[is_own, :2] @ [1, 1j]) <= _JUTTING
        return points[~is_own]


def _columns_for(bearings: Floats, elevations: Floats) -> int:
    """So many to the turn that each has a ray at about every elevation."""
    patches = len(np.unique(np.round(bearings / _PATCH) + 1j * np.round(elevations / _PATCH)))
    return round(math.tau / np.clip(1.2 * _PATCH * math.sqrt(patches / len(bearings)), _FINEST, _COARSEST))


def _nearest_surfaces(
    count: int, columns: Integers, distances: Floats, z: Floats
) -> tuple[Floats, Floats, float]:
    """In each column the range of the nearest obstacle and its span, and the noise of a range at 1 m.

    The nearest of many noisy points would thicken a wall. So the layers that agree with it are averaged.
    """
    ranges, spans = np.full(count, np.inf), np.zeros(count, complex)
    if len(columns) == 0:
        return ranges, spans, 0.0
    layers = ((z - z.min()) / _LAYER).astype(int)
    depth = int(layers.max()) + 1
    cells = np.full(count * depth, np.inf, distances.dtype)
    np.minimum.at(cells, columns * depth + layers, distances)
    taken = np.flatnonzero(np.isfinite(cells))
    values, owners = cells[taken], taken // depth
    is_next: Flags = np.diff(owners) == 0
    steps = np.abs(np.diff(values) / values[1:])[is_next]
    noise = (
        min(float(np.median(steps)) / (ndtri(0.75) * math.sqrt(2)), 0.02) if len(steps) >= _FEWEST else 0.0
    )
    starts = np.flatnonzero(np.append(True, ~is_next))
    ranges[owners[starts]] = np.minimum.reduceat(values, starts)
    agrees = values <= ranges[owners] * (1 + 4 * noise) + 0.002
    ranges[owners[starts]] = np.add.reduceat(values * agrees, starts) / np.add.reduceat(agrees, starts)

    is_there = distances <= ranges[columns] + _CELL / 2
    spans.real, spans.imag = _extremes(columns[is_there], z[is_there], count)
    return ranges, spans, noise


def _occupied(points: Floats) -> tuple[Floats, Floats]:
    """The mean place and the span in each square of the floor that has such points, but for strays."""
    numbers = np.floor(points[:, :2] / _CELL).astype(int) @ [1, _ROW]
    squares, owners, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    x, y = (np.bincount(owners, points[:, axis], len(counts)) / counts for axis in (0, 1))
    low, high = _extremes(owners, points[:, 2], len(counts))
    is_kept = (counts > 1) | np.isin(squares[:, None] + _NEIGHBOURS, squares).any(axis=1)
    return (x + 1j * y)[is_kept], (low + 1j * high)[is_kept]


def _extremes(groups: Integers, values: Floats, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each group, or zero for one that is empty."""
    low, high = np.full(count, np.inf, values.dtype), np.full(count, -np.inf, values.dtype)
    np.minimum.at(low, groups, values)
    np.maximum.at(high, groups, values)
    return np.where(low <= high, low, 0.0), np.where(low <= high, high, 0.0)
