"""The node between either Gazebo and the rest: ground_truth → odom, cmd_vel → drive, the map and scans."""

import sys
import time
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import load_map
from mcmp_ros.limits import MAX_COORDINATE
from mcmp_ros.nodes.messages.geometry import odometry_message, seconds_of, stamp_of, yaw_of
from mcmp_ros.nodes.messages.maps import LATCHED, grid_message
from mcmp_ros.nodes.messages.plans import diagnostics
from mcmp_ros.nodes.runtime.odometry_broadcaster import OdometryBroadcaster
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import Option, SettingsNode
from mcmp_ros.nodes.tracker.node import STAMPED_CMD_VEL
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry as State
from mcmp_ros.sim.gazebo.lateness import Lateness
from mcmp_ros.sim.gazebo.noise import UnicycleNoise, WheelOdometry, with_twist
from mcmp_ros.sim.gazebo.robot import check_settings
from mcmp_ros.world.se2 import rotated

OPTIONS = {
    "map": Option("", "The Nav2 map YAML that the world was made from, to serve; empty serves none."),
    "seed": Option(0, "Seed of the simulated noise.", high=2**63 - 1),
    "localiser": Option(True, "With a lidar, false makes odom's pose the drifting wheel odometry alone."),
    "tf_source": Option(
        "none",
        "What goes on /tf: the true pose, for RViz; or the wheels', for AMCL, with odom in the frame odom.",
        choices=("none", "truth", "wheels"),
    ),
    "runs_freely": Option(False, "Gazebo does not wait for commands, so warn when they come late."),
    "enable_stamped_cmd_vel": STAMPED_CMD_VEL,
}
_TRUTH_FRAME = "gazebo"
_WATCHDOG = 0.5  # s of simulated time; Gazebo's drive would hold its last command for ever


