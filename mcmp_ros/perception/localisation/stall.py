"""Notices that the wheels turn while the world stands still. It needs no map."""

import math
from collections import deque

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.world.se2 import motion_between, placed

_SHORTEST, _LONGEST = 0.3, 4.0  # s between the scans compared. A stamp may be off by less than the first.
_ALIKE = 0.8  # Of the returns.
# Along a smooth corridor all scans are alike, and only the wheels' small errors would tell against motion.
_SLIPS = np.array([[0, 0, 0], [0, 0.02, 0], [0, -0.02, 0], [0, 0, 0.025], [0, 0, -0.025]])
_TURN = 0.15  # rad
_TELLING_SHARE = 0.12  # Of the beams. Someone who walks ahead at the robot's speed fills less.


class StallCheck:
    def __init__(self, noise: float) -> None:
        self._tolerance = 2 * noise + 0.005
        self._recent: deque[tuple[DeskewedScan, Floats]] = deque(maxlen=200)

    def is_stalled(self, deskewed: DeskewedScan, rolled: Floats) -> bool:
        """Take a scan, with the pose that the wheels alone give for it."""
        recent = self._recent
        while recent and not 0 < deskewed.time - recent[0][0].time <= _LONGEST:
            recent.popleft()
        recent.append((deskewed, rolled))
        for age, (earlier, then) in enumerate(reversed(recent)):
            motion = motion_between(then, rolled)
            is_far = math.hypot(*motion[:2]) > 2.4 * self._tolerance or abs(motion[2]) > _TURN
            if is_far and deskewed.time - earlier.time >= _SHORTEST:
                for _ in range(len(recent) - age - 1):
                    recent.popleft()
                # Among evenly spaced posts, two scans may be alike though those between them are not.
                between = (recent[index][0] for index in {len(recent) // 2, len(recent) - 2})
                is_stalled = self._stood_still(earlier, deskewed, motion) and all(
                    self._fit(each, deskewed.returns).mean() > _ALIKE for each in between
                )
                if is_stalled:
                    recent.clear()
                return is_stalled
        return False

    def _stood_still(self, earlier: DeskewedScan, deskewed: DeskewedScan, motion: Floats) -> bool:
        still = self._fit(earlier, deskewed.returns)
        if len(still) == 0 or still.mean() <= _ALIKE:
            return False
        moving = [self._fit(earlier, placed(motion + slip, deskewed.returns)) for slip in _SLIPS]
        for_still, for_moving = (
            np.count_nonzero(still > np.any(moving, axis=0)),
            np.count_nonzero(moving[0] > still),
        )
        return bool(for_still >= _TELLING_SHARE * len(deskewed.bearings) and for_still > 5 * for_moving + 3)

    def _fit(self, deskewed: DeskewedScan, points: Floats) -> Flags:
        distances, nearer, farther, _ = deskewed.bracket(points)
        return (distances > nearer - self._tolerance) & (distances < farther + self._tolerance)
