"""A bounding-box tree over obstacle pieces, and the exact queries that kernels make of it."""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.primitives import RADIUS, core, gap_to_core, side
from mcmp_ros.world.vectors import Vector, dot, lower, minus, norm, row, scaled, unit, upper

TOUCH = 1e-9
"""Gaps below this many metres are contact, so that rounding cannot hide one."""

_LEAF_SIZE = 4
_FAR = 1e30


class Index(NamedTuple):
    """Node n of the complete binary tree has children 2n and 2n + 1, and its box in `boxes[n]`.

    Planar pieces have the obstacle on their left. `outer_winding` is 1 where the space around them all is
    blocked.
    """

    pieces: Floats
    boxes: Floats
    leaf_size: int
    planar: bool
    outer_winding: int


def build_index(pieces: Floats, planar: bool, enclosed: bool) -> Index:
    """Split the pieces at the median of their longest extent, level by level."""
    count = len(pieces)
    depth = math.ceil(math.log2(max(1.0, count / _LEAF_SIZE)))
    leaves = 2**depth
    leaf_size = max(1, math.ceil(count / leaves))
    centres = np.full((2 if planar else 3, leaves * leaf_size), np.nan)  # NaN pads sort last.
    centres[:, :count] = (pieces[:, :3] + pieces[:, 3:6]).T[: len(centres)]
    order = np.arange(leaves * leaf_size)
    for level in range(depth):
        groups = centres.take(order, axis=1).reshape(len(centres), 2**level, -1)
        extent = np.nan_to_num(np.fmax.reduce(groups, axis=2) - np.fmin.reduce(groups, axis=2))
        keys = groups[extent.argmax(axis=0), np.arange(2**level)]
        ranks = np.argpartition(keys, keys.shape[1] // 2, axis=1)
        order = np.take_along_axis(order.reshape(keys.shape), ranks, axis=1).ravel()
    # A stable partition keeps the pads behind every real piece, the last leaf's included.
    ordered = np.ascontiguousarray(pieces[order[order < count]])

    first, second, radius = ordered[:, :3], ordered[:, 3:6], ordered[:, RADIUS:]
    low, high = np.full((len(order), 3), _FAR), np.full((len(order), 3), -_FAR)
    low[:count], high[:count] = np.minimum(first, second) - radius, np.maximum(first, second) + radius
    boxes = np.zeros((2 * leaves, 6))
    for level in range(depth, -1, -1):
        low, high = low.reshape(2**level, -1, 3).min(axis=1), high.reshape(2**level, -1, 3).max(axis=1)
        boxes[2**level : 2 ** (level + 1)] = np.hstack([low, high])
    return Index(ordered, boxes, leaf_size, planar, int(enclosed))


@subkernel
def next_leaf(index: Index, previous: int, a: Vector, b: Vector, reach: float) -> int:
    """The leaf after `previous` (0 to begin) that may hold a piece within `reach` of a-b; 0 at the end."""
    boxes, low, high = index.boxes, lower(a, b), upper(a, b)
    across_x, across_y = a[1] - b[1], b[0] - a[0]
    width = reach * math.sqrt(across_x * across_x + across_y * across_y)
    node, descend = max(previous, 1), previous == 0
    while True:
        if descend:
            x = max(boxes[node, 0] - high[0], low[0] - boxes[node, 3], 0.0)
            y = max(boxes[node, 1] - high[1], low[1] - boxes[node, 4], 0.0)
            z = max(boxes[node, 2] - high[2], low[2] - boxes[node, 5], 0.0)
            if x * x + y * y + z * z <= reach * reach:
                # A long diagonal segment's own box is loose, so test the direction across it too.
                left, right = across_x * (boxes[node, 0] - a[0]), across_x * (boxes[node, 3] - a[0])
                bottom, top = across_y * (boxes[node, 1] - a[1]), across_y * (boxes[node, 4] - a[1])
                if (
                    min(left, right) + min(bottom, top) <= width
                    and max(left, right) + max(bottom, top) >= -width
                ):
                    if 2 * node >= len(boxes):
                        return node
                    node *= 2
                    continue
        while node & 1:
            node >>= 1
        if node == 0:
            return 0
        node, descend = node + 1, True


@subkernel
def leaf_pieces(index: Index, leaf: int) -> tuple[int, int]:
    """The range of pieces in a leaf."""
    first = (leaf - len(index.boxes) // 2) * index.leaf_size
    return first, min(first + index.leaf_size, len(index.pieces))


@subkernel
def nearest(index: Index, a: Vector, b: Vector, cap: float, enough: float) -> tuple[float, Vector]:
    """Distance from segment a-b to the nearest obstacle surface, at most `cap`, and the direction to it.

    Returns at once with any distance up to `enough`. Whether a planar segment lies inside is not looked at.
    """
    best, gap = cap, (0.0, 0.0, 0.0)
    leaf = next_leaf(index, 0, a, b, best + TOUCH)
    while leaf:
        begin, end = leaf_pieces(index, leaf)
        for piece in range(begin, end):
            first, second = core(index.pieces, piece)
            offset = gap_to_core(a, b, first, second, index.planar)
            reach = best + index.pieces[piece, RADIUS]
            if dot(offset, offset) < reach * reach:
                best, gap = norm(offset) - index.pieces[piece, RADIUS], offset
                if best < TOUCH:
                    return 0.0, gap
                if best <= enough:
                    return best, unit(gap)
        leaf = next_leaf(index, leaf, a, b, best + TOUCH)
    return best, unit(gap)


@subkernel
def touches(index: Index, a: Vector, b: Vector, radius: float) -> bool:
    """Whether a disc swept from a to b touches an obstacle's surface."""
    return nearest(index, a, b, radius + 2 * TOUCH, radius + TOUCH)[0] <= radius + TOUCH


@subkernel
def inside(index: Index, point: Vector) -> bool:
    """Whether a point is within a polygon or the blocked cells, by the winding number of their outlines."""
    if not index.planar:
        return False  # Solid pieces: distance 0 says it.
    winding = index.outer_winding
    end = (max(index.boxes[1, 3], point[0]), point[1], 0.0)
    leaf = next_leaf(index, 0, point, end, TOUCH)
    while leaf:
        begin, stop = leaf_pieces(index, leaf)
        for piece in range(begin, stop):
            first, second = core(index.pieces, piece)
            if first[1] <= point[1] < second[1] and side(first, second, point) > 0:
                winding += 1
            elif second[1] <= point[1] < first[1] and side(first, second, point) < 0:
                winding -= 1
        leaf = next_leaf(index, leaf, point, end, TOUCH)
    return winding != 0


@kernel
def mark_inside(index: Index, points: Floats, flags: Flags) -> None:
    for i in range(len(points)):
        flags[i] = inside(index, row(points, i))


@kernel
def measure_segments(index: Index, starts: Floats, ends: Floats, cap: float, gaps: Floats) -> None:
    """Fill each row of `gaps` with the direction to the nearest surface, then its distance up to `cap`."""
    extent = norm(scaled(minus(core(index.boxes, 1)[1], row(index.boxes, 1)), 1 / 64))
    for i in range(len(starts)):
        reach = min(cap, max(extent, TOUCH))  # Widening by steps prunes better than one wide query.
        while True:
            found, direction = nearest(index, row(starts, i), row(ends, i), reach, 0.0)
            if found < reach or reach >= cap:
                break
            reach = min(cap, 4 * reach)
        gaps[i, 0], gaps[i, 1], gaps[i, 2] = direction
        gaps[i, 3] = found
