"""The sensors in the tracker node: gives perception its inputs, and tells the planner what it finds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header

from mcmp_ros.nodes.inputs.blank_map import BlankMap
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.messages.maps import grid_message
from mcmp_ros.nodes.messages.percepts import OBSTACLES_PERIOD, LidarState, cloud_message, lidar_values
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.nodes.tracker.sensor_input import SensorInput, sensors_of
from mcmp_ros.nodes.tracker.world_input import WorldInput
from mcmp_ros.tracking.loop import TrackingLoop
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.returns import Returns


class TrackerLidar:
    """`frame` is the map's, and empty without one."""

    def __init__(
        self, node: SettingsNode, loop: TrackingLoop, frames: Frames, blank: BlankMap,
        scan_received: Callable[[], None],
    ) -> None:  # fmt: skip
        self._node, self._loop, self._blank = node, loop, blank
        self.worlds, sensors = WorldInput(node, blank), loop.add_lidar().sensors
        self._inputs = [SensorInput(node, frames, *each, scan_received) for each in sensors_of(node).items()]
        for each in self._inputs:
            if each.is_declared:
                sensors.named(each.name, each.kind)
        self._seen_space = node.create_publisher(OccupancyGrid, "seen_space", latched())
        self._obstacles, self._surfaces = (
            node.create_publisher(PointCloud2, topic, latched()) for topic in ("obstacles", "surfaces")
        )
        self.frame = self._base_frame = ""
        self.clear()

    def clear(self) -> None:
        """Call it whenever the loop is reset."""
        for each in self._inputs:
            each.clear()
        self._sent_grid: Grid | None = None
        self._sent: Returns | None = None
        self._sent_time = -math.inf

    def hear(self, odometry: OdometryMessage) -> None:
        self._base_frame = odometry.child_frame_id.lstrip("/") or self._node.options["base_frame"]
        self._blank.hear(odometry)

    def deliver_map(self) -> None:
        if not (newest := self.worlds.newest()):
            return
        world, frame = newest
        if self.frame not in ("", frame):
            self._loop.reset(f"The map's frame changed to {frame!r}.")
            self.clear()
        self.frame = frame
        self._loop.set_map(world)

    def deliver_readings(self, now: float) -> None:
        observe = partial(self._loop.observe_reading, is_idle=self._node.is_idle)
        for each in self._inputs:
            each.deliver(observe, self._base_frame, now)
        problem = next(filter(None, (each.problem for each in self._inputs)), "")
        self._loop.input_problem = problem if self.frame else f"The tracker has no map. {self._blank.absence}"

    def publish(self, now: float) -> dict[str, Any]:
        """Send the clouds if they are due, and return the values for `tracker_state`."""
        percept = self._loop.percept
        if percept is None:
            return lidar_values(LidarState("The tracker is starting.", None, now, False))
        returns, sent, coverage = percept.returns, self._sent, percept.coverage
        if coverage:
            self._show(coverage.grid, now)
        has_changed = returns is not sent and not (sent and returns.is_like(sent))
        if has_changed or not 0 <= now - self._sent_time < OBSTACLES_PERIOD:
            self._sent, self._sent_time = returns, now
            header, unmapped = Header(stamp=stamp_of(now), frame_id=self.frame), returns.unmapped
            self._surfaces.publish(cloud_message(header, returns))
            self._obstacles.publish(
                cloud_message(header, replace(unmapped, unconfirmed=unmapped.unconfirmed[:0]))
            )
        return lidar_values(
            LidarState(
                percept.fault,
                percept.odometry,
                self._sent_time,
                percept.overrules_covariance,
                returns.margins,
                (coverage.view, coverage.fullest) if coverage else None,
            )
        )

    def _show(self, grid: Grid, now: float) -> None:
        sent, self._sent_grid = self._sent_grid, grid
        if grid is not sent and not (
            sent and grid.lines_up_with(sent) and np.array_equal(grid.cells, sent.cells)
        ):
            message = grid_message(grid, self.frame)
            message.header.stamp = stamp_of(now)
            self._seen_space.publish(message)
