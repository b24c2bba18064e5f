"""What perception asks of a range sensor."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, TypeVar

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.monitor import Diagnosis

Reading = TypeVar("Reading")


class RangeSource(ABC, Generic[Reading]):
    """Turns a sensor's raw readings into timed points and rays in the base frame.

    `latest` is the last that was of use, and the robot must stand once that is `timeout` seconds old.
    `shortfalls` say how the sensor is less than the plans count on.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.forget()

    def forget(self) -> None:
        self.latest: DeskewedScan | None = None
        self.shortfalls, self._blank_time = list[Diagnosis](), -math.inf

    @abstractmethod
    def time_of(self, reading: Reading) -> float:
        """When it was complete."""

    @abstractmethod
    def read(self, reading: Reading, wheels: WheelOdometry) -> DeskewedScan: ...

    def accept(self, reading: Reading, rays: DeskewedScan, expects_nothing: bool) -> bool:
        """Make the `rays` of a reading the latest, unless it is blank. The map may say that it should be."""
        if self._is_blank(reading, rays, expects_nothing):
            self._blank_time = rays.time
            return False
        self.latest = rays
        return True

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
    def _is_blank(self, reading: Reading, rays: DeskewedScan, expects_nothing: bool) -> bool: ...

    @abstractmethod
    def _repeats(self, reading: Reading, pose: Floats) -> bool: ...

    @abstractmethod
    def _silence(self, is_blank: bool) -> str:
        """What to tell the owner of a sensor that sends nothing, or nothing of use."""
