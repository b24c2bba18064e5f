"""A simulated robot on ROS, in real time: cmd_vel in; odometry, TF and scans out.

python -m benchmarks.nav2.robot MAP.yaml X Y YAW      a TurtleBot 3 Burger
python -m benchmarks.nav2.robot BARN_WORLD X Y YAW    a Jackal
"""

import math
import sys
from array import array
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import Pose, TransformStamped, Twist
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Empty
from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

from benchmarks.nav2.amcl_robot import (
    BEAMS,
    BURGER,
    DT,
    MOUNT,
    RANGE_MIN,
    STEPS_PER_SCAN,
    Array,
    DriftingRobot,
    Floor,
)
from benchmarks.validation.barn import worlds
from benchmarks.validation.barn_robot import JACKAL, Jackal
from mcmp_ros.files.map_file import load_map
from mcmp_ros.nodes.messages.geometry import pose_message, stamp_of, yaw_of

_WATCHDOG = 1.0  # s without a command, after which the base stops
_LIDAR_HEIGHT = 0.18  # m


class Sensors(NamedTuple):
    """`dt` is the odometry's period, and `scan` has the lidar's layout."""

    dt: float
    mount: tuple[float, float, float]
    scan: LaserScan


class Robot(Node):
    """It also tells its `ground_truth` and each `contact`, and is carried to a pose sent on `place`."""

    def __init__(self, base: DriftingRobot | Jackal, sensors: Sensors) -> None:
        super().__init__("robot", start_parameter_services=False)
        self._base, self._dt, self._scan, self._steps = base, sensors.dt, sensors.scan, 0
        self._time = self.get_clock().now().nanoseconds / 1e9
        self._commands = [(-math.inf, np.zeros(3))]
        self._tf, self._static = TransformBroadcaster(self), StaticTransformBroadcaster(self)
        mount = self._transform("base_link", "base_scan", np.array(sensors.mount))
        mount.transform.translation.z = _LIDAR_HEIGHT
        self._static.sendTransform([self._transform("base_footprint", "base_link", np.zeros(3)), mount])
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._scans = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
        self._truth = self.create_publisher(Pose, "ground_truth", 10)
        self._contacts = self.create_publisher(Empty, "contact", 10)
        self.create_subscription(Twist, "cmd_vel", self._take_command, 10)
        self.create_subscription(Pose, "place", self._place, 1)
        self._time = self.get_clock().now().nanoseconds / 1e9  # Each step is then due just before a tick.
        self.create_timer(self._dt, self._catch_up)

    def _take_command(self, twist: Twist, info: dict) -> None:
        self._commands.append(
            (info["source_timestamp"] / 1e9, np.array([twist.linear.x, 0.0, twist.angular.z]))
        )

    def _place(self, pose: Pose) -> None:
        self._base.pose = np.array([pose.position.x, pose.position.y, yaw_of(pose.orientation)])

    def _catch_up(self) -> None:
        while self.get_clock().now().nanoseconds / 1e9 >= self._time + self._dt:
            if self._base.step(tuple(self._mean_command(self._time, self._time + self._dt))):
                self._contacts.publish(Empty())
            self._time, self._steps = self._time + self._dt, self._steps + 1
            self._report()

    def _mean_command(self, begin: float, end: float) -> Array:
        """Each counts from when it was sent, so that a controller's rate and phase play no part."""
        times, twists = map(np.array, zip(*self._commands, strict=True))
        until = np.minimum(np.append(times[1:], math.inf), times + _WATCHDOG)
        self._commands = self._commands[max(0, np.searchsorted(times, end) - 1) :]
        return (until.clip(begin, end) - times.clip(begin, end)) @ twists / self._dt

    def _report(self) -> None:
        base = self._base
        transform = self._transform("odom", "base_footprint", base.odometry)
        self._tf.sendTransform(transform)
        odometry = Odometry(header=transform.header, child_frame_id="base_footprint")
        odometry.pose.pose = pose_message(base.odometry, base.odometry[2])
        odometry.twist.twist.linear.x, _, odometry.twist.twist.angular.z = base.twist.tolist()
        self._odometry.publish(odometry)
        self._truth.publish(pose_message(base.pose, base.pose[2]))
        if self._steps % round(self._scan.scan_time / self._dt) == 0:
            scan = self._scan
            scan.ranges = array("f", base.scan().tobytes())
            scan.header.stamp, scan.header.frame_id = transform.header.stamp, "base_scan"
            self._scans.publish(scan)

    def _transform(self, parent: str, child: str, pose: Array) -> TransformStamped:
        message, placed = TransformStamped(child_frame_id=child), pose_message(pose, pose[2])
        message.header.frame_id, message.header.stamp = parent, stamp_of(self._time)
        message.transform.translation.x, message.transform.translation.y = (
            placed.position.x,
            placed.position.y,
        )
        message.transform.rotation = placed.orientation
        return message


def burger(map_file: str, pose: Array) -> Robot:
    grid = load_map(map_file)
    scan = LaserScan(
        angle_max=math.tau * (1 - 1 / BEAMS), angle_increment=math.tau / BEAMS, range_min=RANGE_MIN,
        range_max=BURGER.reach, scan_time=STEPS_PER_SCAN * DT,
    )  # fmt: skip
    floor = Floor(grid.cells, grid.resolution, grid.origin[:2])
    return Robot(DriftingRobot(floor, pose, np.random.default_rng(0)), Sensors(DT, MOUNT, scan))


def jackal(world: int, pose: Array) -> Robot:
    base = Jackal(worlds()[world][2], pose, np.random.default_rng(world))
    lidar = base.lidar
    scan = LaserScan(
        angle_min=lidar.angles[0], angle_max=lidar.angles[-1], angle_increment=lidar.increment,
        range_min=0.06, range_max=lidar.reach, scan_time=lidar.period,
    )  # fmt: skip
    return Robot(base, Sensors(JACKAL["robot.dt"], lidar.mount, scan))


def main() -> None:
    place, pose = sys.argv[1], np.array(sys.argv[2:5], float)
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(jackal(int(place), pose) if place.isdecimal() else burger(place, pose))


if __name__ == "__main__":
    main()
