"""Fitting the movers' prediction to recorded tracks."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.dynamic_obstacles.prediction import STANDING_SPEED, quantile

HORIZONS = np.array([0.4, 0.8, 1.2])  # s: the range in which a robot comes to rest
SAMPLING = 0.4  # s over which a velocity is taken
_COVERED = np.array([0.1, 0.03, 0.01, 0.003, 0.001])  # Shares of the errors that lie beyond.
_BEYOND = 5  # errors that must lie beyond a quantile, for it to count
_TAILS = (2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 20.0)
_GAUSSIAN = 1000.0
_FEWEST = 500  # predictions
_LONGEST_GAP = 1.0  # s between two samples of one track


class Errors(NamedTuple):
    """Of going straight on: `distances` has a column for each of HORIZONS, and `speeds` are at the start."""

    speeds: Floats
    distances: Floats


def prediction_errors(tracks: Iterable[tuple[Floats, Floats]]) -> Errors:
    """From each track's rising times, and its places as x + iy."""
    speeds, distances = [np.zeros(0)], [np.zeros((0, len(HORIZONS)))]
    for all_times, all_places in tracks:
        cuts = np.flatnonzero(np.diff(all_times) > _LONGEST_GAP) + 1
        for times, places in zip(np.split(all_times, cuts), np.split(all_places, cuts), strict=True):
            now = np.arange(times[0] + SAMPLING, times[-1] - HORIZONS[-1] + 1e-6, SAMPLING)[:, None]
            here = np.interp(now, times, places)
            velocities = (here - np.interp(now - SAMPLING, times, places)) / SAMPLING
            speeds.append(np.abs(velocities[:, 0]))
            distances.append(np.abs(np.interp(now + HORIZONS, times, places) - here - velocities * HORIZONS))
    return Errors(np.concatenate(speeds), np.vstack(distances))


def fit_movers(errors: Errors) -> dict[str, float]:
    """The settings whose tail covers the recorded one most closely, from its 90% to its 99.9% quantile.

    The likeliest fit would follow the many small errors, and a contact comes from the few large ones.
    """
    walking, standing = _groups(errors)
    growth = _growth(walking)
    levels, ratios = _quantiles(walking, growth)
    spreads = {tail: ratios / [quantile(level, tail) for level in levels] for tail in _TAILS}
    tail = min(_TAILS, key=lambda each: spreads[each].max() / spreads[each].min())
    spread = standing_spread = float(spreads[tail].max())
    if len(standing) >= _FEWEST:
        levels, ratios = _quantiles(standing, growth)
        standing_spread = float(np.max(ratios / [quantile(level, tail) for level in levels]))
    return _settings(spread, standing_spread, growth, tail)


def fit_gaussian(errors: Errors) -> dict[str, float]:
    """The Gaussian of the same root mean square, for comparison."""
    walking, standing = _groups(errors)
    growth, groups = _growth(walking), (walking, standing if len(standing) >= _FEWEST else walking)
    spread, standing_spread = (float(np.sqrt(np.mean((each / HORIZONS**growth) ** 2) / 2)) for each in groups)
    return _settings(spread, standing_spread, growth, _GAUSSIAN)


def _groups(errors: Errors) -> tuple[Floats, Floats]:
    walking = errors.distances[errors.speeds >= STANDING_SPEED]
    if len(walking) < _FEWEST:
        raise InvalidInput(
            f"The tracks hold {len(walking) * SAMPLING:.0f} s of walking, and a fit needs "
            f"{_FEWEST * SAMPLING:.0f} s. Record more, and check that times are in s and places in m."
        )
    return walking, errors.distances[errors.speeds < STANDING_SPEED / 2]


def _growth(distances: Floats) -> float:
    large = np.maximum(np.quantile(distances, 0.97, axis=0), 1e-6)
    return float(np.clip(np.polyfit(np.log(HORIZONS), np.log(large), 1)[0], 0.5, 3.0))


def _quantiles(distances: Floats, growth: float) -> tuple[Floats, Floats]:
    """The levels that so many errors can tell, and the errors there as they would be after 1 s."""
    levels = _COVERED[_COVERED * len(distances) >= _BEYOND]
    return levels, np.maximum(np.quantile(distances / HORIZONS**growth, 1 - levels), 1e-6)


def _settings(spread: float, standing_spread: float, growth: float, tail: float) -> dict[str, float]:
    values = {"spread": spread, "standing_spread": standing_spread, "growth": growth, "tail": tail}
    return {f"movers.{name}": float(f"{value:.3g}") for name, value in values.items()}
