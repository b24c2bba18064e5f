"""Slowing down, and at last staying stopped, when the robot keeps leaving its model."""

import math

_MOST_VIOLATIONS = 3  # The last of them ends the trip.
_FORGIVEN_AFTER = 60.0  # s without a violation, for each


class SpeedScale:
    """Each violation halves the speed. A slower robot strays less for a wrong delay, lag or scale."""

    def __init__(self) -> None:
        self._violations, self._cause, self._since = 0, "", -math.inf

    @property
    def share(self) -> float:
        """Of `robot.speed`."""
        return 0.5**self._violations

    @property
    def remark(self) -> str:
        if not self._violations:
            return ""
        return f"Driving at {self.share:.0%} of robot.speed, since the robot left its model. {self._cause}"

    def note_violation(self, cause: str, now: float) -> bool:
        """Tell whether the robot may go on."""
        self.forgive(now)
        may_go_on = self._violations + 1 < _MOST_VIOLATIONS
        self._violations, self._cause, self._since = self._violations + may_go_on, cause, now
        return may_go_on

    def forgive(self, now: float, trip_start: float = -math.inf) -> None:
        """Take one back after a minute without a violation, or for a trip that has arrived without one.

        Time counts too, since a robot that is too slow for its user's patience never arrives.
        """
        if self._since < trip_start or now - self._since >= _FORGIVEN_AFTER:
            self._violations, self._since = max(0, self._violations - 1), now
