"""The world: obstacles from a grid or from shapes, behind one set of exact queries."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.settings import RULES
from mcmp_ros.world.contacts import GAP, contacts
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.index import TOUCH, Index, build_index, mark_inside, measure_segments
from mcmp_ros.world.occupancy import reading_of
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.shapes import Box, Circle, Polygon, Shape, coordinates
from mcmp_ros.world.sweep import mark_collisions
from mcmp_ros.world.vectors import lifted

_ANY_DISTANCE = 10 * MAX_COORDINATE


@dataclass(frozen=True, eq=False, repr=False)
class World:
    """What can be hit. Build one with `from_grid` or `from_shapes`.

    `bounds` has a (low, high) row per axis. It confines the nominal path and is not a wall, but everything
    outside a grid is blocked. `remark` says how a map with values between 0 and 100 was read. `returns` are
    what a lidar has added to the map.
    """

    bounds: Floats
    index: Index
    obstacles: tuple[Shape, ...] = ()
    grid: Grid | None = None
    blocked: Flags | None = None
    remark: str = ""
    returns: Returns | None = None
    _map: "World | None" = None
    _visible: "World | None" = None

    @classmethod
    def from_grid(cls, grid: Grid, unknown: str = "blocked", occupied_from: int = 0) -> "World":
        """Occupied cells are obstacles, and unknown ones too unless `unknown` is "free".

        A cell is occupied from the value `occupied_from` on. With 0 that follows from the map.
        """
        unknown = RULES["world.unknown"].checked("world.unknown", unknown)
        threshold = RULES["world.occupied_from"].checked("world.occupied_from", occupied_from)
        reading = reading_of(grid.cells, threshold)
        return cls._of_cells(grid, grid.blocked(unknown, reading.occupied_from), reading.remark)

    @classmethod
    def _of_cells(cls, grid: Grid, blocked: Flags, remark: str) -> "World":
        rows, columns = blocked.shape
        corners = grid.to_world(np.array([[0, 0], [columns, 0], [0, rows], [columns, rows]]))
        outline = grid.outline(blocked)
        index = build_index(_pieces(outline[:, 0], outline[:, 1]), planar=True, enclosed=True)
        bounds = np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1)
        return cls(bounds, index, (), grid, blocked, remark)

    @classmethod
    def from_shapes(cls, bounds: ArrayLike, obstacles: Sequence[Shape] = ()) -> "World":
        """Raises InvalidInput for empty bounds, or an obstacle of another dimension."""
        limits = coordinates("world.bounds", bounds, (2, 2), (3, 2))
        if np.any(limits[:, 0] >= limits[:, 1]):
            raise InvalidInput(f"world.bounds needs [low, high] for each axis, not {limits.tolist()}.")
        pieces = [_shape_pieces(shape, len(limits), number) for number, shape in enumerate(obstacles, 1)]
        index = build_index(np.vstack([np.zeros((0, 7)), *pieces]), planar=len(limits) == 2, enclosed=False)
        return cls(limits, index, tuple(obstacles))

    @property
    def dimension(self) -> int:
        return len(self.bounds)

    @cached_property
    def digest(self) -> str:
        """Equal for worlds with the same obstacles and bounds."""
        content = self.index.pieces.tobytes() + self.bounds.tobytes() + bytes([self.index.outer_winding])
        return hashlib.sha256(content).hexdigest()[:32]

    @property
    def map(self) -> "World":
        """This world without its `returns`."""
        return self._map or self

    @property
    def visible(self) -> "World":
        """The map as it was drawn, without its keepout zones, which no lidar sees."""
        return self.map._visible or self.map

    def with_keepout(self, cells: Flags) -> "World":
        """A grid's world in which those cells block the robot too."""
        assert self.blocked is not None
        return self.redrawn(self.blocked | cells)

    def redrawn(self, blocked: Flags) -> "World":
        """A grid's world with other cells blocked, which still looks the same to a lidar."""
        assert self.grid is not None and self.blocked is not None
        grid = replace(self.grid, cells=self.grid.cells * ~(self.blocked > blocked))
        return replace(self._of_cells(grid, blocked, self.remark), _visible=self.visible)

    def looking_like(self, other: "World") -> "World":
        """This map, which was made from `other`, with the keepout zones of that still unseen."""
        return replace(self, _visible=other._visible) if other._visible else self

    @cached_property
    def has_unknown_space(self) -> bool:
        """Whether a plan may cross cells that nobody has seen."""
        if self._map:
            return self._map.has_unknown_space
        return (
            self.grid is not None
            and self.blocked is not None
            and bool(np.any((self.grid.cells < 0) > self.blocked))
        )

    def with_returns(self, returns: Returns | None) -> "World":
        """The map with these, in place of any others."""
        if returns is None:
            return self.map
        index = self.map.index
        if len(returns.discs):
            index = build_index(np.vstack([index.pieces, returns.pieces]), True, bool(index.outer_winding))
        return replace(self, index=index, returns=returns, _map=self.map)

    def with_free_disc(self, centre: ArrayLike, radius: float) -> "World":
        """This world without the unknown cells that a disc overlaps, since a robot stands there.

        A disc with no free cell in it or beside it is lost in unknown space, and changes nothing.
        """
        if self.grid is None:
            return self
        where = np.asarray(centre, dtype=float)
        near = (self.grid.cells_near(where, radius + margin) for margin in (4 * TOUCH, self.grid.resolution))
        return self._freed(*near)

    def with_free_polygon(self, vertices: Floats) -> "World":
        """The same for a polygon. A cell counts as overlapped if the disc around it is."""
        if self.grid is None:
            return self
        centre, size = vertices.mean(axis=0), self.grid.resolution
        rows, columns = self.grid.cells_near(centre, float(np.hypot(*(vertices - centre).T).max()) + size)
        body = World.from_shapes(self.bounds, [Polygon(vertices)])
        gaps = body.clearance(self.grid.to_world(np.column_stack([columns, rows]) + 0.5))
        return self._freed(
            *((rows[gaps <= reach * size], columns[gaps <= reach * size]) for reach in (0.71, 1.71))
        )

    def _freed(self, under: tuple[Integers, Integers], beside: tuple[Integers, Integers]) -> "World":
        assert self.grid is not None and self.blocked is not None
        unknown = self.blocked[under] & (self.grid.cells[under] < 0)
        if not unknown.any() or self.blocked[beside].all():
            return self
        cells, blocked = self.grid.cells.copy(), self.blocked.copy()
        freed = under[0][unknown], under[1][unknown]
        cells[freed], blocked[freed] = 0, False
        world = self._of_cells(replace(self.grid, cells=cells), blocked, self.remark)
        return world.looking_like(self).with_returns(self.returns)

    def covers(self, point: ArrayLike) -> bool:
        """Whether a point is on the map, or within the bounds."""
        where = np.asarray(point, dtype=float)
        if self.grid is None:
            return bool(np.all((self.bounds[:, 0] <= where) & (where <= self.bounds[:, 1])))
        cell = self.grid.to_cells(where)
        return bool(np.all((cell >= 0) & (cell <= self.grid.cells.shape[::-1])))

    def contains(self, points: ArrayLike) -> Flags:
        """Which points are within a polygon, a planar box or the blocked cells."""
        spatial = self._lifted(points)
        if self.grid is not None and self.blocked is not None:
            column, row = np.floor(self.grid.to_cells(spatial[:, :2])).T
            rows, columns = self.blocked.shape
            on_map = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
            return ~on_map | self.blocked[(row * on_map).astype(int), (column * on_map).astype(int)]
        flags = np.empty(len(spatial), dtype=bool)
        mark_inside(self.index, spatial, flags)
        return flags

    def clearance(self, points: ArrayLike, cap: float = _ANY_DISTANCE) -> Floats:
        """Each point's distance to the nearest obstacle, up to `cap`; 0 inside one."""
        spatial = self._lifted(points)
        free = ~self.contains(spatial)
        clearance = np.zeros(len(spatial))
        clearance[free] = self.surface_gaps(spatial[free], spatial[free], cap)[0]
        return clearance

    def surface_gaps(self, starts: ArrayLike, ends: ArrayLike, cap: float) -> tuple[Floats, Floats]:
        """Distance up to `cap` from each segment to the nearest obstacle surface, and the direction to it."""
        first = self._lifted(starts)
        gaps = np.empty((len(first), 4))
        measure_segments(self.index, first, self._lifted(ends), float(cap), gaps)
        return gaps[:, 3], gaps[:, : self.dimension]

    def collides(self, positions: ArrayLike, radius: float | Footprint) -> bool:
        """Whether a disc or ball touches an obstacle along a polyline, or a footprint does along poses."""
        path = self._lifted(positions)
        ends = np.vstack([path[1:], path[-1:]])
        if isinstance(radius, Footprint):
            return bool(self.overlaps(path, radius, ends).any())
        gap = self.surface_gaps(path, ends, radius + 2 * TOUCH)[0].min()
        return bool(gap <= radius + TOUCH or self.contains(path[:1])[0])

    def overlaps(self, poses: Floats, footprint: Footprint, ends: Floats | None = None) -> Flags:
        """Whether a footprint touches an obstacle at each x, y and yaw, or on its way to `ends`."""
        starts, flags = self._lifted(poses), np.empty(len(poses), dtype=bool)
        mark_collisions(self.index, footprint, starts, starts if ends is None else self._lifted(ends), flags)
        return flags

    def gaps(self, poses: Floats, footprint: Footprint, cap: float) -> Floats:
        """A footprint's distance from obstacles at each pose, up to `cap`; negative where they overlap."""
        return contacts(self.index, footprint, poses, cap)[:, :, GAP].min(axis=1)

    def tightest(self, places: Floats, body: float | Footprint) -> int:
        """Which of `places` has least room: positions for a radius, and poses for a footprint."""
        if isinstance(body, Footprint):
            return int(self.gaps(places, body, body.outer_radius).argmin())
        return int(self.clearance(places).argmin())

    def _lifted(self, points: ArrayLike) -> Floats:
        spatial = lifted(np.atleast_2d(np.asarray(points, dtype=float)))
        if not np.isfinite(spatial).all():
            raise InvalidInput("Positions must be finite.")
        return spatial


def _pieces(first: Floats, second: Floats, radius: float = 0.0) -> Floats:
    return np.hstack([lifted(first), lifted(second), np.full((len(first), 1), radius)])


def _shape_pieces(shape: Shape, dimension: int, number: int) -> Floats:
    if isinstance(shape, Circle) and len(shape.center) == dimension:
        return _pieces(shape.center[None], shape.center[None], shape.radius)
    if isinstance(shape, Box) and len(shape.min) == dimension == 3:
        return _pieces(shape.min[None], shape.max[None])
    if isinstance(shape, Box) and len(shape.min) == dimension:
        (left, bottom), (right, top) = shape.min, shape.max
        shape = Polygon([[left, bottom], [right, bottom], [right, top], [left, top]])
    if isinstance(shape, Polygon) and dimension == 2:
        return _pieces(shape.vertices, np.roll(shape.vertices, -1, axis=0))
    raise InvalidInput(
        f"Obstacle {number} ({type(shape).__name__.lower()}) does not fit a {dimension}D world."
    )
