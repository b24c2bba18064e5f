"""The BARN challenge's Jackal among its cylinders. It uses nothing of the package."""

import numpy as np
from numpy.typing import NDArray

from benchmarks.amcl_robot import Array
from benchmarks.common import independent

wheeled, scanning = independent("wheeled"), independent("scanning")
JACKAL = independent("scanning_cases").JACKAL


class Jackal:
    """As `Burger`, but its odometry is exact."""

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
        return self.lidar.scan(self._scene, self.pose)[0].astype(np.float32)
