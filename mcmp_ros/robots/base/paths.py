"""Paths of poses: made from polylines, and spaced evenly. Their yaws do not wrap."""

import math

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.robots.base.closed_loop import check_pose_steps
from mcmp_ros.world.polyline import arc_lengths, interpolated, lengths
from mcmp_ros.world.se2 import wrapped

_SLIDING_LENGTH = 1.0  # m
_SLIGHT_TURN, _SLIGHT_BULGE = 0.4, 0.004  # rad, and m between a leg and the curve


def facing_along(path: Floats, first: float | None, last: float | None, offset: float = 0.0) -> Floats:
    """Drive each leg of a polyline with the yaw `offset` from its direction, and turn on the spot between."""
    path = path[np.r_[True, lengths(np.diff(path, axis=0)) > 1e-9]]
    legs = np.diff(path, axis=0)
    return turning_between(path, np.arctan2(legs[:, 1], legs[:, 0]) + offset, first, last)


def facing_along_curve(path: Floats, first: float | None, last: float | None) -> Floats:
    """`facing_along`, but slight corners between short legs sample a curve, and are driven through."""
    poses = facing_along(path, first, last)
    vertices = poses.reshape(-1, 2, 3)  # Each as the robot arrives, and as it leaves.
    legs = np.pad(lengths(np.diff(vertices[:, 0, :2], axis=0)), 1, constant_values=math.inf)
    turns = np.abs(vertices[:, 1, 2] - vertices[:, 0, 2]).clip(1e-12)
    is_bend = (turns <= _SLIGHT_TURN) & (turns * np.maximum(legs[:-1], legs[1:]) / 8 <= _SLIGHT_BULGE)
    vertices[is_bend, :, 2] = vertices[is_bend, :, 2].mean(axis=1, keepdims=True)
    return poses


def turning_between(path: Floats, yaws: Floats, first: float | None, last: float | None) -> Floats:
    """Drive each leg at its yaw, and turn the shorter way between. The ends' yaws may be left open."""
    known = [*([] if first is None else [first]), *yaws.tolist(), *([] if last is None else [last])] or [0.0]
    turns = np.unwrap(known[:1] * (first is None) + known + known[-1:] * (last is None))
    turns = np.resize(turns, len(path) + 1)
    return np.column_stack([np.repeat(path, 2, axis=0), np.repeat(turns, 2)[1:-1]])


def turning_evenly(path: Floats, first: float | None, last: float | None) -> Floats:
    """For a holonomic base: keep the yaw, or spread the turn to the `last` over the whole way."""
    first = (last or 0.0) if first is None else first
    arcs, turn = arc_lengths(path), 0.0 if last is None else wrapped(last - first)
    return np.column_stack(
        [path, first + turn * (arcs / arcs[-1] if arcs[-1] else np.linspace(0, 1, len(path)))]
    )


def respaced(
    poses: Floats, metric: Floats, spacing: float, least: int = 2, keep_corners: bool = False
) -> Floats:
    """At `least` so many knots, at most `spacing` apart in the `metric`."""
    arcs = arc_lengths(poses * metric)
    check_pose_steps(arcs[-1] / spacing / 4)
    if not keep_corners:
        return interpolated(
            np.linspace(0, arcs[-1], max(least, math.ceil(arcs[-1] / spacing) + 1)), arcs, poses
        )
    counts = np.r_[0, np.cumsum(np.ceil(np.diff(arcs) / spacing - 1e-7).clip(0))]
    return interpolated(np.arange(counts[-1] + 1), counts, poses)


def spline_weights(count: int, stations: Floats) -> tuple[Integers, Floats]:
    """For the quadratic B-spline of `count` knots: the first of the three that shape each station, and how.

    Midway between two knots its direction is their chord's, and its yaw their mean. It ends at the end knots.
    """
    nearest = np.clip(np.rint(stations).astype(np.int64), 0, count - 1)
    offset = stations - nearest
    before, after = (0.5 - offset) ** 2 / 2, (0.5 + offset) ** 2 / 2
    weights = np.column_stack([before, 1 - before - after, after])
    first, last = nearest == 0, nearest == count - 1
    weights[first] = offset[first, None] * [-1.0, 1.0, 0.0] + [1.0, 0.0, 0.0]
    weights[last] = offset[last, None] * [-1.0, 1.0, 0.0] + [0.0, 1.0, 0.0]
    return np.maximum(nearest - 1, 0), weights


def on_spline(knots: Floats, stations: Floats) -> Floats:
    return weighted_knots(knots, *spline_weights(len(knots), stations))


def weighted_knots(knots: Floats, first: Integers, weights: Floats) -> Floats:
    changes = (
        weights[:, n, None] * (knots.take(first + n, axis=0, mode="clip") - knots[first]) for n in (1, 2)
    )
    return knots[first] + sum(changes)


def without_sliding(poses: Floats) -> Floats:
    """Spread the spline's sideways millimetres over a length of path, where they amount to nearly nothing."""
    across = 0.5 * np.pi + (poses[:-1, 2] + poses[1:, 2]) / 2
    normals = np.column_stack([np.cos(across), np.sin(across)])
    slides = np.einsum("ij,ij->i", np.diff(poses[:, :2], axis=0), normals)[:, None] * normals
    offsets, arcs = np.vstack([np.zeros(2), np.cumsum(slides, axis=0)]), arc_lengths(poses[:, :2])
    if arcs[-1] < 1e-9:
        return poses
    marks = np.linspace(0, arcs[-1], 2 + int(arcs[-1] / _SLIDING_LENGTH))
    spread = interpolated(arcs, marks, interpolated(marks, arcs, offsets))
    return np.column_stack([poses[:, :2] - offsets + spread, poses[:, 2]])
