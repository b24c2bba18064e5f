"""What a mission announces."""

from dataclasses import dataclass
from enum import Enum

from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.dynamic_obstacles.account import NO_ACCOUNT, ContactAccount
from mcmp_ros.tracking.reference import Reference


class Phase(str, Enum):
    """Where the trip to a goal stands."""

    IDLE = "idle"  # No goal has come yet. It is never published.
    DRIVING = "driving"
    WAITING = "waiting"  # Stopped on the way, and trying to go on.
    ARRIVED = "arrived"
    FAILED = "failed"
    REPLACED = "replaced"  # A newer goal came before this one had a plan.

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class MissionUpdate:
    """The rest of the running plan, or why there is none, with the risk `spent` so far out of `alpha`.

    `risk_imposed` is what changes of the world have added on this trip. `risk_total` has both, of all trips.
    """

    phase: Phase
    plan: Plan
    alpha: float
    spent: float
    reference: Reference | None = None
    risk_imposed: float = 0.0
    risk_total: float = 0.0
    mover_account: ContactAccount = NO_ACCOUNT

    @property
    def stops(self) -> bool:
        return self.phase in (Phase.WAITING, Phase.FAILED)


@dataclass
class Counts:
    """Searches after a mission's first, plans that took over from another, and stops on the way."""

    replans: int = 0
    switches: int = 0
    stops: int = 0
