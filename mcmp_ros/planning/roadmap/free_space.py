"""The space that is left once obstacles are inflated and routes are blocked."""

import math
from typing import NamedTuple

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import subkernel
from mcmp_ros.planning.roadmap.steering import Cubic, point_on, sharpest_bend
from mcmp_ros.world.index import TOUCH, Index, nearest, touches
from mcmp_ros.world.vectors import Vector, between, clamped, distance, nearest_on_segment, row

_TAPER = 0.25  # Metres of inflation regained per metre from an end.


class FreeSpace(NamedTuple):
    """Where the robot's centre keeps `radius` + `inflation` from obstacles, and stays out of `blocks`.

    Rows of `ends` and `blocks` are a point and a distance. Inflation tapers to that distance at the start and
    the goal, so that it cannot seal them in. Curves are checked as chords, which stray from them by up to
    `sag`.
    """

    obstacles: Index
    bounds: Floats
    radius: float
    inflation: float
    ends: Floats
    blocks: Floats
    sag: float


@subkernel
def beyond_taper(space: FreeSpace, point: Vector) -> float:
    """How far a point is from anywhere that inflation is reduced."""
    least = math.inf
    for end in range(2):
        if space.ends[end, 3] < space.inflation:
            zone = (space.inflation - space.ends[end, 3]) / _TAPER
            least = min(least, distance(point, row(space.ends, end)) - zone)
    return least


@subkernel
def _beyond_blocks(space: FreeSpace, a: Vector, b: Vector) -> float:
    least = math.inf
    for block in range(len(space.blocks)):
        centre = row(space.blocks, block)
        least = min(least, distance(centre, nearest_on_segment(centre, a, b)) - space.blocks[block, 3])
    return least


@subkernel
def _inflation_near(space: FreeSpace, a: Vector, b: Vector, slack: float) -> float:
    """The least inflation within `slack` of a segment."""
    inflation = space.inflation
    for end in range(2):
        centre = row(space.ends, end)
        away = max(distance(centre, nearest_on_segment(centre, a, b)) - slack, 0.0)
        inflation = min(inflation, space.ends[end, 3] + _TAPER * away)
    return inflation


@subkernel
def segment_free(space: FreeSpace, a: Vector, b: Vector, sag: float) -> bool:
    if _beyond_blocks(space, a, b) <= 0:
        return False
    length, travelled, here = distance(a, b), 0.0, a
    tapered = space.inflation - min(space.ends[0, 3], space.ends[1, 3], 0.0)  # An end may lack room.
    while True:
        stride = max(beyond_taper(space, here), tapered / (8 * _TAPER), TOUCH)
        travelled = min(travelled + stride, length)
        there = between(a, b, travelled / max(length, 1e-300))
        if touches(
            space.obstacles, here, there, space.radius + _inflation_near(space, here, there, 0.0) + sag
        ):
            return False
        if travelled >= length:
            return True
        here = there


@subkernel
def _chords(space: FreeSpace, curve: Cubic) -> tuple[int, float]:
    """How many chords follow a curve closely enough, and how far they stray from it at most."""
    bend = sharpest_bend(curve)
    count = 1 + int(math.sqrt(bend / (8 * space.sag)))
    return count, bend / (8 * count * count)


@subkernel
def _leaves_bounds(space: FreeSpace, point: Vector) -> bool:
    return distance(point, clamped(point, row(space.bounds, 0), row(space.bounds, 1))) > TOUCH


@subkernel
def curve_free(space: FreeSpace, curve: Cubic) -> bool:
    count, sag = _chords(space, curve)
    here = curve[0]
    for chord in range(count):
        there = point_on(curve, (chord + 1) / count)
        if _leaves_bounds(space, there) or not segment_free(space, here, there, sag):
            return False
        here = there
    return True


@subkernel
def free_given(space: FreeSpace, curve: Cubic, clearance: float) -> bool:
    """`curve_free` for a curve of known clearance, which mostly needs no look at the obstacles."""
    start, end, bulge = curve[0], point_on(curve, 1.0), sharpest_bend(curve) / 8
    if clearance <= space.radius + space.inflation + TOUCH:
        tapered = clearance > space.radius + _inflation_near(space, start, end, bulge) + TOUCH
        return tapered and curve_free(space, curve)
    if _beyond_blocks(space, start, end) > bulge:
        return True
    count, here = _chords(space, curve)[0], start
    for chord in range(count):
        there = point_on(curve, (chord + 1) / count)
        if _beyond_blocks(space, here, there) <= 0:
            return False
        here = there
    return True


@subkernel
def curve_clearance(space: FreeSpace, curve: Cubic, cap: float) -> float:
    """A lower bound on a curve's distance from obstacles, exact for a line; -`cap` if it is `cap` or more."""
    count, sag = _chords(space, curve)
    here, least = curve[0], cap + sag
    for chord in range(count):
        there = point_on(curve, (chord + 1) / count)
        least = nearest(space.obstacles, here, there, least, space.radius + sag)[0]
        if least <= space.radius + sag or _leaves_bounds(space, there):
            return 0.0
        here = there
    return -cap if least >= cap + sag else least - sag
