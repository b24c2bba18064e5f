"""Rigid motions in the plane. A pose is x, y and yaw, and a point is x + iy."""

import cmath

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import wrapped


def placed(pose: Floats, points: Floats) -> Floats:
    """Points of the frame at `pose`, in the frame that `pose` is given in."""
    return complex(pose[0], pose[1]) + cmath.exp(1j * pose[2]) * points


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
