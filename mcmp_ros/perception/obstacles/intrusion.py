"""Somebody within the robot's outline, where returns are otherwise taken for its own body."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.sources.deskewing import DeskewedScan

_LEAST_BEAMS = 3
_SAME_BEAM = 2.5  # spacings
_LOAD = 60.0  # s after which what has stayed there is taken for part of the robot


class Intrusion:
    """`place` is in the base frame, or None. The body's own returns are those from when nobody was near."""

    def __init__(self) -> None:
        self.place: complex | None = None
        self._own: Floats | None = None
        self._since = math.inf

    def observe(self, deskewed: DeskewedScan, is_anybody_near: bool) -> None:
        bearings = np.angle(deskewed.within - deskewed.origin)
        may_intrude = (is_anybody_near or self.place is not None) and deskewed.time < self._since + _LOAD
        if self._own is None or not may_intrude:
            self._own, self.place, self._since = bearings, None, math.inf
            return
        apart = np.abs(np.angle(np.exp(1j * (bearings[:, None] - self._own)))).min(axis=1, initial=math.pi)
        foreign = deskewed.within[apart > _SAME_BEAM * deskewed.spacing]
        if len(foreign) < _LEAST_BEAMS:
            self.place, self._since = None, math.inf
        else:
            self.place, self._since = complex(foreign.mean()), min(self._since, deskewed.time)
