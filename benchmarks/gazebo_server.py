"""A Gazebo 11 server that is stepped one control period at a time. Its plugin is gazebo/lockstep_drive.cc."""

import select
import subprocess
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mcmp_ros.errors import McmpError
from mcmp_ros.files.resources import resource_path
from mcmp_ros.sim.gazebo.robot import Pose

_PATIENCE = 300.0  # s; a large world on a busy machine loads slowly


@dataclass(frozen=True)
class BodyState:
    """The exact pose, the forward, leftward and turning velocity, and any contact in the last period."""

    pose: Pose
    twist: tuple[float, float, float]
    touched: bool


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
        self.state = self._receive()

    def drive(self, speed: float, turn_rate: float) -> BodyState:
        """Ask the wheels for `speed` (m/s) and `turn_rate` (rad/s), and advance one period."""
        self._send(f"drive {speed:.9f} {turn_rate:.9f}")
        self.state = self._receive()
        return self.state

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

    def _receive(self) -> BodyState:
        output = self._server.stdout
        assert output is not None
        # The plugin writes each line at once, and one at a time.
        line = output.read(4096) if select.select([output], [], [], _PATIENCE)[0] else b""
        if not line:
            log = self._log.read_text(errors="replace")[-2000:]
            self.close()
            raise McmpError(f"Gazebo 11 stopped answering. Its log ends:\n{log}")
        x, y, yaw, forward, left, turn_rate, touched = map(float, line.split())
        return BodyState(Pose(x, y, yaw), (forward, left, turn_rate), bool(touched))
