"""Keeps a plan from being driven into a map that the planner has not checked it against."""

import math
from collections import deque
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.stopping import StoppingTrajectory
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.polyline import arc_lengths, evenly_sampled, lengths

_MOST_UNCHECKED, _MOST_CHECKED = 32, 8  # maps
_CORNERS = np.array(list(product((0.01, 0.99), repeat=2)))  # of a cell, just inside it


@dataclass(frozen=True, eq=False)
class HeardMap:
    """A map whose `grid` has 1 for a blocked cell and 0 for a free one. `digest` names it to the planner."""

    digest: str
    frame: str
    grid: Grid

    def blocks(self, points: Floats) -> Flags:
        """Which points are in a blocked cell, or off the map."""
        return self.grid.values_at(points) != 0


class MapChangeCheck(SafetyCheck):
    """Compares the newest map with the last that the planner confirmed, around the robot's stopping path.

    A new obstacle in the way stops the robot short of it. One that is only within reach gives the planner
    `timeout` seconds to confirm the map. Until a map has been both heard and confirmed, it never stops it.
    """

    def __init__(self, model: RobotModel, timeout: float) -> None:
        self.radius, self._timeout = model.settings.robot.planning_radius, timeout
        self._checked: HeardMap | None = None
        self._checked_for_plan: deque[HeardMap] = deque(maxlen=_MOST_CHECKED)
        self._unchecked: list[tuple[HeardMap, float]] = []  # with when each was heard
        self._confirmed_early: deque[str] = deque(maxlen=_MOST_UNCHECKED)

    def hear(self, heard: HeardMap, now: float) -> None:
        if heard.digest in self._confirmed_early:
            self._accept(heard, len(self._unchecked))
            while heard.digest in self._confirmed_early:
                self._confirmed_early.popleft()
        elif self._unchecked or not self._checked or heard.digest != self._checked.digest:
            self._unchecked.append((heard, now))
            if len(self._unchecked) > _MOST_UNCHECKED:
                del self._unchecked[1]  # The first dates the wait.

    def confirm(self, digest: str) -> None:
        """The planner has checked its plans against this map, which may not have come here yet."""
        matches = [at for at, (heard, _) in enumerate(self._unchecked) if heard.digest == digest]
        if matches:
            self._accept(self._unchecked[matches[-1]][0], matches[-1] + 1)
            self._confirmed_early.clear()
        else:
            self._confirmed_early.append(digest)

    def begin_plan(self) -> None:
        self._checked_for_plan.clear()

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        tube, now = stopping.tube, stopping.now
        if not (tube and self._checked and self._unchecked):
            return None
        (first, since), newest = self._unchecked[0], self._unchecked[-1][0]
        if now < since:  # The clock has jumped back.
            self._unchecked[0] = first, now
        if newest.frame != self._checked.frame:
            return StopReason(f"The map's frame changed to {newest.frame!r}.")
        path = _stopping_path(stopping, tube.reach / 3)
        cells = _cells_near(newest, path, self.radius + tube.reach)
        corners = newest.grid.to_world(cells[:, None] + _CORNERS)
        cells = cells[~self._checked.blocks(corners).all(axis=1)]
        if not len(cells):
            return None
        gaps = _distances(newest.grid, cells, path) - self.radius
        centres = newest.grid.to_world(cells + 0.5)
        # An edge that flickers has been checked for this plan before.
        known = np.any([each.blocks(centres) for each in (self._checked, *self._checked_for_plan)], axis=0)
        alarming = gaps <= tube.reach if now - since > self._timeout else ~known & (gaps <= tube.clearance)
        if not alarming.any():
            return None
        x, y = centres[alarming][gaps[alarming].argmin()]
        return StopReason(
            f"The map has a new obstacle at ({x:.2f}, {y:.2f}), and the planner has not checked it in time."
        )

    def _accept(self, heard: HeardMap, superseded: int) -> None:
        self._checked = heard
        self._checked_for_plan.append(heard)
        del self._unchecked[:superseded]


def _stopping_path(stopping: StoppingTrajectory, margin: float) -> Floats:
    """What a robot covers that runs this step and then brakes, and `margin` metres more."""
    positions, last = stopping.ahead[:, :2], stopping.reach(after=1)
    return positions[: last + np.searchsorted(arc_lengths(positions[last:]), margin) + 1]


def _cells_near(heard: HeardMap, path: Floats, reach: float) -> Floats:
    """The (column, row) of the blocked cells in a box that reaches `reach` around `path`."""
    grid = heard.grid
    points, pad = grid.to_cells(path), math.ceil(reach / grid.resolution)
    # One ring of cells stands for all that is off the map.
    low, high = (
        np.clip(corner, -1, grid.cells.shape[::-1]).astype(int)
        for corner in (np.floor(points.min(axis=0)) - pad, np.floor(points.max(axis=0)) + pad)
    )
    cells = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T
    return cells[heard.blocks(grid.to_world(cells + 0.5))]


def _distances(grid: Grid, cells: Floats, path: Floats) -> Floats:
    """From each cell's square to `path`, within a quarter of a cell."""
    points = evenly_sampled(grid.to_cells(path), 0.25)[0]
    nearest = points[KDTree(points).query(cells + 0.5)[1]]
    return lengths(nearest - nearest.clip(cells, cells + 1)) * grid.resolution
