"""A planar lidar, as a range source."""

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.beams import BeamReader
from mcmp_ros.perception.sources.deskewing import Calibration, DeskewedScan, deskewed
from mcmp_ros.perception.sources.scan import DEFAULT_SOURCE, Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.perception.sources.still_scene import StillScene
from mcmp_ros.settings import Settings
from mcmp_ros.world.footprint import Footprint

NO_SCAN = "No scan has come. Publish sensor_msgs/LaserScan on `scan`, or set lidar.range to 0."


class Lidar(RangeSource[Scan]):
    rank = 0

    def __init__(self, name: str, settings: Settings, body: Footprint) -> None:
        super().__init__(name, settings, body)
        self._reader = BeamReader(settings.lidar, body)

    def forget(self) -> None:
        super().forget()
        self._scene = StillScene(self._stated.noise)

    def set_body(self, body: Footprint) -> None:
        super().set_body(body)
        self._reader.own.set_body(body)

    @property
    def is_unsure_of_body(self) -> bool:
        return self._reader.own.is_unsure

    def _read(self, reading: Scan, wheels: WheelOdometry, calibration: Calibration | None) -> DeskewedScan:
        beams = self._reader.read(reading, wheels.pose_at(reading.middle_time))
        self._describe(beams, len(beams.ranges), abs(reading.angle_increment))
        return deskewed(reading, beams, wheels, calibration)

    def _repeats(self, reading: Scan, pose: Floats) -> bool:
        return self._scene.may_skip(reading, pose)

    def _silence(self, is_blank: bool) -> str:
        if self.name != DEFAULT_SOURCE:
            return super()._silence(is_blank)
        if is_blank:
            return "The scans hold no readings. Check that the lidar turns, and that nothing covers it."
        if self.latest is None:
            return NO_SCAN
        return f"The scans have stopped for {self.timeout:g} s. Check the lidar, and its stamps."
