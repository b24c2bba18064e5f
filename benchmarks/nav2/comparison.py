"""This planner beside Nav2 (NavFn and MPPI) in real time, with the same robot, AMCL, parameters and trips.

sh .ci/isolated python -m benchmarks.nav2.comparison [MAP ...] [--trips N] [--stacks nav2 mcmp] --folder DIR
"""

import argparse
import json
import math
import signal
import tempfile
import time
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import yaml
from PIL import Image

from benchmarks.common import print_table
from benchmarks.nav2.amcl import PATH_LENGTHS, map_file
from benchmarks.nav2.amcl_robot import BURGER, Array, Floor
from benchmarks.validation import barn
from benchmarks.validation.barn_robot import JACKAL
from mcmp_ros.files.map_file import load_map

try:
    from nav2_simple_commander.robot_navigator import TaskResult

    from benchmarks.nav2.rig import Rig, stamped
    from benchmarks.nav2.stacks import STACKS, write_parameters
except ImportError as error:
    raise SystemExit(f"This benchmark needs Nav2 with nav2_simple_commander: {error}") from None

DOORS = (0.6, 0.5, 0.45, 0.4, 0.35, 0.3, 0.25)  # m
_LONGEST = 7.0  # m, of a trip on a map
_ARRIVED = 0.5  # m from the goal. Nav2 stops 0.25 m short of it, by AMCL.


@dataclass
class Trip:
    length: float
    outcome: str
    seconds: float
    miss: float
    cpu: float


def drive(rig: Rig, names: list[str], goal: Array, length: float) -> Trip:
    commander, contacts, began, cpu = rig.commander, rig.contacts, time.monotonic(), rig.cpu_time(*names)
    commander.goToPose(stamped(*goal))
    patience = 30 + 3 * length / BURGER.base["robot.max_speed"]
    has_ended = rig.until(lambda: rig.contacts > contacts or rig.has_finished(), patience)
    seconds, cpu = time.monotonic() - began, rig.cpu_time(*names) - cpu
    if not commander.isTaskComplete():
        commander.cancelTask()
        rig.until(commander.isTaskComplete, 10)
    rig.pause(1.0)
    miss = math.dist(rig.track[-1][:2], goal[:2])
    if rig.contacts > contacts:
        outcome = "touched"
    elif not has_ended or commander.getResult() is not TaskResult.SUCCEEDED:
        outcome = "gave up" if has_ended else "out of time"
    else:
        outcome = "arrived" if miss < _ARRIVED else "false arrival"
    return Trip(length, outcome, seconds, miss, cpu)


def kept_trips(path: Path) -> list[Trip]:
    return [Trip(**each) for each in json.loads(path.read_text())] if path.exists() else []


def keep(path: Path, trips: list[Trip], trip: Trip) -> None:
    trips.append(trip)
    path.write_text(json.dumps([asdict(each) for each in trips]))
    print(f"{path.stem} {len(trips)}: {trip}", flush=True)


def run(stack: str, map_path: Path, legs: list[tuple[Array, Array, float]], folder: Path) -> list[Trip]:
    """A trip begins where the last arrived, or else the robot is carried to its start."""
    kept = folder / f"{map_path.stem}_{stack}.json"
    trips = kept_trips(kept)
    if len(trips) >= len(legs):
        return trips[: len(legs)]
    with Rig(Path(tempfile.mkdtemp(prefix=f"{kept.stem}-", dir=folder)), is_frugal=True) as rig:
        parameters, place = (
            write_parameters(rig.folder / "nav2_params.yaml", BURGER.base),
            legs[len(trips)][0],
        )
        rig.start_robot(map_path, parameters, place)
        names = STACKS[stack](rig, parameters)
        rig.wait_until_active()
        rig.pause(3.0)
        for start, goal, length in legs[len(trips) :]:
            if place is None or not np.array_equal(place, start):
                rig.place(start)
                rig.commander.clearAllCostmaps()
            keep(kept, trips, drive(rig, names, goal, length))
            place = goal if trips[-1].outcome == "arrived" else None
    return trips


def cross_barn(stack: str, world: int, length: float, folder: Path) -> Trip:
    """By the challenge's rules, from a new launch."""
    with Rig(Path(tempfile.mkdtemp(prefix=f"barn_{stack}-{world}-", dir=folder)), is_frugal=True) as rig:
        rig.start_base(world, barn.START)
        names = STACKS[stack](rig, write_parameters(rig.folder / "nav2_params.yaml", JACKAL, has_map=False))
        rig.wait_until_active(localizer="robot_localization")  # The commander's word for none.
        rig.until(lambda: rig.track)
        commander, began, cpu = rig.commander, time.monotonic(), rig.cpu_time(*names)
        commander.goToPose(stamped(*barn.GOAL, barn.START[2], "odom"))

        def miss() -> float:
            return math.dist(rig.track[-1][:2], barn.GOAL)

        has_ended = rig.until(
            lambda: rig.contacts or miss() < barn.GOAL_RADIUS or rig.has_finished(), barn.PATIENCE
        )
        seconds, cpu = time.monotonic() - began, rig.cpu_time(*names) - cpu
        outcome = "arrived" if miss() < barn.GOAL_RADIUS else "gave up" if has_ended else "out of time"
        return Trip(length, "touched" if rig.contacts else outcome, seconds, miss(), cpu)


