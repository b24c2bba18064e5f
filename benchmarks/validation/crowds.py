"""A robot crosses recorded streets, with its prediction fitted on the other half of the recordings.

python -m benchmarks.validation.crowds [--scenes NAME ...] [--robots NAME ...] [--crossings N] [--folder DIR]
"""

import argparse
import json
import math
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import SHARED, independent, interval, print_table
from mcmp_ros import Navigator, Settings
from mcmp_ros.calibration.movers import fit_gaussian, fit_movers, prediction_errors

crowds, lidars = independent("crowds"), independent("scanning_cases")
_HALVES = ("biwi_hotel", "crowds_zara02"), ("crowds_zara01", "crowds_zara03")
SCENES = (*_HALVES[0], *_HALVES[1])
ROBOTS = ("5%", "1%", "lidar 5%", "Gaussian 5%", "Gaussian 1%", "stop at 0.5 m", "stop at 1.0 m", "blind")
_FRAME = 0.04  # s
_LENGTH, _WALLS = 8.0, 4.0  # m: of a crossing, and from the people to the walls around them
_PATIENCE = 150.0  # s
_ROBOT = crowds.ROBOT | {"mission.retry_time": _PATIENCE}  # Recorded people may stand on it for a minute.


@cache
def tracks_of(scene: str) -> dict[float, tuple[Any, Any]]:
    path = SHARED / "pedestrians" / f"{scene}.txt"
    if not path.exists():
        raise SystemExit(f"The recording is not in {path}.")
    frames, names, x, y = np.loadtxt(path).T
    return {name: (_FRAME * frames[names == name], (x + 1j * y)[names == name]) for name in np.unique(names)}


class Street:
    """Crossings pass through the middle half of where people walk, within 45° of straight across."""

    def __init__(self, scene: str) -> None:
        self.crowd = crowds.Crowd(tracks_of(scene))
        self._times, places = map(np.concatenate, zip(*tracks_of(scene).values(), strict=True))
        low = complex(places.real.min(), places.imag.min()) - _WALLS * (1 + 1j)
        self.crowd.tracks = {name: (times, each - low) for name, (times, each) in self.crowd.tracks.items()}
        places = places - low
        self.walls = lidars.walled(places.real.max() + _WALLS, places.imag.max() + _WALLS)
        self.world = lidars.mapped(self.walls, 0.1)
        self._middle = np.percentile([places.real, places.imag], [25, 75], axis=1)
        self._across = 0.0 if np.ptp(places.real) < np.ptp(places.imag) else math.pi / 2

    def crossing(self, seed: int) -> tuple[tuple[float, float, float], tuple[float, float], float]:
        """The start, the goal and the time. It is that of a random sample, so busy times come more often."""
        rng = np.random.default_rng(seed)
        middle = complex(*rng.uniform(*self._middle))
        yaw = self._across + math.pi * (rng.integers(2) + rng.uniform(-0.25, 0.25))
        start, goal = (middle + side * _LENGTH / 2 * np.exp(1j * yaw) for side in (-1, 1))
        time = rng.choice(self._times[self._times < self._times.max() - 30.0]) - 5.0
        return (start.real, start.imag, yaw), (goal.real, goal.imag), float(time)


class StopsWithin(Navigator):
    """It stops while a mover is within `distance` of its body, in any direction."""

    def __init__(self, values: dict[str, Any], world: Any, distance: float) -> None:
        super().__init__(Settings().updated(values), world)
        self._values, self._distance, self._is_near = values, distance, False

    def observe_pose(self, time: float, pose: Any, twist: Any) -> None:
        super().observe_pose(time, pose, twist)
        self._pose, self._is_near = pose, False

    def observe_mover(self, time: float, name: Any, position: Any, velocity: Any, radius: Any = None) -> None:
        self._is_near |= (
            crowds.gaps_to(self._values, self._pose, complex(*position)) < radius + self._distance
        )

    def step(self, time: float) -> tuple[float, float, float]:
        if self._is_near and self._mission.active:
            self._mission.interrupt("Somebody is near.", time)
            self._mission._context.trip.retries.search_now(time + self._settings.robot.dt)
        return super().step(time)


