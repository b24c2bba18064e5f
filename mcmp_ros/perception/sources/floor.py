"""Finds the floor in a point cloud. A sensor's tilt is never exact, and the base frame may lie above it."""

import numpy as np

from mcmp_ros.arrays import Floats

_SAMPLES, _FEWEST = 1500, 20
_DEEPEST = 0.5  # m of the floor below the base frame
_BANDS = ((0.03, 0.04), (0.015, 0.015), (0.01, 0.008))  # m, and for each metre of range, in each round
_STEEPEST, _HIGHEST = 0.045, 0.02  # Of the plane's slope, and m. Beyond them it would take in low obstacles.
_PRIOR = 5.0  # points' worth of belief in a level floor


def heights_above_floor(points: Floats, distances: Floats) -> tuple[Floats, bool]:
    """For rows of x, y and z at those `distances` from the sensor. Also tells if they show a floor.

    That is a trimmed least-squares fit. The feet of walls are none, since as many points lie just above them.
    """
    stride = len(points) // _SAMPLES | 1
    sample, reach = points[::stride].astype(float), distances[::stride]
    terms, z = np.column_stack([sample[:, :2], np.ones(len(sample))]), sample[:, 2]
    band = _BANDS[0][0] + _BANDS[0][1] * reach
    is_below, plane = (z < -_BANDS[0][0]) & (z > -_DEEPEST), np.zeros(3)
    if is_below.sum() > np.count_nonzero(np.abs(z) < np.minimum(band, _BANDS[0][0])):
        plane[2] = np.median(z[is_below])
    level = plane.copy()
    for least, growth in _BANDS:
        is_floor = np.abs(z - terms @ plane) < least + growth * reach
        near = terms[is_floor]
        plane = np.linalg.solve(near.T @ near + _PRIOR * np.eye(3), near.T @ z[is_floor] + _PRIOR * level)
        plane = plane.clip([-_STEEPEST, -_STEEPEST, -_DEEPEST], [_STEEPEST, _STEEPEST, _HIGHEST])
    layers = (z - terms @ plane) / (_BANDS[-1][0] + _BANDS[-1][1] * reach)
    is_shown = bool(np.sum(np.abs(layers) < 1) > _FEWEST + 3 * np.sum(np.abs(layers - 2) < 1))
    a, b, c = (plane if is_shown else level).tolist()
    return points[:, 2] - (a * points[:, 0] + b * points[:, 1] + c), is_shown
