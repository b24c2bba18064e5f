"""Two robots swap rooms through one door, as six ROS 2 nodes in two namespaces.

Each tracker has the other's `odom` as its `movers`. Both robots call themselves `base_link`.
"""

import argparse
import contextlib
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from subprocess import Popen

import numpy as np
from nav_msgs.msg import Odometry
from PIL import Image
from rosgraph_msgs.msg import Clock

from mcmp_ros.nodes.messages.geometry import seconds_of, stamp_of
from mcmp_ros.nodes.observer import Observer
from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes

RADIUS, DOOR, CELL = 0.2, 0.9, 0.05  # m
PLACES = {"left": (1.5, 2.0, 0.0), "right": (4.5, 2.0, math.pi)}
ROBOT = {
    "robot.model": "unicycle", "robot.radius": RADIUS, "robot.speed": 0.4, "robot.max_speed": 0.7,
    "robot.max_acceleration": 2.0, "robot.max_turn_rate": 2.0, "noise.process": 1e-4, "noise.heading": 2e-4,
    "noise.measurement": 1e-5, "noise.initial": 1e-4, "planner.slack": 0.02, "movers.alpha": 0.05,
    "movers.radius": RADIUS, "mission.odometry_timeout": 1.5, "mission.lease": 3.0,
    "use_final_approach_orientation": True, "use_sim_time": True, "pause_timeout": 0.0,
}  # fmt: skip
PATIENCE, TICK = 150.0, 0.05  # s


def write_map(folder: Path) -> Path:
    free = np.pad(np.full((78, 118), 255, np.uint8), 1)
    free[np.abs(np.arange(80) - 39.5) * CELL > DOOR / 2, 59:61] = 0
    Image.fromarray(free).save(folder / "rooms.pgm")
    (folder / "rooms.yaml").write_text(
        f"image: rooms.pgm\nresolution: {CELL}\norigin: [0, 0, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return folder / "rooms.yaml"


class Robot(Observer):
    """Also keeps the true `places`, as rows of time, x and y."""

    def __init__(self, namespace: str) -> None:
        super().__init__(namespace)
        self.places: list[tuple[float, float, float]] = []

    @property
    def ending(self) -> str:
        phases = (each["mission"] for each in self.certificates)
        return next((phase for phase in phases if phase in ("arrived", "failed")), "")

    def _take_truth(self, message: Odometry) -> None:
        super()._take_truth(message)
        self.places.append((seconds_of(message.header.stamp), *self.track[-1]))


class Pair:
    """Listens to both robots, and publishes the clock, which runs at `rate` at most."""

    def __init__(self, robots: list[Robot], rate: float) -> None:
        self.robots, self._rate, self.now = robots, rate, 100.0
        self._clock = robots[0].node.create_publisher(Clock, "/clock", 10)

    def run(self, done: Callable[[], bool]) -> bool:
        end = self.now + PATIENCE
        while not done() and self.now < end:
            self.now += TICK
            self._clock.publish(Clock(clock=stamp_of(self.now)))
            for robot in self.robots:
                robot.wait(lambda: False, TICK / self._rate / 2)
        return done()

    def swap(self, goals: list[tuple[float, float, float]]) -> str:
        for robot, goal in zip(self.robots, goals, strict=True):
            robot.certificates.clear()
            robot.places.clear()
            robot.send_goal(goal[:2], goal[2])
        began = self.now
        self.run(lambda: all(robot.ending for robot in self.robots))
        first, second = (np.array(robot.places) for robot in self.robots)
        offsets = first[:, 1:] @ [1, 1j] - np.interp(first[:, 0], second[:, 0], second[:, 1:] @ [1, 1j])
        endings = " and ".join(robot.ending or "stuck" for robot in self.robots)
        spent = max(float(robot.certificates[-1]["movers_risk_spent"]) for robot in self.robots)
        gap = np.abs(offsets).min() - 2 * RADIUS
        return f"{endings} in {self.now - began:.0f} s, at least {gap:.2f} m apart, {spent:.2%} spent at most"


@contextlib.contextmanager
def running(folder: Path, rate: float) -> Iterator[Pair]:
    os.environ.update(private_environment())
    rooms, processes = write_map(folder), list[Popen[bytes]]()
    with contextlib.ExitStack() as stack:
        stack.callback(stop_processes, processes)
        for seed, ((name, start), other) in enumerate(zip(PLACES.items(), reversed(PLACES), strict=True)):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            for node in ("simulator", "tracker", "planner"):
                own = {"map": str(rooms), "start": list(start), "seed": seed} if node == "simulator" else {}
                command = [*node_command(node, ROBOT | own, name), "-r", f"movers:=/{other}/odom"]
                processes.append(start_node(command, log))
        pair = Pair([stack.enter_context(Robot(name)) for name in PLACES], rate)
        if not pair.run(lambda: all(robot.is_ready() for robot in pair.robots)):
            raise RuntimeError("The nodes did not start. Keep their logs with --folder.")
        yield pair


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--swaps", type=int, default=4)
    parser.add_argument("--rate", type=float, default=1.0, help="of the clock; lower it on a busy machine")
    parser.add_argument("--folder", type=Path, help="keep the map and the nodes' logs there")
    options, goals = parser.parse_args(), list(PLACES.values())
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.folder or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with running(folder, options.rate) as pair:
            for _ in range(options.swaps):
                goals.reverse()
                print(pair.swap(goals), flush=True)
        print(
            sum(log.read_text().count("touches an obstacle") for log in folder.glob("*.log")), "wall contacts"
        )


if __name__ == "__main__":
    main()
