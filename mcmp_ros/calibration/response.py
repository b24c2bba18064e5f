"""The motion that commands explain."""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.calibration.recording import Track
from mcmp_ros.compiled import kernel


class Response(NamedTuple):
    """Wheels obey after `delay`, with a first-order `lag`, and too fast by a share of speed and of turn."""

    delay: float = 0.0
    lag: float = 0.0
    speed_scale: float = 0.0
    turn_scale: float = 0.0

    def motions(self, commands: Track, times: Floats) -> Floats:
        """Ahead, leftward and turning, from each of the increasing `times` to the next."""
        travelled = np.zeros((len(times), 3))
        starts, twists = commands.times - times[0], np.ascontiguousarray(commands.values, dtype=float)
        _travel(starts, twists, times - times[0] - self.delay, float(self.lag), travelled)
        return np.diff(travelled, axis=0) * (1 + np.array(self)[[2, 2, 3]])


@kernel
def _travel(starts: Floats, twists: Floats, times: Floats, lag: float, travelled: Floats) -> None:
    """The integral of the lagging twist up to each time, from rest at the first command."""
    for axis in range(3):
        now, following, wanted, speed, total = min(starts[0], times[0]), 0, 0.0, 0.0, 0.0
        for sample in range(len(times)):
            while True:
                while following < len(starts) and twists[following, axis] == wanted:
                    following += 1
                changes = following < len(starts) and starts[following] < times[sample]
                until = starts[following] if changes else times[sample]
                gained = (wanted - speed) * (-math.expm1((now - until) / lag) if lag > 0 else 1.0)
                total += wanted * (until - now) - gained * lag
                now, speed = until, speed + gained
                if not changes:
                    break
                wanted = twists[following, axis]
            travelled[sample, axis] = total
