"""How late commands reach a simulator that runs freely. The tracker cannot tell: it goes by their stamps."""

from collections import deque

import numpy as np

from mcmp_ros.settings import RobotSettings

_WINDOW = 30  # commands
_HARMLESS = 0.25  # Of a step, on average.


class Lateness:
    """Real time is turned into simulated time between the poses that the simulator has reported."""

    def __init__(self, robot: RobotSettings) -> None:
        self._robot = robot
        self._poses: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._unjudged: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._delays: deque[float] = deque(maxlen=_WINDOW)

    def hear_command(self, real_time: float, stamp: float) -> None:
        if stamp > 0:
            self._unjudged.append((real_time, stamp))

    def hear_pose(self, real_time: float, stamp: float) -> None:
        if self._poses and stamp < self._poses[-1][1]:
            for each in (self._poses, self._unjudged):
                each.clear()
        self._poses.append((real_time, stamp))
        while self._unjudged and self._unjudged[0][0] <= real_time:
            sent, meant = self._unjudged.popleft()
            self._delays.append(float(np.interp(sent, *np.transpose(self._poses))) - meant)

    @property
    def warning(self) -> str:
        """Empty while the last commands have kept to `robot.delay`."""
        robot, delays = self._robot, self._delays
        if len(delays) < _WINDOW // 3:
            return ""
        mean, worst = float(np.mean(delays)), max(delays)
        if mean - robot.delay < _HARMLESS * robot.dt and worst - robot.delay < robot.dt:
            return ""
        return (
            f"The certificate's assumptions do not hold. Commands reach Gazebo {1e3 * mean:.0f} ms late, "
            f"and up to {1e3 * worst:.0f} ms, where robot.delay is {1e3 * robot.delay:.0f} ms. "
            "Free a core, or lower real_time_factor."
        )
