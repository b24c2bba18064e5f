"""All of a robot's range sensors: which of them places it, and which have failed."""

from typing import Any

import numpy as np

from mcmp_ros.errors import InvalidInput
from mcmp_ros.limits import MAX_SENSORS
from mcmp_ros.perception.sources.cloud import Cloud
from mcmp_ros.perception.sources.cloud_sensor import CloudSensor
from mcmp_ros.perception.sources.lidar import NO_SCAN, Lidar
from mcmp_ros.perception.sources.ranger import Echo, Ranger
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.settings import Settings
from mcmp_ros.world.coverage import View
from mcmp_ros.world.footprint import Footprint

Reading = Scan | Cloud | Echo
Source = RangeSource[Any]
_SOURCES: dict[type, type[Source]] = {Scan: Lidar, Cloud: CloudSensor, Echo: Ranger}


class Sensors:
    """The `primary` one is the first lidar that looks ahead, or failing that the best that there is."""

    def __init__(self, settings: Settings, body: Footprint) -> None:
        self._settings, self.body, self.sources = settings, body, dict[str, Source]()
        self.primary: Source | None = None
        self._ranks = dict[Source, tuple[int, bool, int]]()

    def named(self, name: str, kind: type) -> Source:
        """The source of that `kind` of reading. It is expected from now on. Raises InvalidInput."""
        if name not in self.sources:
            if len(self.sources) == MAX_SENSORS:
                raise InvalidInput(f"The sensor {name!r} is one too many; the limit is {MAX_SENSORS}.")
            self.sources[name] = _SOURCES[kind](name, self._settings, self.body)
        if type(self.sources[name]) is not _SOURCES[kind]:
            raise InvalidInput(f"Another kind of sensor has the name {name!r}. Give each its own source.")
        return self.sources[name]

    def promote(self, source: Source, reading: Reading) -> bool:
        """Make it the primary one if its first `reading` shows it to be best. Tell if it replaces another."""
        if source in self._ranks or isinstance(source, Ranger):
            return False
        looks_back = isinstance(reading, Scan) and np.cos(reading.angles).max() < 0.99
        self._ranks[source] = source.rank, bool(looks_back), self.bit(source)
        before, self.primary = self.primary, min(self._ranks, key=self._ranks.__getitem__)
        return before not in (None, self.primary)

    def bit(self, source: Source) -> int:
        return 1 << list(self.sources).index(source.name)

    def set_body(self, body: Footprint) -> None:
        self.body = body
        for source in self.sources.values():
            source.set_body(body)

    def forget(self) -> None:
        for source in self.sources.values():
            source.forget()

    def working(self, now: float) -> list[Source]:
        return [source for source in self.sources.values() if not source.fault(now)]

    def faults(self, now: float) -> list[str]:
        return [fault for source in self.sources.values() if (fault := source.fault(now))]

    def fault(self, now: float) -> str:
        """Why the robot must stand. Nobody knows where a sensor looks that has never shown anything."""
        unheard = (each for each in self._needed(now) if not each.latest)
        faults = (source.fault(now) for source in filter(None, (self.primary, *unheard)))
        return next(filter(None, faults), "" if self.primary else NO_SCAN)

    def unwatched(self, course: complex, now: float) -> str:
        """The fault of a sensor that would watch a move in that direction, with none like it that does."""
        working = self.working(now)
        for source in self._needed(now):
            peers = [each for each in working if each.rank == source.rank]
            would_watch = not source.latest or self._watch([source], course)
            if source not in working and would_watch and not self._watch(peers, course):
                return source.fault(now)
        return ""

    def views(self, now: float) -> tuple[View, View]:
        """That of those that work, and that of the clouds if there are any.

        A cloud that has failed still counts there, or its loss would free the robot to drive any way.
        """
        working = self.working(now)
        clouds = [each for each in self.sources.values() if isinstance(each, CloudSensor)]
        return _view_of(working), _view_of([*clouds] or working)

    def _needed(self, now: float) -> list[Source]:
        """All but those that may only be too near a wall to see it. The robot has to move to find out."""
        seen = self.primary.returns if self.primary else np.zeros(0, complex)
        return [each for each in self.sources.values() if not each.may_be_too_near(seen, now)]

    def _watch(self, sources: list[Source], course: complex) -> bool:
        return bool(_view_of(sources).watches(np.array(course), self.body))


def _view_of(sources: list[Source]) -> View:
    return View.joined([source.view for source in sources])
