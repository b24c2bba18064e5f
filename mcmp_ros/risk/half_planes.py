"""Close points and their half-planes (the paper's section 5.1), chosen so that they cover every collision.

The paper takes close points at waypoints. Here each stretch of the path is separated from every obstacle
piece within reach, so the robot can only touch one if an end of the stretch crosses a plane. Pieces that lie
behind an earlier plane are occluded, and need none of their own.
"""

import math

import numpy as np
from scipy.special import chdtri

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.risk.footprint_planes import cover_footprint
from mcmp_ros.risk.planes import (
    FRACTION,
    MARGIN,
    RUN,
    SPREAD,
    STEP,
    HalfPlanes,
    covariance_within,
    is_in_the_open,
)
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import TOUCH, Index, inside, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core, gap_to_core
from mcmp_ros.world.separation import Tensor, best_normal, spread, support, widest_spread
from mcmp_ros.world.vectors import (
    Vector,
    between,
    clamped,
    distance,
    dot,
    lifted,
    lower,
    minus,
    moved,
    norm,
    row,
    store,
    upper,
)  # fmt: skip
from mcmp_ros.world.world import World

# Columns of a candidate piece, after its core and its growth.
_NORMAL, _SCORE = 7, 10
_STRETCH_SPREADS = 4.0  # A longer step is split, because its middle deviates less than its ends.
_MAX_STRETCHES = 32


def half_planes(
    world: World,
    positions: Floats,
    deviation: Deviation,
    body: float | Footprint,
    neglect: float,
    *,
    lookout: float = 0.0,
    swept: bool = True,
) -> HalfPlanes | None:
    """Cover all but `neglect` of the probability of collision. None if the mean path itself collides.

    The `body` is a radius, or a footprint, whose `positions` have their yaws. For a radius,
    `lookout` also takes in obstacles that many metres farther off. Without `swept`, planes belong to
    waypoints alone, as in the paper, and cover nothing between them.
    """
    centres = lifted(positions + deviation.mean[:, : deviation.pose_size])
    if isinstance(body, Footprint) and world.overlaps(centres[:1], body)[0]:
        return None
    # Obstacles out of reach can be touched only if some waypoint deviates by more than this many spreads.
    reach_spreads = math.sqrt(chdtri(deviation.pose_size, neglect / len(centres)))
    candidates = np.empty((len(world.index.pieces), _SCORE + 1))
    capacity = 8 * len(centres)
    while True:
        table = np.empty((capacity, STEP + 1))
        if isinstance(body, Footprint):
            count = cover_footprint(world.index, body, centres, deviation, reach_spreads, table)
        else:
            count = _cover(
                world.index, centres, deviation.covariance, deviation.transition, float(body),
                reach_spreads, float(lookout), swept, candidates, table,
            )  # fmt: skip
        if count <= capacity:
            return None if count < 0 else HalfPlanes(table[:count], neglect)
        capacity = count + count // 2


@subkernel
def _rate(
    candidates: Floats, slot: int, first: Vector, second: Vector, growth: float,
    end: Vector, covariance: Tensor, planar: bool,
) -> None:  # fmt: skip
    normal, score = best_normal(end, first, second, growth, covariance, planar)
    for axis in range(3):
        candidates[slot, axis], candidates[slot, 3 + axis] = first[axis], second[axis]
        candidates[slot, _NORMAL + axis] = normal[axis]
    candidates[slot, RADIUS], candidates[slot, _SCORE] = growth, score


@subkernel
def _gather(
    index: Index, a: Vector, b: Vector, radius: float, reach: float, covariance: Tensor, candidates: Floats
) -> int:
    """List the pieces within reach of a-b, relative to a. Returns how many, or -1 if one is touched."""
    count, end, origin = 0, minus(b, a), (0.0, 0.0, 0.0)
    leaf = next_leaf(index, 0, a, b, radius + reach + 2 * TOUCH)
    while leaf:
        begin, stop = leaf_pieces(index, leaf)
        for piece in range(begin, stop):
            first, second = core(index.pieces, piece)
            first, second = minus(first, a), minus(second, a)
            growth = radius + index.pieces[piece, RADIUS] + TOUCH
            gap = norm(gap_to_core(origin, end, first, second, index.planar)) - growth
            if gap <= TOUCH:
                return -1
            if gap <= reach:
                if not index.planar:  # The far parts of a large box would magnify any error in the normal.
                    low = moved(lower(origin, end), (1.0, 1.0, 1.0), -growth - reach)
                    high = moved(upper(origin, end), (1.0, 1.0, 1.0), growth + reach)
                    first, second = clamped(first, low, high), clamped(second, low, high)
                _rate(candidates, count, first, second, growth, end, covariance, index.planar)
                count += 1
        leaf = next_leaf(index, leaf, a, b, radius + reach + 2 * TOUCH)
    return count


