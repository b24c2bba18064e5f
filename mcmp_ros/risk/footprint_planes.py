"""Half-planes that cover every collision of a footprint, in the deviation of x, y and yaw.

Each convex part of the body, swept over a stretch of the path, is separated from every obstacle piece in
reach. It can then touch one only if a vertex v crosses a plane: n · (p + R(θ) v) ≥ c. That is linear in δp
and δθ up to a remainder, which is bounded for |δθ| under a cut-off and taken off the margin. The tail beyond
the cut-off is part of what the planes neglect.
"""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.control.lqg import Deviation
from mcmp_ros.risk.planes import FRACTION, MARGIN, SPREAD, STEP, covariance_within
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import TOUCH, Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core, gap_to_segment, side
from mcmp_ros.world.separation import spread, support
from mcmp_ros.world.sweep import planar, to_world, vertex
from mcmp_ros.world.vectors import (
    Vector,
    between,
    distance,
    dot,
    minus,
    nearest_on_segment,
    norm,
    row,
    scaled,
    store,
    unit,
)

_LONGEST_TURN = 0.06  # rad in a stretch, whose convex hull must not be much more than it sweeps
_STRETCH_SPREADS = 6.0
_MAX_STRETCHES = 64
_PIECE, _GAP = 3, 4  # Columns of a candidate, after its normal.


def cover_footprint(
    index: Index,
    footprint: Footprint,
    poses: Floats,
    deviation: Deviation,
    reach_spreads: float,
    table: Floats,
) -> int:
    """Fill `table` as far as it goes. Returns the number of planes, or -1 if the poses touch an obstacle."""
    candidates, corners = np.empty((len(index.pieces), _GAP + 1)), np.empty((2 * len(footprint.outline), 3))
    return _cover(
        index, footprint, poses, deviation.covariance, deviation.transition, reach_spreads,
        candidates, corners, table,
    )  # fmt: skip


@subkernel
def _farthest(corners: Floats, direction: Vector) -> Vector:
    best = row(corners, 0)
    for i in range(1, len(corners)):
        if dot(row(corners, i), direction) > dot(best, direction):
            best = row(corners, i)
    return best


@subkernel
def _separation(corners: Floats, first: Vector, second: Vector) -> tuple[Vector, float]:
    """The normal from the hull of `corners` to a segment, and the gap along it, by Gilbert's iteration."""
    origin = (0.0, 0.0, 0.0)
    a = b = nearest = minus(first, row(corners, 0))
    for _ in range(24):
        end = first if dot(first, nearest) < dot(second, nearest) else second
        new = minus(end, _farthest(corners, nearest))
        if dot(nearest, minus(nearest, new)) <= 1e-12 * dot(nearest, nearest):
            break
        turn = side(a, b, origin)
        if turn * side(b, new, origin) > 0 and turn * side(new, a, origin) > 0:
            return origin, 0.0
        with_a, with_b = nearest_on_segment(origin, a, new), nearest_on_segment(origin, b, new)
        if dot(with_a, with_a) < dot(with_b, with_b):
            b, nearest = new, with_a
        else:
            a, nearest = new, with_b
    normal = unit(nearest)
    return normal, support(first, second, normal, True) - dot(_farthest(corners, normal), normal)


@subkernel
def _gather(
    index: Index,
    footprint: Footprint,
    a: Vector,
    b: Vector,
    corners: Floats,
    reach: float,
    candidates: Floats,
) -> int:
    """List the pieces within `reach` of the hull of `corners`. Returns how many, or -1 if one is touched."""
    count, extent = 0, footprint.reach + footprint.radius + reach + 2 * TOUCH
    leaf = next_leaf(index, 0, a, b, extent)
    while leaf:
        begin, stop = leaf_pieces(index, leaf)
        for piece in range(begin, stop):
            first, second = core(index.pieces, piece)
            if norm(gap_to_segment(a, b, first, second)) <= extent + index.pieces[piece, RADIUS]:
                normal, gap = _separation(corners, minus(first, a), minus(second, a))
                gap -= footprint.radius + index.pieces[piece, RADIUS]
                if gap <= 2 * TOUCH:
                    return -1
                if gap <= reach:
                    store(candidates, count, normal)
                    candidates[count, _PIECE], candidates[count, _GAP] = piece, gap
                    count += 1
        leaf = next_leaf(index, leaf, a, b, extent)
    return count


