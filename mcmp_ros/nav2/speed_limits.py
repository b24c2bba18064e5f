"""Nav2's speed limits: the one on `speed_limit`, and those of a mask."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.states import State
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.polyline import arc_lengths, lengths

_LEAST_SHARE = 0.02
_TOLERANCE = 1.03
_WORTH_RAISING, _RAISE_AFTER = 1.1, 1.0  # times the share, and s


@dataclass(frozen=True, eq=False)
class SpeedMask:
    """A cell's limit is its value × `multiplier` + `base`, in percent or in m/s. A cell of 0 has none."""

    grid: Grid
    base: float
    multiplier: float
    is_percentage: bool

    def limits_at(self, points: Floats) -> Floats:
        """0 where there is none."""
        columns, rows = np.floor(self.grid.to_cells(points)).astype(int).T
        height, width = self.grid.cells.shape
        inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
        values = self.grid.cells[rows * inside, columns * inside].astype(float) * inside
        return np.where(values > 0, values * self.multiplier + self.base, 0.0)


class SpeedLimits:
    """Slows the mission's plans ahead of a limit. A robot that would still be too fast is stopped first.

    `requested` is a limit and whether it is a percentage. Any thread may set that and `masks`.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self.share = mission, 1.0
        self.requested: tuple[float, bool] = (0.0, False)
        self.masks: tuple[SpeedMask, ...] = ()
        self._lowered_time = self._needed_time = -math.inf

    def update(self, own_share: float, now: float) -> None:
        """`own_share` is the task's own limit."""
        mission, model = self._mission, self._mission.model
        everywhere = max(_LEAST_SHARE, min(own_share, float(self._shares(*self.requested))))
        if everywhere == self.share == 1 and not self.masks:
            return
        ahead, estimate = mission.ahead, mission.start_filter.estimate
        reaction = 2 * model.settings.mission.handover_lead + model.settling_time
        points = estimate.position[None] if estimate else np.zeros((0, 2))
        if ahead:
            reach = model.limits.speed * (reaction + model.settling_time)
            points = ahead.positions[arc_lengths(ahead.positions) <= reach]
        zones = np.ones(len(points))
        for mask in self.masks:
            zones = np.minimum(zones, self._shares(mask.limits_at(points), mask.is_percentage))
        self._choose(float(zones.min(initial=everywhere)), now, reaction)
        if ahead:
            soon = slice(0, min(len(points), math.ceil(model.settling_time / ahead.dt) + 1))
            allowed = np.minimum(zones[soon], everywhere if now > self._lowered_time + reaction else 1.0)
            if np.any(lengths(ahead.velocities[soon]) > _TOLERANCE * allowed * model.limits.speed):
                mission.interrupt("Stopping, to go on within the speed limit.", now)

    def _choose(self, wanted: float, now: float, reaction: float) -> None:
        """It rises only under way, or a robot that had stopped before a zone would set off too fast again."""
        mission, ahead = self._mission, self._mission.ahead
        if wanted < min(1.0, _WORTH_RAISING * self.share):
            self._needed_time = now
        if wanted < self.share:
            self._lowered_time = now
        elif mission.active:
            has_far_to_go = ahead is not None and ahead.steps * ahead.dt > 2 * reaction
            if not (
                mission.state is State.DRIVING and has_far_to_go and now > self._needed_time + _RAISE_AFTER
            ):
                return
        if wanted != self.share:
            self.share = wanted
            mission.limit_speed(wanted, now)

    def _shares(self, limits: ArrayLike, is_percentage: bool) -> Floats:
        """Of the plans' top speed. The feedback keeps its part of a limit, as of `robot.max_speed`."""
        model, values = self._mission.model, np.asarray(limits, float)
        full = 100.0 if is_percentage else model.settings.robot.max_speed or model.limits.speed
        return np.where(values > 0, (values / full).clip(_LEAST_SHARE, 1.0), 1.0)
