"""The BARN challenge's Jackal among its cylinders. It uses nothing of the package."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.common import independent
from benchmarks.nav2.amcl_robot import Array

wheeled, scanning = independent("wheeled"), independent("scanning")
JACKAL = independent("scanning_cases").JACKAL


class Jackal:
    """As `DriftingRobot`, but its odometry is exact."""

    def __init__(self, cylinders: Array, pose: Array, rng: np.random.Generator) -> None:
        self._base, self._scene = wheeled.Base(JACKAL, pose, rng), scanning.Scene(discs=cylinders)
        self._body, self.lidar = wheeled.Body(JACKAL, self._scene.obstacles), scanning.Lidar(JACKAL, rng)
        self.pose, self.twist = np.array(pose), np.zeros(3)

    @property
    def odometry(self) -> Array:
        return self.pose

    def step(self, command: tuple[float, float, float]) -> bool:
        track = self._base.step(command, pushed=any(command))[:, :, 0]
        self.pose, self.twist = track[:, -1], self._base.twist[:, 0]
        return bool(self._body.within(track).any())

    def scan(self) -> NDArray[np.float32]:
        return self.lidar.scan(self, self.pose)[0].astype(np.float32)

    def ranges(self, origin: complex, angles: Array, reach: float) -> Array:
        """As `Scene.ranges`, but each cylinder is tried only against the beams that it subtends."""
        x, y, radii = self._scene.discs.T
        centres, step = (x + 1j * y - origin) * np.exp(-1j * angles.mean()), angles[1] - angles[0]
        middles = np.angle(centres) / step + (len(angles) - 1) / 2
        halves = np.arcsin(np.minimum(radii / np.abs(centres), 1.0)) / step
        first, last = (
            np.ceil(middles - halves).clip(0),
            np.floor(middles + halves).clip(None, len(angles) - 1),
        )
        counts = (last - first + 1).clip(0).astype(int)
        disc = np.repeat(np.arange(len(counts)), counts)
        beam = (first[disc] + np.arange(len(disc)) - (np.cumsum(counts) - counts)[disc]).astype(int)
        seen = centres[disc] * np.exp(-1j * (angles[beam] - angles.mean()))
        found = np.full(len(angles), np.inf)
        np.minimum.at(found, beam, seen.real - np.sqrt((radii[disc] ** 2 - seen.imag**2).clip(0)))
        return np.where(found < reach, found, np.inf)
