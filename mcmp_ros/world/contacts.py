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
from mcmp_ros.world.vectors import Vector, dot, minus, nearest_on_segment, norm, row, scaled, unit

GAP = 3  # The column after the gradient.
_SLOTS = 4  # For each vertex: its two nearest surfaces, and the nearest corner to each half of its edge.


def contacts(index: Index, footprint: Footprint, poses: Floats, reach: float) -> Floats:
    """(poses, slots, 4): a gap's gradient in x, y and yaw, then the gap. Empty slots have the gap `reach`."""
    found = np.zeros((len(poses), _SLOTS * (len(footprint.outline) - 1), GAP + 1))
    found[:, :, GAP] = reach
    _find(index, footprint, np.ascontiguousarray(poses), float(reach), found)
    return found


@subkernel
def _keep(slots: Floats, slot: int, gap: float, away: Vector, point: Vector) -> None:
    """Note a contact at a `point` of the body, whose gap opens along `away`."""
    if gap < slots[slot, GAP]:
        slots[slot, 0], slots[slot, 1] = away[0], away[1]
        slots[slot, 2], slots[slot, GAP] = point[0] * away[1] - point[1] * away[0], gap


@subkernel
def _at_vertices(
    footprint: Footprint, first: Vector, second: Vector, growth: float, opposite: int, slots: Floats
) -> None:
    for corner in range(len(footprint.outline) - 1):
        point, anchor = vertex(footprint.outline, corner), vertex(footprint.anchors, corner)
        offset = minus(point, nearest_on_segment(point, first, second))
        beyond = (
            side(first, second, anchor) < 0 < side(first, second, point)
            and side(anchor, point, first) * side(anchor, point, second) <= 0
        )
        sign, slot = 1.0 - 2.0 * beyond, _SLOTS * corner
        away = scaled(unit(offset), sign)
        faces_elsewhere = away[0] * slots[slot, 0] + away[1] * slots[slot, 1] < 0.5
        if not opposite or (faces_elsewhere and slots[slot, GAP] >= 0):
            _keep(slots, slot + opposite, sign * norm(offset) - growth, away, point)


@subkernel
def _at_edges(footprint: Footprint, point: Vector, growth: float, slots: Floats) -> None:
    """A corner outside the body faces several edges. One inside must leave by the nearest."""
    within, best, slot, inward = encloses(footprint, point), -math.inf, -1, (0.0, 0.0, 0.0)
    for edge in range(len(footprint.outline) - 1):
        first = vertex(footprint.outline, edge)
        along = minus(vertex(footprint.outline, edge + 1), first)
        share = dot(minus(point, first), along) / dot(along, along)
        if 0 < share < 1:
            normal = unit((-along[1], along[0], 0.0))
            gap, half = dot(minus(first, point), normal), _SLOTS * edge + 2 + int(share > 0.5)
            if within and best < gap <= 0:
                best, slot, inward = gap, half, normal
            elif gap > 0 and not within:
                _keep(slots, half, gap - growth, normal, point)
    if slot >= 0:
        _keep(slots, slot, best - growth, inward, point)


@kernel
def _find(index: Index, footprint: Footprint, poses: Floats, reach: float, found: Floats) -> None:
    extent = footprint.reach + footprint.radius + reach
    for i in range(len(poses)):
        pose, slots = row(poses, i), found[i]
        cos, sin, centre = math.cos(pose[2]), math.sin(pose[2]), planar(pose)
        for opposite in range(2):
            leaf = next_leaf(index, 0, centre, centre, extent)
            while leaf:
                begin, end = leaf_pieces(index, leaf)
                for piece in range(begin, end):
                    first, second = core(index.pieces, piece)
                    growth = footprint.radius + index.pieces[piece, RADIUS]
                    offset = minus(nearest_on_segment(centre, first, second), centre)
                    if dot(offset, offset) <= (footprint.reach + growth + reach) ** 2:
                        first, second = to_body(first, pose, cos, sin), to_body(second, pose, cos, sin)
                        _at_vertices(footprint, first, second, growth, opposite, slots)
                        if footprint.reach > 0 and not opposite:
                            _at_edges(footprint, first, growth, slots)
                leaf = next_leaf(index, leaf, centre, centre, extent)
        for slot in range(len(slots)):
            ahead, left = slots[slot, 0], slots[slot, 1]
            slots[slot, 0], slots[slot, 1] = cos * ahead - sin * left, sin * ahead + cos * left
