"""The plane that best separates a segment from an obstacle piece: the Mahalanobis close point.

Any normal gives a valid plane, since `support` places it. A better normal only makes it less likely to be
crossed.
"""

import math

from mcmp_ros.compiled import subkernel
from mcmp_ros.world.primitives import gap_to_core, gap_to_segment
from mcmp_ros.world.vectors import Vector, between, clamped, dot, minus, moved, norm, scaled, unit

Tensor = tuple[Vector, Vector, Vector]
"""A symmetric 3×3 matrix, by rows."""

_LEAST_RIDGE = 1e-5  # Of the trace, so that a singular covariance has a metric.
_RIDGE_TRIES, _RIDGE_PRECISION = 12, 0.05


@subkernel
def apply(tensor: Tensor, vector: Vector) -> Vector:
    return dot(tensor[0], vector), dot(tensor[1], vector), dot(tensor[2], vector)


@subkernel
def spread(covariance: Tensor, normal: Vector) -> float:
    """Standard deviation along `normal`."""
    return math.sqrt(max(dot(normal, apply(covariance, normal)), 1e-40))


@subkernel
def widest_spread(covariance: Tensor) -> float:
    """An upper bound on the standard deviation in any direction: the trace, or Gershgorin's."""
    x, y, z = covariance
    rows = max(x[0] + abs(x[1]) + abs(x[2]), abs(y[0]) + y[1] + abs(y[2]), abs(z[0]) + abs(z[1]) + z[2])
    return math.sqrt(max(min(rows, x[0] + y[1] + z[2]), 0.0))


@subkernel
def support(first: Vector, second: Vector, normal: Vector, planar: bool) -> float:
    """The least value of normal·x over a piece's core."""
    if planar:
        return min(dot(normal, first), dot(normal, second))
    least = 0.0
    for axis in range(3):
        least += min(normal[axis] * first[axis], normal[axis] * second[axis])
    return least


@subkernel
def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@subkernel
def _metric(covariance: Tensor, ridge: float) -> Tensor:
    """(covariance + ridge I)⁻¹, up to a positive factor."""
    x = moved(covariance[0], (1.0, 0.0, 0.0), ridge)
    y = moved(covariance[1], (0.0, 1.0, 0.0), ridge)
    z = moved(covariance[2], (0.0, 0.0, 1.0), ridge)
    scale = 1.0 / (x[0] + y[1] + z[2]) ** 2
    return scaled(_cross(y, z), scale), scaled(_cross(z, x), scale), scaled(_cross(x, y), scale)


@subkernel
def _normal_to_segment(end: Vector, first: Vector, second: Vector, metric: Tensor) -> Vector:
    """Whiten by the metric's Cholesky factor, where the nearest points are Euclidean."""
    xx = math.sqrt(metric[0][0])
    xy = metric[0][1] / xx
    yy = math.sqrt(max(metric[1][1] - xy * xy, 0.0))
    factor = ((xx, xy, 0.0), (0.0, yy, 0.0), (0.0, 0.0, 0.0))
    gap = gap_to_segment((0.0, 0.0, 0.0), apply(factor, end), apply(factor, first), apply(factor, second))
    return unit((xx * gap[0], xy * gap[0] + yy * gap[1], 0.0))


@subkernel
def _normal_to_box(end: Vector, low: Vector, high: Vector, metric: Tensor, gap: Vector) -> Vector:
    """Coordinate descent over the point in the box and the fraction along the segment."""
    fraction, point = 0.5, clamped(moved(gap, end, 0.5), low, high)
    pull = apply(metric, end)
    for _ in range(30):
        before = point
        fraction = min(max(dot(pull, point) / max(dot(pull, end), 1e-300), 0.0), 1.0)
        origin = scaled(end, fraction)
        for axis in range(3):
            step = -dot(metric[axis], minus(point, origin)) / metric[axis][axis]
            point = clamped(
                moved(point, (1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)), step), low, high
            )
        if norm(minus(point, before)) < 1e-3 * norm(gap):
            break
    return unit(apply(metric, minus(point, between((0.0, 0.0, 0.0), end, fraction))))


@subkernel
def best_normal(
    end: Vector, first: Vector, second: Vector, growth: float, covariance: Tensor, planar: bool
) -> tuple[Vector, float]:
    """The normal from segment 0-`end` to a core grown by `growth`, and its margin in standard deviations.

    With margin m along n, the optimum is the nearest point in the metric (S + r I)⁻¹, where the ridge r is
    growth nᵀS n / m. Iterating that from the Euclidean answer closes only about m / (m + growth) of the way
    each time, so the steps in log r are lengthened to match, within a bracket.
    """
    gap = gap_to_core((0.0, 0.0, 0.0), end, first, second, planar)
    normal, margin = unit(gap), norm(gap) - growth
    variance = spread(covariance, normal) ** 2
    score = margin / math.sqrt(variance)
    if margin <= 0 or norm(moved(apply(covariance, normal), normal, -variance)) <= 1e-3 * variance + 1e-30:
        return normal, score
    low = least = _LEAST_RIDGE * (covariance[0][0] + covariance[1][1] + covariance[2][2])
    high = ridge = growth * variance / margin + least
    for _ in range(_RIDGE_TRIES):
        metric = _metric(covariance, ridge)
        if planar:
            trial = _normal_to_segment(end, first, second, metric)
        else:
            trial = _normal_to_box(end, first, second, metric, gap)
        margin = support(first, second, trial, planar) - growth - max(dot(trial, end), 0.0)
        deviation = spread(covariance, trial)
        if margin / deviation > score:
            normal, score = trial, margin / deviation
        wanted = growth * deviation**2 / margin + least if margin > 0 else math.inf
        low, high = (low, wanted) if wanted < ridge else (ridge, high)
        step = math.log(wanted / ridge) * (1 + growth / margin) if margin > 0 else math.inf
        if abs(step) < _RIDGE_PRECISION or high < low * (1 + _RIDGE_PRECISION):
            break
        ridge *= math.exp(step)
        if not low < ridge < high:
            ridge = math.sqrt(low * high)
    return normal, score
