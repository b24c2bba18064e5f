"""Half-planes that cover every collision of a footprint, in the deviation of x, y and yaw.

The body, or each part of its outline, is swept over a stretch of the path and separated from every obstacle
piece in reach. It can then touch one only if a vertex v crosses a plane: n · (p + R(θ) v) ≥ c. That is linear
in δp and δθ up to a remainder, which is bounded for |δθ| under a cut-off and taken off the margin. The tail
beyond the cut-off is part of what the planes neglect.
"""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.risk.planes import FRACTION, MARGIN, RUN, SPREAD, STEP, covariance_within, is_in_the_open
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import TOUCH, Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core, side
from mcmp_ros.world.separation import Tensor, spread, support
from mcmp_ros.world.sweep import planar, to_world, vertex
from mcmp_ros.world.vectors import (
    Vector,
    between,
    distance,
    dot,
    lower,
    minus,
    moved,
    nearest_on_segment,
    norm,
    row,
    scaled,
    store,
    unit,
    upper,
)

_LONGEST_TURN = 0.06  # rad in a stretch, whose convex hull must not be much more than it sweeps
_STRETCH_SPREADS = 6.0
_MAX_STRETCHES = 64
_PIECE, _GAP = 3, 4  # Columns of a candidate, after its normal.


class _Stretch(NamedTuple):
    """Part of a `step`, with its ends' `poses` and `covariances`, and those of the step's own `waypoints`.

    It turns by `turn`. Deviations within `reach_spreads` turn it by at most `cutoff` more, and take no point
    of the body farther than `reach`.
    """

    step: int
    fractions: tuple[float, float]
    poses: tuple[Vector, Vector]
    covariances: tuple[Tensor, Tensor]
    waypoints: tuple[Tensor, Tensor]
    turn: float
    cutoff: float
    reach: float
    reach_spreads: float


class _Work(NamedTuple):
    candidates: Floats
    corners: Floats
    table: Floats


def cover_footprint(
    index: Index,
    footprint: Footprint,
    poses: Floats,
    deviation: Deviation,
    reach_spreads: float,
    table: Floats,
) -> int:
    """Fill `table` as far as it goes. Returns the rows that it takes, or -1 if a pose touches something."""
    work = _Work(np.empty((len(index.pieces), _GAP + 1)), np.empty((2 * len(footprint.outline), 3)), table)
    return _cover(index, footprint, poses, deviation.covariance, deviation.transition, reach_spreads, work)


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
    index: Index, origin: Vector, corners: Floats, radius: float, reach: float, candidates: Floats
) -> int:
    """List the pieces within `reach` of the hull of `corners`. Returns how many, or -1 if one is touched."""
    low = high = row(corners, 0)
    for i in range(1, len(corners)):
        low, high = lower(low, row(corners, i)), upper(high, row(corners, i))
    centre = moved(origin, between(low, high, 0.5), 1.0)
    count, extent = 0, distance(low, high) / 2 + radius + reach + 2 * TOUCH
    leaf = next_leaf(index, 0, centre, centre, extent)
    while leaf:
        begin, stop = leaf_pieces(index, leaf)
        for piece in range(begin, stop):
            first, second = core(index.pieces, piece)
            if (
                distance(centre, nearest_on_segment(centre, first, second))
                <= extent + index.pieces[piece, RADIUS]
            ):
                normal, gap = _separation(corners, minus(first, origin), minus(second, origin))
                gap -= radius + index.pieces[piece, RADIUS]
                if gap <= 2 * TOUCH:
                    return -1
                if gap <= reach:
                    store(candidates, count, normal)
                    candidates[count, _PIECE], candidates[count, _GAP] = piece, gap
                    count += 1
        leaf = next_leaf(index, leaf, centre, centre, extent)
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


