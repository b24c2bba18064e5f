"""Whether obstacles wall one point off from another, for a disc: a proof that no roadmap has a path.

Two pieces are linked where the disc cannot pass between them. A closed chain of links that crosses the
segment between the points an odd number of times has one inside and one outside. A union-find keeps, for each
piece, the parity of the crossings on the way to its root.
"""

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.index import TOUCH, Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core, side
from mcmp_ros.world.vectors import Vector, dot, lifted, minus, nearest_on_segment, row
from mcmp_ros.world.world import World


def is_walled_off(world: World, start: Floats, goal: Floats, radius: float) -> bool:
    """False proves nothing: the bounds play no part, and space or an end that touches is not looked at."""
    ends = lifted(np.array([start, goal]))
    if world.dimension != 2 or world.clearance(ends, radius + 4 * TOUCH).min() <= radius + 2 * TOUCH:
        return False
    return _Chains(world, ends).close(radius, np.ones(len(world.index.pieces), bool))


def last_gap_closed(world: World, start: Floats, goal: Floats, fits: float | None, radius: float) -> Floats:
    """Where a disc that is walled off is stopped, though one that `fits` would pass.

    Without that, where it is stopped by round pieces, such as a lidar's returns.
    """
    chains, is_edge = _Chains(world, lifted(np.array([start, goal]))), world.index.pieces[:, RADIUS] == 0
    if not chains.close(fits or radius, is_edge | bool(fits)):
        chains.close(radius, np.ones(len(is_edge), bool))
    return chains.gap[:2]


class _Chains:
    """`gap` is the middle of the link that closed a chain between the `ends`."""

    def __init__(self, world: World, ends: Floats) -> None:
        count, self._index, self._ends, self.gap = len(world.index.pieces), world.index, ends, np.zeros(3)
        self._parents, self._parities = np.arange(count), np.zeros(count, np.int64)

    def close(self, radius: float, counted: Flags) -> bool:
        """Add the links between the `counted` pieces, and tell whether a chain has closed."""
        return _has_odd_chain(
            self._index, self._ends, float(radius), counted, self._parents, self._parities, self.gap
        )


@subkernel
def _crosses(start: Vector, goal: Vector, a: Vector, b: Vector) -> int:
    if (side(start, goal, a) > 0) == (side(start, goal, b) > 0):
        return 0
    return int((side(a, b, start) > 0) != (side(a, b, goal) > 0))


@subkernel
def _root(parents: Integers, parities: Integers, piece: int) -> tuple[int, int]:
    parity = 0
    while parents[piece] != piece:
        parent = parents[piece]
        parities[piece], parents[piece] = parities[piece] ^ parities[parent], parents[parent]
        parity, piece = parity ^ parities[piece], parents[piece]
    return piece, parity


@kernel
def _has_odd_chain(
    index: Index,
    ends: Floats,
    radius: float,
    counted: Flags,
    parents: Integers,
    parities: Integers,
    gap: Floats,
) -> bool:
    """Two edges are nearest at a corner of one, and every corner is the first point of a piece."""
    start, goal = row(ends, 0), row(ends, 1)
    for piece in range(len(parents)):
        corner, reach = row(index.pieces, piece), 2 * radius + index.pieces[piece, RADIUS] + TOUCH
        leaf = next_leaf(index, 0, corner, corner, reach) if counted[piece] else 0
        while leaf:
            begin, end = leaf_pieces(index, leaf)
            for other in range(begin, end):
                first, second = core(index.pieces, other)
                near = nearest_on_segment(corner, first, second)
                if counted[other] and (
                    dot(minus(near, corner), minus(near, corner))
                    <= (reach + index.pieces[other, RADIUS]) ** 2
                ):
                    (ours, own), (theirs, further) = (
                        _root(parents, parities, piece),
                        _root(parents, parities, other),
                    )
                    odd = (
                        own
                        ^ further
                        ^ _crosses(start, goal, corner, near)
                        ^ _crosses(start, goal, near, first)
                    )
                    if ours != theirs:
                        parents[ours], parities[ours] = theirs, odd
                    elif odd:
                        gap[0], gap[1] = (corner[0] + near[0]) / 2, (corner[1] + near[1]) / 2
                        return True
            leaf = next_leaf(index, leaf, corner, corner, reach)
    return False
