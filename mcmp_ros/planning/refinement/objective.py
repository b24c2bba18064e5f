"""Refinement's smooth objective, with its gradient and a banded, positive definite model of its Hessian."""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import subkernel
from mcmp_ros.world.vectors import Vector, clamped, dot, minus, moved, norm, row, scaled, unit

_DENSITY_AT_ONE = math.exp(-0.5) / math.sqrt(2 * math.pi)
_FIRST, _SECOND, _ITSELF = (-1.0, 1.0, 0.0), (1.0, -2.0, 1.0), (1.0, 0.0, 0.0)
_FIRST_POINT, _REST, _STIFFNESS, _ONE_SIDED = 9, 10, 11, 12  # Columns of a spring, after its slopes.


class Objective(NamedTuple):
    """A function of control points c and of the logarithm of a time scale k.

        cost = Σ tension[i] |Δc_i|² / 2 + duration k + effort Σ |Δ²c_i|² / k³
        risk = Σ Φ(-z_j),  z_j = offsets[j] - normals[j] · Σ_n weights[j, n] c[first[j] + n]

    Penalties, counted with the cost, hold |Δc| to k `max_step`, |Δ²c| to k² `max_bend`, and c within
    `bounds`. Planes with z above `ignored` add nothing. Each of the `springs` adds its energy to the cost.
    """

    tension: Floats
    duration: float
    effort: float
    max_step: float
    max_bend: float
    limit_penalty: float
    bounds: Floats
    bounds_penalty: float
    first: Integers
    weights: Floats
    normals: Floats
    offsets: Floats
    ignored: float
    springs: Floats = np.zeros((0, _ONE_SIDED + 1))


def springs(
    first: Integers, slopes: Floats, rest: Floats | float, stiffness: Floats | float, one_sided: bool = False
) -> Floats:
    """Rows for energies stiffness e² / 2, where e = slopes · (three points from `first` on) - rest.

    Missing slopes are zero. A one-sided spring has no energy where e is negative.
    """
    rows = np.zeros((len(first), _ONE_SIDED + 1))
    rows[:, : slopes.shape[-1]], rows[:, _FIRST_POINT], rows[:, _REST] = slopes, first, rest
    rows[:, _STIFFNESS], rows[:, _ONE_SIDED] = stiffness, one_sided
    return rows


def plane_stations(points: Floats, first: Integers, weights: Floats) -> Floats:
    """Where on the curve each plane is tested."""
    a, b, c = (weights[:, n, None] * points.take(first + n, axis=0, mode="clip") for n in range(3))
    return a + b + c


def plane_scores(objective: Objective, points: Floats) -> Floats:
    """Each plane's z."""
    stations = plane_stations(points, objective.first, objective.weights)
    return objective.offsets - np.einsum("ij,ij->i", objective.normals, stations)


class Derivatives(NamedTuple):
    """With one row per coordinate of c. `band[i, n]` is the Hessian's entry (i + n, i).

    `columns` holds the gradient, then the mixed derivative with log k. `scale` holds log k's first and
    second.
    """

    band: Floats
    columns: Floats
    scale: Floats
    dimension: int


@subkernel
def _combined(points: Floats, first: int, weights: Vector) -> Vector:
    total = scaled(row(points, first), weights[0])
    for n in range(1, 3):
        if weights[n] != 0:
            total = moved(total, row(points, first + n), weights[n])
    return total


@subkernel
def _add(
    out: Derivatives,
    first: int,
    weights: Vector,
    vector: Vector,
    slope: float,
    mixed: float,
    along: float,
    around: float,
) -> None:
    """Add a term in x = Σ weights c, with gradient `slope` v and Hessian `along` v vᵀ + `around` I."""
    axes = out.dimension
    for n in range(3):
        if weights[n] == 0:
            continue
        for axis in range(axes):
            i = (first + n) * axes + axis
            out.columns[0, i] += weights[n] * slope * vector[axis]
            out.columns[1, i] += weights[n] * mixed * vector[axis]
            for m in range(n, 3):
                if weights[m] != 0:
                    pair = weights[n] * weights[m]
                    out.band[i, (m - n) * axes] += pair * around
                    for other in range(axis if m == n else 0, axes if along != 0 else 0):
                        out.band[i, (m - n) * axes + other - axis] += (
                            pair * along * vector[axis] * vector[other]
                        )