@subkernel
def _offset(index: Index, piece: int, origin: Vector, normal: Vector) -> float:
    """The least value of normal · x over a piece."""
    first, second = core(index.pieces, piece)
    return support(minus(first, origin), minus(second, origin), normal, True) - index.pieces[piece, RADIUS]


@subkernel
def _next_plane(index: Index, origin: Vector, candidates: Floats, count: int) -> tuple[Vector, float, int]:
    """The plane of the nearest candidate, and how many are left that do not lie behind it."""
    closest = 0
    for slot in range(count):
        if candidates[slot, _GAP] < candidates[closest, _GAP]:
            closest = slot
    normal, kept = row(candidates, closest), 0
    offset = _offset(index, int(candidates[closest, _PIECE]), origin, normal) - TOUCH
    for slot in range(count):
        if slot != closest and _offset(index, int(candidates[slot, _PIECE]), origin, normal) < offset:
            for column in range(_GAP + 1):
                candidates[kept, column] = candidates[slot, column]
            kept += 1
    return normal, offset, kept


@subkernel
def _remainder(arm: Vector, normal: Vector, turn: float, cutoff: float) -> float:
    """How much farther than its linear model a vertex can get, in a stretch that turns by `turn`."""
    length = norm(arm)
    inward = max(0.0, length * turn - dot(normal, arm))  # Turning takes an outward arm back from the plane.
    within_stretch = length * turn * (turn * (1 + cutoff) / 8 + cutoff / 2)
    return inward * cutoff**2 / 2 + length * cutoff**3 / 6 + within_stretch


@kernel
def _cover(
    index: Index, footprint: Footprint, poses: Floats, covariance: Floats, transition: Floats,
    reach_spreads: float, candidates: Floats, corners: Floats, table: Floats,
) -> int:  # fmt: skip
    planes, moving = 0, len(poses) > 1
    for step in range(len(poses) - moving):
        start, finish = row(poses, step), row(poses, step + moving)
        before = covariance_within(covariance, transition, step, 0.0, False)
        after = covariance_within(covariance, transition, step + moving, 0.0, False)
        widest = math.sqrt(max(before[0][0] + before[1][1], after[0][0] + after[1][1], 0.0))
        cutoff = reach_spreads * math.sqrt(max(before[2][2], after[2][2], 0.0))
        whole_turn = abs(finish[2] - start[2]) * (footprint.reach > 0)
        strides = distance(planar(start), planar(finish)) / (
            _STRETCH_SPREADS * widest + footprint.reach + TOUCH
        )
        stretches = int(min(1 + max(whole_turn / _LONGEST_TURN, strides), _MAX_STRETCHES))
        turn = whole_turn / stretches
        reach = reach_spreads * widest + footprint.reach * (min(cutoff, 2.0) + turn * turn / 8)
        for stretch in range(stretches):
            fractions = (stretch / stretches, moving * (stretch + 1) / stretches)
            ends = between(start, finish, fractions[0]), between(start, finish, fractions[1])
            origin = planar(ends[0])
            for part in range(len(footprint.parts)):
                first, size = footprint.parts[part, 0], footprint.parts[part, 1] - footprint.parts[part, 0]
                for end in range(2):
                    pose, cos, sin = minus(ends[end], origin), math.cos(ends[end][2]), math.sin(ends[end][2])
                    for i in range(size):
                        store(
                            corners,
                            end * size + i,
                            to_world(vertex(footprint.outline, first + i), pose, cos, sin),
                        )
                count = _gather(
                    index, footprint, origin, planar(ends[1]), corners[: 2 * size], reach, candidates
                )
                if count < 0:
                    return -1
                while count:
                    normal, offset, count = _next_plane(index, origin, candidates, count)
                    for i in range((1 + moving) * size):
                        corner, end = row(corners, i), i // size
                        arm = minus(corner, scaled(minus(planar(ends[1]), origin), 1.0 * end))
                        loading = normal[0], normal[1], arm[0] * normal[1] - arm[1] * normal[0]
                        margin = offset - footprint.radius - dot(normal, corner)
                        margin -= _remainder(arm, normal, turn, cutoff)
                        if margin > reach_spreads * max(spread(before, loading), spread(after, loading)):
                            continue
                        if planes < len(table):
                            there = covariance_within(covariance, transition, step, fractions[end], False)
                            store(table, planes, loading)
                            table[planes, MARGIN], table[planes, SPREAD] = margin, spread(there, loading)
                            table[planes, FRACTION], table[planes, STEP] = fractions[end], step
                        planes += 1
    return planes
