"""Gazebo 11 and the real nodes in lockstep: its counterpart of the launch file and the bridge."""

import subprocess
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger

from benchmarks.gazebo.server import BodyState, Gazebo11, is_scan_due
from mcmp_ros.errors import McmpError
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nodes.messages.geometry import pose_message, seconds_of, stamp_of
from mcmp_ros.nodes.messages.plans import values_of
from mcmp_ros.nodes.runtime.processes import node_command, start_node, stop_processes
from mcmp_ros.nodes.runtime.session import Session
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.sim.gazebo.solids import Solid
from mcmp_ros.sim.gazebo.staging import staged_world

_PATIENCE = 600.0  # s of real time; the planner's first start compiles its kernels
_LOCKSTEP = {"use_sim_time": True, "pause_timeout": 0.0, "step_on_odometry": True, "zero_when_idle": True}
_STAMPED = {"enable_stamped_cmd_vel": True}


class Lockstep(Session):
    """Runs Gazebo, and the noise node, planner and tracker as processes, on a clock that waits for them.

    The body and the noise are those of `true_parameters`, by default the others' file. Gazebo gets the SDF as
    `alter` returns it. The nodes write to `log`. Raises McmpError if any process ends or stops answering.
    """

    def __init__(
        self, map_file: Path, parameters: Path, pose: Sequence[float] = (), *,
        true_parameters: Path | None = None, props: Mapping[str, Solid] | None = None,
        alter: Callable[[str], str] = str, seed: int = 0, log: IO[Any] | None = None,
    ) -> None:  # fmt: skip
        self.settings = load_parameters(parameters)[0]
        true_parameters = true_parameters or parameters
        self.world, sdf, _ = staged_world(map_file, true_parameters, pose, gazebo11=True, props=props)
        noise = {"map": str(map_file), "seed": seed} | _STAMPED
        commands = {
            "noise node": node_command("gazebo_noise", noise, params_file=true_parameters),
            "planner": node_command("planner", _LOCKSTEP, params_file=parameters),
            "tracker": node_command(
                "tracker", _LOCKSTEP | _STAMPED | {"learnt_file": ""}, params_file=parameters
            ),
        }
        super().__init__()
        self.planner_state: dict[str, str] = {}
        self._steps, self._planned_until, self._command = 0, 0.0, TwistStamped()
        self._clock = self.node.create_publisher(Clock, "/clock", 10)
        self._truth = self.node.create_publisher(Odometry, "ground_truth", 10)
        self._joints = self.node.create_publisher(Odometry, "joint_odom", 10)
        self._scans = self.node.create_publisher(LaserScan, "raw_scan", 10)
        self.node.create_subscription(TwistStamped, "drive", self._take_command, 10)
        self.node.create_subscription(DiagnosticArray, "planner_state", self._take_planner_state, 10)
        self._sees = not self.settings.lidar.range  # Whether scans have reached the tracker, if they must.
        if not self._sees:
            self.node.create_subscription(DiagnosticArray, "tracker_state", self._take_tracker_state, 10)
        self._nodes: dict[str, subprocess.Popen[bytes]] = {}
        self._cleanup = ExitStack()
        try:
            self._cleanup.callback(stop_processes, self._nodes.values())
            for name, command in commands.items():
                self._nodes[name] = start_node(command, log)
            self.gazebo = Gazebo11(alter(sdf))
            self._cleanup.callback(self.gazebo.close)
            self._await(self._connected, "the nodes to find each other")
            # That took a number of poses which is left to chance, and each drew from the seed.
            reset = self.node.create_client(Trigger, "reset_noise")
            self._await(reset.service_is_ready, "the noise node")
            self._await(reset.call_async(Trigger.Request()).done, "the noise to be reset")
        except BaseException:
            self.close()
            raise

    @property
    def time(self) -> float:
        """The simulated time of the last pose published."""
        return self._steps * self.settings.robot.dt

    def step(self) -> BodyState:
        """Publish the pose, wait for the command and for any search to end, and drive one period."""
        self._publish()
        self._await(self._answered, f"an answer to the pose at {self.time:.2f} s")
        return self.gazebo.drive(self._command.twist.linear.x, self._command.twist.angular.z)

    def close(self) -> None:
        self._cleanup.close()
        super().close()

    def _publish(self) -> None:
        self._steps += 1
        state, stamp = self.gazebo.state, stamp_of(self.time)
        self._clock.publish(Clock(clock=stamp))
        if is_scan_due(self.settings, self._steps):
            *layout, ranges = self.gazebo.scan()
            scan = LaserScan(ranges=ranges.tolist(), scan_time=self.settings.lidar.period)
            scan.angle_min, scan.angle_increment, scan.range_min, scan.range_max = layout
            scan.header.stamp, scan.angle_max = stamp, -scan.angle_min
            self._scans.publish(scan)
        if self.settings.lidar.range:
            self._joints.publish(self._odometry("odom", state.joint_pose, state.joint_twist))
        self._truth.publish(self._odometry("map", state.pose, state.twist))

    def _odometry(self, frame: str, pose: Pose, rates: tuple[float, float, float]) -> Odometry:
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp_of(self.time), frame
        message.pose.pose, twist = pose_message(pose[:2], pose.yaw), message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = rates
        return message

    def _answered(self) -> bool:
        heard = min(seconds_of(self._command.header.stamp), self._planned_until)
        return heard > self.time - self.settings.robot.dt / 2 and self.planner_state["busy"] == "False"

    def _connected(self) -> bool:
        """Offer a pose. Those sent before discovery ends are lost."""
        self._publish()
        if not (self.wait(self._answered, 0.5) and self._sees):
            return False
        return all(self.planner_state[fact] == "True" for fact in ("located", "has_tracker"))

    def _await(self, done: Callable[[], bool], what: str) -> None:
        def ended() -> list[str]:
            return [name for name, process in self._nodes.items() if process.poll() is not None]

        if not self.wait(lambda: done() or ended(), _PATIENCE):
            raise McmpError(f"Gave up waiting for {what}.")
        if ended():
            raise McmpError(f"The {' and the '.join(ended())} ended. The nodes' log says why.")

    def _take_command(self, message: TwistStamped) -> None:
        self._command = message

    def _take_tracker_state(self, message: DiagnosticArray) -> None:
        self._sees |= values_of(message).get("lidar_fault") == ""

    def _take_planner_state(self, message: DiagnosticArray) -> None:
        self._planned_until, self.planner_state = seconds_of(message.header.stamp), values_of(message)
