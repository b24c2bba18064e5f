"""Bodies, rays and contacts on a floor plan of square cells.

`solid[row, column]` covers x from column × CELL and y from row × CELL. All beyond the array is solid.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Cells = tuple[NDArray[np.intp], NDArray[np.intp]]
Pose = tuple[float, float, float]

CELL = 0.05  # m


class Body(NamedTuple):
    """A rectangle about the middle of the axle, or a disc whose radius is all three lengths."""

    front: float
    rear: float
    half_width: float
    is_round: bool = False

    @property
    def radius(self) -> float:
        """Of the circle that it sweeps when it turns on the spot."""
        return self.front if self.is_round else math.hypot(max(self.front, self.rear), self.half_width)

    def grown(self, margin: float) -> "Body":
        return Body(self.front + margin, self.rear + margin, self.half_width + margin, self.is_round)

    def outline(self, pose: Pose = (0.0, 0.0, 0.0)) -> Floats:
        if self.is_round:
            points = self.front * np.exp(1j * np.linspace(0, math.tau, 48, endpoint=False))
        else:
            side = 1j * self.half_width
            points = np.array([self.front + side, side - self.rear, -side - self.rear, self.front - side])
        points = points * np.exp(1j * pose[2]) + complex(*pose[:2])
        return np.column_stack([points.real, points.imag])

    def touches(self, solid: Mask, pose: Pose) -> bool:
        return _touches(solid, *pose, *self)


def wrapped(angle: float) -> float:
    return (angle + math.pi) % math.tau - math.pi


def moved(pose: Pose, ahead: float, left: float = 0.0, turn: float = 0.0) -> Pose:
    """After a short move in its own frame."""
    x, y, yaw = pose
    cos, sin = math.cos(yaw + turn / 2), math.sin(yaw + turn / 2)
    return x + ahead * cos - left * sin, y + ahead * sin + left * cos, yaw + turn


def centres(cells: Cells) -> Floats:
    return (np.column_stack(cells[::-1]) + 0.5) * CELL


def cells_in(shape: tuple[int, ...], body: Body, pose: Pose) -> Cells:
    """The cells whose centres the body covers."""
    spans = [
        np.arange(max(0, int((at - body.radius) / CELL)), min(size, int((at + body.radius) / CELL) + 1))
        for at, size in zip(pose[1::-1], shape, strict=True)
    ]
    rows, columns = (each.ravel() for each in np.meshgrid(*spans, indexing="ij"))
    local = ((columns + 0.5) * CELL - pose[0] + 1j * ((rows + 0.5) * CELL - pose[1])) * np.exp(-1j * pose[2])
    if body.is_round:
        inside = abs(local) <= body.front
    else:
        inside = (-body.rear <= local.real) & (local.real <= body.front)
        inside &= abs(local.imag) <= body.half_width
    return rows[inside], columns[inside]


def block(length: float, width: float) -> Body:
    return Body(length / 2, length / 2, width / 2)


@njit(cache=True)
def cast(solid: Mask, xs: Floats, ys: Floats, angles: Floats, reach: float) -> Floats:
    """Each ray's distance to the first solid cell, or inf beyond `reach` (Amanatides and Woo's traversal)."""
    ranges = np.full(len(angles), np.inf)
    for ray in range(len(angles)):
        x, y, dx, dy = xs[ray] / CELL, ys[ray] / CELL, math.cos(angles[ray]), math.sin(angles[ray])
        column, row, travelled = math.floor(x), math.floor(y), 0.0
        per_column, per_row = 1 / max(abs(dx), 1e-12), 1 / max(abs(dy), 1e-12)
        next_column = (column + 1 - x if dx > 0 else x - column) * per_column
        next_row = (row + 1 - y if dy > 0 else y - row) * per_row
        while travelled * CELL <= reach:
            if not (0 <= row < solid.shape[0] and 0 <= column < solid.shape[1]) or solid[row, column]:
                ranges[ray] = travelled * CELL
                break
            if next_column < next_row:
                travelled, next_column = next_column, next_column + per_column
                column += 1 if dx > 0 else -1
            else:
                travelled, next_row = next_row, next_row + per_row
                row += 1 if dy > 0 else -1
    return ranges


@njit(cache=True)
def _touches(
    solid: Mask, x: float, y: float, yaw: float, front: float, rear: float, half_width: float, is_round: bool
) -> bool:
    """By separating axes: the grid's two bound the loops, and the body's two are tested for each cell."""
    cos, sin, half_length = math.cos(yaw), math.sin(yaw), (front + rear) / 2
    x, y = x + cos * (front - rear) / 2, y + sin * (front - rear) / 2
    span_x = front if is_round else half_length * abs(cos) + half_width * abs(sin)
    span_y = front if is_round else half_length * abs(sin) + half_width * abs(cos)
    cell_span = CELL / 2 * (abs(cos) + abs(sin))
    for row in range(math.floor((y - span_y) / CELL), math.floor((y + span_y) / CELL) + 1):
        for column in range(math.floor((x - span_x) / CELL), math.floor((x + span_x) / CELL) + 1):
            if 0 <= row < solid.shape[0] and 0 <= column < solid.shape[1] and not solid[row, column]:
                continue
            dx, dy = (column + 0.5) * CELL - x, (row + 0.5) * CELL - y
            if is_round:
                if math.hypot(max(abs(dx) - CELL / 2, 0.0), max(abs(dy) - CELL / 2, 0.0)) <= front:
                    return True
            elif (
                abs(dx * cos + dy * sin) <= half_length + cell_span
                and abs(dy * cos - dx * sin) <= half_width + cell_span
            ):
                return True
    return False