@subkernel
def _limit(
    out: Derivatives, first: int, weights: Vector, x: Vector, limit: float, order: int, penalty: float
) -> float:
    ratio = norm(x) / limit
    if not ratio > 1:
        return 0.0
    force, stiffness = 2 * penalty * (ratio - 1), 2 * penalty
    around = force / (limit * limit * ratio)
    _add(
        out,
        first,
        weights,
        unit(x),
        force / limit,
        -stiffness * order * ratio / limit,
        stiffness / limit**2 - around,
        around,
    )
    out.scale[0] -= force * order * ratio
    out.scale[1] += stiffness * (order * ratio) ** 2
    return penalty * (ratio - 1) ** 2


@subkernel
def _spring(out: Derivatives, points: Floats, spring: Floats) -> float:
    first, stretch, stiffness = int(spring[_FIRST_POINT]), -spring[_REST], spring[_STIFFNESS]
    for i in range(_FIRST_POINT):
        stretch += spring[i] * points[first + i // 3, i % 3]
    if spring[_ONE_SIDED] and stretch < 0:
        return 0.0
    for i in range(_FIRST_POINT):
        if spring[i] != 0:
            out.columns[0, 3 * first + i] += stiffness * stretch * spring[i]
            for other in range(i, _FIRST_POINT):
                out.band[3 * first + i, other - i] += stiffness * spring[i] * spring[other]
    return stiffness * stretch * stretch / 2


@subkernel
def _tail(z: float) -> tuple[float, float, float]:
    """Φ(-z), minus its slope, and its curvature. Continued as a parabola below z = 1, to stay convex."""
    if z < 1:
        depth = 1 - z
        return (
            0.5 * math.erfc(math.sqrt(0.5)) + _DENSITY_AT_ONE * depth * (1 + depth / 2),
            _DENSITY_AT_ONE * (1 + depth),
            _DENSITY_AT_ONE,
        )
    density = math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)
    return 0.5 * math.erfc(z * math.sqrt(0.5)), density, z * density


@subkernel
def evaluate(
    objective: Objective, points: Floats, log_scale: float, price: float, out: Derivatives
) -> tuple[float, float]:
    """Return cost and risk, and put the derivatives of cost + `price` × risk in `out`."""
    for i in range(len(out.band)):
        out.columns[0, i] = out.columns[1, i] = 0.0
        for n in range(out.band.shape[1]):
            out.band[i, n] = 0.0
    scale = math.exp(log_scale)
    cost = out.scale[0] = out.scale[1] = objective.duration * scale
    for i in range(len(objective.tension)):
        step, tension = _combined(points, i, _FIRST), objective.tension[i]
        cost += tension * dot(step, step) / 2
        for axis in range(out.dimension):
            here, there = i * out.dimension + axis, (i + 1) * out.dimension + axis
            out.columns[0, here] -= tension * step[axis]
            out.columns[0, there] += tension * step[axis]
            out.band[here, 0] += tension
            out.band[there, 0] += tension
            out.band[here, out.dimension] -= tension
    effort = objective.effort / scale**3
    for i in range(len(points) - 2 if effort > 0 else 0):
        bend = _combined(points, i, _SECOND)
        term = effort * dot(bend, bend)
        _add(out, i, _SECOND, bend, 2 * effort, -3 * effort, 0.0, 2 * effort)
        out.scale[0] -= 3 * term
        out.scale[1] += 9 * term
        cost += term + _limit(
            out, i, _SECOND, bend, objective.max_bend * scale**2, 2, objective.limit_penalty
        )
        step = _combined(points, i + 1, _FIRST)
        cost += _limit(out, i + 1, _FIRST, step, objective.max_step * scale, 1, objective.limit_penalty)
    for i in range(len(points)):
        excess = minus(
            row(points, i), clamped(row(points, i), row(objective.bounds, 0), row(objective.bounds, 1))
        )
        if dot(excess, excess) > 0:
            stiffness = 2 * objective.bounds_penalty
            cost += objective.bounds_penalty * dot(excess, excess)
            _add(out, i, _ITSELF, unit(excess), stiffness * norm(excess), 0.0, stiffness, 0.0)
    for i in range(len(objective.springs)):
        cost += _spring(out, points, objective.springs[i])

    risk = 0.0
    for j in range(len(objective.first)):
        weights, normal = row(objective.weights, j), row(objective.normals, j)
        z = objective.offsets[j] - dot(normal, _combined(points, objective.first[j], weights))
        if z < objective.ignored:
            tail, slope, curvature = _tail(z)
            risk += tail
            _add(out, objective.first[j], weights, normal, price * slope, 0.0, price * curvature, 0.0)
    return cost, risk
