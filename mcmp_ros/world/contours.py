"""The normals of a grid's outline, without the steps in which it draws a slanting wall."""

import math

import numpy as np

from mcmp_ros.arrays import Floats, Integers

_STRAIGHT = 10  # cells. A shorter edge may be a step.
_SMOOTHING, _REACH = 2.5, 6  # cells along the outline


def smooth_normals(starts: Floats, ends: Floats) -> Floats:
    """Of edges between corners of cells, as column + i row, that have the blocked side on their left."""
    counts = np.rint(np.abs(ends - starts)).astype(int)
    directions, firsts = (ends - starts) / counts, np.cumsum(counts) - counts
    edge = np.repeat(np.arange(len(counts)), counts)
    steps = directions[edge]
    middles = starts[edge] + (np.arange(len(edge)) - firsts[edge] + 0.5) * steps
    is_short, total = counts <= _STRAIGHT, directions.copy()
    for sense in (1, -1):
        following, at = _following(middles, sense * steps, sense), (firsts + counts // 2)[is_short]
        for distance in range(1, _REACH + 1):
            at = following[at]
            total[is_short] += math.exp(-((distance / _SMOOTHING) ** 2) / 2) * steps[at]
    return -1j * np.exp(1j * np.angle(total))


def _following(middles: Floats, steps: Floats, sense: int) -> Integers:
    """For each cell's edge, the next. Where two blocked cells touch at a corner, it turns to join them."""
    order, following = np.argsort(middles), np.arange(len(middles))
    for turn in (1j * sense, 1, -1j * sense):
        wanted = middles + steps * (1 + turn) / 2
        found = order.take(np.searchsorted(middles[order], wanted), mode="clip")
        following = np.where(middles[found] == wanted, found, following)
    return following
