"""Adaptive shortcutting (Hsu, 2000): pull a path taut, so that its risk varies smoothly with inflation."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.planning.roadmap.free_space import FreeSpace, segment_free
from mcmp_ros.world.vectors import between, distance, nearest_on_segment, row, store

_ROUNDS = 12


def shortcut(space: FreeSpace, path: Floats, tolerance: float) -> Floats:
    """Skip vertices and cut corners until no corner moves by more than `tolerance` metres."""
    for _ in range(_ROUNDS):
        result = np.empty((2 * len(path), 3))
        count, changed = _tighten(space, path, tolerance, result)
        path = result[:count]
        if not changed:
            break
    return path


@subkernel
def _skip_vertices(space: FreeSpace, path: Floats, count: int) -> int:
    kept, here = 0, 0
    while here < count - 1:
        ahead, stride = here + 1, 1
        while stride and ahead < count - 1:  # Gallop while the way is free, then close in.
            trial = min(ahead + stride, count - 1)
            if segment_free(space, row(path, here), row(path, trial), 0.0):
                ahead, stride = trial, 2 * stride
            else:
                stride = (trial - ahead) // 4
        kept, here = kept + 1, ahead
        store(path, kept, row(path, here))
    return kept + 1


@kernel
def _tighten(space: FreeSpace, path: Floats, tolerance: float, result: Floats) -> tuple[int, bool]:
    """One round: replace each corner by the deepest free cut found, then skip what has become needless."""
    store(result, 0, row(path, 0))
    count, changed = 1, False
    for vertex in range(1, len(path) - 1):
        before, corner, after = row(result, count - 1), row(path, vertex), row(path, vertex + 1)
        depth = distance(corner, nearest_on_segment(corner, before, after))
        share, free = 1.0, segment_free(space, before, after, 0.0)
        while not free and share * depth > 2 * tolerance:
            share /= 2
            free = segment_free(space, between(corner, before, share), between(corner, after, share), 0.0)
        changed |= free
        if not free:
            store(result, count, corner)
            count += 1
        elif share < 1:
            store(result, count, between(corner, before, share))
            store(result, count + 1, between(corner, after, share))
            count += 2
    store(result, count, row(path, len(path) - 1))
    return _skip_vertices(space, result, count + 1), changed
