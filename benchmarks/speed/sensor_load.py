"""Two lidars and a 640 × 480 cloud, all at 10 Hz, through real ROS: the load, and the time until it brakes.

The shipped Burger drives in real time. Run it with
python -m benchmarks.speed.sensor_load
"""

import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from benchmarks.common import independent, print_table
from benchmarks.speed.node_load import share_of_a_core
from benchmarks.speed.ros_braking import AHEAD, RADIUS, START, Burger
from mcmp_ros.nodes.runtime.processes import private_environment

_LOAD, _PERIOD = 0.5, 0.1  # Of a core, and s.
_TRIALS = 8
_CAMERA = (0.03, 0.0, 0.15)
_SENSORS = {
    "sensors.second.topic": "second/scan", "sensors.second.mount": [-0.05, 0.0, 0.1, 0.0, 0.0, 0.0],
    "sensors.camera.topic": "camera/points", "sensors.camera.data_type": "PointCloud2",
    "sensors.camera.mount": [*_CAMERA, 0.0, 0.0, 0.0],
}  # fmt: skip


class Camera:
    """To cast so many rays takes too long. So it has two clouds of a smooth hall, one with a shelf ahead."""

    def __init__(self, burger: Burger) -> None:
        depth, self._rig = independent("depth"), burger.rig
        sensor, x, y = depth.DepthSensor(depth.pinhole(640, 480), _CAMERA, (0.1, 6.0)), 10 + AHEAD, START[1]
        self._clear, self._blocked = (
            independent("rig_lidar").points_message(
                Header(frame_id="camera"),
                sensor.points(depth.room_boxes(40.0, 3.0, *boxes), (10.0, y, 0.0)) - _CAMERA,
                rows=480,
            )
            for boxes in ([], [(x - RADIUS, y - RADIUS, x + RADIUS, y + RADIUS, 0.135, 0.165)])
        )
        self._shown = self._clear
        self._publisher = self._rig.node.create_publisher(PointCloud2, "camera/points", 1)
        self._rig.node.create_timer(_PERIOD, self._send)

    def show(self, is_blocked: bool) -> float:
        self._shown = self._blocked if is_blocked else self._clear
        return self._send()

    def _send(self) -> float:
        self._shown.header.stamp, published = self._rig.node.get_clock().now().to_msg(), time.time()
        self._publisher.publish(self._shown)
        return published


def main() -> int:
    os.environ.update(private_environment())
    rng, rows = np.random.default_rng(0), []
    with tempfile.TemporaryDirectory() as folder:
        burger = Burger(Path(folder), False, _SENSORS, every=2)
        with contextlib.closing(rig := burger.rig):
            values = independent("scanning_cases").BURGER
            second = independent("rig_lidar").RigLidar(
                rig, values, burger.hall, "second", topic="second/scan", mount=(-0.05, 0.0, 0.0)
            )
            camera = Camera(burger)
            rig.until(lambda: "pose" in rig.states[-1] and not rig.states[-1]["lidar_fault"], "all sensors")
            burger.cruise(6.0)
            stops = sum(each["mission"] == "waiting" for each in rig.certificates)
            load = share_of_a_core([psutil.Process(process.pid) for process in rig.processes.values()])
            stops = sum(each["mission"] == "waiting" for each in rig.certificates) - stops
            rig.cancel()
            shows = {"first lidar": burger.shown_to(burger.lidar), "second lidar": burger.shown_to(second)}
            for name, show in (shows | {"cloud": camera.show}).items():
                delays = [
                    burger.braking_latency("frozen", rng.uniform(0.1, 0.3), show) for _ in range(_TRIALS)
                ]
                rows.append([name, *np.percentile(delays, [50, 100])])
    print(f"Planner and tracker take {load:.1%} of a core while the robot drives, with {stops} stops.")
    print_table(
        ["obstacle in the", "message to braking, median", "longest"],
        [[name, *(f"{1e3 * each:.0f} ms" for each in delays)] for name, *delays in rows],
    )
    return int(load > _LOAD or stops > 0 or max(row[-1] for row in rows) > _PERIOD)


if __name__ == "__main__":
    sys.exit(main())
