"""What perception asks of a range sensor."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan

Reading = TypeVar("Reading")

_USABLE = 0.1  # rad of beams that say something
_SURELY_SEEN = 0.8  # Of the range.
_FEWEST_LOST = 3  # returns


class RangeSource(ABC, Generic[Reading]):
    """Turns a sensor's raw readings into timed points and rays in the base frame.

    `latest` is the last that was of use, and the robot must stand once that is `timeout` seconds old. The
    `description` has the settings that the readings show.
    """

    def __init__(self) -> None:
        self.description = dict[str, float]()
        self.forget()

    def forget(self) -> None:
        self.latest: DeskewedScan | None = None
        self._blank_time = -math.inf

    @property
    @abstractmethod
    def period(self) -> float: ...

    @property
    @abstractmethod
    def timeout(self) -> float: ...

    @property
    def is_unsure_of_body(self) -> bool:
        """Whether some returns are taken for the robot's own, which only motion can verify."""
        return False

    @abstractmethod
    def time_of(self, reading: Reading) -> float:
        """When it was complete."""

    @abstractmethod
    def read(
        self, reading: Reading, wheels: WheelOdometry, calibration: Calibration | None
    ) -> DeskewedScan: ...

    def accept(self, rays: DeskewedScan, expected: Floats) -> bool:
        """Make the `rays` the latest, unless they say nothing, or have no echo where much is `expected`.

        Those are points of the base frame. Things go one at a time, so that is a fault of the sensor.
        """
        is_blank = len(rays.bearings) * rays.spacing < _USABLE
        if np.count_nonzero(rays.is_supported) < _FEWEST_LOST:
            distances, nearer, _, gaps = rays.bracket(expected)
            is_lost = (gaps < 2.5 * rays.spacing) & (distances < _SURELY_SEEN * rays.reach)
            is_blank |= bool(np.count_nonzero(is_lost & (distances < _SURELY_SEEN * nearer)) >= _FEWEST_LOST)
        if is_blank:
            self._blank_time = rays.time
        else:
            self.latest = rays
        return not is_blank

    def renew(self, reading: Reading, pose: Floats) -> bool:
        """For a robot that stands at `pose`: let the latest stand for a reading that shows nothing new."""
        if not self.latest or self.latest.time < self._blank_time or not self._repeats(reading, pose):
            return False
        self.latest = replace(self.latest, time=self.time_of(reading))
        return True

    def fault(self, now: float) -> str:
        """Why the robot must stand, if it must."""
        if self.latest and now - self.latest.time <= self.timeout:
            return ""
        return self._silence(is_blank=now - self._blank_time <= self.timeout)

    @abstractmethod
    def _repeats(self, reading: Reading, pose: Floats) -> bool: ...

    @abstractmethod
    def _silence(self, is_blank: bool) -> str:
        """What to tell the owner of a sensor that sends nothing, or nothing of use."""
