"""A trip's account of movers.alpha. The tracker keeps it, and the planner says when a trip begins."""

from typing import NamedTuple

from mcmp_ros.settings import Settings

_ENCOUNTER = 0.5  # s, over which a step's allowance would use up what is left
_AMONG_MOVERS = 0.05  # Of the time still to drive, if that is longer.


class ContactAccount(NamedTuple):
    """What the trip with that number has spent of movers.alpha."""

    trip: int = 0
    spent: float = 0.0

    def joined(self, newer: "ContactAccount") -> "ContactAccount":
        """With what the other node says. Either may have been restarted."""
        return max(self, newer) if newer.trip == self.trip else newer


NO_ACCOUNT = ContactAccount()


def allowance(settings: Settings, spent: float, steps_to_go: int) -> float:
    """The most that one step may be charged. It is a share of what is left, which so never runs out."""
    dt = settings.robot.dt
    return (settings.movers.alpha - spent) * min(0.5, dt / max(_ENCOUNTER, _AMONG_MOVERS * steps_to_go * dt))