@subkernel
def _occlude(
    candidates: Floats, count: int, chosen: int, normal: Vector, offset: float,
    end: Vector, covariance: Tensor, planar: bool,
) -> int:  # fmt: skip
    """Remove whatever lies behind the plane normal·x = offset. Returns how many candidates remain."""
    kept = 0
    for slot in range(count):
        first, second = core(candidates, slot)
        growth = candidates[slot, RADIUS]
        if slot == chosen or support(first, second, normal, planar) - growth >= offset:
            continue
        depth_first, depth_second = (
            dot(normal, first) - growth - offset,
            dot(normal, second) - growth - offset,
        )
        if planar and max(depth_first, depth_second) > 0:
            cut = between(first, second, depth_first / (depth_first - depth_second))
            _rate(
                candidates, kept, first if depth_first < 0 else second, cut, growth, end, covariance, planar
            )
        else:
            for column in range(_SCORE + 1):
                candidates[kept, column] = candidates[slot, column]
        kept += 1
    return kept


@kernel
def _cover(
    index: Index, centres: Floats, covariance: Floats, transition: Floats, radius: float,
    reach_spreads: float, lookout: float, swept: bool, candidates: Floats, table: Floats,
) -> int:  # fmt: skip
    """Fill `table` as far as it goes. Returns the number of planes, or -1 if the path touches an obstacle."""
    planes, planar = 0, index.planar
    moving, is_open = swept and len(centres) > 1, False
    if inside(index, row(centres, 0)):
        return -1
    for step in range(len(centres) - moving):
        if step % RUN == 0:
            last, widest = min(step + RUN, len(centres) - 1), 0.0
            for each in range(step, last + 1):
                widest = max(
                    widest, widest_spread(covariance_within(covariance, transition, each, 0.0, planar))
                )
            is_open = is_in_the_open(index, centres, step, last, radius + reach_spreads * widest + lookout)
        if is_open:
            continue
        start, finish = row(centres, step), row(centres, step + moving)
        widest = max(
            widest_spread(covariance_within(covariance, transition, step, 0.0, planar)),
            widest_spread(covariance_within(covariance, transition, step + moving, 0.0, planar)),
        )
        reach = reach_spreads * widest + lookout
        stretches = int(
            min(1 + distance(start, finish) / (_STRETCH_SPREADS * widest + TOUCH), _MAX_STRETCHES)
        )
        for stretch in range(stretches):
            fractions = (stretch / stretches, moving * (stretch + 1) / stretches)
            a, b = between(start, finish, fractions[0]), between(start, finish, fractions[1])
            middle = covariance_within(
                covariance, transition, step, (fractions[0] + fractions[1]) / 2, planar
            )
            count = _gather(index, a, b, radius, reach, middle, candidates)
            if count < 0:
                return -1
            while count:
                closest = 0
                for slot in range(count):
                    if candidates[slot, _SCORE] < candidates[closest, _SCORE]:
                        closest = slot
                normal = (
                    candidates[closest, _NORMAL],
                    candidates[closest, _NORMAL + 1],
                    candidates[closest, _NORMAL + 2],
                )
                first, second = core(candidates, closest)
                # The slack lets collinear neighbours be occluded despite rounding.
                offset = support(first, second, normal, planar) - candidates[closest, RADIUS] - TOUCH / 2
                for end in range(1 + moving):
                    if planes < len(table):
                        there = covariance_within(covariance, transition, step, fractions[end], planar)
                        store(table, planes, normal)
                        table[planes, MARGIN] = offset - end * dot(normal, minus(b, a))
                        table[planes, SPREAD] = spread(there, normal)
                        table[planes, FRACTION], table[planes, STEP] = fractions[end], step
                    planes += 1
                count = _occlude(candidates, count, closest, normal, offset, minus(b, a), middle, planar)
    return planes
