"""A planar lidar, as a range source."""

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.wheel_odometry import WheelOdometry
from mcmp_ros.perception.sources.deskewing import DeskewedScan, Deskewer
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.perception.sources.source import RangeSource
from mcmp_ros.perception.sources.still_scene import StillScene
from mcmp_ros.robots.monitor import Diagnosis
from mcmp_ros.settings import LidarSettings
from mcmp_ros.world.footprint import Footprint

_USABLE = 0.05  # Of the beams.


class Lidar(RangeSource[Scan]):
    def __init__(self, settings: LidarSettings, body: Footprint, least_timeout: float) -> None:
        self._settings, self._deskewer = settings, Deskewer(settings, body)
        super().__init__(max(least_timeout, 3 * settings.period))

    def forget(self) -> None:
        super().forget()
        self._scene = StillScene(self._settings.noise)

    def time_of(self, reading: Scan) -> float:
        return reading.end_time

    def read(self, reading: Scan, wheels: WheelOdometry) -> DeskewedScan:
        self.shortfalls = self._shortfalls(reading)
        return self._deskewer.read(reading, wheels)

    def _is_blank(self, reading: Scan, rays: DeskewedScan, expects_nothing: bool) -> bool:
        """Zeros are of use where the map has nothing, from a driver that sends them for no return."""
        if len(rays.bearings) >= _USABLE * len(reading.ranges):
            return False
        says_no_return = not self._deskewer.marks_no_return and (reading.ranges == 0).mean() > 0.5
        return not (expects_nothing and says_no_return)

    def _repeats(self, reading: Scan, pose: Floats) -> bool:
        return self._scene.may_skip(reading, pose)

    def _silence(self, is_blank: bool) -> str:
        if is_blank:
            return "The scans hold no readings. Check that the lidar turns, and that nothing covers it."
        if self.latest is None:
            return "No scan has come. Publish sensor_msgs/LaserScan on `scan`, or set lidar.range to 0."
        return f"The scans have stopped for {self.timeout:g} s. Check the lidar, and its stamps."

    def _shortfalls(self, scan: Scan) -> list[Diagnosis]:
        lidar, span = self._settings, abs(scan.angle_increment) * len(scan.ranges)
        return [
            Diagnosis(f"{name} is {declared:.3g}, and the scans have {found:.3g}.", {name: found})
            for name, declared, found in (
                ("lidar.range", lidar.range, scan.range_max),
                ("lidar.field_of_view", lidar.field_of_view, span),
            )
            if found < 0.9 * declared
        ]