class GazeboNoiseNode(SettingsNode):
    """Takes its time from the stamps of `ground_truth`, so it needs no /clock."""

    def __init__(self) -> None:
        super().__init__("mcmp_gazebo_noise", OPTIONS)
        check_settings(self.settings)
        if not (self.options["localiser"] or self.settings.lidar.range):
            raise InvalidInput("localiser: false needs a lidar. Set lidar.range.")
        self._tf_source = self.options["tf_source"]
        if self._tf_source == "wheels" and self.options["localiser"]:
            raise InvalidInput("tf_source: wheels needs localiser: false.")
        if self._tf_source != "none":
            self._tf = OdometryBroadcaster(self)
        if self._tf_source == "truth":
            # A robot that TF moves in the map itself would be driven by that pose.
            self._tf.join("map", _TRUTH_FRAME)
        self._lateness = Lateness(self.settings.robot)
        if self.options["runs_freely"]:
            self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
            self.create_timer(1.0, self._diagnose)
        self._time = self._yaw = 0.0
        self._moved_at: float | None = None
        self._reset()
        if self.options["map"]:
            self._map = self.create_publisher(OccupancyGrid, "map", LATCHED)
            self._map.publish(grid_message(load_map(self.options["map"])))
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._drive = self.create_publisher(TwistStamped, "drive", 10)
        self.create_subscription(Odometry, "ground_truth", self._take_truth, 10)
        if self.settings.lidar.range:
            self._scans = self.create_publisher(LaserScan, "scan", 10)
            self._wheel_odometry = self.create_publisher(Odometry, "wheel_odom", 10)
            self.create_subscription(LaserScan, "raw_scan", self._take_scan, 10)
            self.create_subscription(Odometry, "joint_odom", self._take_joints, 10)
        if self.options["enable_stamped_cmd_vel"]:
            self.create_subscription(TwistStamped, "cmd_vel", self._take_command, 10)
        else:
            self.create_subscription(
                Twist, "cmd_vel", lambda twist: self._take_command(TwistStamped(twist=twist)), 10
            )
        self.create_service(Trigger, "reset_noise", self._on_reset)
        self.get_logger().info("Ready.")

    def close(self) -> None:
        self._take_command(TwistStamped())

    def _reset(self) -> None:
        self._noise = UnicycleNoise(self.settings, np.random.default_rng(self.options["seed"]))
        self._truth: State | None = None  # Until it is published.
        self._joints: State | None = None
        self._wheels: WheelOdometry | None = None

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._reset()
        response.success = True
        return response

    def _diagnose(self) -> None:
        if warning := self._lateness.warning if self._moved_at is not None else "":
            self.warn(warning, kind="lateness")
        header, name = Header(stamp=stamp_of(self._time)), f"{self.get_name()}: commands"
        level = DiagnosticStatus.WARN if warning else DiagnosticStatus.OK
        self._diagnostics.publish(diagnostics(header, name, level, warning or "None is late.", {}))

    def _take_truth(self, message: Odometry, info: Any) -> None:
        truth = _odometry_of(message)
        self._lateness.hear_pose(info["source_timestamp"] / 1e9, truth.time)
        if truth.time < self._time:  # The world was reset.
            self._reset()
        self._truth, self._time, self._yaw = truth, truth.time, truth.yaw
        self._publish_odometry()
        patience = _WATCHDOG + self.settings.robot.dt
        if self._moved_at is not None and abs(self._time - self._moved_at) > patience:
            self.warn("cmd_vel has stopped coming. Braking.")
            self._take_command(TwistStamped())

    def _take_joints(self, message: Odometry) -> None:
        self._joints = _odometry_of(message)
        self._publish_odometry()

    def _take_scan(self, message: LaserScan) -> None:
        message.header.frame_id = "base_link"  # The lidar is right above it. Gazebo's frame is not in TF.
        self._scans.publish(message)

    def _publish_odometry(self) -> None:
        """Once for each true pose. With a lidar it waits for the joints' odometry of that time."""
        truth, joints, noise = self._truth, self._joints, self._noise
        if truth is None:
            return
        if self.settings.lidar.range:
            if joints is None or abs(joints.time - truth.time) > self.settings.robot.dt / 2:
                return
            self._wheels = self._wheels or WheelOdometry(truth)
            wheels = self._wheels.advanced(joints, noise.added)
            self._wheel_odometry.publish(odometry_message(wheels, "odom"))
            seen = with_twist(noise.measured(truth), wheels) if self.options["localiser"] else wheels
        else:
            seen = noise.measured(truth)
        self._truth = None
        message = odometry_message(seen, "odom" if self._tf_source == "wheels" else "map")
        if self._tf_source != "none":
            self._tf.send(message if self._tf_source == "wheels" else odometry_message(truth, _TRUTH_FRAME))
        self._odometry.publish(message)

    def _take_command(self, message: TwistStamped) -> None:
        speed, turn_rate = message.twist.linear.x, message.twist.angular.z
        if not (abs(speed) <= MAX_COORDINATE and abs(turn_rate) <= MAX_COORDINATE):
            self.warn("Ignoring a cmd_vel that is not finite.")
            return
        self._moved_at = self._time if speed or turn_rate else None
        command = self._noise.disturbed(Command(np.array([speed, 0.0]), turn_rate), self._yaw)
        message.twist = Twist()
        message.twist.linear.x, message.twist.angular.z = float(command.linear[0]), float(command.turn_rate)
        self._drive.publish(message)
        if speed or turn_rate:
            self._lateness.hear_command(time.time(), seconds_of(message.header.stamp))


def _odometry_of(message: Odometry) -> State:
    pose, twist, yaw = message.pose.pose, message.twist.twist, yaw_of(message.pose.pose.orientation)
    position = np.array([pose.position.x, pose.position.y])
    velocity = rotated(np.array([twist.linear.x, twist.linear.y]), yaw)
    return State(seconds_of(message.header.stamp), position, yaw, velocity, twist.angular.z)


def main() -> int:
    return run_node(GazeboNoiseNode)


if __name__ == "__main__":
    sys.exit(main())
