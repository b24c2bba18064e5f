"""Nav2's AMCL as a process, held in lockstep with a simulation."""

import math
import os
import subprocess
import tempfile
import time
from array import array
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from geometry_msgs.msg import TransformStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav2_msgs.srv import SetInitialPose
from nav_msgs.msg import OccupancyGrid
from numpy.typing import NDArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from tf2_ros import Buffer

from benchmarks.nav2.amcl_robot import BEAMS, MOUNT, RANGE_MIN, Array
from mcmp_ros.nodes.runtime.processes import private_environment, stop_processes
from mcmp_ros.world.grid import Grid

BASE_FRAME, LIDAR_FRAME = "base_footprint", "base_scan"
TRANSFORM_TOLERANCE = 1.0  # s; AMCL's default, by which it dates map → odom ahead of the scan
_RVIZ_VARIANCES = 0.25, 0.25, (math.pi / 12) ** 2  # What "2D Pose Estimate" sends.
_PATIENCE, _REPEAT = 60.0, 1.0  # s of wall time
_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Amcl:
    """A context in which `executable` runs on `grid`. It has its defaults, or these `parameters`."""

    def __init__(self, executable: Path, grid: Grid, reach: float, parameters: Path | None) -> None:
        self._executable, self._grid, self._reach, self._parameters = executable, grid, reach, parameters
        self._buffer, self._answered = Buffer(), -math.inf

    def __enter__(self) -> "Amcl":
        os.environ.update(private_environment())
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        node = self._node = rclpy.create_node("burger", context=self._context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._clock = node.create_publisher(Clock, "/clock", 1)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._scans = node.create_publisher(LaserScan, "scan", 5)
        node.create_subscription(TFMessage, "/tf", self._take_transforms, 100)
        mount = TFMessage(transforms=[_transform(BASE_FRAME, LIDAR_FRAME, 0.0, np.array(MOUNT))])
        node.create_publisher(TFMessage, "/tf_static", _LATCHED).publish(mount)
        node.create_publisher(OccupancyGrid, "map", _LATCHED).publish(_map_message(self._grid))
        self._set_pose = node.create_client(SetInitialPose, "set_initial_pose")

        self._log = tempfile.TemporaryFile("w+")
        file = ["--params-file", str(self._parameters)] if self._parameters else []
        command = [str(self._executable), "--ros-args", *file, "-p", "use_sim_time:=true"]
        self._process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log
        )
        try:
            lifecycle = node.create_client(ChangeState, "amcl/change_state")
            for transition in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
                if not self._call(
                    lifecycle, ChangeState.Request(transition=Transition(id=transition))
                ).success:
                    raise self._failure("could not be activated")
            self._wait(lambda: self._scans.get_subscription_count() and self._tf.get_subscription_count() > 1)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        stop_processes([self._process])
        self._log.close()
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.try_shutdown()

    def set_pose(self, now: float, pose: Array) -> None:
        """As a click in RViz, but by the service, whose answer tells that the particles have been drawn."""
        request = SetInitialPose.Request()
        request.pose.header.frame_id, request.pose.header.stamp = "map", _time(now).to_msg()
        guess = request.pose.pose
        guess.pose.position.x, guess.pose.position.y = float(pose[0]), float(pose[1])
        guess.pose.orientation.z, guess.pose.orientation.w = math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        guess.covariance[[0, 7, 35]] = _RVIZ_VARIANCES
        self._call(self._set_pose, request)

    def localise(self, now: float, odometry: Array, ranges: NDArray[np.float32] | None) -> Array | None:
        """The pose in the map that tf2 gives for `now`, once AMCL has dealt with the scan, if there is one.

        It is None until the transforms, which are dated ahead, reach back to `now`.
        """
        wheels = _transform("odom", BASE_FRAME, now, odometry)
        self._buffer.set_transform(wheels, "burger")
        if ranges is not None:
            self._exchange(now, wheels, ranges)
        if not self._buffer.can_transform_core("map", BASE_FRAME, _time(now))[0]:
            return None
        found = self._buffer.lookup_transform_core("map", BASE_FRAME, _time(now)).transform
        yaw = math.remainder(2 * math.atan2(found.rotation.z, found.rotation.w), math.tau)
        return np.array([found.translation.x, found.translation.y, yaw])

    def _exchange(self, now: float, wheels: TransformStamped, ranges: NDArray[np.float32]) -> None:
        """AMCL ends its work on every scan by sending map → odom, whether it updated its filter or not."""
        scan = LaserScan(angle_increment=math.tau / BEAMS, range_min=RANGE_MIN, range_max=self._reach)
        scan.header.frame_id, scan.header.stamp = LIDAR_FRAME, wheels.header.stamp
        scan.angle_max, scan.ranges = (BEAMS - 1) * scan.angle_increment, array("f", ranges.tobytes())

        def send() -> None:
            self._clock.publish(Clock(clock=wheels.header.stamp))
            self._tf.publish(TFMessage(transforms=[wheels]))
            self._scans.publish(scan)

        # Scans are best-effort. A repeated one updates nothing, since the odometry has not moved.
        self._wait(lambda: self._answered > now + TRANSFORM_TOLERANCE - 1e-3, send)

    def _take_transforms(self, message: TFMessage) -> None:
        for transform in message.transforms:
            if transform.header.frame_id == "map":
                self._buffer.set_transform(transform, "amcl")
                self._answered = Time.from_msg(transform.header.stamp).nanoseconds * 1e-9

    def _call(self, client: Any, request: Any) -> Any:
        self._wait(client.service_is_ready)
        answer = client.call_async(request)
        self._wait(answer.done)
        return answer.result()

    def _wait(self, condition: Callable[[], object], prompt: Callable[[], None] = lambda: None) -> None:
        began = due = time.monotonic()
        while not condition():
            if self._process.poll() is not None:
                raise self._failure(f"ended with status {self._process.returncode}")
            if time.monotonic() > began + _PATIENCE:
                raise self._failure(f"has not answered for {_PATIENCE:.0f} s")
            if time.monotonic() >= due:
                due = time.monotonic() + _REPEAT
                prompt()
            self._executor.spin_once(timeout_sec=0.05)

    def _failure(self, what: str) -> SystemExit:
        self._log.seek(0)
        return SystemExit(f"AMCL ({self._executable}) {what}. Its log ends:\n{self._log.read()[-2000:]}")


def _time(seconds: float) -> Time:
    return Time(nanoseconds=round(seconds * 1e3) * 10**6)


def _transform(parent: str, child: str, now: float, pose: Array) -> TransformStamped:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, _time(now).to_msg()
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, turn.z, turn.w = (
        float(pose[0]),
        float(pose[1]),
        math.sin(pose[2] / 2),
        math.cos(pose[2] / 2),
    )
    return message


def _map_message(grid: Grid) -> OccupancyGrid:
    message = OccupancyGrid(data=array("b", grid.cells.tobytes()))
    message.header.frame_id, message.info.resolution = "map", grid.resolution
    message.info.height, message.info.width = grid.cells.shape
    message.info.origin.position.x, message.info.origin.position.y = map(float, grid.origin[:2])
    return message
