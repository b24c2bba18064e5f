"""What perception asks of a range sensor."""

import math
import statistics
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Generic, Protocol, TypeVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import Beams
from mcmp_ros.perception.sources.deskewing import SURELY_SEEN, Calibration, DeskewedScan
from mcmp_ros.settings import Settings, policy_of
from mcmp_ros.world.coverage import View
from mcmp_ros.world.footprint import Footprint

_USABLE = 0.1  # rad of beams that say something
_FEWEST_LOST = 3  # returns
_LONGEST_PERIOD = 1.0  # s. A longer gap is an outage.


class Timed(Protocol):
    @property
    def end_time(self) -> float:
        """When it was complete."""


Raw = TypeVar("Raw", bound=Timed)


class RangeSource(ABC, Generic[Raw]):
    """Turns a sensor's raw readings into timed points and rays in the base frame.

    `latest` is the last that was of use, and the sensor has failed once that is `timeout` seconds old. The
    `description` has the settings that the readings show. Of its `returns`, strays and walkers are left out.
    """

    rank: ClassVar[int]  # The lowest places the robot best.

    def __init__(self, name: str, settings: Settings, body: Footprint) -> None:
        self.name, self.body, self.description = name, body, dict[str, float]()
        self._stated, self._least_timeout = settings.lidar, policy_of(settings).odometry_timeout
        self._periods = deque[float](maxlen=9)
        self.forget()

    def forget(self) -> None:
        self.latest: DeskewedScan | None = None
        self.returns: Floats = np.zeros(0, complex)
        self._blank_time = self._last_time = -math.inf

    def set_body(self, body: Footprint) -> None:
        self.body, self.returns = body, self.returns[body.distances(self.returns) > 0]

    @property
    def period(self) -> float:
        return statistics.median_low(self._periods) if self._periods else self._stated.period

    @property
    def timeout(self) -> float:
        return max(self._least_timeout, 3 * self.period)

    @property
    def view(self) -> View:
        return self.latest.view_over(self.latest.sight > 0) if self.latest else View.joined([])

    @property
    def is_unsure_of_body(self) -> bool:
        """Whether some returns are taken for the robot's own, which only motion can verify."""
        return False

    def may_be_too_near(self, obstacles: Floats, now: float) -> bool:
        """Whether those points of the base frame may be why it shows nothing."""
        return False

    def read(self, reading: Raw, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan:
        self._note_time(reading)
        return self._read(reading, wheels, calibration)

    def accept(self, rays: DeskewedScan, expected: Callable[[], Floats]) -> bool:
        """Make the `rays` the latest, unless they say nothing, or have no echo where much is `expected`.

        Those are points of the base frame. Things go one at a time, so that is a fault of the sensor.
        """
        if is_blank := self._is_blank(rays, expected):
            self._blank_time = rays.time
        else:
            self.latest, self.returns = rays, rays.returns[rays.is_supported[rays.is_return]]
        return not is_blank

    def renew(self, reading: Raw, pose: Floats) -> bool:
        """For a robot that stands at `pose`: let the latest stand for a reading that shows nothing new."""
        if not self.latest or self.latest.time < self._blank_time or not self._repeats(reading, pose):
            return False
        self._note_time(reading)
        self.latest = replace(self.latest, time=reading.end_time)
        return True

    def fault(self, now: float) -> str:
        """Why it cannot be relied on, if it cannot."""
        if self.latest and now - self.latest.time <= self.timeout:
            return ""
        return self._silence(is_blank=now - self._blank_time <= self.timeout)

    @abstractmethod
    def _read(self, reading: Raw, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan: ...

    def _repeats(self, reading: Raw, pose: Floats) -> bool:
        return False

    def _describe(self, beams: Beams, count: float, spacing: float) -> None:
        self.description = {
            "lidar.range": beams.reach,
            "lidar.beams": count,
            "lidar.field_of_view": min(spacing * count, math.tau),
            "lidar.noise": beams.noise,
            "lidar.period": self.period,
        }

    def _note_time(self, reading: Raw) -> None:
        if 0 < reading.end_time - self._last_time <= max(_LONGEST_PERIOD, 1.5 * self._stated.period):
            self._periods.append(reading.end_time - self._last_time)
        self._last_time = reading.end_time

    def _is_blank(self, rays: DeskewedScan, expected: Callable[[], Floats]) -> bool:
        if len(rays.bearings) * rays.spacing < _USABLE:
            return True
        if np.count_nonzero(rays.is_supported) >= _FEWEST_LOST:
            return False
        distances, nearer, _, gaps = rays.bracket(expected())
        is_lost = (gaps < 2.5 * rays.spacing) & (distances < SURELY_SEEN * np.minimum(rays.reach, nearer))
        return bool(np.count_nonzero(is_lost) >= _FEWEST_LOST)

    def _silence(self, is_blank: bool) -> str:
        """What to tell the owner of a sensor that sends nothing, or nothing of use."""
        if is_blank:
            return f"The sensor {self.name!r} shows nothing. Check that nothing covers it."
        if self.latest is None:
            return f"Nothing has come from the sensor {self.name!r}. Check its topic, and its frame in TF."
        return f"The sensor {self.name!r} has been silent for {self.timeout:g} s. Check it, and its stamps."
