"""The space that a trajectory sweeps before any sensor can have shown it to be free."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import distance_transform_edt

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.world.coverage import Coverage, first_sweeps
from mcmp_ros.world.polyline import arc_lengths, interpolated
from mcmp_ros.world.se2 import seen_from

_INSET = 0.01  # m by which an unseen cell's middle may lie within the body, since the pose jitters
_LEAST_DEPTH = 0.15  # m of a sliver


class BlindArea(NamedTuple):
    """Unseen cells at `places`, each of that `area` and first swept in one of `steps`.

    A sliver is no deeper than a turn on the spot may need.
    """

    places: Floats
    steps: Integers
    area: float
    is_sliver: bool


def blind_area(coverage: Coverage, model: MobileBase, whole: Floats) -> BlindArea:
    """For the `whole` plan's poses, as far as they stay on the coverage's grid. The tracker minds the rest.

    What comes into view while the robot could still stop short of it will have been seen.
    """
    grid, body = coverage.grid, model.footprint
    cells = grid.to_cells(whole[:, :2]) * grid.resolution
    room = np.minimum(cells, np.multiply(grid.cells.shape[::-1], grid.resolution) - cells).min(axis=1)
    poses = whole[: max(1, int(np.append(room < body.outer_radius, True).argmax()))]
    rows, columns = np.nonzero(grid.cells)
    places = grid.to_world(np.column_stack([columns, rows]) + 0.5) @ [1, 1j]

    arcs = arc_lengths(poses * [1.0, 1.0, body.reach])
    stations = np.linspace(0, arcs[-1], 2 + int(arcs[-1] / (1.5 * grid.resolution)))
    swept = interpolated(stations, arcs, poses)
    reach = body.outer_radius + 6 * grid.resolution
    near = np.flatnonzero((np.abs(places[:, None] - swept[::4, :2] @ [1, 1j]) < reach).any(axis=1))
    firsts = first_sweeps(places[near], swept, body, _INSET)
    entered, firsts = near[firsts < len(swept)], firsts[firsts < len(swept)]
    steps = np.maximum(np.searchsorted(arcs, stations[firsts] - 1e-9) - 1, 0)

    is_blind = np.ones(len(entered), bool)
    period = max(math.ceil(model.settings.lidar.period / model.limits.dt - 0.1), 1)
    for step in range(0, int(steps.max(initial=0)) - period + 1, period):
        is_open = is_blind & (steps >= step + period + model.braking_stations(whole[step + period :])[-1])
        is_blind[is_open] = ~coverage.view.covers(seen_from(poses[step], places[entered[is_open]]))
    blind, depth = entered[is_blind], 0.0
    if len(blind):
        unseen = grid.cells != 0
        unseen[rows[entered[~is_blind]], columns[entered[~is_blind]]] = False
        depth = grid.resolution * (distance_transform_edt(unseen)[rows[blind], columns[blind]].max() - 1)
    deepest = max(body.outer_radius - model.inner_radius, _LEAST_DEPTH)
    return BlindArea(places[blind], steps[is_blind], grid.resolution**2, depth <= deepest)
