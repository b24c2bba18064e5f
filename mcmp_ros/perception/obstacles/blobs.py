"""The returns of a scan that the map lacks, grouped into things of a person's size."""

from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers

_GAP = 0.12  # m between two returns of one thing, beyond the spacing of the beams
_STRIDE = 0.45  # m between two legs
_LEG = 0.22  # m across, at most
_NOTCH = 0.06  # m by which the outline recedes between two people
_LEAST_ERROR = 0.02  # m
_HIDDEN = 0.1  # m by which a neighbouring beam is shorter, if it hides an end


class Blob(NamedTuple):
    """`members` index the returns. It `is_part` of something longer than a person is wide, or else alone."""

    members: Integers
    centre: complex
    variance: float
    radius: float
    is_part: bool


def blobs_of(points: Floats, is_news: Flags, origin: complex, spacing: float, radius: float) -> list[Blob]:
    """`points` are the returns by rising bearing from `origin`, and `radius` is a person's."""
    news = np.flatnonzero(is_news)
    if len(news) == 0:
        return []
    distances = np.abs(points - origin)
    is_first = np.abs(points[news] - np.roll(points[news], 1)) > _GAP + 2.5 * spacing * distances[news]
    news, is_first = (np.roll(each, -int(is_first.argmax())) for each in (news, is_first))
    blobs = []
    for run in _with_legs_paired(np.split(news, np.flatnonzero(is_first[1:]) + 1), points):
        pieces = _pieces(run, points, origin, radius)
        blobs += [
            Blob(piece, *_centre(piece, points, origin, spacing, radius), len(pieces) > 1) for piece in pieces
        ]
    return blobs


def _with_legs_paired(runs: list[Integers], points: Floats) -> list[Integers]:
    paired: list[Integers] = []
    is_leg = False
    for run in runs:
        was_leg, is_leg = is_leg, abs(points[run[0]] - points[run[-1]]) < _LEG
        if was_leg and is_leg and abs(points[run].mean() - points[paired[-1]].mean()) < _STRIDE:
            paired[-1], is_leg = np.concatenate([paired[-1], run]), False
        else:
            paired.append(run)
    return paired


def _pieces(run: Integers, points: Floats, origin: complex, radius: float) -> list[Integers]:
    """Cut where the outline recedes most, or else in the middle, until no piece is wider than a person."""
    places = points[run]
    chord = places[-1] - places[0]
    if len(run) < 4 or max(abs(chord), abs(places[len(run) // 2] - places[0])) <= 2.15 * radius:
        return [run]
    distances = np.abs(places - origin)
    depths = distances - np.maximum(
        np.minimum.accumulate(distances), np.minimum.accumulate(distances[::-1])[::-1]
    )
    steps = np.abs(np.diff(places))
    cut = int(depths.argmax()) if depths.max() > _NOTCH else len(run) // 2
    if depths.max() <= _NOTCH and steps.max() > 2.5 * np.median(steps):
        cut = int(steps.argmax()) + 1
    return [*_pieces(run[:cut], points, origin, radius), *_pieces(run[cut:], points, origin, radius)]


def _centre(
    members: Integers, points: Floats, origin: complex, spacing: float, radius: float
) -> tuple[complex, float, float]:
    """Of a round body behind these returns, with its variance and radius. A hidden end widens that."""
    places = points[members]
    middle = (places[0] + places[-1]) / 2 - origin
    distance, outward = abs(middle), middle / max(abs(middle), 1e-9)
    local = (places - origin) / outward
    seen = min(np.ptp(local.imag) + distance * spacing, 2 * radius)
    sides = (points[[members[0] - 1, (members[-1] + 1) % len(points)]] - origin) / outward
    is_hidden = (np.abs(sides) < np.abs(local[[0, -1]]) - _HIDDEN) & (
        np.abs(np.angle(sides / local[[0, -1]])) < 1.5 * spacing
    )
    size = max(seen, 1.6 * radius) / 2 if is_hidden.any() else seen / 2
    lacking = size - seen / 2
    aside = (local.imag.min() + local.imag.max()) / 2 + lacking * (float(is_hidden[1]) - float(is_hidden[0]))
    depths = np.sqrt(np.maximum(size**2 - (local.imag - aside) ** 2, 0.0))
    centre = origin + outward * complex(np.mean(local.real + depths), aside)
    return (
        complex(centre),
        (0.4 * distance * spacing) ** 2 + (0.6 * lacking) ** 2 + _LEAST_ERROR**2,
        float(size),
    )
