"""Totals over missions, and their collision rate with its interval."""

import math
import operator
from collections import Counter
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
from scipy.special import betaincinv

from mcmp_ros.arrays import Floats
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.sim.episode import Episode

_KEPT_TRACKS = 100


class Contact(NamedTuple):
    """Where a trip first touched: seconds into it, and the robot's position."""

    trip: int
    time: float
    position: Floats


@dataclass
class Outcome:
    """`arrivals` reached the goal untouched; `unfinished` gave up untouched. Movers are counted apart.

    Fields add up unless they say how to `merge`. Their annotations tell `from_document` how to read them.
    """

    episodes: int = 0
    collisions: int = 0
    arrivals: int = 0
    unfinished: int = 0
    replans: int = 0
    switches: int = 0
    stops: int = 0
    steps: int = 0
    saturated_steps: int = 0
    risk_spent: float = 0.0
    risk_imposed: float = 0.0
    distance: float = 0.0
    largest_goal_error: float = field(default=0.0, metadata={"merge": max})
    tracks: list[Floats] = field(default_factory=list)  # of the first trips
    contacts: list[Contact] = field(default_factory=list)
    unfinished_trips: list[int] = field(default_factory=list)
    gave_up_with: Counter[str] = field(default_factory=Counter)  # statuses
    gave_up_saying: Counter[str] = field(default_factory=Counter)  # messages
    mover_contacts: list[Contact] = field(default_factory=list)  # while the robot moved
    bumped: int = 0  # Trips in which a mover touched the standing robot.
    mover_risk_spent: float = 0.0
    time_among_movers: float = 0.0  # s, of the arrivals

    @classmethod
    def of(cls, episode: Episode, trip: int, scenario: Scenario) -> "Outcome":
        track, contact, counts = episode.track, episode.contact, episode.counts
        outcome = cls(
            episodes=1,
            replans=counts.replans,
            switches=counts.switches,
            stops=counts.stops,
            steps=episode.steps,
            saturated_steps=episode.saturated_steps,
            risk_spent=episode.spent,
            risk_imposed=episode.imposed,
            distance=float(np.linalg.norm(np.diff(track, axis=0), axis=1).sum()),
            tracks=[track] * (trip < _KEPT_TRACKS),
        )
        if meetings := episode.meetings:
            outcome.mover_contacts = (
                [Contact(trip, hit.time, hit.position)] if (hit := meetings.contact) else []
            )
            outcome.bumped, outcome.mover_risk_spent = int(meetings.was_bumped), meetings.spent
            outcome.time_among_movers = (len(track) - 1) * scenario.settings.robot.dt * episode.arrived
        if contact:
            outcome.collisions = 1
            outcome.contacts = [Contact(trip, contact.time, contact.position)]
        elif episode.arrived:
            outcome.arrivals = 1
            outcome.largest_goal_error = float(np.linalg.norm(track[-1] - scenario.goal[: track.shape[1]]))
        else:
            outcome.unfinished, outcome.unfinished_trips = 1, [trip]
            outcome.gave_up_with[episode.status.value] = outcome.gave_up_saying[episode.message] = 1
        return outcome

    def add(self, other: "Outcome") -> None:
        for entry in fields(self):
            mine, theirs = getattr(self, entry.name), getattr(other, entry.name)
            if isinstance(mine, Counter):
                mine.update(theirs)  # Its += walks all of its keys.
            else:
                setattr(self, entry.name, entry.metadata.get("merge", operator.iadd)(mine, theirs))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The two-sided Clopper-Pearson interval of the collision probability."""
        hits, misses, tail = self.collisions, self.episodes - self.collisions, (1 - level) / 2
        return (
            float(betaincinv(hits, misses + 1, tail)) if hits else 0.0,
            float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0,
        )

    @property
    def among_movers(self) -> "Outcome":
        """The counts, with contacts with movers as the collisions."""
        hit = {contact.trip for contact in self.mover_contacts}
        return Outcome(self.episodes, len(hit), unfinished=len(set(self.unfinished_trips) - hit))

    def document(self) -> dict[str, Any]:
        """For JSON, without loss."""
        return {entry.name: _plain(getattr(self, entry.name)) for entry in fields(self)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> "Outcome":
        """The inverse of `document`. Raises ValueError for anything else."""
        try:
            known = (entry for entry in fields(cls) if entry.name in document)
            outcome = cls(**{entry.name: _typed(entry.type, document[entry.name]) for entry in known})
        except (TypeError, AttributeError, OverflowError) as error:
            raise ValueError(error) from None
        ended = outcome.collisions + outcome.arrivals + outcome.unfinished
        if ended != outcome.episodes or len(outcome.contacts) != outcome.collisions:
            raise ValueError("The counts do not add up.")
        return outcome


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _typed(kind: Any, value: Any) -> Any:
    if get_origin(kind) is list:
        return [_typed(get_args(kind)[0], item) for item in value]
    if get_origin(kind) is Counter:
        return Counter({key: _typed(int, count) for key, count in value.items()})
    if kind == Floats:
        return np.array(value, dtype=float)
    if issubclass(kind, tuple):
        return kind(*map(_typed, kind.__annotations__.values(), value))
    if kind(value) != value or (kind is not str and not 0 <= value < math.inf):
        raise ValueError(f"{value!r} is out of place.")
    return kind(value)
