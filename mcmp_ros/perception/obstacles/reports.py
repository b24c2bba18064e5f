"""The movers that something else tracks, by their names."""

import math
from numbers import Real
from typing import NamedTuple

from numpy.typing import ArrayLike

from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.perception.obstacles.prediction_monitor import PredictionMonitor
from mcmp_ros.risk.dynamic_obstacles.prediction import STANDING_SPEED, DynamicObstacles
from mcmp_ros.settings import MoverSettings
from mcmp_ros.world.shapes import coordinates

CLOCK_MISMATCH = 1.0  # s by which a stamp may lead, before the clocks are suspected
_FASTEST, _LARGEST = 100.0, 100.0  # m/s and m
_SPRINT, _AROUND = 2.0, 3.0  # m/s that one may gain unseen, and m round the robot where it matters
_REMEMBERED = 3.0  # s for which a warning stays
_TOO_MANY = f"Over {MAX_MOVERS} movers are reported, so some are not watched. Give each one lasting name."


class Mover(NamedTuple):
    """A dynamic obstacle, as users see it. `position` and `velocity` are x and y in the map."""

    name: str
    position: tuple[float, float]
    velocity: tuple[float, float]
    radius: float


class Detection(NamedTuple):
    """One mover at one time, in the map's frame."""

    time: float
    name: str
    place: complex
    velocity: complex
    radius: float
    reported_name: str = ""  # Where data association has given it another.

    @classmethod
    def checked(
        cls, time: float, name: object, position: ArrayLike, velocity: ArrayLike, radius: float
    ) -> "Detection":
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


class ReportedObstacles:
    """Keeps each one's newest detection for `movers.timeout`."""

    def __init__(self, settings: MoverSettings, monitor: PredictionMonitor) -> None:
        self._settings, self._monitor = settings, monitor
        self._known: dict[str, tuple[Detection, float]] = {}
        self._fault, self._fault_time = "", -math.inf
        self._warning, self._warning_time = "", -math.inf

    @property
    def names(self) -> list[str]:
        """In the order of `at`."""
        return list(self._known)

    def time_of(self, stamp: float, received: float, now: float) -> float:
        """One with a wrong stamp is still somebody, so it counts as of when it was `received`."""
        return stamp if received - self._settings.timeout < stamp <= now else min(received, now)

    def receive(self, detection: Detection, received: float, now: float, robot: complex) -> None:
        """Take one as it was stamped. If that is long ago, it may by now be anywhere near the `robot`."""
        stamp, name = detection.time, detection.reported_name or detection.name
        if not received - self._settings.timeout < stamp <= now + CLOCK_MISMATCH:
            self.warn(
                f"The mover {name!r:.80} is stamped {stamp - received:+.1f} s from the tracker's "
                "clock. Check use_sim_time, the hosts' clocks and movers.timeout.",
                now,
            )
            reach = detection.radius + _AROUND + (abs(detection.velocity) + _SPRINT) * (now - stamp)
            if stamp < now and abs(detection.place - robot) < reach:
                self._fault, self._fault_time = self._warning, now
        self.observe(detection._replace(time=self.time_of(stamp, received, now)))

    def warn(self, warning: str, now: float) -> None:
        self._warning, self._warning_time = warning, now

    def warning(self, now: float) -> str:
        return self.fault(now) or (self._warning if abs(now - self._warning_time) < _REMEMBERED else "")

    def observe(self, detection: Detection) -> None:
        last = self._known.get(detection.name)
        if last is None and len(self._known) >= MAX_MOVERS:
            self._fault, self._fault_time = _TOO_MANY, detection.time
        elif last is None or detection.time >= last[0].time:
            is_moving = last is None or abs(detection.velocity) >= STANDING_SPEED
            self._known[detection.name] = detection, last[1] if last and not is_moving else detection.time
            if self._monitor.is_due(detection.name, detection.time):
                self._monitor.observe(detection.name, self._as_movers([detection.name]))

    def at(self, now: float) -> DynamicObstacles:
        for name in [name for name, (each, _) in self._known.items() if self._is_old(each.time, now)]:
            del self._known[name]
            self._monitor.forget(name)
        return self._as_movers(list(self._known))

    def fault(self, now: float) -> str:
        """Why the robot must stand, if it must."""
        return "" if self._is_old(self._fault_time, now) else self._fault

    def _is_old(self, time: float, now: float) -> bool:
        """One from the future would pass for fresh long after its source had stopped."""
        return abs(now - time) > self._settings.timeout

    def _as_movers(self, names: list[str]) -> DynamicObstacles:
        variance, known = self._settings.noise**2, (self._known[name] for name in names)
        return DynamicObstacles.of(
            [
                (each.time, each.place, each.velocity, each.radius, variance, 0.0, moved)
                for each, moved in known
            ]
        )
