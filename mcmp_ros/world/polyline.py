"""Lengths along a polyline, and waypoints spread over it."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.limits import check_steps


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def arc_lengths(path: Floats) -> Floats:
    """Distance along the path to each vertex."""
    arcs = np.zeros(len(path))
    np.cumsum(lengths(path[1:] - path[:-1]), out=arcs[1:])
    return arcs


def turning(path: Floats) -> float:
    """About the sum of the angles by which it bends, rad."""
    strides = path[1:] - path[:-1]
    directions = strides / np.maximum(lengths(strides), 1e-300)[:, None]
    return float(lengths(directions[1:] - directions[:-1]).sum())


def interpolated(wanted: Floats, known: Floats, values: Floats) -> Floats:
    """Rows of `values`, given at `known`, read at `wanted`."""
    result = np.empty((len(wanted), values.shape[1]))
    for axis in range(values.shape[1]):
        result[:, axis] = np.interp(wanted, known, values[:, axis])
    return result


def waypoints(path: Floats, stride: float, tolerance: float) -> Floats:
    """Even points at most `stride` apart. A corner they would cut by over `tolerance` becomes a point."""
    arcs = arc_lengths(path)
    check_steps(arcs[-1] / stride)
    pinned = np.array([0.0, arcs[-1]])
    while True:
        counts = np.concatenate([[0], np.cumsum(np.maximum(np.ceil(np.diff(pinned) / stride - 1e-12), 1))])
        stations = np.interp(np.arange(counts[-1] + 1), counts, pinned)
        points = interpolated(stations, arcs, path)
        cuts = lengths(interpolated(arcs, stations, points) - path)
        if not cuts.max() > tolerance:
            return points
        # The worst corner of each stretch between pins.
        order = np.argsort(-cuts)[: np.count_nonzero(cuts > tolerance)]
        worst = order[np.unique(np.searchsorted(pinned, arcs[order]), return_index=True)[1]]
        if np.isin(arcs[worst], pinned).all():
            return points
        pinned = np.union1d(pinned, arcs[worst])


def evenly_sampled(path: Floats, spacing: float) -> tuple[Floats, float]:
    """At least three points, one distance apart along the path, and that distance."""
    arcs = arc_lengths(path)
    count = max(2, math.ceil(arcs[-1] / spacing))
    return interpolated(np.linspace(0, arcs[-1], count + 1), arcs, path), float(arcs[-1] / count)
