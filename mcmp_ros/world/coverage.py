"""Where a robot's sensors look, and where they have looked."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid


@dataclass(frozen=True, eq=False)
class View:
    """Sectors of the base frame, as rows of x, y, least range, greatest range, first bearing and width."""

    sectors: Floats

    @classmethod
    def joined(cls, views: list["View"]) -> "View":
        return cls(np.vstack([np.zeros((0, 6)), *(each.sectors for each in views)]))

    def covers(self, points: Floats) -> Flags:
        x, y, near, far, first, width = self.sectors.T
        offsets = points[..., None] - (x + 1j * y)
        distances = np.abs(offsets)
        is_within = (np.angle(offsets) - first) % math.tau <= width
        return (is_within & (near <= distances) & (distances <= far)).any(axis=-1)

    def watches(self, courses: Floats, body: Footprint) -> Flags:
        """Whether a robot that moves in each of these directions, as unit numbers, sees where it goes."""
        return self.covers(courses * (body.outer_radius + 0.5))


@dataclass(frozen=True, eq=False)
class Coverage:
    """About the robot, `grid` has 0 where a sensor has seen or the body has been, and is unknown elsewhere.

    `view` is that of the sensors that work. The `fullest` is that of the sensors that see every height,
    if the robot has any.
    """

    grid: Grid
    view: View
    fullest: View

    def has_not_seen(self, points: Floats) -> Flags:
        """For rows of x and y. Of those beyond the grid it says nothing."""
        cells = self.grid.to_cells(points)
        is_near = ((cells >= 0) & (cells < self.grid.cells.shape[::-1])).all(axis=-1)
        return is_near & (self.grid.values_at(points) != 0)


def first_sweeps(points: Floats, poses: Floats, body: Footprint, inset: float) -> Integers:
    """For each point, the first of `poses` that has it over `inset` within the body, or else their count."""
    local = (points[:, None] - (poses[:, 0] + 1j * poses[:, 1])) * np.exp(-1j * poses[:, 2])
    is_within = np.abs(local) < body.outer_radius - inset
    if is_within.any():
        is_within[is_within] = body.signed_distances(local[is_within]) < -inset
    return np.where(is_within.any(axis=1), is_within.argmax(axis=1), len(poses))
