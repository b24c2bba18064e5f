"""Planar rigid motion. A pose is x, y and yaw; a motion is a constant twist times its duration."""

import math

import numpy as np

from mcmp_ros.arrays import Floats


def motions_between(poses: Floats) -> Floats:
    """The motion, ahead, leftward and turning, that takes each pose to the next. Yaws must not wrap."""
    changes = np.diff(poses, axis=0)
    turns = changes[:, 2]
    chords = (changes[:, 0] + 1j * changes[:, 1]) * np.exp(-1j * (poses[:-1, 2] + turns / 2))
    arcs = chords / np.sinc(np.minimum(np.abs(turns), math.pi) / (2 * math.pi))
    return np.column_stack([arcs.real, arcs.imag, turns])


def displacement(yaw: float, ahead: float, leftward: float, turn: float) -> Floats:
    """The change of pose that a motion makes."""
    chord = math.sin(turn / 2) / (turn / 2) if turn / 2 else 1.0
    cos, sin = chord * math.cos(yaw + turn / 2), chord * math.sin(yaw + turn / 2)
    return np.array([cos * ahead - sin * leftward, sin * ahead + cos * leftward, turn])
