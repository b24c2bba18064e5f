"""Whether a footprint touches an obstacle as it moves. A pose is x, y and yaw, in a Vector."""

import math

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import TOUCH, Index, inside, leaf_pieces, next_leaf, touches
from mcmp_ros.world.primitives import RADIUS, core, gap_to_segment, side
from mcmp_ros.world.vectors import Vector, between, distance, dot, row

_LONGEST_TURN = 0.02  # rad between poses whose points are joined by chords


@subkernel
def planar(pose: Vector) -> Vector:
    return pose[0], pose[1], 0.0


@subkernel
def vertex(points: Floats, index: int) -> Vector:
    return points[index, 0], points[index, 1], 0.0


@subkernel
def to_world(point: Vector, pose: Vector, cos: float, sin: float) -> Vector:
    return pose[0] + cos * point[0] - sin * point[1], pose[1] + sin * point[0] + cos * point[1], 0.0


@subkernel
def to_body(point: Vector, pose: Vector, cos: float, sin: float) -> Vector:
    east, north = point[0] - pose[0], point[1] - pose[1]
    return cos * east + sin * north, cos * north - sin * east, 0.0


@subkernel
def encloses(footprint: Footprint, point: Vector) -> bool:
    """Whether a point of the base frame is within the polygon."""
    within = False
    for edge in range(len(footprint.outline) - 1):
        first, second = vertex(footprint.outline, edge), vertex(footprint.outline, edge + 1)
        if (first[1] <= point[1]) != (second[1] <= point[1]):
            within ^= (side(first, second, point) > 0) == (second[1] > first[1])
    return within


@subkernel
def _within(a: Vector, b: Vector, first: Vector, second: Vector, margin: float) -> bool:
    gap = gap_to_segment(a, b, first, second)
    return dot(gap, gap) <= margin * margin


@subkernel
def _stretch_touches(index: Index, footprint: Footprint, a: Vector, b: Vector, standing: bool) -> bool:
    """A first contact is a vertex of either meeting an edge of the other. With `standing`, any at `a` counts.

    Every corner of an obstacle is the first point of a piece, since outlines are closed.
    """
    turn, outline = abs(b[2] - a[2]), footprint.outline
    cos_a, sin_a, cos_b, sin_b = math.cos(a[2]), math.sin(a[2]), math.cos(b[2]), math.sin(b[2])
    stride = distance(planar(a), planar(b))
    # How far a chord strays from the curve that it stands for, in either frame.
    sag = (footprint.reach + footprint.radius + stride) * turn * turn / 8 + stride * turn / 4
    growth = footprint.radius + sag + TOUCH
    leaf = next_leaf(index, 0, planar(a), planar(b), footprint.reach + growth)
    while leaf:
        begin, end = leaf_pieces(index, leaf)
        for piece in range(begin, end):
            first, second = core(index.pieces, piece)
            margin = growth + index.pieces[piece, RADIUS]
            if not _within(planar(a), planar(b), first, second, footprint.reach + margin):
                continue
            before, after = to_body(first, a, cos_a, sin_a), to_body(first, b, cos_b, sin_b)
            if standing and encloses(footprint, before):
                return True
            for corner in range(len(outline) - 1):
                here, following = vertex(outline, corner), vertex(outline, corner + 1)
                start, finish = to_world(here, a, cos_a, sin_a), to_world(here, b, cos_b, sin_b)
                if (
                    _within(start, finish, first, second, margin)
                    or _within(before, after, here, following, margin)
                    or (
                        standing
                        and _within(start, to_world(following, a, cos_a, sin_a), first, second, margin)
                    )
                ):
                    return True
        leaf = next_leaf(index, leaf, planar(a), planar(b), footprint.reach + growth)
    return False


@subkernel
def footprint_touches(index: Index, footprint: Footprint, a: Vector, b: Vector) -> bool:
    """Whether it touches a surface while its pose goes evenly from a to b. It errs by under 1 mm, to yes."""
    if footprint.reach == 0:
        return touches(index, planar(a), planar(b), footprint.radius)
    turn = abs(b[2] - a[2])
    stretches = 1 + int(
        min(max(turn / _LONGEST_TURN, math.sqrt(1e3 * turn * distance(planar(a), planar(b)))), 1e3)
    )
    for stretch in range(stretches):
        start, finish = between(a, b, stretch / stretches), between(a, b, (stretch + 1) / stretches)
        if _stretch_touches(index, footprint, start, finish, stretch == 0):
            return True
    return False


@subkernel
def footprint_inside(index: Index, footprint: Footprint, pose: Vector) -> bool:
    """Whether a body that touches no surface lies within an obstacle."""
    return inside(index, to_world(vertex(footprint.outline, 0), pose, math.cos(pose[2]), math.sin(pose[2])))


@kernel
def mark_collisions(index: Index, footprint: Footprint, starts: Floats, ends: Floats, flags: Flags) -> None:
    """Flag each motion from a start pose to its end pose that overlaps an obstacle."""
    for i in range(len(starts)):
        start = row(starts, i)
        flags[i] = footprint_touches(index, footprint, start, row(ends, i)) or footprint_inside(
            index, footprint, start
        )
