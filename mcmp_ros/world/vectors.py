"""Three-vectors as tuples, which kernels keep in registers. A planar point has z = 0."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import subkernel

Vector = tuple[float, float, float]


def lifted(points: Floats) -> Floats:
    """A copy of `points` with three coordinates each."""
    spatial = np.zeros((*points.shape[:-1], 3))
    spatial[..., : points.shape[-1]] = points
    return spatial


@subkernel
def row(points: Floats, index: int) -> Vector:
    return points[index, 0], points[index, 1], points[index, 2]


@subkernel
def store(points: Floats, index: int, value: Vector) -> None:
    points[index, 0], points[index, 1], points[index, 2] = value


@subkernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@subkernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@subkernel
def moved(a: Vector, direction: Vector, amount: float) -> Vector:
    return a[0] + amount * direction[0], a[1] + amount * direction[1], a[2] + amount * direction[2]


@subkernel
def between(a: Vector, b: Vector, fraction: float) -> Vector:
    return moved(a, minus(b, a), fraction)


@subkernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@subkernel
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@subkernel
def distance(a: Vector, b: Vector) -> float:
    return norm(minus(a, b))


@subkernel
def unit(a: Vector) -> Vector:
    """The direction of `a`; zero stays zero."""
    return scaled(a, 1.0 / max(norm(a), 1e-300))


@subkernel
def lower(a: Vector, b: Vector) -> Vector:
    return min(a[0], b[0]), min(a[1], b[1]), min(a[2], b[2])


@subkernel
def upper(a: Vector, b: Vector) -> Vector:
    return max(a[0], b[0]), max(a[1], b[1]), max(a[2], b[2])


@subkernel
def clamped(point: Vector, low: Vector, high: Vector) -> Vector:
    return lower(upper(point, low), high)


@subkernel
def nearest_on_segment(point: Vector, a: Vector, b: Vector) -> Vector:
    along = minus(b, a)
    fraction = dot(minus(point, a), along) / max(dot(along, along), 1e-300)
    return moved(a, along, min(max(fraction, 0.0), 1.0))
