"""The prediction as pictures show it."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles, quantile
from mcmp_ros.settings import MoverSettings

HORIZONS = np.array([0.0, 0.5, 1.0, 1.5])  # s
COVERED = 0.95


def predicted_discs(movers: DynamicObstacles, settings: MoverSettings, now: float) -> tuple[Floats, Floats]:
    """Centres and radii, as (movers, HORIZONS): each body now, and discs that should hold it later."""
    times = now + HORIZONS
    errors = quantile(1 - COVERED, settings.tail) * movers.scales_at(times, settings)
    return movers.places_at(times), movers.radii[:, None] + errors * (HORIZONS > 0)
