"""A mission's map: the newest, with flickering cells held, the robot's place free, and the lidar's news."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.world.corrections import corrected
from mcmp_ros.world.grid import OCCUPIED, UNKNOWN
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.world import World

IN_SIGHT = 1.5  # s within which the planner hears again of what the lidar still sees
_HOLD_TIME = 3.0  # s that a flickering cell stays an obstacle after it has vanished
_FLICKER_TIME = 5.0  # s within which a cell that vanishes again flickers
_STEADY_TIME = 10.0  # s without a change after which a cell is taken to stay as it is
_MOST_FREED_BODIES = 4
_AT_HAND = 1.0  # m beyond the body and its way to stop, within which old returns are believed all the same
_VISITS_APART = 0.3  # m
_NEIGHBOURS = np.array([(up, across) for up in (-1, 0, 1) for across in (-1, 0, 1) if up or across])


class _RecentCells:
    """The flat indices of the cells that were added within the last `duration` seconds."""

    def __init__(self, duration: float) -> None:
        self._duration = duration
        self.cells, self._times = np.zeros(0, int), np.zeros(0)

    def add(self, cells: Integers, now: float) -> None:
        kept = ~np.isin(self.cells, cells)
        self.cells = np.concatenate([self.cells[kept], cells])
        self._times = np.concatenate([self._times[kept], np.full(len(cells), now)])

    @property
    def newest_time(self) -> float:
        return float(self._times.max(initial=-math.inf))

    def expire(self, now: float) -> bool:
        """Drop what is too old, and tell whether there was any."""
        count = int(np.searchsorted(self._times, now - self._duration))
        self.cells, self._times = self.cells[count:], self._times[count:]
        return count > 0


class MapMemory:
    """Whoever walks by leaves no trail: only cells that come and go, or that trim a wall's edge, are held."""

    def __init__(self, model: RobotModel) -> None:
        self.model = model
        self._newest: World | None = None
        self._with_held: World | None = None
        self._drawn: World | None = None  # With the robot's places free too.
        self._world: World | None = None
        self._freed: list[tuple[Floats, float]] = []
        self._set_off_from: list[tuple[Floats, float]] = []
        self.forget()

    def forget(self) -> None:
        """Drop the history, whose times or cells no longer apply."""
        self._forget_changes()
        self.returns: Returns | None = None
        self._shown: Returns | None = None  # The returns that `_world` was made from.
        self._expiry = -math.inf
        self._visited = np.zeros((0, 2))  # Since something was last doubted. The robot is at the last.
        self._spare_layers = 0

    def see(self, returns: Returns, robot: Floats | None) -> None:
        """Take the lidar's returns and the robot's position, for the next `update`."""
        self.returns = returns
        if robot is not None:
            before = self._visited[:-1]
            is_new = len(before) == 0 or np.hypot(*(before - self._visited[-1]).T).min() > _VISITS_APART
            self._visited = np.vstack([self._visited if is_new else before, robot])

    def expire_returns(self, since: float) -> bool:
        """Leave out what is far from the robot and was last seen before `since`. Tells if there is any.

        A door that was shut then may be open now, and the robot must go there to see.
        """
        if self.returns is None or self._expiry >= since:
            return False
        before, self._expiry, self._visited = self.believed(), since, self._visited[-1:]
        after, self._shown = self.believed(), None
        return bool(before and after and len(after.unmapped.points) < len(before.unmapped.points))

    def doubt_the_map(self, is_doubted: bool) -> bool:
        """Let plans try gaps that the map has a cell too narrow on each side. Tells if that is a change.

        So too those that only the padding of far points closes, since a nearer look needs less.
        It takes scans that are matched to the map, since only those show which surfaces are unconfirmed.
        """
        layers = int(
            is_doubted and bool(self.returns and self.returns.margin and self._newest and self._newest.grid)
        )
        is_new, self._spare_layers, self._shown = layers != self._spare_layers, layers, None
        self._visited = self._visited[-1:] if is_new and layers else self._visited
        return is_new

    def update(self, newest: World, now: float, remembers: bool = True) -> World:
        """The world to plan on, which is the same object for as long as nothing changes.

        A change is noted only if the memory `remembers`.
        """
        self._changed.expire(now)
        self._vanished.expire(now)
        if self._held.expire(now) or newest is not self._newest or self._world is None:
            if remembers and self._newest and newest is not self._newest:
                self._compare(self._newest, newest, now)
            self._newest, self._with_held = newest, _with_obstacles(newest, self._held.cells)
            return self._with_bodies_free()
        return self._with_returns()

    def stand_at(self, point: Floats, yaw: float) -> World:
        """Free the unknown cells under a robot at that pose, in this map and in later ones.

        It replaces the last place unless the robot has set off from there. Otherwise a noisy localiser would
        gnaw through a wall of unknown cells.
        """
        diameter = 2 * self.model.settings.robot.planning_radius
        overlapping = [each for each in self._set_off_from if math.dist(each[0], point) < diameter]
        self._freed = [*overlapping, (point, yaw)][-_MOST_FREED_BODIES:]
        return self._with_bodies_free()

    def set_off(self) -> None:
        self._set_off_from = self._freed

    def has_changed_since(self, time: float) -> bool:
        """Of the map itself, within the last few seconds."""
        return max(self._replaced_time, self._changed.newest_time, self._held.newest_time + _HOLD_TIME) > time

    def is_changing(self, now: float, near: Floats | None = None, reach: float = 0.0) -> bool:
        """Whether the map has changed lately, anywhere or within `reach` of the point `near`."""
        if now - self._replaced_time < _STEADY_TIME:
            return True
        points = (self.returns or Returns()).unmapped.points  # What the map lacks may move.
        if len(points) and (near is None or np.hypot(*(points - near).T).min() <= reach):
            return True
        grid, cells = self._newest.grid if self._newest else None, self._changed.cells
        if grid is None or near is None:
            return len(cells) > 0
        return bool(
            np.isin(np.ravel_multi_index(grid.cells_near(near, reach), grid.cells.shape), cells).any()
        )

    def _forget_changes(self) -> None:
        self._changed, self._vanished = _RecentCells(_STEADY_TIME), _RecentCells(_FLICKER_TIME)
        self._held = _RecentCells(_HOLD_TIME)
        self._replaced_time = -math.inf  # When a map last came that could not be compared cell by cell.
        self._newest = None

    def _with_bodies_free(self) -> World:
        world = self._with_held
        assert world
        for point, yaw in self._freed:
            world = self.model.with_body_free(world, point, yaw)
        self._drawn, self._shown = world, None
        return self._with_returns()

    def _with_returns(self) -> World:
        assert self._drawn
        if self._shown is None or self.returns is not self._shown:
            self._world = corrected(self._drawn, self.believed(), self._spare_layers, self._world)
            self._shown = self.returns
        assert self._world
        return self._world

    def believed(self) -> Returns | None:
        """What the robot has come near is no longer doubted, or it would keep returning to look."""
        returns, robot = self.returns, self.model.settings.robot
        if (
            returns is None
            or len(self._visited) == 0
            or (self._expiry == -math.inf and not self._spare_layers)
        ):
            return returns
        reach = robot.planning_radius + _AT_HAND + robot.speed * self.model.settling_time / 2
        is_at_hand = KDTree(self._visited).query(returns.points, distance_upper_bound=reach)[0] < reach
        if self._spare_layers:
            returns = replace(
                returns, radii=np.where(is_at_hand, returns.radii, returns.radii.min(initial=1.0))
            )
        return returns.only(is_at_hand | (returns.times >= self._expiry))

    def _compare(self, before: World, after: World, now: float) -> None:
        if not (before.grid and after.grid and before.grid.lines_up_with(after.grid)):
            if before.digest != after.digest or before.grid or after.grid:
                self._forget_changes()
                self._replaced_time = now
            return
        assert before.blocked is not None and after.blocked is not None
        changed = np.flatnonzero(before.blocked != after.blocked)
        vanished = changed[before.blocked.flat[changed] & (before.grid.cells.flat[changed] >= 0)]
        flickers = np.isin(vanished, self._vanished.cells) | self._is_thin_edge(vanished, after.blocked)
        self._held.add(vanished[flickers], now)
        self._vanished.add(vanished, now)
        self._changed.add(changed, now)

    def _is_thin_edge(self, vanished: Integers, blocked: Flags) -> Flags:
        """Which cells lay in a layer, one cell thick, on an obstacle that has been steady."""
        rows, columns = np.divmod(vanished[:, None], blocked.shape[1])
        around = np.ravel_multi_index(
            (rows + _NEIGHBOURS[:, 0], columns + _NEIGHBOURS[:, 1]), blocked.shape, mode="clip"
        )
        on_obstacle = (blocked.flat[around] & ~np.isin(around, self._changed.cells)).any(axis=1)
        return on_obstacle & ~np.isin(around, vanished[~on_obstacle]).any(axis=1)


def _with_obstacles(world: World, cells: Integers) -> World:
    if world.grid is None or world.blocked is None or world.blocked.flat[cells].all():
        return world
    values = np.where(world.grid.cells < 0, np.int8(UNKNOWN), np.int8(OCCUPIED))
    values[~world.blocked] = 0
    values.flat[cells] = OCCUPIED
    return World.from_grid(replace(world.grid, cells=values), "blocked", OCCUPIED).looking_like(world)
