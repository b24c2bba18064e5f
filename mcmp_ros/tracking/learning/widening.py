"""The noise settings that follow a warning of the monitor."""

import math

import numpy as np

from mcmp_ros.robots.base.prior import ordinary_errors
from mcmp_ros.settings import Settings

_WIDEST_STEP = 3.0  # By which one warning multiplies a setting, so that a mishap does little lasting harm.


def widened(settings: Settings, remedy: dict[str, float]) -> dict[str, float]:
    """Nothing gets narrower. A number that replaces a 3×3 matrix has no yaw, so another setting takes it."""
    present, ordinary, noise, wider = settings.values(), ordinary_errors(settings), settings.noise, {}
    for name, value in remedy.items():
        entries = np.ravel(present[name])
        side = math.isqrt(len(entries))
        used = float(np.linalg.eigvalsh(entries.reshape(side, side)[:2, :2])[-1])
        wider[name] = min(max(value, used), _WIDEST_STEP * max(used, ordinary.get(name, used)))
        if side == 3 and name == "noise.process":
            wider["noise.heading"] = noise.heading + entries[-1]
        elif side == 3:
            wider["noise.yaw_bias"] = math.sqrt(noise.yaw_bias**2 + entries[-1] / settings.robot.dt)
    return wider
