"""The errors of Nav2's real AMCL with its default parameters, replayed onto a simulated Burger.

They were recorded at 5 Hz beside a simulated Burger on three maps.
"""

from functools import cache
from pathlib import Path

import numpy as np
from support.scanning_cases import BURGER, drive, mapped, walled

RECORDINGS = ("tb3_sandbox", "willow", "depot")
_FILE = Path(__file__).parents[1] / "data" / "amcl_errors.npz"  # In mm and mrad.
_RATE = 5.0  # Hz


@cache
def errors_of(recording):
    """AMCL's x, y and yaw less the true ones."""
    with np.load(_FILE) as recordings:
        return recordings[recording] / 1000


def through_door(recording, seed, width=0.40):
    """A trip with the errors from a random moment on, and how far off the localiser was at each step."""
    errors, rng = errors_of(recording), np.random.default_rng(seed)
    first, seen = rng.integers(len(errors) - 200), []
    walls = walled(4, 3, (2.0, 0, 2.1, 1.5 - width / 2), (2.0, 1.5 + width / 2, 2.1, 3), (0, 2.4, 0.6, 3))
    run = drive(BURGER, mapped(walls), walls, (0.8, 0.9, rng.uniform(-np.pi, np.pi)), (3.2, 2.0), seed)

    def localise():
        seen.append(errors[min(first + int(run.now * _RATE + 1e-6), len(errors) - 1)])
        return run.pose + seen[-1]

    run.localise = localise
    return run.finish(), np.hypot(*np.array(seen)[:, :2].T)