def values_of(robot: str, scene: str) -> dict[str, Any]:
    if not robot.endswith("%"):
        return _ROBOT | {"movers.alpha": 0.0}
    others = next(half for half in _HALVES if scene not in half)
    errors = prediction_errors(track for other in others for track in tracks_of(other).values())
    values = _ROBOT | (fit_gaussian if robot.startswith("Gaussian") else fit_movers)(errors)
    values["movers.alpha"] = float(robot.split()[-1].rstrip("%")) / 100
    return values | crowds.LIDAR if robot.startswith("lidar") else values


def run(robot: str, scene: str, seeds: range, folder: Path | None) -> list[dict[str, Any]]:
    """With a folder, crossings are kept there and not run again."""
    street, values = Street(scene), values_of(robot, scene)
    kept = folder and folder / f"{scene} {robot}.jsonl"
    lines = kept.read_text().splitlines() if kept and kept.exists() else []
    results = {each["seed"]: each for each in map(json.loads, lines)}
    for seed in (seed for seed in seeds if seed not in results):
        start, goal, time = street.crossing(seed)
        simple = (
            StopsWithin(values, street.world, float(robot.split()[2])) if robot.startswith("stop") else None
        )
        trip = crowds.cross(
            values, street.walls, street.world, start, goal, street.crowd, time, seed, _PATIENCE, simple
        )
        results[seed] = {"seed": seed} | {name: getattr(trip, name) for name in trip._fields[:7]}
        results[seed]["warned"] = any("less predictable" in text for text in trip.messages)
        if (trip.hit or not trip.arrived) and robot.endswith("%"):
            print(scene, robot, results[seed], file=sys.stderr, flush=True)
        if kept:
            with kept.open("a") as file:
                print(json.dumps(results[seed]), file=file)
    return [results[seed] for seed in seeds]


def empty_time() -> float:
    street = Street(SCENES[0])
    start, goal, _ = street.crossing(0)
    return float(crowds.cross(crowds.ROBOT, street.walls, street.world, start, goal, crowds.Crowd({})).time)


def row_of(results: list[dict[str, Any]], empty: float) -> list[object]:
    arrived, hit, ambushed, bumped, warned = (
        sum(each[name] for each in results) for name in ("arrived", "hit", "ambushed", "bumped", "warned")
    )
    times = [each["time"] / empty if each["arrived"] else math.inf for each in results]
    return [
        len(results), interval(hit, len(results)), f"{np.mean([each['risk_spent'] for each in results]):.2%}",
        f"{arrived / len(results):.1%}",
        "{:.2f}, {:.2f}".format(*np.percentile(times, [50, 90], method="higher")),
        f"{ambushed / len(results):.1%}", f"{bumped / len(results):.0%}", warned,
    ]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", nargs="+", default=SCENES, choices=SCENES)
    parser.add_argument(
        "--robots",
        nargs="+",
        default=ROBOTS,
        choices=ROBOTS,
        metavar="NAME",
        help=", ".join(ROBOTS).replace("%", "%%"),
    )
    parser.add_argument("--crossings", type=int, default=500, help="of each scene")
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--folder", type=Path, help="keeps finished crossings, and does not run them again")
    arguments = parser.parse_args()
    if arguments.folder:
        arguments.folder.mkdir(parents=True, exist_ok=True)
    seeds, empty, rows = range(arguments.first, arguments.first + arguments.crossings), empty_time(), []
    for robot in arguments.robots:
        results = {scene: run(robot, scene, seeds, arguments.folder) for scene in arguments.scenes}
        results["all"] = [each for group in results.values() for each in group]
        rows += [[robot, scene, *row_of(group, empty)] for scene, group in results.items()]
    titles = ["robot", "scene", "crossings", "contact in motion", "risk spent", "arrived"]
    titles += [f"time over {empty:.1f} s: median, 90%", "track began too near", "walked into at rest"]
    print_table([*titles, "warned"], rows)


if __name__ == "__main__":
    main()
