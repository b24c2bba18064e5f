"""A simulated lidar at the origin of the base frame."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.settings import LidarSettings
from mcmp_ros.sim.crowd import Crowd
from mcmp_ros.sim.scene import Scene
from mcmp_ros.world.se2 import wrapped

_MOST_AT_ONCE = 8  # scans. Older ones are dropped, as from a driver's queue.
_ROUNDING = 1e-6  # Of a period.


class SimulatedLidar:
    """Takes a scan every `lidar.period`, all beams at one instant, with white noise on the ranges."""

    def __init__(self, lidar: LidarSettings, rng: np.random.Generator, crowd: Crowd | None = None) -> None:
        self._lidar, self._rng, self._crowd = lidar, rng, crowd
        self._spacing = min(lidar.field_of_view, math.tau) / lidar.beams
        self._angles = (np.arange(lidar.beams) - (lidar.beams - 1) / 2) * self._spacing
        self._last: tuple[float, Floats] | None = None
        self._first_time, self._taken = 0.0, 0

    def scans(self, scene: Scene, time: float, pose: Floats) -> list[Scan]:
        """Those due since the last call, on the way to `pose`. A clock that goes back starts it again."""
        if self._last is None or time < self._last[0]:
            self._last, self._first_time, self._taken = (time, pose), time, 0
        (before, origin), period = self._last, self._lidar.period
        due = math.floor((time - self._first_time) / period + _ROUNDING) + 1
        motion = np.append(pose[:2] - origin[:2], wrapped(pose[2] - origin[2]))
        scans = []
        for number in range(max(self._taken, due - _MOST_AT_ONCE), due):
            moment = min(self._first_time + number * period, time)
            share = (moment - before) / (time - before) if time > before else 1.0
            scans.append(self._scan(scene, moment, origin + share * motion))
        self._last, self._taken = (time, pose), due
        return scans

    def _scan(self, scene: Scene, time: float, pose: Floats) -> Scan:
        lidar = self._lidar
        ranges = scene.ranges(pose, self._angles, lidar.range)
        if self._crowd:
            ranges = np.minimum(ranges, self._crowd.ranges(pose, self._angles, time))
        ranges += lidar.noise * self._rng.standard_normal(lidar.beams)
        ranges[ranges > lidar.range] = math.inf
        ranges[ranges <= 0] = -math.inf  # Too near to measure, as in REP 117.
        return Scan(time, ranges, float(self._angles[0]), self._spacing, lidar.range, np.zeros(3), 0.0, 0.0)
