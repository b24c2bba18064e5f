"""A Nav2 user's robot: the Burger, Nav2's localization_launch.py, and nav2_simple_commander."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import psutil
import rclpy
from ament_index_python.packages import get_package_prefix
from geometry_msgs.msg import Pose, PoseStamped, PoseWithCovarianceStamped
from nav2_simple_commander.robot_navigator import BasicNavigator
from std_msgs.msg import Empty

from benchmarks.launching import launch_environment, start_group, stop_groups
from mcmp_ros.nodes.messages.geometry import pose_message, yaw_of
from mcmp_ros.nodes.runtime.processes import private_environment

PATIENCE = 180.0  # s


def program(package: str, name: str) -> Path:
    return Path(get_package_prefix(package)) / "lib" / package / name


def stamped(x: float, y: float, yaw: float = 0.0, frame: str = "map") -> PoseStamped:
    message = PoseStamped(pose=pose_message((x, y), yaw))
    message.header.frame_id = frame
    return message


class Rig:
    """A context. `track` has the robot's true x, y and yaw, and fills while the `commander` spins.

    One that `is_frugal` skips poses and feedback, to leave the cores to the robot.
    """

    def __init__(self, folder: Path, namespace: str = "", is_frugal: bool = False) -> None:
        self._is_frugal = is_frugal
        self.folder, self._namespace, self.track, self.contacts = folder, namespace, [], 0
        self._processes: dict[str, subprocess.Popen] = {}

    def __enter__(self) -> "Rig":
        os.environ.update(private_environment())
        self._environment = launch_environment(self.folder)
        rclpy.init(signal_handler_options=rclpy.SignalHandlerOptions.NO)
        node = self.commander = BasicNavigator(namespace=self._namespace)
        self._placing = node.create_publisher(Pose, "place", 1)
        return self

    def __exit__(self, *_: object) -> None:
        stop_groups(self._processes.values())
        self.commander.destroy_node()
        rclpy.shutdown()

    def start(self, name: str, *command: object) -> None:
        self._processes[name] = start_group(command, self._environment, self.folder / f"{name}.log")

    def start_base(self, place: Path | int, pose: Sequence[float]) -> None:
        """A Burger on that map, or a Jackal in that BARN world."""
        self.commander.create_subscription(
            Pose, "ground_truth", self._note_pose, 1 if self._is_frugal else 1000
        )
        self.commander.create_subscription(
            Empty, "contact", self._note_contact, 1 if self._is_frugal else 1000
        )
        self.start("robot", sys.executable, "-m", "benchmarks.nav2.robot", place, *(f"{x:f}" for x in pose))

    def start_robot(self, map_file: Path, parameters: Path, pose: Sequence[float]) -> None:
        self.start_base(map_file, pose)
        self.start(
            "localization", "ros2", "launch", "nav2_bringup", "localization_launch.py", f"map:={map_file}",
            f"params_file:={parameters}",
        )  # fmt: skip
        self.commander.setInitialPose(stamped(*pose))

    def start_localisation(self, map_file: Path, parameters: Path, pose: Sequence[float]) -> None:
        """The map server and AMCL, without nav2_bringup."""
        managed = ("autostart:=true", "node_names:=[map_server, amcl]", "bond_timeout:=0.0")
        for package, name, options in (
            ("nav2_map_server", "map_server", ("-p", f"yaml_filename:={map_file}")),
            ("nav2_amcl", "amcl", ("--params-file", parameters)),
            (
                "nav2_lifecycle_manager",
                "lifecycle_manager",
                [word for each in managed for word in ("-p", each)],
            ),
        ):
            self.start(name, program(package, name), "--ros-args", *options)
        self.commander.setInitialPose(stamped(*pose))

    def start_navigation(self, *arguments: str) -> None:
        self.start("navigation", "ros2", "launch", "mcmp_ros", "navigation.launch.py", *arguments)

    def wait_for_services(self, *names: str) -> None:
        def are_offered() -> bool:
            offered = dict(self.commander.get_service_names_and_types())
            return all(self.commander.resolve_service_name(name) in offered for name in names)

        if not self.until(are_offered):
            self._give_up()
        self.pause(3.0)  # DDS may drop the answer of a server that has only just appeared.

    def wait_until_active(self, localizer: str = "amcl") -> None:
        """The commander would wait for ever, so an alarm ends that."""
        self.wait_for_services("bt_navigator/get_state", *["amcl/get_state"] * (localizer == "amcl"))
        before = signal.signal(signal.SIGALRM, self._give_up)
        signal.alarm(round(PATIENCE))
        try:
            self.commander.waitUntilNav2Active(localizer=localizer)
        finally:
            signal.alarm(0)
            signal.signal(signal.SIGALRM, before)

    def place(self, pose: Sequence[float]) -> None:
        """Carry the robot there, and tell AMCL."""
        self._placing.publish(pose_message(pose, pose[2]))
        self.pause(1.0)
        message = PoseWithCovarianceStamped(header=stamped(*pose).header)
        message.pose.pose = stamped(*pose).pose
        self.commander.initial_pose_pub.publish(message)
        self.pause(2.0)

    def has_finished(self) -> bool:
        """Whether the commander's task has. Unlike `isTaskComplete`, it does not wait."""
        return self.commander.result_future.done() and self.commander.isTaskComplete()

    def log(self, name: str) -> str:
        return (self.folder / f"{name}.log").read_text()

    def family(self, name: str) -> list[psutil.Process]:
        """A process, and then all that it has started."""
        parent = psutil.Process(self._processes[name].pid)
        return [parent, *parent.children(recursive=True)]

    def cpu_time(self, *names: str) -> float:
        """Of those processes and their children, s."""
        return sum(sum(each.cpu_times()[:2]) for name in names for each in self.family(name))

    def pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end, seconds + 1)

    def until(self, condition: Callable[[], object], patience: float = PATIENCE) -> bool:
        """Spin until it holds, and tell whether it did in time."""
        end = time.monotonic() + patience
        while not condition():
            if time.monotonic() > end:
                return False
            rclpy.spin_once(self.commander, timeout_sec=0.05)
            time.sleep(0.03 * self._is_frugal)
        return True

    def _give_up(self, *_: object) -> None:
        logs = "\n".join(f"{name}: {self.log(name)[-1500:]}" for name in self._processes)
        raise TimeoutError(f"Navigation has not become active.\n{logs}")

    def _note_pose(self, pose: Pose) -> None:
        self.track.append((pose.position.x, pose.position.y, yaw_of(pose.orientation)))

    def _note_contact(self, _: Empty) -> None:
        self.contacts += 1
