"""A world's obstacles as the solids that a physics engine knows."""

from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.errors import InvalidInput
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon, Shape
from mcmp_ros.world.world import World

WALL_HEIGHT = 0.5
RIM = 0.5  # thickness of the wall that stands for everything outside a map, m
THINNEST = 1e-4  # physics engines refuse a solid with no volume, m
MAX_BOXES = 100_000


@dataclass(frozen=True, eq=False)
class Solid:
    """An SDF geometry at `center`, turned by `yaw`.

    `size` is a box's three sides, a cylinder's radius and length, a sphere's radius, or the vertices of a
    polyline, which rises from `center` by `rise`.
    """

    kind: str
    center: Floats
    size: Floats
    yaw: float = 0.0
    rise: float = WALL_HEIGHT


def solids_of(world: World) -> list[Solid]:
    """Solids that fill what `world` blocks. Raises InvalidInput for a map of more than MAX_BOXES boxes."""
    if world.grid is not None and world.blocked is not None:
        return _grid_solids(world.grid, world.blocked)
    return [solid_of(shape) for shape in world.obstacles]


def solid_of(shape: Shape) -> Solid:
    """A 3D shape as it is; a planar one standing on the floor, WALL_HEIGHT tall."""
    if isinstance(shape, Circle):
        radius = max(shape.radius, THINNEST)
        if len(shape.center) == 3:
            return Solid("sphere", shape.center, np.array([radius]))
        return Solid("cylinder", np.append(shape.center, WALL_HEIGHT / 2), np.array([radius, WALL_HEIGHT]))
    if isinstance(shape, Box):
        return _box((shape.min + shape.max) / 2, shape.max - shape.min)
    vertices = shape.vertices[np.any(shape.vertices != np.roll(shape.vertices, 1, axis=0), axis=1)]
    return _polygon_solid(vertices if len(vertices) else shape.vertices[:1])


def slab_of(outline: Floats, bottom: float, top: float) -> Solid:
    """A polygon, convex or not, between two heights."""
    solid = solid_of(Polygon(outline))
    if solid.kind == "polyline":
        return replace(solid, center=np.append(solid.center[:2], bottom), rise=top - bottom)
    center, size = np.append(solid.center[:2], (bottom + top) / 2), np.append(solid.size[:2], top - bottom)
    return replace(solid, center=center, size=size)


def _polygon_solid(vertices: Floats) -> Solid:
    """A box where the polygon is a rectangle or a line, since engines handle boxes best."""
    offsets = vertices - vertices[0]
    edges = np.roll(offsets, -1, axis=0) - offsets
    longest = edges[np.argmax(np.hypot(*edges.T))]
    yaw = float(np.arctan2(longest[1], longest[0]))
    axes = np.array([[np.cos(yaw), np.sin(yaw)], [-np.sin(yaw), np.cos(yaw)]])
    low, high = (offsets @ axes.T).min(axis=0), (offsets @ axes.T).max(axis=0)
    center = vertices[0] + (low + high) / 2 @ axes
    area = np.sum(offsets[:, 0] * edges[:, 1] - offsets[:, 1] * edges[:, 0]) / 2
    if min(high - low) < THINNEST or area >= np.prod(high - low) * (1 - 1e-12):
        return _box(center, high - low, yaw)
    return Solid("polyline", np.append(center, 0.0), vertices - center)


def _box(center: Floats, sides: Floats, yaw: float = 0.0) -> Solid:
    if len(center) == 2:
        center, sides = np.append(center, WALL_HEIGHT / 2), np.append(sides, WALL_HEIGHT)
    return Solid("box", center, np.maximum(sides, THINNEST), yaw)


def _grid_solids(grid: Grid, blocked: Flags) -> list[Solid]:
    # A ring of blocked cells stands for the outside. It merges with the cells it meets, and is then widened.
    corners = covering_rectangles(np.pad(blocked, 1, constant_values=True)) - 1.0
    extent, rim = np.array(blocked.shape[::-1]), RIM / grid.resolution
    corners = np.where(corners < 0, -rim, np.where(corners > extent, extent + rim, corners))
    centers = grid.to_world(corners.mean(axis=1))
    sides = (corners[:, 1] - corners[:, 0]) * grid.resolution
    return [_box(center, side, grid.origin[2]) for center, side in zip(centers, sides, strict=True)]


def covering_rectangles(cells: Flags) -> Integers:
    """Few rectangles whose union is the true cells, as (n, 2, 2) low and high (column, row) corners.

    Each is grown as far as it goes from the first cell not yet covered. They may overlap, which takes
    fewer than a partition does.
    """
    # Each corner with nothing below it or to its left needs a rectangle of its own.
    needed = int(np.count_nonzero(cells[1:, 1:] & ~cells[:-1, 1:] & ~cells[1:, :-1]))
    uncovered = cells.copy()
    rectangles: list[tuple[slice, slice]] = []
    for row, line in enumerate(uncovered):
        while line[column := int(line.argmax())]:
            if max(needed, len(rectangles) + 1) > MAX_BOXES:
                raise InvalidInput(
                    f"The map takes more than {MAX_BOXES:,} boxes. Crop it, or clean the speckle from it."
                )
            choices = _grown(cells, row, column), _grown(cells.T, column, row)[::-1]
            best = max(choices, key=lambda choice: np.count_nonzero(uncovered[choice]))
            uncovered[best] = False
            rectangles.append(best)
    corners = [[[across.start, up.start], [across.stop, up.stop]] for up, across in rectangles]
    return np.array(corners, dtype=int).reshape(-1, 2, 2)


def _grown(cells: Flags, row: int, column: int) -> tuple[slice, slice]:
    """The rectangle from a cell: first as far along its row as it goes, then over as many rows as fit."""
    columns = slice(column, column + _leading(cells[row, column:, None]))
    rows = slice(row, row + _leading(cells[row:, columns]))
    return rows, columns


def _leading(block: Flags) -> int:
    """How many of the first rows of `block` are all true, reading little more than those."""
    count = 0
    while count < len(block):
        full = block[count : 2 * count + 8].all(axis=1)
        if not full.all():
            return count + int(full.argmin())
        count += full.size
    return count
