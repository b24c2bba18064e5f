"""Which sensors the tracker is given, and the settings that follow from them."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from mcmp_ros.nav2.reading.layers import Layer
from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.sensors import RAYTRACE_RANGE, Sensor, sensors_of
from mcmp_ros.nav2.reading.tree import Found, ParameterTree
from mcmp_ros.sensor_settings import LASER_SCAN, POINT_CLOUD, RANGE, sensors_in
from mcmp_ros.settings import RULES


class Sensing:
    """The user's own `sensors.*` replace the file's. Raises InvalidInput."""

    def __init__(
        self, tree: ParameterTree, layers: list[Layer], ours: Mapping[str, Any], remarks: Remarks
    ) -> None:
        self._tree, self.sensors = tree, sensors_of(tree, layers, remarks)
        if own := sensors_in(ours):
            self.sensors = {
                name: Sensor(each, RAYTRACE_RANGE, "your own settings") for name, each in own.items()
            }
        elif self.sensors and ours.get("lidar.range") == 0:
            remarks.warn(f"lidar.range is 0, so {self._topics()} will not be read.")
            self.sensors = {}
        if self.sensors and len(self._of(RANGE)) == len(self.sensors):
            reason = (
                f"Its only sensors are Range sensors ({self._topics()}), which see too little to drive by."
            )
            remarks.lose("range_sensors", f"{reason} They are read only beside a lidar or a point cloud.")
            self.sensors = {}
        if not self.sensors:
            remarks.warn(
                "No sensor marks obstacles. Unless scans come on `scan`, only the map's are avoided."
            )

    @property
    def scan(self) -> Found | None:
        """The lidar that places the robot. One on `scan` goes first, or the remapping would hide it."""
        lidars, plain = self._of(LASER_SCAN), self._tree.resolved("scan")
        on_scan = [
            each for each in self.sensors.values() if self._tree.resolved(each.settings.topic) == plain
        ]
        first = next((each for each in on_scan or lidars if each in lidars), None)
        return first and Found(first.settings.topic, first.source)

    def settings(self) -> Iterator[tuple[str, Found]]:
        clouds = self._of(POINT_CLOUD)
        for sensor in (self._of(LASER_SCAN) + clouds)[:1]:
            yield "lidar.range", Found(sensor.reach, sensor.source)
        tops = [Found(each.settings.max_obstacle_height, each.source) for each in clouds]
        if tops and (top := max(tops)).value < math.inf:
            rule = RULES["robot.height"]
            yield "robot.height", top._replace(value=min(max(top.value, rule.low), rule.high))

    def _of(self, data_type: str) -> list[Sensor]:
        return [each for each in self.sensors.values() if each.settings.data_type == data_type]

    def _topics(self) -> str:
        return ", ".join(each.settings.topic for each in self.sensors.values())
