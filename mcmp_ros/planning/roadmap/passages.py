"""Finding the middle of narrow passages: between two obstacles, or between one and the bounds."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import in_parallel, kernel, subkernel, thread_count
from mcmp_ros.world.index import Index, nearest
from mcmp_ros.world.polyline import lengths
from mcmp_ros.world.primitives import RADIUS
from mcmp_ros.world.vectors import Vector, clamped, distance, dot, lifted, minus, moved, row, store
from mcmp_ros.world.world import World

_MOST_ALONG_AN_EDGE, _MOST_ALONG_A_BOX = 1001, 15
_MOST_SURFACE_PROBES = 500_000
_CLIMBS, _LAST_CLIMBS = 24, 8


def examine(world: World, probes: Floats, narrow: float) -> Floats:
    """Per probe: its clearance up to `narrow`, the middle of its passage, and the clearance there or 0."""
    bounds = lifted(world.bounds.T)

    def examine_part(part: Floats) -> Floats:
        findings = np.zeros((len(part), 5))
        findings[:, 0] = ~world.contains(part)
        _examine_free(world.index, bounds, part, narrow, findings)
        if world.grid is None:  # Moving onto the bounds can end inside a polygon.
            found = np.flatnonzero(findings[:, 4])
            findings[found, 4] *= ~world.contains(findings[found, 1:4])
        return findings

    parts = np.array_split(probes, max(thread_count(), len(probes) // 100_000))
    return np.vstack(in_parallel(examine_part, parts))


def surface_probes(world: World, spacing: float, standoff: float) -> Floats:
    """Points `standoff` outside the obstacles' flat sides: at their middles, near their ends, and between.

    They meet a doorway however small it is beside the world.
    """
    pieces = world.index.pieces[world.index.pieces[:, RADIUS] == 0]
    if world.dimension == 2:
        probes = _beside_edges(pieces[:, :3], pieces[:, 3:6], spacing, standoff)
    else:
        boxes = pieces[:, :6].reshape(-1, 2, 3).clip(*world.bounds.T)
        probes = np.vstack(
            [np.zeros((0, 3)), *(_around_box(low, high, spacing, standoff) for low, high in boxes)]
        )
    return probes[:: len(probes) // _MOST_SURFACE_PROBES + 1]


def approaches(world: World, middles: Floats, away: float) -> Floats:
    """Points `away` from each middle along its passage, from which a path can enter straight on."""
    across = lifted(world.surface_gaps(middles, middles, 2 * away)[1])
    aside = np.eye(3)[np.full(len(across), 2) if world.dimension == 2 else np.abs(across).argmin(axis=1)]
    along = [np.cross(across, aside)]
    along += [np.cross(across, along[0])] * (world.dimension == 3)
    return np.vstack([middles + sign * away * direction for direction in along for sign in (-1, 1)])


def _stations(extents: Floats, spacing: float, most: int) -> Floats:
    """How many points cover each extent: an odd number, so that one is in the middle."""
    return np.minimum(2 * np.ceil(extents / (2 * spacing)).clip(1) + 1, most).astype(int)


def _beside_edges(first: Floats, second: Floats, spacing: float, standoff: float) -> Floats:
    along = second - first
    extents = np.maximum(lengths(along), 1e-12)
    counts = _stations(extents, spacing, _MOST_ALONG_AN_EDGE)
    edge = np.repeat(np.arange(len(counts)), counts)
    fractions = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]) / (counts[edge] - 1)
    outward = along[:, [1, 0, 2]] * [1, -1, 0] * (standoff / extents)[:, None]
    return first[edge] + along[edge] * fractions[:, None] + outward[edge]


def _around_box(low: Floats, high: Floats, spacing: float, standoff: float) -> Floats:
    lines = list(map(np.linspace, low, high, _stations(high - low, spacing, _MOST_ALONG_A_BOX)))
    faces = (
        np.meshgrid(*lines[:axis], [low[axis] - standoff, high[axis] + standoff], *lines[axis + 1 :])
        for axis in range(3)
    )
    return np.vstack([np.reshape(face, (3, -1)).T for face in faces])


@subkernel
def _inscribed(index: Index, contact: Vector, inward: Vector, widest: float) -> tuple[Vector, float, bool]:
    """Shrink a ball that touches the surface at `contact` until it is free.

    Returns its centre, its clearance, and whether it then touches a second point that faces the first.
    """
    size, facing = widest, False
    for _ in range(12):
        centre = moved(contact, inward, size)
        gap, direction = nearest(index, centre, centre, size, 0.0)
        if gap > size * 0.999:
            return centre, gap, facing
        if gap == 0.0:  # Within a solid piece, which gives no direction.
            size, facing = 0.7 * size, False
            continue
        chord = minus(moved(centre, direction, gap), contact)
        size = dot(chord, chord) / (2 * dot(chord, inward))
        facing = dot(chord, chord) > 2.5 * size * size  # More than 104° apart.
    return contact, 0.0, False


@subkernel
def _climbed(index: Index, bounds: Floats, point: Vector, widest: float) -> tuple[Vector, float]:
    """Back away from the nearest surface, within the bounds, in ever smaller steps.

    Returns the roomiest point met, and its clearance if the last steps gained nothing, or else 0.
    """
    best, room, earlier, travelled, share = point, 0.0, 0.0, 0.0, 0.5
    for climb in range(_CLIMBS):
        gap, direction = nearest(index, point, point, widest, 0.0)
        if not 0 < gap < widest:
            return point, 0.0
        if gap > room:
            best, room = point, gap
        if climb == _CLIMBS - _LAST_CLIMBS:
            earlier, travelled = room, 0.0
        point = clamped(moved(point, direction, -share * gap), row(bounds, 0), row(bounds, 1))
        travelled, share = travelled + share * gap, 0.85 * share
    return best, room * (room - earlier < 0.15 * travelled)


@kernel
def _examine_free(index: Index, bounds: Floats, probes: Floats, narrow: float, findings: Floats) -> None:
    for i in range(len(probes)):
        if findings[i, 0] == 0:
            continue
        probe = row(probes, i)
        findings[i, 0], direction = nearest(index, probe, probe, narrow, 0.0)
        if 0 < findings[i, 0] < narrow:
            contact = moved(probe, direction, findings[i, 0])
            centre, room, facing = _inscribed(index, contact, minus((0.0, 0.0, 0.0), direction), narrow)
            within = clamped(centre, row(bounds, 0), row(bounds, 1))
            # A ball in the corner of a square window touches no two sides that face each other.
            if distance(within, centre) > 0 or not (facing or index.planar):
                centre, room = _climbed(index, bounds, within, narrow)
            elif not facing:
                room = 0.0
            store(findings[:, 1:], i, centre)
            findings[i, 4] = room
