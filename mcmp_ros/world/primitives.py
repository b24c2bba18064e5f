"""Exact closest points between a segment and the convex pieces that obstacles are made of.

A piece is a core grown by a radius, stored as a row [first (3), second (3), radius]. In the plane the core is
the segment from first to second; in space it is the box with those corners.
"""

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import subkernel
from mcmp_ros.world.vectors import Vector, between, clamped, dot, minus, moved, nearest_on_segment, row

RADIUS = 6


@subkernel
def core(pieces: Floats, index: int) -> tuple[Vector, Vector]:
    return row(pieces, index), (pieces[index, 3], pieces[index, 4], pieces[index, 5])


@subkernel
def side(a: Vector, b: Vector, point: Vector) -> float:
    """Positive where `point` is left of the line from a to b."""
    return (b[0] - a[0]) * (point[1] - a[1]) - (b[1] - a[1]) * (point[0] - a[0])


@subkernel
def _shorter(best: Vector, other: Vector) -> Vector:
    return other if dot(other, other) < dot(best, best) else best


@subkernel
def gap_to_segment(a: Vector, b: Vector, first: Vector, second: Vector) -> Vector:
    """The shortest vector from segment a-b to a segment in the same plane; zero where they cross."""
    if side(a, b, first) * side(a, b, second) < 0 and side(first, second, a) * side(first, second, b) < 0:
        return 0.0, 0.0, 0.0
    gap = minus(nearest_on_segment(a, first, second), a)
    gap = _shorter(gap, minus(nearest_on_segment(b, first, second), b))
    gap = _shorter(gap, minus(first, nearest_on_segment(first, a, b)))
    return _shorter(gap, minus(second, nearest_on_segment(second, a, b)))


@subkernel
def _slope(a: Vector, along: Vector, fraction: float, low: Vector, high: Vector) -> float:
    point = moved(a, along, fraction)
    return dot(minus(point, clamped(point, low, high)), along)


@subkernel
def gap_to_box(a: Vector, b: Vector, low: Vector, high: Vector) -> Vector:
    """The shortest vector from segment a-b to a box.

    The squared distance's slope along the segment rises, and is linear between the box's face planes.
    """
    along = minus(b, a)
    before, after = 0.0, 1.0
    falling, rising = _slope(a, along, before, low, high), _slope(a, along, after, low, high)
    if falling >= 0:
        point = a
    elif rising <= 0:
        point = b
    else:
        for face in range(6):
            axis = face % 3
            fraction = ((low[axis] if face < 3 else high[axis]) - a[axis]) / along[axis]
            if before < fraction < after:
                slope = _slope(a, along, fraction, low, high)
                if slope < 0:
                    before, falling = fraction, slope
                else:
                    after, rising = fraction, slope
        point = between(a, b, before + (after - before) * falling / (falling - rising))
    return minus(clamped(point, low, high), point)


@subkernel
def gap_to_core(a: Vector, b: Vector, first: Vector, second: Vector, planar: bool) -> Vector:
    return gap_to_segment(a, b, first, second) if planar else gap_to_box(a, b, first, second)
