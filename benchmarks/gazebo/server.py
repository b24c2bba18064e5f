"""A Gazebo 11 server that is stepped one control period at a time. Its plugin is gazebo/lockstep_drive.cc."""

import math
import select
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import McmpError
from mcmp_ros.files.resources import resource_path
from mcmp_ros.settings import Settings
from mcmp_ros.sim.gazebo.robot import Pose

_PATIENCE = 300.0  # s; a large world on a busy machine loads slowly


@dataclass(frozen=True)
class BodyState:
    """The exact pose, the forward, leftward and turning velocity, and any contact in the last period.

    The wheel joints give a pose and a twist too. That pose starts at zero, and `place` does not move it.
    """

    pose: Pose
    twist: tuple[float, float, float]
    touched: bool
    joint_pose: Pose
    joint_twist: tuple[float, float, float]


class Scan(NamedTuple):
    """As in LaserScan. All beams are of one instant, and inf is no return."""

    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: Floats


def is_scan_due(settings: Settings, step: int) -> bool:
    """Whether a lidar's period has ended within the control step before this one."""
    share = settings.robot.dt / settings.lidar.period
    before, now = (math.floor(steps * share + 1e-9) for steps in (step - 1, step))
    return bool(settings.lidar.range) and now > before


class Gazebo11:
    """Runs `sdf`, a world written for Gazebo 11, until it is closed. `state` is the robot's latest.

    Raises McmpError, with the end of Gazebo's log, if the server ends or hangs.
    """

    def __init__(self, sdf: str) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="mcmp-gazebo-")
        world, self._log = Path(self._folder.name, "world.sdf"), Path(self._folder.name, "log")
        world.write_text(sdf)
        command = ["bash", str(resource_path("gazebo/gazebo11.sh")), "serve", str(world)]
        with self._log.open("w") as log:
            self._server = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, bufsize=0
            )
        self.state = self._receive_state()

    def drive(self, speed: float, turn_rate: float, slip: float = 0.0, turn_slip: float = 0.0) -> BodyState:
        """Ask the wheels for `speed` (m/s) and `turn_rate` (rad/s), and advance one period.

        The slips are added to those at once, past any <delay> and <lag> of the plugin.
        """
        self._send(f"drive {speed:.9f} {turn_rate:.9f} {slip:.9f} {turn_slip:.9f}")
        self.state = self._receive_state()
        return self.state

    def scan(self) -> Scan:
        """What the ray sensor sees from the robot's present pose."""
        self._send("scan")
        numbers = self._receive()
        return Scan(*numbers[:4], np.array(numbers[4:]))

    def place(self, model: str, pose: Pose) -> None:
        """Put "robot" or a prop at `pose`, at rest, before the next period."""
        self._send(f"place {model} {pose.x:.9f} {pose.y:.9f} {pose.yaw:.9f}")

    def close(self) -> None:
        self._server.kill()
        self._server.communicate()
        self._folder.cleanup()

    def _send(self, line: str) -> None:
        assert self._server.stdin is not None
        with suppress(BrokenPipeError):  # The next _receive says why.
            self._server.stdin.write(f"{line}\n".encode())

    def _receive_state(self) -> BodyState:
        x, y, yaw, forward, left, turn_rate, touched, *joints = self._receive()
        truth = Pose(x, y, yaw), (forward, left, turn_rate)
        return BodyState(*truth, bool(touched), Pose(*joints[:3]), (joints[3], 0.0, joints[4]))

    def _receive(self) -> list[float]:
        output, line = self._server.stdout, b""
        assert output is not None
        while not line.endswith(b"\n"):  # The plugin writes one line at a time.
            part = output.read(2**16) if select.select([output], [], [], _PATIENCE)[0] else b""
            if not part:
                log = self._log.read_text(errors="replace")[-2000:]
                self.close()
                raise McmpError(f"Gazebo 11 stopped answering. Its log ends:\n{log}")
            line += part
        return list(map(float, line.split()))
