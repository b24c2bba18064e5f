"""The movers that something else tracks, by their names."""

import math
from numbers import Real
from typing import NamedTuple

from numpy.typing import ArrayLike

from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.movers.monitor import PredictionMonitor
from mcmp_ros.movers.prediction import STANDING_SPEED, Movers
from mcmp_ros.settings import MoverSettings
from mcmp_ros.world.shapes import coordinates

_FASTEST, _LARGEST = 100.0, 100.0  # m/s and m


class Sighting(NamedTuple):
    """One mover at one time, in the map's frame."""

    time: float
    name: str
    place: complex
    velocity: complex
    radius: float

    @classmethod
    def checked(
        cls, time: float, name: object, position: ArrayLike, velocity: ArrayLike, radius: float
    ) -> "Sighting":
        """Raises InvalidInput, naming the argument."""
        if not isinstance(name, str | Real):
            raise InvalidInput(f"A mover's name must be text or a number, not {name!r:.80}.")
        place, rate = (
            complex(*coordinates(f"The mover's {what}", value, (2,)))
            for what, value in (("position", position), ("velocity", velocity))
        )
        size = float(coordinates("The mover's radius", radius, ()))
        if not 0 <= size <= _LARGEST:
            raise InvalidInput(f"The mover's radius must be from 0 to {_LARGEST:g} m, not {size:g}.")
        if abs(rate) > _FASTEST:
            raise InvalidInput(f"The mover's speed must be at most {_FASTEST:g} m/s, not {abs(rate):g}.")
        return cls(time, str(name), place, rate, size)


class ReportedMovers:
    """Keeps each one's newest sighting for `movers.timeout`."""

    def __init__(self, settings: MoverSettings, monitor: PredictionMonitor) -> None:
        self._settings, self._monitor = settings, monitor
        self._known: dict[str, tuple[Sighting, float]] = {}
        self._overflow_time = -math.inf

    def observe(self, sighting: Sighting) -> None:
        last = self._known.get(sighting.name)
        if last is None and len(self._known) >= MAX_MOVERS:
            self._overflow_time = sighting.time
        elif last is None or sighting.time >= last[0].time:
            is_moving = last is None or abs(sighting.velocity) >= STANDING_SPEED
            self._known[sighting.name] = sighting, last[1] if last and not is_moving else sighting.time
            if self._monitor.is_due(sighting.name, sighting.time):
                self._monitor.observe(sighting.name, self._as_movers([sighting.name]))

    def at(self, now: float) -> Movers:
        for name in [name for name, (each, _) in self._known.items() if self._is_old(each.time, now)]:
            del self._known[name]
            self._monitor.forget(name)
        return self._as_movers(list(self._known))

    def fault(self, now: float) -> str:
        """Why the robot must stand, if it must."""
        if self._is_old(self._overflow_time, now):
            return ""
        return f"Over {MAX_MOVERS} movers are reported, so some are not watched. Give each one lasting name."

    def _is_old(self, time: float, now: float) -> bool:
        """One from the future would pass for fresh long after its source had stopped."""
        return abs(now - time) > self._settings.timeout

    def _as_movers(self, names: list[str]) -> Movers:
        variance, known = self._settings.noise**2, (self._known[name] for name in names)
        return Movers.of(
            [
                (each.time, each.place, each.velocity, each.radius, variance, 0.0, moved)
                for each, moved in known
            ]
        )
