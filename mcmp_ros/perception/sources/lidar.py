"""A planar lidar, as a range source."""

import math
import statistics
from collections import deque

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import BeamReader
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan, deskewed
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.perception.sources.still_scene import StillScene
from mcmp_ros.settings import LidarSettings
from mcmp_ros.world.footprint import Footprint

_LONGEST_PERIOD = 1.0  # s. A longer gap is an outage.


class Lidar(RangeSource[Scan]):
    def __init__(self, settings: LidarSettings, body: Footprint, least_timeout: float) -> None:
        self._stated, self._reader, self._least_timeout = settings, BeamReader(settings, body), least_timeout
        self._periods = deque[float](maxlen=9)
        super().__init__()

    def forget(self) -> None:
        super().forget()
        self._scene, self._last_time = StillScene(self._stated.noise), -math.inf

    @property
    def period(self) -> float:
        return statistics.median_low(self._periods) if self._periods else self._stated.period

    @property
    def timeout(self) -> float:
        return max(self._least_timeout, 3 * self.period)

    @property
    def is_unsure_of_body(self) -> bool:
        return self._reader.own.is_unsure

    def time_of(self, reading: Scan) -> float:
        return reading.end_time

    def read(self, reading: Scan, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan:
        self._note_time(reading)
        beams = self._reader.read(reading, wheels.pose_at(reading.middle_time))
        self.description = {
            "lidar.range": beams.reach,
            "lidar.beams": len(beams.ranges),
            "lidar.field_of_view": min(abs(reading.angle_increment) * len(beams.ranges), math.tau),
            "lidar.noise": beams.noise,
            "lidar.period": self.period,
        }
        return deskewed(reading, beams, wheels, calibration)

    def _note_time(self, scan: Scan) -> None:
        if 0 < scan.time - self._last_time <= max(_LONGEST_PERIOD, 1.5 * self._stated.period):
            self._periods.append(scan.time - self._last_time)
        self._last_time = scan.time

    def _repeats(self, reading: Scan, pose: Floats) -> bool:
        if is_alike := self._scene.may_skip(reading, pose):
            self._note_time(reading)
        return is_alike

    def _silence(self, is_blank: bool) -> str:
        if is_blank:
            return "The scans hold no readings. Check that the lidar turns, and that nothing covers it."
        if self.latest is None:
            return "No scan has come. Publish sensor_msgs/LaserScan on `scan`, or set lidar.range to 0."
        return f"The scans have stopped for {self.timeout:g} s. Check the lidar, and its stamps."
