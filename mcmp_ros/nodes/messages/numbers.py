"""Checks on the numbers that one node sends another. Each raises ValueError."""

import json

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.limits import MAX_COORDINATE

_ROUNDING = 1e-6  # Of a matrix's largest entry.


def numbers_in(text: str) -> Floats:
    return bounded(np.array(json.loads(text), float))


def bounded(values: Floats) -> Floats:
    if not np.all(np.abs(values) <= MAX_COORDINATE):
        raise ValueError("it holds numbers that are not finite")
    return values


def semidefinite(matrices: Floats) -> Floats:
    """For one matrix, or a stack of them."""
    if not np.all(np.abs(matrices) < 1e100):
        raise ValueError("it holds numbers that are not finite")
    slack = _ROUNDING * np.abs(matrices).max(axis=(-2, -1))
    skew = np.abs(matrices - matrices.swapaxes(-1, -2)).max(axis=(-2, -1))
    if np.any(skew > slack) or np.any(np.linalg.eigvalsh(matrices)[..., 0] < -slack):
        raise ValueError("it holds a matrix that is not symmetric and positive semidefinite")
    return matrices
