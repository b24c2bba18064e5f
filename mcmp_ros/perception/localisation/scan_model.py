"""How a real scan differs from a real map. Its sizes are learnt.

A return either agrees with a mapped surface, up to an error that has Student's t distribution, or the
building has changed. A score is the logarithm of how much likelier a scan is from a pose than from an
unrelated place.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.localisability import STRAINED

DECISIVE = math.log(1000)
"""The score, or the difference of two, that settles a question."""

_TAIL = 4.0  # degrees of freedom
_PEAK = 0.375  # That distribution's density at zero.
_CHANGES_SPAN = 1.0  # m over which the returns from what the map lacks are spread, about a mapped surface
_SIZES = np.array([[0.008, 0.002], [0.08, 0.05]])  # The least and the most map error and strain.
_MEMORY = 2.0  # s of scans that tell the sizes


class Outcomes(NamedTuple):
    """Of beams, as lengths of surface or as shares. One metre counts as one piece of evidence.

    A beam `agrees` with the map, or ends at something `new` before the mapped surface. It passes a surface
    that has `gone`, and then agrees or has no echo. Or it does `both`: it passes one, and ends at something
    new.
    """

    agrees: float
    new: float
    gone: float
    both: float


_IN_A_CHANGED_BUILDING = np.array(Outcomes(0.65, 0.22, 0.1, 0.03))
_ELSEWHERE = np.array(Outcomes(0.2, 0.3, 0.15, 0.35))


class ScanModel:
    """A surface is off its place by `map_error`, and by `strain` times its distance from the robot.

    Where free cells meet unknown ones, a map may have a wall, or only the end of what it saw. `frontier` is
    the share that have lately been walls.
    """

    def __init__(self, map_error: float) -> None:
        self.map_error, self.strain, self.frontier = map_error, map_error / STRAINED, 0.6
        self._shares, self._lessons = _IN_A_CHANGED_BUILDING, 0

    @property
    def deviation(self) -> float:
        """The standard deviation that goes with the scale `map_error`."""
        return self.map_error * math.sqrt(_TAIL / (_TAIL - 2))

    @property
    def has_frontier_walls(self) -> bool:
        """Otherwise some walls lie near a frontier by chance, and would draw the pose after them."""
        return self.frontier > 0.5

    def variances(self, ranges: Floats) -> Floats:
        """Of the map, at these distances."""
        return self.map_error**2 + (self.strain * ranges) ** 2

    def agreement(self, squares: Floats, variances: Floats) -> Floats:
        """The probability that a return is of a surface, from its squared distance in those `variances`."""
        agreeing = self._shares[0] * _PEAK / np.sqrt(variances) * (1 + squares / _TAIL) ** (-(_TAIL + 1) / 2)
        return agreeing / (agreeing + (1 - self._shares[0]) / _CHANGES_SPAN)

    @staticmethod
    def weights(squares: Floats) -> Floats:
        """With which least squares finds the likeliest pose."""
        return (_TAIL + 1) / (_TAIL + squares)

    def score(self, lengths: Outcomes) -> float:
        return float(np.log(self._shares / _ELSEWHERE) @ lengths)

    def learn_sizes(
        self, ranges: Floats, squares: Floats, lengths: Floats, noise: float, elapsed: float
    ) -> None:
        """A step of expectation maximisation, from returns that stand for `lengths` of agreeing surface."""
        self._lessons += 1
        parts = np.stack([np.full(len(ranges), self.map_error**2), (self.strain * ranges) ** 2])
        parts *= lengths / (self.variances(ranges) + noise**2)
        ratios = (parts @ (self.weights(squares) * squares) + 1e-3) / (parts.sum(axis=1) + 1e-3)
        sizes = np.array([self.map_error, self.strain]) * np.sqrt(1 + self._rate(elapsed) * (ratios - 1))
        self.map_error, self.strain = sizes.clip(*_SIZES).tolist()

    def learn_shares(self, lengths: Outcomes, elapsed: float) -> None:
        """The next room may have changed more, so they stay halfway to those of a changed building."""
        seen = np.array(lengths) / sum(lengths)
        self._shares = self._shares + self._rate(elapsed) * (
            (seen + _IN_A_CHANGED_BUILDING) / 2 - self._shares
        )

    def learn_frontier(self, walls: float, openings: float, elapsed: float) -> None:
        """From the lengths that were found at frontiers, and beyond them."""
        self.frontier += (
            self._rate(elapsed) * (walls - self.frontier * (walls + openings)) / (walls + openings + 1.0)
        )

    def _rate(self, elapsed: float) -> float:
        return max(min(elapsed / _MEMORY, 0.5), 2 / (self._lessons + 2))
