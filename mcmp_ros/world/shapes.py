"""Obstacles given as shapes. Construction checks them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_COORDINATE, MAX_POLYGON_VERTICES


def coordinates(name: str, value: ArrayLike, *shapes: tuple[int, ...]) -> Floats:
    """`value` as finite floats in one of `shapes` (-1 is any length), or InvalidInput naming it."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInput(f"{name} must hold numbers only, in rows of equal length.") from None
    if not any(
        len(shape) == array.ndim
        and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
        for shape in shapes
    ):
        wanted = " or ".join("×".join(map(str, shape)).replace("-1", "n") or "1" for shape in shapes)
        raise InvalidInput(f"{name} must hold {wanted} numbers, not {'×'.join(map(str, array.shape)) or 1}.")
    if not np.all(np.abs(array) <= MAX_COORDINATE):
        raise InvalidInput(
            f"{name} must be finite and within ±{MAX_COORDINATE:g}; it has {np.abs(array).max()}."
        )
    return array


@dataclass(frozen=True, eq=False, init=False)
class Polygon:
    """A simple polygon, convex or not. `vertices` are stored anticlockwise."""

    vertices: Floats

    def __init__(self, vertices: ArrayLike) -> None:
        corners = coordinates("A polygon", vertices, (-1, 2))
        if not 3 <= len(corners) <= MAX_POLYGON_VERTICES:
            raise InvalidInput(f"A polygon needs 3 to {MAX_POLYGON_VERTICES} vertices, not {len(corners)}.")
        edges = np.roll(corners, -1, axis=0) - corners
        for corner, edge in zip(corners, edges, strict=True):
            offsets = corners - corner
            sides = _cross(edge, offsets)
            straddles = _cross(offsets, edges) * _cross(offsets - edge, edges) < -1e-24
            if np.any(straddles & (sides * np.roll(sides, -1) < -1e-24)):
                raise InvalidInput(
                    f"A polygon crosses itself after vertex {corner.tolist()}. List its vertices in order."
                )
        anticlockwise = _cross(corners - corners[0], edges).sum() >= 0
        corners = corners if anticlockwise else corners[::-1].copy()
        if _has_clockwise_part(corners):
            raise InvalidInput("A polygon crosses itself at a vertex. List its vertices in order.")
        object.__setattr__(self, "vertices", corners)


@dataclass(frozen=True, eq=False, init=False)
class Circle:
    """A disc, or a ball in 3D."""

    center: Floats
    radius: float

    def __init__(self, center: ArrayLike, radius: float) -> None:
        object.__setattr__(self, "center", coordinates("A circle's center", center, (2,), (3,)))
        object.__setattr__(self, "radius", float(coordinates("A circle's radius", radius, ())))
        if self.radius < 0:
            raise InvalidInput(f"A circle's radius cannot be negative; it is {radius}.")


@dataclass(frozen=True, eq=False, init=False)
class Box:
    """An axis-aligned box in 2D or 3D."""

    min: Floats
    max: Floats

    def __init__(self, min: ArrayLike, max: ArrayLike) -> None:
        object.__setattr__(self, "min", coordinates("A box's min", min, (2,), (3,)))
        object.__setattr__(self, "max", coordinates("A box's max", max, self.min.shape))
        if np.any(self.min > self.max):
            raise InvalidInput(f"A box's min {self.min.tolist()} is above its max {self.max.tolist()}.")


Shape = Polygon | Circle | Box


def _has_clockwise_part(corners: Floats) -> bool:
    """Whether the winding number is negative beside any edge. That would cancel an overlapping obstacle."""
    edges = np.roll(corners, -1, axis=0) - corners
    for corner, edge in zip(corners, edges, strict=True):
        if edge.any():
            starts = corners - corner - (0.4 * edge + 1e-7 * np.array([edge[1], -edge[0]]))
            above, turn = starts[:, 1] > 0, _cross(starts, edges)
            then_above = np.roll(above, -1)
            if np.sum(~above & then_above & (turn > 0)) < np.sum(above & ~then_above & (turn < 0)):
                return True
    return False


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
