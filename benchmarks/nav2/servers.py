"""navigation.launch.py with Nav2's real collision monitor and docking server, beside AMCL, in real time.

On each trip something that only the monitor sees makes it slow the base, and then stop it.
"""

import argparse
import math
import sys
import tempfile
from array import array
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml
from geometry_msgs.msg import Twist
from nav2_msgs.msg import CollisionMonitorState
from nav2_simple_commander.robot_navigator import TaskResult
from PIL import Image
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import LaserScan

from benchmarks.nav2.amcl_robot import DT, Floor
from benchmarks.nav2.rig import Rig, stamped
from mcmp_ros.files.map_file import load_map

PARAMETERS = Path(__file__).with_name("servers.yaml")
START, DOCK, AWAY = (1.2, 0.7, 0.0), (3.75, 0.7, 0.0), (2.6, 1.9, 2.0)
_CELL, _SIZE = 0.05, (4.0, 3.0)
_BOXES = (
    (0, 0, 4, 0.1),
    (0, 2.9, 4, 3),
    (0, 0, 0.1, 3),
    (3.9, 0, 4, 3),
    (0, 2.3, 0.6, 3),
    (1.8, 1.4, 2.1, 1.7),
)
_ARRIVED = 0.15  # m
_LONGEST_TRIP = 90.0  # s
_MOVING = 0.05  # m/s


class Intruder(NamedTuple):
    """It fills that many beams straight ahead, at that range."""

    beams: int
    range: float


NOBODY, IN_SLOW_ZONE, IN_STOP_ZONE = Intruder(0, math.inf), Intruder(40, 0.5), Intruder(40, 0.25)
POLE = Intruder(10, 0.15)  # Too thin for the zones. Only the published footprint can run into it.


class Trip(NamedTuple):
    has_arrived: bool
    was_slowed: bool
    was_stopped: bool
    duration: float


