"""The localiser's pose against the wheels' twist, which tells a correction from a base that does not move."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.odometry import Odometry

_WINDOW = 5.0  # s
_MOST_SAMPLES = 2000
_NOWHERE = 0.25  # m, within which a localiser may wander
_STILL = 0.25  # Of the wheels' way. A pose that has moved less has not followed them at all.
NOT_FOLLOWING = "If it does not move, check its motors, the cmd_vel topic and enable_stamped_cmd_vel."


class WheelCheck:
    def __init__(self) -> None:
        self._samples: deque[tuple[float, Floats, Floats]] = deque(maxlen=_MOST_SAMPLES)  # time, pose, wheels
        self._stands, self.has_never_moved = False, True
        self._first: Floats | None = None

    def observe(self, odometry: Odometry) -> None:
        samples, self._stands = self._samples, not odometry.velocity.any()
        self._first = odometry.position if self._first is None else self._first
        is_there = math.dist(self._first, odometry.position) < _NOWHERE
        self.has_never_moved &= is_there and self._stands and not odometry.turn_rate
        if (
            samples and not 0 <= odometry.time - samples[-1][0] <= _WINDOW / 5
        ):  # The twist between is unknown.
            samples.clear()
        time, _, wheels = samples[-1] if samples else (odometry.time, None, 0.0)
        samples.append(
            (odometry.time, odometry.position, wheels + odometry.velocity * (odometry.time - time))
        )
        while samples[0][0] < odometry.time - _WINDOW:
            samples.popleft()

    def explain(self, error: float) -> str:
        """What the wheels tell of the robot's being `error` metres from its plan, if anything."""
        if len(self._samples) < 2:
            return ""
        (_, first_pose, first_wheels), (_, pose, wheels) = self._samples[0], self._samples[-1]
        moved, rolled = pose - first_pose, wheels - first_wheels
        unreported = float(np.linalg.norm(moved - rolled))
        if np.linalg.norm(moved) <= _STILL * np.linalg.norm(rolled):
            return NOT_FOLLOWING
        if unreported < error / 2:
            return NOT_FOLLOWING if self._stands else ""
        return (
            f"Its pose has shifted {unreported:.2f} m against what the wheels report, so the localiser has "
            "corrected it, or the robot has slid. If that is usual, raise noise.bias or run `mcmp calibrate`."
        )
