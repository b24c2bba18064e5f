"""One pair of real nodes drives goal after goal in a building that changes: do memory and CPU level off?

The robot is told nothing of its errors. Time is simulated, and waits for the nodes. Run it with
python -m benchmarks.speed.long_shift [--goals N]
"""

import argparse
import contextlib
import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import shapely

from benchmarks.common import independent, print_table
from mcmp_ros.nodes.messages.geometry import seconds_of
from mcmp_ros.nodes.runtime.processes import private_environment

_SIZE = 9.0, 6.0  # m
_WALLS = (4.4, 0.0, 4.6, 0.8), (4.4, 2.0, 4.6, 4.0), (4.4, 5.2, 4.6, 6.0), (0.0, 5.3, 0.9, 6.0)
_DOORS = (4.4, 0.8, 4.6, 2.0), (4.4, 4.0, 4.6, 5.2)
_PALLETS, _MAP_PERIOD, _PARTS = 4, 25, 6  # The map is drawn anew after so many goals.
_GROWTH = 1.05, 1.25  # The most that memory and CPU may grow, from the second third to the last.


class Building:
    """Before each goal a pallet moves, and one of the two doors may be shut."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng, self._pallets, self._door = rng, list[Any](), shapely.Polygon()
        self._walls = independent("scanning_cases").walled(*_SIZE, *_WALLS)

    @property
    def furnished(self) -> Any:
        return shapely.union_all([self._walls, *self._pallets])

    @property
    def solid(self) -> Any:
        return self.furnished | self._door

    def change(self, robot: Any) -> None:
        self._pallets = self._pallets[1 - _PALLETS :]
        place = self.free_place(
            shapely.union_all([self.furnished, robot, *(shapely.box(*each) for each in _DOORS)]), 1.1
        )
        self._pallets.append(shapely.Point(place).buffer(0.25, cap_style="square"))
        door = shapely.box(*_DOORS[self._rng.integers(2)])
        self._door = door if self._rng.random() < 0.3 and door.distance(robot) > 1 else shapely.Polygon()

    def free_place(self, taken: Any, room: float) -> list[float]:
        while taken.distance(shapely.Point(place := self._rng.uniform(0, _SIZE))) < room:
            pass
        return place.tolist()


def drive_to(rig: Any, goal: list[float], yaw: float) -> str:
    for heard in (rig.certificates, rig.paths, rig.trajectories):
        heard.clear()
    rig.send((*goal, yaw))
    ends = rig.until(lambda: [each for each in rig.certificates if each["mission"] in ("arrived", "failed")])
    rig.until(lambda: not rig.base.moving, "a zero command")
    return "" if ends[0]["mission"] == "arrived" else ends[0]["message"]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--goals", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    os.environ.update(private_environment())
    rigs, cases, lidars = (independent(name) for name in ("rig", "scanning_cases", "rig_lidar"))
    rng, told = np.random.default_rng(arguments.seed), independent("real_lidars").ROUND
    building, rows, faults, each_part = Building(rng), [], [], max(arguments.goals // _PARTS, 1)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(rig := rigs.Rig(Path(folder), told | rigs.LOCKSTEP, robot=False)),
    ):
        rig.is_calibrated = False
        rig.base.place(1.0, 1.0)
        lidar = lidars.RigLidar(rig, cases.lidar(12.0, 360, 360, 0.1), building.solid, every=1)
        rig.run_in_lockstep(period=0.002).start("planner", "tracker")
        rig.may_step = lambda: rig.planner_states[-1]["busy"] == "False"
        nodes = [psutil.Process(rig.processes[name].pid) for name in ("planner", "tracker")]
        before = np.array([*(sum(node.cpu_times()[:2]) for node in nodes), len(rig.commands)])
        for number in range(arguments.goals):
            building.change(shapely.Point(rig.base.position))
            lidar.scene = independent("scanning").Scene(building.solid)
            if number % _MAP_PERIOD == 0:
                rig.show(cases.mapped(drawn := building.furnished).grid)
            rig.base.place(*rig.base.position, rig.base.yaw)
            goal = building.free_place(building.solid | drawn, 0.5)  # A mapped pallet may be glass.
            fault = drive_to(rig, goal, rng.uniform(-math.pi, math.pi))
            if building.solid.distance(shapely.MultiPoint(rig.base.track)) <= told["robot.radius"]:
                fault = "It touched something."
            faults += [f"Goal {number + 1}: {fault}"] * bool(fault)
            if (number + 1) % each_part == 0:
                after = np.array([*(sum(node.cpu_times()[:2]) for node in nodes), len(rig.commands)])
                (*spent, steps), before = after - before, after
                sizes = [node.memory_info().rss / 1e6 for node in nodes]
                rows.append([number + 1, steps, *sizes, *(1e3 * each / steps for each in spent)])
                del rig.states[:-1], rig.planner_states[:-1]
        hours = (seconds_of(rig.states[-1]["stamp"]) - 100) / 3600
    header = ["goals", "steps", "planner, MB", "tracker, MB", "planner, ms a step", "tracker, ms a step"]
    print_table(header, [[*map(int, row[:4]), *(f"{each:.1f}" for each in row[4:])] for row in rows])
    print(
        f"\n{arguments.goals - len(faults)} of {arguments.goals} goals were reached in {hours:.1f} h.",
        *faults,
        sep="\n",
    )
    _, middle, last = (np.mean(third, axis=0)[2:] for third in np.array_split(rows, 3))
    return int(bool(faults) or np.any(last > np.repeat(_GROWTH, 2) * middle))


if __name__ == "__main__":
    sys.exit(main())
