"""The costmaps' topics and services, which Nav2's other servers and its clients rely on."""

import math
import threading
import time
import traceback
from array import array
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import nav2_msgs.srv
import numpy as np
from geometry_msgs.msg import Point32, PolygonStamped, PoseStamped
from nav2_msgs.msg import Costmap as CostmapMessage
from std_msgs.msg import Header

from mcmp_ros.errors import McmpError
from mcmp_ros.nav2.costmap import whole_costmap, window_costmap
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.messages.geometry import pose_message, stamp_of
from mcmp_ros.nodes.nav2.conversions import report_success
from mcmp_ros.nodes.nav2.director import Director
from mcmp_ros.nodes.nav2.serving import ServerNode
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.nodes.runtime.settings_node import SettingsNode
from mcmp_ros.world.se2 import motion_between, moved

_LOCAL, _GLOBAL = "local_costmap", "global_costmap"
_CLEARINGS = {  # The costmaps' names for them, and then those that the simple commander asks for.
    "ClearEntireCostmap": ("clear_entirely_{}",),
    "ClearCostmapExceptRegion": ("clear_except_{}", "clear_costmap_except_region"),
    "ClearCostmapAroundRobot": ("clear_around_{}", "clear_costmap_around_robot"),
    "ClearCostmapAroundPose": ("clear_around_pose_{}", "clear_costmap_around_pose"),
}
_PERIOD, _REFRESH = 0.2, 2.0  # s: the soonest that a change is sent, and the latest that anything is again
_DUTY = 0.02  # Of a core, for each topic. A large map is sent less often.
_SIDES = 16  # Of a round body's outline, as in Nav2.


class _Topic:
    """It is sent only while somebody listens: soon after its `version` has changed, and otherwise seldom."""

    def __init__(self, publisher: Any, version: Callable[[], object], build: Callable[[], Any]) -> None:
        self._publisher, self._version, self._build = publisher, version, build
        self._sent: object = None
        self._soonest = self._latest = 0.0

    def update(self) -> None:
        now, listeners = time.monotonic(), self._publisher.get_subscription_count()
        if not listeners:
            self._sent = None
        elif now >= self._soonest and (
            (version := (listeners, self._version())) != self._sent or now > self._latest
        ):
            began = time.thread_time()
            if (message := self._build()) is not None:
                self._publisher.publish(message)
                rest = (time.thread_time() - began) / _DUTY
                self._sent, self._soonest, self._latest = version, now + rest, now + max(_REFRESH, 10 * rest)


class Costmaps:
    def __init__(self, node: SettingsNode, servers: ServerNode, director: Director, frames: Frames) -> None:
        self._node, self._servers, self._director, self._frames = node, servers, director, frames
        self._mission, self._closing, self._topics = director.mission, threading.Event(), list[_Topic]()
        for name, version, build in (
            (_LOCAL, self._surroundings, self._window),
            (_GLOBAL, self._obstacles, self._whole),
        ):
            footprints = servers.create_publisher(PolygonStamped, f"{name}/published_footprint", latched())
            costmaps = servers.create_publisher(CostmapMessage, f"{name}/costmap_raw", latched())
            self._topics += [
                _Topic(footprints, self._body, self._footprint),
                _Topic(costmaps, version, build),
            ]
            servers.answer_aside(nav2_msgs.srv.GetCostmap, f"{name}/get_costmap", partial(self._get, build))
            for kind, services in _CLEARINGS.items():
                for service in services if hasattr(nav2_msgs.srv, kind) else ():
                    servers.create_service(
                        getattr(nav2_msgs.srv, kind), f"{name}/{service.format(name)}", self._clear
                    )
        self._thread = threading.Thread(target=self._run, name="costmaps", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)

    def _run(self) -> None:
        while not self._closing.wait(_PERIOD):
            try:
                for topic in self._topics:
                    topic.update()
            except Exception:
                self._node.recover(traceback.format_exc())

    def _body(self) -> object:
        footprint = self._mission.model.spec.footprint
        return self._director.body_frame, footprint.outline.tobytes(), footprint.radius

    def _obstacles(self) -> object:
        return self._body(), self._mission.world

    def _surroundings(self) -> object:
        estimate = self._mission.start_filter.estimate
        return self._obstacles(), estimate and estimate.position.round(1).tolist()

    def _footprint(self) -> PolygonStamped | None:
        """In the body's own frame, where it holds however far the robot has come since it was sent."""
        if not (frame := self._director.body_frame):
            return None
        footprint = self._mission.model.spec.footprint
        corners = footprint.outline[:-1] @ np.array([1, 1j])
        if not footprint.reach:
            corners = footprint.radius * np.exp(1j * math.tau * np.arange(_SIDES) / _SIDES)
        message = PolygonStamped(header=Header(stamp=stamp_of(self._node.now()), frame_id=frame))
        message.polygon.points = [Point32(x=each.real, y=each.imag) for each in corners.tolist()]
        return message

    def _whole(self) -> CostmapMessage | None:
        if not (world := self._mission.world):
            return None
        costmap = whole_costmap(world, self._mission.model.spec.footprint.inner_radius)
        return self._message(*costmap, self._director.maps.frame or "")

    def _window(self) -> CostmapMessage | None:
        """The docking server takes it to be in the odometry's frame, whatever its header says.

        So it is tied to that frame at the robot, which leaves the localiser's error out.
        """
        world, estimate, options = (
            self._mission.world,
            self._mission.start_filter.estimate,
            self._node.options,
        )
        if not (world and estimate):
            return None
        name, frame = self._director.maps.frame or "", np.zeros(3)
        if options["local_costmap_frame"] not in ("", name) and self._director.body_frame:
            body = PoseStamped(
                header=Header(stamp=stamp_of(estimate.time), frame_id=self._director.body_frame)
            )
            with suppress(McmpError):
                position, yaw = self._frames.pose(body, options["local_costmap_frame"], "The robot")
                back = motion_between(np.append(position, yaw), np.zeros(3))
                name, frame = (
                    options["local_costmap_frame"],
                    moved(np.append(estimate.position, estimate.heading), back),
                )
        inscribed = self._mission.model.spec.footprint.inner_radius
        costmap = window_costmap(world, frame, estimate.position, options["local_costmap_size"], inscribed)
        return self._message(*costmap, name)

    def _message(self, costs: np.ndarray, resolution: float, corner: complex, frame: str) -> CostmapMessage:
        stamp = stamp_of(self._node.now())
        message = CostmapMessage(header=Header(stamp=stamp, frame_id=frame))
        message.data, about = array("B", costs.tobytes()), message.metadata
        about.layer, about.update_time, about.resolution = "master", stamp, float(resolution)
        about.origin, (about.size_y, about.size_x) = (
            pose_message((corner.real, corner.imag), 0.0),
            costs.shape,
        )
        return message

    def _get(self, build: Callable[[], CostmapMessage | None], _: Any, response: Any) -> None:
        self._director.catch_up()
        if (costmap := build()) is None:
            self._node.warn(
                "get_costmap is answered with no cells, since the map or the robot's pose is missing."
            )
        else:
            response.map = costmap

    def _clear(self, _: Any, response: Any) -> Any:
        self._director.expire_returns()
        return report_success(response, True)
