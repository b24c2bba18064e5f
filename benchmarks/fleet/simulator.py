"""The true state of a shift: the floor, the base, its sensors and the clock."""

import math
from collections import deque

import numpy as np

from .base import TICK, Base
from .cameras import Points
from .geometry import Floats, Pose
from .lidars import Scan
from .localiser import Localiser
from .reach import Reach
from .scene import Scene

_HISTORY = 30  # ticks, which outlast the slowest sweep
_LONGEST_STALL, _CAMERA_LATENCY = 0.2, 0.05  # s


class Simulator:
    def __init__(self, scene: Scene) -> None:
        self.scene, draws, start = scene, scene.draws, scene.spots[0]
        self.floor = scene.building.solid  # with the boxes
        self.solid = self.floor.copy()  # with the doors that are shut too
        self.body = scene.robot.body  # with the cart that it carries
        self.lidars = [lidar for lidar in (scene.lidar, scene.rear_lidar) if lidar]
        self.reach = Reach(self.floor, self.body)
        self.base = Base(scene.robot, scene.base_errors, start.pose, draws.stream("wheels"))
        self.localiser = Localiser(scene.localiser_errors, scene.map, start.pose, draws.stream("localiser"))
        self.is_lidar_covered = False
        self.is_touching = False
        self.driven = 0.0  # m
        self._ticks = 0
        self._history = deque([start.pose] * _HISTORY, maxlen=_HISTORY)
        self._readings: list[tuple[float, Scan | Points]] = []  # with the times at which they come
        self._beams, self._steps = draws.stream("beams"), draws.stream("steps")
        self._pixels = draws.stream("pixels")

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
        return self.body.radius + speed * (seeing + reacting) + speed**2 / (2 * robot.max_acceleration) + 0.2

    def place(self, pose: Pose) -> None:
        """Put the robot there by hand, and tell its localiser."""
        self.base.place(pose)
        self.localiser.place(pose)
        self._history.extend([pose] * _HISTORY)
        self._readings.clear()
        self.is_touching = False

    def take_readings(self) -> list[Scan | Points]:
        readings = [reading for due, reading in self._readings if due <= self.time]
        self._readings = [each for each in self._readings if each[0] > self.time]
        return readings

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
        base, camera, heights, before = self.base, self.scene.camera, self.scene.heights, self.base.pose
        base.advance()
        self._ticks += 1
        self.driven += math.dist(before[:2], base.pose[:2])
        self.is_touching = self.body.touches(self.solid, base.pose)
        self.localiser.advance(base.wheels, base.pose)
        self._history.append(base.pose)
        for lidar in self.lidars:
            if self._ticks % round(lidar.period / TICK) == 0:
                seen = self.solid > heights.hidden if camera else self.solid
                scan = lidar.scan(seen, self.time, self._poses_at, self._beams)
                if self.is_lidar_covered and lidar is self.lidars[0]:
                    scan.ranges[:] = lidar.no_return
                self._readings.append((self.time + lidar.stamp_lateness, scan))
        if camera and self._ticks % round(camera.period / TICK) == 0:
            points = camera.look(self.solid, heights, self.time, base.pose, self._pixels)
            self._readings.append((self.time + _CAMERA_LATENCY, points))

    def _poses_at(self, times: Floats) -> Floats:
        known = self.time - TICK * np.arange(_HISTORY)[::-1]
        return np.array([np.interp(times, known, each) for each in np.transpose(self._history)])
