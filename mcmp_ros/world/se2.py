"""Rigid motions in the plane. A pose is x, y and yaw, and a point is x + iy."""

import cmath
import math

import numpy as np

from mcmp_ros.arrays import Floats


def rotated(vector: Floats, angle: float) -> Floats:
    """`vector` turned about the vertical."""
    cos, sin = math.cos(angle), math.sin(angle)
    x, y, *up = vector.tolist()
    return np.array([cos * x - sin * y, sin * x + cos * y, *up])


def wrapped(angle: float) -> float:
    """The same angle, within ±π."""
    return math.remainder(angle, math.tau)


def placed(pose: Floats, points: Floats) -> Floats:
    """Points of the frame at `pose`, in the frame that `pose` is given in."""
    return complex(pose[0], pose[1]) + cmath.exp(1j * pose[2]) * points


def placed_point(pose: Floats, point: complex) -> complex:
    return complex(placed(pose, np.asarray(point)))


def seen_from(pose: Floats, points: Floats) -> Floats:
    """The inverse of `placed`."""
    return (points - complex(pose[0], pose[1])) * cmath.exp(-1j * pose[2])


def moved(pose: Floats, motion: Floats) -> Floats:
    """The pose after a `motion` that is given in its own frame."""
    place = complex(pose[0], pose[1]) + cmath.exp(1j * pose[2]) * complex(motion[0], motion[1])
    return np.array([place.real, place.imag, pose[2] + motion[2]])


def motion_between(first: Floats, second: Floats) -> Floats:
    """The inverse of `moved`."""
    shift = complex(second[0] - first[0], second[1] - first[1]) * cmath.exp(-1j * first[2])
    return np.array([shift.real, shift.imag, second[2] - first[2]])


def difference(first: Floats, second: Floats) -> Floats:
    """`first` - `second`, the shorter way round."""
    return np.array([first[0] - second[0], first[1] - second[1], wrapped(first[2] - second[2])])


def as_rows(points: Floats) -> Floats:
    return np.column_stack([points.real, points.imag])


def motions_between(poses: Floats) -> Floats:
    """The constant twist, times its duration, that takes each pose to the next. Yaws must not wrap."""
    changes = np.diff(poses, axis=0)
    turns = changes[:, 2]
    chords = (changes[:, 0] + 1j * changes[:, 1]) * np.exp(-1j * (poses[:-1, 2] + turns / 2))
    arcs = chords / np.sinc(np.minimum(np.abs(turns), math.pi) / (2 * math.pi))
    return np.column_stack([arcs.real, arcs.imag, turns])


def displacement(yaw: float, ahead: float, leftward: float, turn: float) -> Floats:
    """The change of pose that such a motion makes."""
    chord = math.sin(turn / 2) / (turn / 2) if turn / 2 else 1.0
    cos, sin = chord * math.cos(yaw + turn / 2), chord * math.sin(yaw + turn / 2)
    return np.array([cos * ahead - sin * leftward, sin * ahead + cos * leftward, turn])
