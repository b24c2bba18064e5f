"""The true state of a shift: the floor, the base, its sensors and the clock."""

import math
from collections import deque

import numpy as np

from .base import TICK, Base
from .geometry import Floats, Pose
from .lidars import Scan
from .localiser import Localiser
from .reach import Reach
from .scene import Scene

_HISTORY = 30  # ticks, which outlast the slowest sweep
_LONGEST_STALL = 0.2  # s


class Simulator:
    def __init__(self, scene: Scene) -> None:
        self.scene, draws, start = scene, scene.draws, scene.spots[0]
        self.floor = scene.building.solid  # with the boxes
        self.solid = self.floor.copy()  # with the doors that are shut too
        self.reach = Reach(self.floor, scene.robot.body)
        self.base = Base(scene.robot, scene.base_errors, start.pose, draws.stream("wheels"))
        self.localiser = Localiser(scene.localiser_errors, scene.map, start.pose, draws.stream("localiser"))
        self.is_lidar_covered = False
        self.is_touching = False
        self.driven = 0.0  # m
        self._ticks = 0
        self._history = deque([start.pose] * _HISTORY, maxlen=_HISTORY)
        self._scans: deque[tuple[float, Scan]] = deque()  # with the times at which they come
        self._beams, self._steps = draws.stream("beams"), draws.stream("steps")

    @property
    def time(self) -> float:
        return self._ticks * TICK

    @property
    def stopping_distance(self) -> float:
        """From the axle to the nearest obstacle that it can see, react to and stop before, at top speed."""
        robot, errors, lidar = self.scene.robot, self.scene.base_errors, self.scene.lidar
        speed = robot.max_speed * errors.wheel_scale
        seeing = 3 * lidar.period + lidar.stamp_lateness
        reacting = robot.period + _LONGEST_STALL + errors.delay + errors.lag
        return robot.body.radius + speed * (seeing + reacting) + speed**2 / (2 * robot.max_acceleration) + 0.2

    def place(self, pose: Pose) -> None:
        """Put the robot there by hand, and tell its localiser."""
        self.base.place(pose)
        self.localiser.place(pose)
        self._history.extend([pose] * _HISTORY)
        self._scans.clear()
        self.is_touching = False

    def take_scans(self) -> list[Scan]:
        scans = []
        while self._scans and self._scans[0][0] <= self.time:
            scans.append(self._scans.popleft()[1])
        return scans

    def advance(self) -> None:
        """To the next control step, which may be late, or to a contact."""
        errors, period = self.scene.base_errors, self.scene.robot.period
        jitter, chance, stall = self._steps.exponential(errors.jitter), *self._steps.random(2)
        lateness = jitter + (chance < errors.stall_rate * period) * stall * _LONGEST_STALL
        ticks = round(period / TICK)
        due = (self._ticks // ticks + 1) * ticks + round(min(lateness, _LONGEST_STALL) / TICK)
        while self._ticks < due and not self.is_touching:
            self._tick()

    def _tick(self) -> None:
        base, lidar, before = self.base, self.scene.lidar, self.base.pose
        base.advance()
        self._ticks += 1
        self.driven += math.dist(before[:2], base.pose[:2])
        self.is_touching = self.scene.robot.body.touches(self.solid, base.pose)
        self.localiser.advance(base.wheels, base.pose)
        self._history.append(base.pose)
        if self._ticks % round(lidar.period / TICK) == 0:
            scan = lidar.scan(self.solid, self.time, self._poses_at, self._beams)
            if self.is_lidar_covered:
                scan.ranges[:] = lidar.no_return
            self._scans.append((self.time + lidar.stamp_lateness, scan))

    def _poses_at(self, times: Floats) -> Floats:
        known = self.time - TICK * np.arange(_HISTORY)[::-1]
        return np.array([np.interp(times, known, each) for each in np.transpose(self._history)])
