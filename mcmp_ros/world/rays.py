"""Where a fan of rays first meets the obstacles, found piece by piece as in a depth buffer."""

import math

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.world.index import Index, leaf_pieces, next_leaf
from mcmp_ros.world.primitives import RADIUS

_ANGLE_ERROR = 2e-5  # rad


def cast_rays(index: Index, origins: Floats, angles: Floats, reach: float) -> tuple[Floats, Integers]:
    """Each ray's range and the piece that it meets, as (origins, angles); inf and -1 beyond `reach`.

    An origin is x, y and yaw. `angles` are from that yaw, evenly spaced and rising. Rays pass through the
    back of an outline.
    """
    ranges = np.full((len(origins), len(angles)), float(reach))
    pieces = np.full(ranges.shape, -1, dtype=np.int64)
    turns = origins[:, 2:] + angles
    step = float(angles[1] - angles[0])
    _cast(
        index,
        np.array(origins, order="C"),
        float(angles[0]),
        step,
        np.cos(turns),
        np.sin(turns),
        ranges,
        pieces,
    )
    return np.where(pieces < 0, math.inf, ranges), pieces


@subkernel
def _rough_angle(y: float, x: float) -> float:
    """atan2 to _ANGLE_ERROR, and several times as fast (Abramowitz and Stegun, 4.4.47)."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y))
    square = ratio * ratio
    angle = ratio * (
        0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351)))
    )
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    return math.copysign(math.pi - angle if x < 0 else angle, y)


@kernel
def _cast(
    index: Index, origins: Floats, first: float, step: float, cosines: Floats, sines: Floats, ranges: Floats,
    pieces: Integers,
) -> None:  # fmt: skip
    density = 1 / step
    for fan in range(len(origins)):
        origin, reach = (origins[fan, 0], origins[fan, 1], 0.0), ranges[fan, 0]
        leaf = next_leaf(index, 0, origin, origin, reach)
        while leaf:
            begin, end = leaf_pieces(index, leaf)
            for piece in range(begin, end):
                x, y = index.pieces[piece, 0] - origin[0], index.pieces[piece, 1] - origin[1]
                u, v = index.pieces[piece, 3] - origin[0], index.pieces[piece, 4] - origin[1]
                radius, cross = index.pieces[piece, RADIUS], u * y - v * x
                if radius > 0 and x * x + y * y > radius * radius:
                    width = 2 * math.asin(radius / math.hypot(x, y))
                    low = math.atan2(y, x) - width / 2
                elif cross > 0:
                    low = _rough_angle(v, u) - _ANGLE_ERROR
                    width = _rough_angle(cross, x * u + y * v) + 3 * _ANGLE_ERROR
                else:
                    continue
                low -= origins[fan, 2] + first
                low -= math.tau * math.floor(low * (1 / math.tau))
                for turn in range(2):
                    since = low - turn * math.tau
                    last = min(math.floor((since + width) * density + 1e-9), ranges.shape[1] - 1)
                    for ray in range(max(math.ceil(since * density - 1e-9), 0), last + 1):
                        cos, sin = cosines[fan, ray], sines[fan, ray]
                        if radius > 0:
                            aside = x * sin - y * cos
                            distance = (
                                x * cos + y * sin - math.sqrt(max(radius * radius - aside * aside, 0.0))
                            )
                        elif min(u * sin - v * cos, y * cos - x * sin) < -1e-10:
                            continue
                        else:
                            distance = cross / (cos * (y - v) - sin * (x - u))
                        if 0 <= distance < ranges[fan, ray]:
                            ranges[fan, ray], pieces[fan, ray] = distance, piece
            leaf = next_leaf(index, leaf, origin, origin, reach)