class Site:
    """Starts everything on the `rig`. `actions` are those that the monitor has taken."""

    def __init__(self, rig: Rig, parameters: Path = PARAMETERS, *arguments: str) -> None:
        self.rig, self.intruder, self.actions, self._asked = rig, NOBODY, list[int](), 0.0
        node, map_file = rig.commander, _write_map(rig.folder / "map.yaml")
        grid = load_map(map_file)
        self.floor = Floor(grid.cells, grid.resolution, grid.origin[:2])
        self._scans = node.create_publisher(LaserScan, "safety_scan", qos_profile_sensor_data)
        node.create_timer(0.1, self._send_scan)
        node.create_subscription(
            CollisionMonitorState,
            "collision_monitor_state",
            lambda state: self.actions.append(state.action_type),
            10,
        )
        node.create_subscription(Twist, "cmd_vel_smoothed", self._note_command, 10)
        rig.start_base(map_file, START)
        rig.start_localisation(map_file, parameters, START)
        rig.start_navigation(f"params_file:={parameters}", *arguments)
        rig.wait_until_active()

    @property
    def speed(self) -> float:
        """The true one, over the last three steps."""
        return math.dist(self.rig.track[-1][:2], self.rig.track[-4][:2]) / (3 * DT)

    def set_off(self, goal: tuple[float, ...]) -> None:
        self.rig.commander.goToPose(stamped(*goal))
        self.rig.until(lambda: self.speed > 2 * _MOVING or self.rig.has_finished(), _LONGEST_TRIP)

    def has_reached(self, goal: tuple[float, ...]) -> bool:
        """Waits for the commander's task. The robot must truly be there."""
        rig = self.rig
        if not rig.until(rig.has_finished, _LONGEST_TRIP):
            rig.commander.cancelTask()
            return False
        is_there = math.dist(rig.track[-1][:2], goal[:2]) < _ARRIVED
        return rig.commander.getResult() is TaskResult.SUCCEEDED and is_there

    def intrude(self, intruder: Intruder, seconds: float, action: int, share: float) -> bool:
        """Whether the monitor took that `action`, and the base made under that `share` of what was asked."""
        self.intruder, seen, shares = intruder, len(self.actions), []
        self.rig.pause(0.7)
        for _ in range(round(seconds / DT) - 7):
            shares += [self.speed / self._asked] if self._asked > _MOVING else []
            self.rig.pause(DT)
        self.intruder = NOBODY
        return action in self.actions[seen:] and bool(shares) and min(shares) < share

    def trip(self, rng: np.random.Generator) -> Trip:
        began, (goal, _) = (
            len(self.rig.track),
            self.floor.random_goal(rng, np.array(self.rig.track[-1]), 1.2, 1.8),
        )
        held = rng.uniform(10, 15) if rng.random() < 0.1 else rng.uniform(1.5, 3)
        self.set_off(tuple(goal))
        was_slowed = self.intrude(IN_SLOW_ZONE, rng.uniform(1.5, 3), CollisionMonitorState.SLOWDOWN, 0.5)
        self.rig.pause(rng.uniform(0, 1))
        was_stopped = self.intrude(IN_STOP_ZONE, held, CollisionMonitorState.STOP, 0.05)
        return Trip(
            self.has_reached(tuple(goal)), was_slowed, was_stopped, DT * (len(self.rig.track) - began)
        )

    def dock_and_leave(self) -> list[bool]:
        """Whether the robot docks, undocks and drives away."""
        commander, staging = self.rig.commander, (DOCK[0] - 0.7, DOCK[1])
        steps = (
            (lambda: commander.dockRobotByPose(stamped(*DOCK), "charger"), DOCK),
            (lambda: commander.undockRobot("charger"), staging),
            (lambda: commander.goToPose(stamped(*AWAY)), AWAY),
        )
        return [bool(send()) and self.has_reached(place) for send, place in steps]

    def _note_command(self, twist: Twist) -> None:
        self._asked = abs(twist.linear.x)

    def _send_scan(self) -> None:
        ranges, step = np.full(41, np.inf, np.float32), math.radians(1)
        ranges[20 - self.intruder.beams // 2 :][: self.intruder.beams] = self.intruder.range
        scan = LaserScan(
            angle_min=-20 * step, angle_max=20 * step, angle_increment=step, range_max=5.0,
            ranges=array("f", ranges.tobytes()),
        )  # fmt: skip
        scan.header.frame_id, scan.header.stamp = "base_scan", self.rig.commander.get_clock().now().to_msg()
        self._scans.publish(scan)


def _write_map(path: Path) -> Path:
    x, y = np.meshgrid(*((np.arange(round(side / _CELL)) + 0.5) * _CELL for side in _SIZE))
    solid = np.any([(x0 < x) & (x < x1) & (y0 < y) & (y < y1) for x0, y0, x1, y1 in _BOXES], axis=0)
    Image.fromarray(np.where(solid[::-1], 0, 254).astype(np.uint8)).save(path.with_suffix(".pgm"))
    keys = {
        "resolution": _CELL,
        "origin": [0.0] * 3,
        "negate": 0,
        "free_thresh": 0.2,
        "occupied_thresh": 0.65,
    }
    path.write_text(yaml.dump({"image": path.with_suffix(".pgm").name, **keys}))
    return path


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trips", type=int, default=50)
    parser.add_argument("--dockings", type=int, default=3)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--folder", type=Path, help="a new one, which keeps the logs")
    options = parser.parse_args()
    rng, trips, dockings = np.random.default_rng(options.seed), list[Trip](), list[list[bool]]()
    with tempfile.TemporaryDirectory() as scratch, Rig(options.folder or Path(scratch)) as rig:
        site = Site(rig)
        for number in range(options.dockings):
            dockings.append(site.dock_and_leave())
            print(f"Docking {number}: docked, undocked, drove away: {dockings[-1]}", flush=True)
        for number in range(options.trips):
            trips.append(site.trip(rng))
            print(f"{number}: {trips[-1]}", flush=True)
    arrived, slowed, stopped = (sum(trip[index] for trip in trips) for index in range(3))
    print(f"{arrived} of {len(trips)} trips arrived. The monitor slowed {slowed}, and stopped {stopped}.")
    print(
        f"{sum(map(all, dockings))} of {len(dockings)} dockings succeeded. Steps in contact: {rig.contacts}."
    )
    return int(arrived < len(trips) or not all(map(all, dockings)) or rig.contacts > 0)


if __name__ == "__main__":
    sys.exit(main())
