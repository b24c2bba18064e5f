"""Whether a footprint touches an obstacle as it moves. A pose is x, y and yaw, in a Vector."""

import math

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import TOUCH, Index, inside, leaf_pieces, next_leaf, touches
from mcmp_ros.world.primitives import RADIUS, core, gap_to_segment, side
from mcmp_ros.world.vectors import Vector, between, distance, dot, row

_MOST_SAG = 3e-4  # m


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
def _sag(footprint: Footprint, a: Vector, b: Vector) -> float:
    """How far a chord strays from the curve that it stands for, in either frame."""
    turn, stride = abs(b[2] - a[2]), distance(planar(a), planar(b))
    return (footprint.reach + footprint.radius + stride) * turn * turn / 8 + stride * turn / 4


@subkernel
def _stays_apart(
    footprint: Footprint, before: tuple[Vector, Vector], after: tuple[Vector, Vector], margin: float
) -> bool:
    """Whether a piece, seen from the body at two poses, keeps to one side of the box around the body."""
    for axis in range(2):
        low = min(min(before[0][axis], before[1][axis]), min(after[0][axis], after[1][axis]))
        high = max(max(before[0][axis], before[1][axis]), max(after[0][axis], after[1][axis]))
        if low > footprint.box[1, axis] + margin or high < footprint.box[0, axis] - margin:
            return True
    return False


@subkernel
def _piece_touched(
    footprint: Footprint, first: Vector, second: Vector, growth: float, a: Vector, b: Vector, standing: bool
) -> bool:
    """A first contact is a vertex of either meeting an edge of the other. With `standing`, any at `a` counts.

    Every corner of an obstacle is the first point of a piece, since outlines are closed.
    """
    cos_a, sin_a, cos_b, sin_b = math.cos(a[2]), math.sin(a[2]), math.cos(b[2]), math.sin(b[2])
    before = to_body(first, a, cos_a, sin_a), to_body(second, a, cos_a, sin_a)
    after = to_body(first, b, cos_b, sin_b), to_body(second, b, cos_b, sin_b)
    margin = growth + _sag(footprint, a, b)
    if _stays_apart(footprint, before, after, margin):
        return False
    if standing and encloses(footprint, before[0]):
        return True
    for corner in range(len(footprint.outline) - 1):
        here, following = vertex(footprint.outline, corner), vertex(footprint.outline, corner + 1)
        if (
            _within(to_world(here, a, cos_a, sin_a), to_world(here, b, cos_b, sin_b), first, second, margin)
            or _within(before[0], after[0], here, following, margin)
            or (standing and _within(before[0], before[1], here, following, margin))
        ):
            return True
    return False


@subkernel
def footprint_touches(index: Index, footprint: Footprint, a: Vector, b: Vector) -> bool:
    """Whether it touches a surface while its pose goes evenly from a to b. It errs by under 1 mm, to yes."""
    if footprint.reach == 0:
        return touches(index, planar(a), planar(b), footprint.radius)
    cos_a, sin_a, cos_b, sin_b = math.cos(a[2]), math.sin(a[2]), math.cos(b[2]), math.sin(b[2])
    sag = _sag(footprint, a, b)
    stretches, extent = (
        1 + int(min(math.sqrt(sag / _MOST_SAG), 1e3)),
        footprint.reach + footprint.radius + TOUCH,
    )
    leaf = next_leaf(index, 0, planar(a), planar(b), extent)
    while leaf:
        begin, end = leaf_pieces(index, leaf)
        for piece in range(begin, end):
            first, second = core(index.pieces, piece)
            growth = footprint.radius + index.pieces[piece, RADIUS] + TOUCH
            before = to_body(first, a, cos_a, sin_a), to_body(second, a, cos_a, sin_a)
            after = to_body(first, b, cos_b, sin_b), to_body(second, b, cos_b, sin_b)
            if _stays_apart(footprint, before, after, growth + sag):
                continue
            for stretch in range(stretches):
                start, finish = between(a, b, stretch / stretches), between(a, b, (stretch + 1) / stretches)
                if _piece_touched(footprint, first, second, growth, start, finish, stretch == 0):
                    return True
        leaf = next_leaf(index, leaf, planar(a), planar(b), extent)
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
