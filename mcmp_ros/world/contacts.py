"""Where a footprint comes nearest to obstacles, as signed gaps with their gradients, for optimising poses.

A gap is negative where the two overlap, so that a path whose axle runs free can be pushed out of a wall.
"""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS, core, side
from mcmp_ros.world.sweep import encloses, planar, to_body, vertex
from mcmp_ros.world.vectors import (
    Vector,
    dot,
    lower,
    minus,
    nearest_on_segment,
    norm,
    row,
    scaled,
    unit,
    upper,
)

GAP = 3  # The column after the gradient.
_SLOTS = 4  # For each vertex: its two nearest surfaces, and the nearest corner to each half of its edge.
_GROWTH, _OFFSET, _DISTANCE = 4, 5, 7  # Columns of a nearby piece, after its ends. Two are from a vertex.


def contacts(index: Index, footprint: Footprint, poses: Floats, reach: float) -> Floats:
    """(poses, slots, 4): a gap's gradient in x, y and yaw, then the gap. Empty slots have the gap `reach`."""
    found = np.empty((len(poses), _SLOTS * (len(footprint.outline) - 1), GAP + 1))
    work = np.empty((len(index.pieces), _DISTANCE + 1))
    _find(index, footprint, np.ascontiguousarray(poses), float(reach), found, work)
    return found


@subkernel
def _keep(slots: Floats, slot: int, gap: float, away: Vector, point: Vector) -> None:
    """Note a contact at a `point` of the body, whose gap opens along `away`."""
    if gap < slots[slot, GAP]:
        slots[slot, 0], slots[slot, 1] = away[0], away[1]
        slots[slot, 2], slots[slot, GAP] = point[0] * away[1] - point[1] * away[0], gap


@subkernel
def _gather(index: Index, footprint: Footprint, pose: Vector, reach: float, near: Floats) -> int:
    """List the pieces within `reach` of the body's box, in its frame and grown by its radius."""
    cos, sin, centre, count = math.cos(pose[2]), math.sin(pose[2]), planar(pose), 0
    extent = footprint.reach + footprint.radius + reach
    leaf = next_leaf(index, 0, centre, centre, extent)
    while leaf:
        begin, end = leaf_pieces(index, leaf)
        for piece in range(begin, end):
            first, second = core(index.pieces, piece)
            first, second = to_body(first, pose, cos, sin), to_body(second, pose, cos, sin)
            low, high, box = lower(first, second), upper(first, second), footprint.box
            x = max(low[0] - box[1, 0], box[0, 0] - high[0], 0.0)
            y = max(low[1] - box[1, 1], box[0, 1] - high[1], 0.0)
            growth = footprint.radius + index.pieces[piece, RADIUS]
            near[count, 0], near[count, 1], near[count, 2], near[count, 3] = first[:2] + second[:2]
            near[count, _GROWTH] = growth
            count += x * x + y * y <= (growth + reach) ** 2
        leaf = next_leaf(index, leaf, centre, centre, extent)
    return count


@subkernel
def _at_vertex(point: Vector, anchor: Vector, near: Floats, slots: Floats, slot: int) -> None:
    """The nearest surface, and then the nearest that faces elsewhere."""
    for k in range(len(near)):
        first, second = vertex(near, k), (near[k, 2], near[k, 3], 0.0)
        offset = minus(point, nearest_on_segment(point, first, second))
        beyond = (
            (side(first, second, anchor) < 0)
            & (side(first, second, point) > 0)
            & (side(anchor, point, first) * side(anchor, point, second) <= 0)
        )
        near[k, _OFFSET], near[k, _OFFSET + 1] = offset[0], offset[1]
        near[k, _DISTANCE] = (1.0 - 2.0 * beyond) * norm(offset)
    for opposite in range(2):
        least, best = slots[slot + opposite, GAP], -1
        for k in range(len(near)):
            alike = near[k, _OFFSET] * slots[slot, 0] + near[k, _OFFSET + 1] * slots[slot, 1]
            gap = near[k, _DISTANCE] - near[k, _GROWTH]
            if (gap < least) & ((opposite == 0) | (alike <= 0.5 * near[k, _DISTANCE])):
                least, best = gap, k
        if best < 0:
            return
        away = unit((near[best, _OFFSET], near[best, _OFFSET + 1], 0.0))
        _keep(slots, slot + opposite, least, scaled(away, math.copysign(1.0, near[best, _DISTANCE])), point)
        if least < 0:
            return


@subkernel
def _at_edges(footprint: Footprint, near: Floats, slots: Floats) -> None:
    """A corner outside the body faces several edges. One inside must leave by the nearest."""
    for k in range(len(near)):
        point, growth = vertex(near, k), near[k, _GROWTH]
        is_in_box = footprint.box[0, 0] <= point[0] <= footprint.box[1, 0]
        within, best, slot, inward = is_in_box and encloses(footprint, point), -math.inf, -1, (0.0, 0.0, 0.0)
        for edge in range(len(footprint.outline) - 1):
            first = vertex(footprint.outline, edge)
            along = minus(vertex(footprint.outline, edge + 1), first)
            share, square = dot(minus(point, first), along), dot(along, along)
            if 0 < share < square:
                normal = unit((-along[1], along[0], 0.0))
                gap, half = dot(minus(first, point), normal), _SLOTS * edge + 2 + int(2 * share > square)
                if within and best < gap <= 0:
                    best, slot, inward = gap, half, normal
                elif gap > 0 and not within:
                    _keep(slots, half, gap - growth, normal, point)
        if slot >= 0:
            _keep(slots, slot, best - growth, inward, point)


@kernel
def _find(
    index: Index, footprint: Footprint, poses: Floats, reach: float, found: Floats, work: Floats
) -> None:
    for i in range(len(poses)):
        pose, slots = row(poses, i), found[i]
        for slot in range(len(slots)):
            slots[slot, 0], slots[slot, 1], slots[slot, 2], slots[slot, GAP] = 0.0, 0.0, 0.0, reach
        near = work[: _gather(index, footprint, pose, reach, work)]
        if len(near) == 0:
            continue
        for corner in range(len(footprint.outline) - 1):
            point, anchor = vertex(footprint.outline, corner), vertex(footprint.anchors, corner)
            _at_vertex(point, anchor, near, slots, _SLOTS * corner)
        if footprint.reach > 0:
            _at_edges(footprint, near, slots)
        cos, sin = math.cos(pose[2]), math.sin(pose[2])
        for slot in range(len(slots)):
            ahead, left = slots[slot, 0], slots[slot, 1]
            slots[slot, 0], slots[slot, 1] = cos * ahead - sin * left, sin * ahead + cos * left
