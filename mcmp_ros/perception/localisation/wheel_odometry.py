"""The recent poses that the wheels alone give, in a frame of their own."""

import math
from bisect import bisect_left
from collections import deque

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.se2 import displacement, motion_between, moved, rotated, wrapped

_MEMORY = 6.0  # s
_MOST_SAMPLES = 3000


class WheelOdometry:
    """Integrates the twists. Across a gap of over `timeout` seconds it takes the localiser's motion."""

    def __init__(self, lag: float, timeout: float) -> None:
        self.lag, self._timeout = lag, timeout
        self._times: deque[float] = deque(maxlen=_MOST_SAMPLES)
        self._poses: deque[Floats] = deque(maxlen=_MOST_SAMPLES)
        self._localised, self.twist = np.zeros(3), np.zeros(3)

    def observe(self, odometry: Odometry) -> None:
        """Take a sample that is later than the last."""
        twist = np.append(rotated(odometry.velocity, -odometry.yaw), odometry.turn_rate)
        localised, pose = np.append(odometry.position, odometry.yaw), np.zeros(3)
        if self._times:
            elapsed, pose = odometry.time - self._times[-1], self._poses[-1]
            if elapsed > self._timeout:
                motion = motion_between(self._localised, localised)
                pose = moved(pose, np.append(motion[:2], wrapped(motion[2])))
            else:
                mean = self.twist + self._newer_share(elapsed) * (twist - self.twist)
                pose = pose + displacement(pose[2], *(mean * elapsed).tolist())
        self._times.append(odometry.time)
        self._poses.append(pose)
        self._localised, self.twist = localised, twist
        while len(self._times) > 2 and self._times[1] < odometry.time - _MEMORY:
            self._times.popleft()
            self._poses.popleft()

    def pose_at(self, time: float) -> Floats:
        """Beyond the newest sample, the twist is taken to hold for a while."""
        later = bisect_left(self._times, time)
        if later == len(self._times):
            pose, ahead = self._poses[-1], min(time - self._times[-1], self._timeout)
            return pose + displacement(pose[2], *(self.twist * ahead).tolist())
        if later == 0:
            return self._poses[0]
        share = (self._times[later] - time) / (self._times[later] - self._times[later - 1])
        return self._poses[later] + share * (self._poses[later - 1] - self._poses[later])

    def _newer_share(self, elapsed: float) -> float:
        """Of the mean twist between two samples, for wheels that close in on a command with their lag."""
        return 1 / -math.expm1(-elapsed / self.lag) - self.lag / elapsed if self.lag else 1.0
