"""Where movers will be: straight on at their velocity, with an error that has Student's t distribution."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.settings import MoverSettings

STANDING_SPEED = 0.2  # m/s


@dataclass(frozen=True, eq=False)
class DynamicObstacles:
    """One entry for each, as it was at one of `times`. Places and velocities are x + iy in the map's frame.

    The variances, per axis, are those of their source. `moved_at` is when each was last seen moving.
    """

    times: Floats
    places: Floats
    velocities: Floats
    radii: Floats
    place_variances: Floats
    velocity_variances: Floats
    moved_at: Floats

    @classmethod
    def of(cls, rows: Sequence[Sequence[complex]] | Floats) -> "DynamicObstacles":
        """From a row of the fields for each."""
        times, places, velocities, *rest = np.array(rows, dtype=complex).reshape(-1, len(fields(cls))).T
        return cls(times.real, places, velocities, *(column.real for column in rest))

    @property
    def rows(self) -> Floats:
        return np.column_stack([getattr(self, each.name) for each in fields(self)])

    def __len__(self) -> int:
        return len(self.times)

    def only(self, chosen: Flags) -> "DynamicObstacles":
        return DynamicObstacles(*(getattr(self, each.name)[chosen] for each in fields(self)))

    def places_at(self, times: Floats) -> Floats:
        """As (movers, times)."""
        return self.places[:, None] + self.velocities[:, None] * (times - self.times[:, None])

    def scales_at(self, times: Floats, settings: MoverSettings, own_variance: float = 0.0) -> Floats:
        """Of the errors of `places_at`, relative to a robot whose position has `own_variance`.

        Gaussian errors add their variance to the squared scale, which overstates their tails.
        """
        horizons = np.maximum(times - self.times[:, None], 0.0)
        walking = np.minimum(np.abs(self.velocities) / STANDING_SPEED, 1.0) ** 2
        spreads = settings.standing_spread + walking * (settings.spread - settings.standing_spread)
        variances = self.place_variances[:, None] + self.velocity_variances[:, None] * horizons**2
        return np.sqrt((spreads[:, None] * horizons**settings.growth) ** 2 + variances + own_variance + 1e-8)


NOBODY = DynamicObstacles.of([])


def survival(distances: Floats, tail: float) -> Floats:
    """The probability that an error of scale 1 in the plane is longer than that."""
    return np.exp(-tail / 2 * np.log1p(distances**2 / tail))


def quantile(probability: float, tail: float) -> float:
    """The inverse of `survival`."""
    return float(np.sqrt(tail * np.expm1(-2 / tail * np.log(probability))))
