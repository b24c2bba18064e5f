"""How often recorded movers leave the regions that a fit to other movers predicts for them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.calibration.movers import HORIZONS, Errors, prediction_errors
from mcmp_ros.files.tracks import Walk
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles, survival
from mcmp_ros.settings import Settings

LEVELS = (0.1, 0.03, 0.01, 0.003, 0.001)  # Shares of the errors that a fit says lie beyond.

Fit = Callable[[Errors], dict[str, float]]


class Halves(NamedTuple):
    """Of those who came first in each recording, and of the rest."""

    first: Errors
    second: Errors

    @classmethod
    def of(cls, recordings: Sequence[Sequence[Walk]]) -> "Halves":
        """Each recording's walks are in the order of their starts."""
        first, second = list[Walk](), list[Walk]()
        for walks in recordings:
            lengths = np.array([walk.times[-1] - walk.times[0] for walk in walks])
            middle = int(np.searchsorted(np.cumsum(lengths) - lengths / 2, lengths.sum() / 2))
            first += walks[:middle]
            second += walks[middle:]
        return cls(prediction_errors(_from_zero(first)), prediction_errors(_from_zero(second)))

    @property
    def whole(self) -> Errors:
        return Errors(*(np.concatenate(parts) for parts in zip(*self, strict=True)))

    def held_out(self, fit: Fit) -> list[float]:
        """The shares beyond each of LEVELS, with each half under the other's fit. Raises as `fit` does."""
        return _shares(
            np.vstack([_tails(self.first, fit(self.second)), _tails(self.second, fit(self.first))])
        )

    def in_sample(self, fit: Fit) -> list[float]:
        return _shares(_tails(self.whole, fit(self.whole)))


def _from_zero(walks: list[Walk]) -> list[Walk]:
    """Times since 1970 are too coarse for the fit's steps."""
    return [Walk(walk.times - walk.times[0], walk.places) for walk in walks]


def _tails(errors: Errors, values: dict[str, float]) -> Floats:
    """For each error, the probability that the prediction gives to a larger one."""
    settings, zeros = Settings().updated(values).movers, np.zeros(len(errors.speeds))
    movers = DynamicObstacles(zeros, zeros, errors.speeds, zeros, zeros, zeros, zeros)
    return survival(errors.distances / movers.scales_at(HORIZONS, settings), settings.tail)


def _shares(tails: Floats) -> list[float]:
    return [float(np.mean(tails < level)) for level in LEVELS]