@subkernel
def _cover_part(
    stretch: _Stretch, part: Floats, footprint: Footprint, index: Index, work: _Work, planes: int
) -> tuple[int, float]:
    """Add the planes of the hull of `part`. Returns the count, or -1 for a touch, and their probability."""
    size, origin, total = len(part), planar(stretch.poses[0]), 0.0
    corners, table, travel = work.corners[: 2 * size], work.table, minus(planar(stretch.poses[1]), origin)
    for end in range(2):
        pose = minus(stretch.poses[end], origin)
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        for i in range(size):
            store(corners, end * size + i, to_world(vertex(part, i), pose, cos, sin))
    count = _gather(index, origin, corners, footprint.radius, stretch.reach, work.candidates)
    if count < 0:
        return -1, math.inf
    while count:
        normal, offset, count = _next_plane(index, origin, work.candidates, count)
        for i in range(size * (1 + (stretch.fractions[1] > 0))):
            corner, end = row(corners, i), i // size
            arm = minus(corner, scaled(travel, 1.0 * end))
            loading = normal[0], normal[1], arm[0] * normal[1] - arm[1] * normal[0]
            margin = offset - footprint.radius - dot(normal, corner)
            margin -= _remainder(arm, normal, stretch.turn, stretch.cutoff)
            widest = max(spread(stretch.waypoints[0], loading), spread(stretch.waypoints[1], loading))
            if margin <= stretch.reach_spreads * widest:
                deviation = spread(stretch.covariances[end], loading)
                if planes < len(table):
                    store(table, planes, loading)
                    table[planes, MARGIN], table[planes, SPREAD] = margin, deviation
                    table[planes, FRACTION], table[planes, STEP] = stretch.fractions[end], stretch.step
                planes, total = planes + 1, total + math.erfc(margin / deviation / math.sqrt(2)) / 2
    return planes, total


@subkernel
def _cover_stretch(stretch: _Stretch, footprint: Footprint, index: Index, work: _Work, planes: int) -> int:
    """By the whole body's hull, which suits a wall, or edge by edge, which suits a post: the less likely."""
    coarse, risk = _cover_part(stretch, footprint.outline[:-1], footprint, index, work, planes)
    if coarse == planes or footprint.reach == 0:
        return coarse
    first = fine = max(coarse, planes)
    for edge in range(len(footprint.divided) - 1):
        fine, added = _cover_part(stretch, footprint.divided[edge : edge + 2], footprint, index, work, fine)
        risk -= added
        if fine < 0 or risk <= 0:
            return coarse
    if fine > len(work.table):
        return fine  # The caller comes back with a longer table.
    for i in range(fine - first):
        for column in range(STEP + 1):
            work.table[planes + i, column] = work.table[first + i, column]
    return planes + fine - first


@kernel
def _cover(
    index: Index, footprint: Footprint, poses: Floats, covariance: Floats, transition: Floats,
    reach_spreads: float, work: _Work,
) -> int:  # fmt: skip
    planes, moving, is_open = 0, len(poses) > 1, False
    for step in range(len(poses) - moving):
        if step % RUN == 0:
            last, variance = min(step + RUN, len(poses) - 1), 0.0
            for each in range(step, last + 1):
                variance = max(variance, covariance[each, 0, 0] + covariance[each, 1, 1])
            extent = footprint.reach + footprint.radius  # However it is turned.
            is_open = is_in_the_open(index, poses, step, last, extent + reach_spreads * math.sqrt(variance))
        if is_open:
            continue
        start, finish = row(poses, step), row(poses, step + moving)
        before = covariance_within(covariance, transition, step, 0.0, False)
        after = covariance_within(covariance, transition, step + moving, 0.0, False)
        widest = math.sqrt(max(before[0][0] + before[1][1], after[0][0] + after[1][1], 0.0))
        cutoff = reach_spreads * math.sqrt(max(before[2][2], after[2][2], 0.0))
        turn, stride = (
            abs(finish[2] - start[2]) * (footprint.reach > 0),
            distance(planar(start), planar(finish)),
        )
        strides = stride / (_STRETCH_SPREADS * widest + footprint.reach + TOUCH)
        count = int(min(1 + max(turn / _LONGEST_TURN, strides), _MAX_STRETCHES))
        turn /= count
        reach = reach_spreads * widest + footprint.reach * (min(cutoff, 2.0) + turn * turn / 8)
        for number in range(count):
            fractions = (number / count, moving * (number + 1) / count)
            ends = between(start, finish, fractions[0]), between(start, finish, fractions[1])
            covariances = (
                covariance_within(covariance, transition, step, fractions[0], False),
                covariance_within(covariance, transition, step, fractions[1], False),
            )
            stretch = _Stretch(
                step, fractions, ends, covariances, (before, after), turn, cutoff, reach, reach_spreads
            )
            planes = _cover_stretch(stretch, footprint, index, work, planes)
            if planes < 0:
                return -1
    return planes
