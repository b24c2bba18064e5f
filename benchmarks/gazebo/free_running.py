"""gz-sim as users run it: from gazebo.launch.py, on a clock that waits for nothing."""

import math
import subprocess
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import yaml
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from ros_gz_interfaces.msg import Contacts

from benchmarks.gazebo.missions import Missions
from benchmarks.gazebo.trips import Outcome, Trip
from benchmarks.launching import launch_environment, start_group, stop_groups
from mcmp_ros.errors import McmpError
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.nodes.messages.geometry import seconds_of, yaw_of
from mcmp_ros.nodes.messages.plans import values_of
from mcmp_ros.nodes.runtime.session import Session
from mcmp_ros.sim.gazebo.robot import Pose

MISSIONS_PER_LAUNCH = 10  # The wheels' scale and the localiser's offset are drawn once for each launch.
_PATIENCE = 300.0  # s; the planner's first start compiles its kernels


class Observed(NamedTuple):
    stamp: float
    pose: Pose
    touched: bool


class FreeRunning(Session):
    """What `Missions` needs of `Lockstep`, but a step only waits for Gazebo's next pose."""

    def __init__(self, map_file: Path, parameters: Path, seed: int, log: Path) -> None:
        super().__init__()
        self.settings, self.gazebo = load_parameters(parameters)[0], self
        self.planner_state: dict[str, str] = {}
        self._poses: deque[Observed] = deque()
        self._touched, self._cleanup = False, ExitStack()
        self.node.create_subscription(Odometry, "ground_truth", self._take_pose, 1000)
        self.node.create_subscription(Contacts, "contacts", self._take_contacts, 10)
        self.node.create_subscription(
            DiagnosticArray, "planner_state", lambda each: self.planner_state.update(values_of(each)), 1
        )
        try:
            self._launch(map_file, parameters, seed, log)
        except BaseException:
            self.close()
            raise

    @property
    def time(self) -> float:
        """Of the pose before `state`, as in lockstep."""
        return self.state.stamp - self.settings.robot.dt

    def step(self) -> Observed:
        self._await(lambda: self._poses, "a pose")
        self.state = self._poses.popleft()
        return self.state

    def place(self, model: str, pose: Pose) -> None:
        request = (
            f'name: "{model}" position {{x: {pose.x} y: {pose.y}}} '
            f"orientation {{z: {math.sin(pose.yaw / 2)} w: {math.cos(pose.yaw / 2)}}}"
        )
        types = "--reqtype", "gz.msgs.Pose", "--reptype", "gz.msgs.Boolean"
        command = ["gz", "service", "-s", "/world/mcmp/set_pose", *types, "--timeout", "5000", "-r", request]
        for _ in range(5):  # gz-transport's discovery can miss.
            subprocess.run(command, env=self._environment, capture_output=True, check=True)
            if self.wait(lambda: self._poses and math.dist(self._poses[-1].pose[:2], pose[:2]) < 0.01, 5):
                self.wait(lambda: False, 0.3)
                self._poses.clear()
                return
        raise McmpError("Gazebo does not move the robot.")

    def close(self) -> None:
        self._cleanup.close()
        super().close()

    def _launch(self, map_file: Path, parameters: Path, seed: int, log: Path) -> None:
        folder = Path(self._cleanup.enter_context(TemporaryDirectory()))
        document = yaml.safe_load(parameters.read_text())
        document["mcmp_gazebo_noise"] = {"ros__parameters": {"seed": seed}}
        (seeded := folder / "parameters.yaml").write_text(yaml.dump(document))
        self._environment = launch_environment(folder)
        arguments = "headless:=true", f"map:={map_file.absolute()}", f"params_file:={seeded}"
        command = "ros2", "launch", "mcmp_ros", "gazebo.launch.py", *arguments
        self._process = start_group(command, self._environment, log)
        self._cleanup.callback(stop_groups, [self._process])
        state = self.planner_state
        self._await(lambda: state.get("located") == state.get("has_tracker") == "True", "the nodes")
        self._await(lambda: self.node.count_publishers("contacts"), "the bridge of /contacts")

    def _await(self, done: Callable[[], object], what: str) -> None:
        self.wait(lambda: done() or self._process.poll() is not None, _PATIENCE)
        if not done():
            raise McmpError(f"Gave up waiting for {what}. The launch's log may say why.")

    def _take_pose(self, message: Odometry) -> None:
        place = message.pose.pose
        pose = Pose(place.position.x, place.position.y, yaw_of(place.orientation))
        self._poses.append(Observed(seconds_of(message.header.stamp), pose, self._touched))
        self._touched = False

    def _take_contacts(self, message: Contacts) -> None:
        self._touched |= bool(message.contacts)


class Launches:
    """Drives trips, and launches anew after every few. `close` ends the last launch."""

    def __init__(self, map_file: Path, parameters: Path, log: Path) -> None:
        self._map_file, self._parameters, self._log = map_file, parameters, log
        self._driven, self._cleanup = 0, ExitStack()

    def drive(self, trip: Trip) -> Outcome:
        if self._driven % MISSIONS_PER_LAUNCH == 0:
            self.close()
            stack = FreeRunning(self._map_file, self._parameters, trip.seed, self._log)
            self._missions = Missions(self._cleanup.enter_context(stack))
        self._driven += 1
        return self._missions.drive(trip)

    def close(self) -> None:
        self._cleanup.close()
