"""A light simulator node: serves a map and moves a noisy robot, so that nothing else is needed."""

import math
import sys
from array import array
from collections import deque
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.files.scenario import read_movers, read_obstacles, tracks_within
from mcmp_ros.limits import MAX_COORDINATE, MAX_MOVERS
from mcmp_ros.nodes.messages.geometry import odometry_message, stamp_of
from mcmp_ros.nodes.messages.maps import LATCHED, grid_message
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import PLANAR, Option, SettingsNode
from mcmp_ros.nodes.tracker.node import STAMPED_CMD_VEL
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry as State
from mcmp_ros.sim.crowd import RepeatingCrowd
from mcmp_ros.sim.lidar import SimulatedLidar
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.sim.scene import Scene
from mcmp_ros.world.se2 import difference
from mcmp_ros.world.world import World

OPTIONS = {
    "map": Option("", "A Nav2 map YAML to serve; empty for the demo map."),
    "unmapped": Option("", "Obstacles that the map lacks, as text in the form of world.unmapped."),
    "walkers": Option(
        "", "Dynamic obstacles, as text in the form of world.movers. They start again when all are done."
    ),
    "tracks": Option("", "A track file of dynamic obstacles, which is played over and over."),
    "serve_map": Option(True, "False keeps the map for the lidar and for contacts, and publishes none."),
    "start": Option((1.0, 1.0, 0.0), "The robot's x, y and yaw."),
    "seed": Option(0, "Seed of the simulated noise.", high=2**63 - 1),
    "publish_tf": Option(False, "Also send the odometry's pose on /tf, as a stock bt_navigator needs it."),
    "enable_stamped_cmd_vel": STAMPED_CMD_VEL,
}
_WATCHDOG = 1.0  # s without a command after which the base brakes


class SimulatorNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("mcmp_simulator", OPTIONS)
        grid = load_map(self.options["map"] or resource_path("maps/demo.yaml"))
        world = World.from_grid(grid, self.settings.world.unknown, self.settings.world.occupied_from)
        self._scene = Scene(world, read_obstacles("unmapped", self.options["unmapped"], world))
        *position, yaw = self.options["start"]
        rng = np.random.default_rng(self.options["seed"])
        self._robot = SimulatedRobot(self.settings, np.array(position), yaw, rng)
        self._checked = self._robot.pose
        self._check_contact()  # Any compilation happens before the clock is read.
        self._crowd, self._rng = self._crowd_in(world), rng
        self._lidar = (
            SimulatedLidar(self.settings.lidar, rng, self._crowd) if self.settings.lidar.range else None
        )
        self._unsent: deque[Scan] = deque(maxlen=qos_profile_sensor_data.depth)
        if self._lidar:
            self._scene.ranges(self._robot.pose, np.arange(2.0), 1.0)
            self._scans = self.create_publisher(LaserScan, "scan", qos_profile_sensor_data)
            self._wheels = self.create_publisher(Odometry, "wheel_odom", 10)
        elif self._crowd:
            self._movers = self.create_publisher(Odometry, "movers", MAX_MOVERS)
        self._command, self._commanded, self._time = Command(np.zeros(PLANAR)), -math.inf, self.now()
        if self.options["serve_map"]:
            self._map, message = self.create_publisher(OccupancyGrid, "map", LATCHED), grid_message(grid)
            message.header.stamp = stamp_of(self._time)
            self._map.publish(message)
        self._odometry = self.create_publisher(Odometry, "odom", 10)
        self._tf = self._broadcaster() if self.options["publish_tf"] else None
        self._truth = self.create_publisher(Odometry, "ground_truth", 10)
        twist = TwistStamped if self.options["enable_stamped_cmd_vel"] else Twist
        self.create_subscription(twist, "cmd_vel", self._take, 10)
        self.create_timer(self.settings.robot.dt, self._report)
        self.get_logger().info("Ready.")

    def _crowd_in(self, world: World) -> RepeatingCrowd | None:
        walks = read_movers("walkers", self.options["walkers"], world)
        if self.options["tracks"]:
            if walks:
                raise InvalidInput("Give walkers or tracks, but not both.")
            walks = tracks_within(self.options["tracks"], world)
        return RepeatingCrowd(walks, self.settings.movers, self.now()) if walks else None

    def _broadcaster(self) -> Any:
        try:
            from tf2_ros import TransformBroadcaster
        except ImportError as error:
            raise InvalidInput(f"publish_tf needs tf2_ros: {error}.") from None
        return TransformBroadcaster(self)

    def _take(self, message: Twist | TwistStamped, info: Any) -> None:
        """A command counts from when it was sent, or a busy machine would add to `robot.delay`."""
        twist = message.twist if isinstance(message, TwistStamped) else message
        sideways = twist.linear.y if self.spec.kinematics.is_holonomic else 0.0
        rates = np.array([twist.linear.x, sideways, twist.angular.z])
        if not np.all(np.abs(rates) <= MAX_COORDINATE):
            self.warn("Ignoring a cmd_vel that is not finite.")
            return
        now = self.now()
        sent = now if self.get_parameter("use_sim_time").value else info["source_timestamp"] / 1e9
        self._advance(min(now, max(self._time, sent or now)))
        self._command, self._commanded = Command(rates[:2], float(rates[2])), self._time

    def _advance(self, now: float) -> None:
        if now - self._commanded > _WATCHDOG + self.settings.robot.dt:
            self._command = Command(np.zeros(PLANAR))
        if now > self._time:
            is_driving = bool(self._command.turn_rate or self._command.linear.any())
            self._robot.advance(self._command, now - self._time, is_driving)
        self._time = now
        if self._lidar:
            self._unsent.extend(self._lidar.scans(self._scene, now, self._robot.pose))

    def _report(self) -> None:
        self._advance(self.now())
        odometry = odometry_message(self._robot.odometry(self._time, self.settings.robot.dt), "map")
        if self._tf:
            self._tf.sendTransform(_transform_message(odometry))
        self._odometry.publish(odometry)
        self._truth.publish(odometry_message(self._robot.truth(self._time), "map"))
        if self._lidar:
            self._wheels.publish(odometry_message(self._robot.wheel_odometry(self._time), "odom"))
            while self._unsent:  # After the odometry that covers them.
                self._scans.publish(_scan_message(self._unsent.popleft(), self.settings.lidar.period))
        self._check_contact()
        if self._crowd:
            self._report_movers(self._crowd)

    def _report_movers(self, crowd: RepeatingCrowd) -> None:
        """With a lidar they are only in the scans."""
        for time, name, place, velocity, *_ in [] if self._lidar else crowd.detections(self._time, self._rng):
            position, rates = (np.array([each.real, each.imag]) for each in (place, velocity))
            message = odometry_message(State(time, position, 0.0, rates), "map")
            message.child_frame_id = f"mover_{name}"
            self._movers.publish(message)
        x, y, _ = pose = self._robot.pose
        if crowd.touches_at(self.spec.footprint, pose, self._time):
            state = "standing" if self._robot.is_at_rest else "moving"
            self.warn(f"A dynamic obstacle touches the {state} robot at ({x:.2f}, {y:.2f}).", kind=state)

    def _check_contact(self) -> None:
        x, y, _ = pose = self._robot.pose
        way = np.array([self._checked, self._checked + difference(pose, self._checked)])
        if self._scene.collides(way, self.spec.footprint):
            self.warn(f"The robot touches an obstacle at ({x:.2f}, {y:.2f}).", kind="contact")
        self._checked = pose


def _transform_message(odometry: Odometry) -> TransformStamped:
    message, pose = (
        TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id),
        odometry.pose.pose,
    )
    message.transform.translation.x, message.transform.translation.y = pose.position.x, pose.position.y
    message.transform.rotation = pose.orientation
    return message


def _scan_message(scan: Scan, period: float) -> LaserScan:
    message = LaserScan(
        angle_min=scan.angle_min, angle_max=float(scan.angles[-1]), angle_increment=scan.angle_increment,
        scan_time=period, range_max=scan.range_max, ranges=array("f", scan.ranges),
    )  # fmt: skip
    message.header.stamp, message.header.frame_id = stamp_of(scan.time), "base_link"
    return message


def main() -> int:
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
