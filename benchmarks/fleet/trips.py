"""What is kept of a trip and of a shift."""

import re
from dataclasses import dataclass, field

from .draws import Options

ARRIVED, CONTACT, FALSE_ARRIVAL = "arrived", "contact", "false arrival"
GAVE_UP, TIMED_OUT, EXCEPTION = "gave up", "timed out", "exception"
_NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:[,.]\d+)*(?:e[-+]?\d+)?")


@dataclass
class Trip:
    number: int  # from 1
    outcome: str = ARRIVED
    status: str = "ok"
    message: str = ""
    start: str = ""
    goal: str = ""
    events: list[str] = field(default_factory=list)
    seconds: float = 0.0
    held: float = 0.0  # s that events took from it
    driven: float = 0.0  # m
    driven_before: float = 0.0  # m, in this shift
    ideal: float = 0.0  # s for the shortest way at top speed
    miss: float = 0.0  # m from the goal at the end
    risk_spent: float = 0.0
    risk_imposed: float = 0.0
    is_rescued: bool = False

    @property
    def own_seconds(self) -> float:
        return self.seconds - self.held


@dataclass(frozen=True)
class Run:
    seed: int
    robots: int
    options: Options


@dataclass
class Shift:
    run: Run
    seed: int
    description: dict[str, str]
    trips: list[Trip]
    cpu_seconds: float = 0.0


def without_numbers(text: str) -> str:
    return _NUMBER.sub("#", text)