def run_barn(stack: str, count: int, folder: Path) -> list[Trip]:
    """The first of the official worlds."""
    kept = folder / f"barn_{stack}.json"
    trips = kept_trips(kept)
    for world, length, _ in barn.worlds()[::6][len(trips) : count]:
        keep(kept, trips, cross_barn(stack, world, length, folder))
    return trips[:count]


def random_legs(name: str, count: int) -> list[tuple[Array, Array, float]]:
    grid, rng = load_map(map_file(name)), np.random.default_rng(0)
    floor = Floor(grid.cells, grid.resolution, grid.origin[:2])
    legs, start = [], floor.start(rng, 0)
    for _ in range(count):
        goal, length = floor.random_goal(rng, start, PATH_LENGTHS[name][0], _LONGEST)
        legs.append((start, goal, length))
        start = goal
    return legs


def write_doors(path: Path) -> list[tuple[Array, Array, float]]:
    """A row of closed rooms, each with one door in a wall 0.1 m thick, and a slanting trip through each."""
    image = np.zeros((44, 2 + 42 * len(DOORS)), np.uint8)
    for number, width in enumerate(DOORS):
        room = image[2:-2, 2 + 42 * number :][:, :40]
        room[:19], room[21:], room[:, 14 : 14 + round(width / 0.05)] = 254, 254, 254
    Image.fromarray(image).save(path.with_suffix(".pgm"))
    keys = {
        "resolution": 0.05,
        "origin": [0.0, 0.0, 0.0],
        "negate": 0,
        "free_thresh": 0.2,
        "occupied_thresh": 0.65,
    }
    path.write_text(yaml.dump({"image": path.with_suffix(".pgm").name, **keys}))
    middles = 1.1 + 2.1 * np.arange(len(DOORS))
    return [(np.array([x + 0.4, 0.5, 1.57]), np.array([x - 0.4, 1.7, 1.57]), 1.5) for x in middles]


def figures(trips: list[Trip], others: list[Trip]) -> dict[str, object]:
    outcomes = Counter(trip.outcome for trip in trips)
    shared = [
        own for own, other in zip(trips, others, strict=True) if own.outcome == other.outcome == "arrived"
    ]
    return {
        "trips": len(trips),
        **{
            name: outcomes[name] for name in ("arrived", "touched", "false arrival", "gave up", "out of time")
        },
        "mean time where both arrived": f"{np.mean([trip.seconds for trip in shared] or np.nan):.1f} s",
        "median miss there": f"{np.median([trip.miss for trip in shared] or np.nan):.2f} m",
        "CPU, of one core": f"{sum(trip.cpu for trip in trips) / sum(trip.seconds for trip in trips):.0%}",
    }


def main() -> None:
    places = [*PATH_LENGTHS, "doors", "barn"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "maps", nargs="*", default=["tb3_sandbox", "depot", "doors", "barn"], help=", ".join(places)
    )
    parser.add_argument("--trips", type=int, default=100, help="on each map")
    parser.add_argument("--stacks", nargs="+", default=list(STACKS), choices=STACKS)
    parser.add_argument(
        "--folder", type=Path, required=True, help="keeps logs, and trips so as to go on later"
    )
    options = parser.parse_args()
    if not set(options.maps) <= set(places) or options.trips < 1:
        parser.error(f"the maps are {', '.join(places)}, and --trips must be 1 or more")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The stacks must not outlive this.
    folder = options.folder.absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for name in options.maps:
        if name == "barn":
            results = [run_barn(stack, options.trips, folder) for stack in options.stacks]
        else:
            path = folder / "doors.yaml" if name == "doors" else map_file(name)
            legs = write_doors(path) if name == "doors" else random_legs(name, options.trips)
            results = [run(stack, path, legs, folder) for stack in options.stacks]
        columns = [figures(trips, others) for trips, others in zip(results, results[::-1], strict=True)]
        rows = [[row, *(column[row] for column in columns)] for row in columns[0]]
        if name == "barn":
            scores = (
                np.mean(
                    [barn.score(trip.length, trip.seconds) * (trip.outcome == "arrived") for trip in trips]
                )
                for trips in results
            )
            rows.append(["mean score", *(f"{score:.3f}" for score in scores)])
        if name == "doors":
            rows = [[f"{width} m", *(each[at].outcome for each in results)] for at, width in enumerate(DOORS)]
        print_table([name, *options.stacks], rows)


if __name__ == "__main__":
    main()
