"""When a trip searches next, and when it has tried for long enough."""

import math

from mcmp_ros.arrays import Floats
from mcmp_ros.mission.recovery.table import Action
from mcmp_ros.settings import Settings

_SETTLING = 0.3  # s at rest beyond a scan's period
_LOOKS: tuple[float, ...] = (1 / 3, 1.0)  # Of mission.retry_time, that it waits before each.


class Retries:
    """The only holder of the next search's time. It follows the `action`.

    `stopped_at` is where the present trouble began.
    """

    def __init__(self, settings: Settings, now: float) -> None:
        self._policy, self._settling = settings.mission, settings.lidar.period + _SETTLING
        self._search_time, self._looks = now, _LOOKS
        self.action: Action | None = None
        self.forget_stops()

    @property
    def search_time(self) -> float:
        return self._search_time

    def has_time(self, now: float) -> bool:
        return now < self._deadline

    def is_time_to_look(self, now: float) -> bool:
        """A trip has only so many looks, so a robot between two shut doors gives up in the end."""
        return bool(self._looks) and now >= self._deadline - (1 - self._looks[0]) * self._policy.retry_time

    def note_plan(self, now: float) -> None:
        self.action = None
        self.search_later(now)

    def search_now(self, now: float) -> None:
        """The goal, the plan or the way has changed."""
        self._search_time = now

    def search_later(self, now: float) -> None:
        """The plan is as good as can be had for now."""
        self._search_time = now + self._policy.replan_period

    def forget_stops(self) -> None:
        """The robot is getting on, so its next stop has the whole `mission.retry_time`."""
        self._deadline = math.inf
        self.stopped_at: Floats | None = None

    def schedule(self, action: Action, now: float, rest_time: float | None, position: Floats | None) -> bool:
        """Time the search that follows a stop, and tell whether the trip may still go on.

        The `rest_time` is None for a robot that stood already.
        """
        self.action = action
        if action is Action.LOOK_AGAIN:
            self._looks, self._deadline = self._looks[1:], math.inf
        if action in (Action.REPLAN, Action.RETRY, Action.ESCAPE, Action.LOOK_AGAIN):
            self.search_now(now)
        elif rest_time is None:
            self.search_later(now)
        else:
            self._search_time = rest_time
        if action is Action.SETTLE:
            self._search_time += self._settling
        self.stopped_at = position if self.stopped_at is None else self.stopped_at
        self._deadline = min(self._deadline, now + self._policy.retry_time)
        return self.has_time(now) or action is Action.ESCAPE  # Its refusal will say why.
