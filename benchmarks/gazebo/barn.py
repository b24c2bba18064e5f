"""The Jackal in the BARN worlds, in Gazebo 11's physics, with its ray sensor and no map."""

import argparse
import json
import math
import signal
import sys
import time
from contextlib import closing
from dataclasses import asdict, dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from benchmarks.common import independent, print_table
from benchmarks.gazebo.navigator import Driver
from benchmarks.gazebo.server import Gazebo11
from benchmarks.validation.barn import GOAL, GOAL_RADIUS, PATIENCE, START, score, worlds
from mcmp_ros import Circle, Navigator, Settings, World
from mcmp_ros.errors import McmpError
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.sim.gazebo.sdf import world_sdf

cases = independent("scanning_cases")
JACKAL = Settings().updated(cases.JACKAL | {"alpha": 0.01})
# The base of gazebo/robot.sdf with a Jackal's mass, inertia, track and wheels. It keeps its two casters.
_BASE, _WHEEL_RADIUS, _TRACK = "link[@name='base_link']", 0.098, 0.376
_JACKAL_BASE = {
    f"{_BASE}/inertial/pose": "-0.02 0 0.07 0 0 0",
    f"{_BASE}/inertial/mass": 17.5,
    f"{_BASE}/inertial/inertia/ixx": 0.31,
    f"{_BASE}/inertial/inertia/iyy": 0.39,
    f"{_BASE}/inertial/inertia/izz": 0.45,
    f"{_BASE}/collision[@name='rear_caster']/pose": "-0.23 0 0.015 0 0 0",
    f"{_BASE}/collision[@name='front_caster']/pose": "0.23 0 0.0155 0 0 0",
    "link[@name='left_wheel']/pose": f"0 {_TRACK / 2} {_WHEEL_RADIUS} 0 0 0",
    "link[@name='right_wheel']/pose": f"0 {-_TRACK / 2} {_WHEEL_RADIUS} 0 0 0",
    "link[pose]/inertial/mass": 0.48,
    "link[pose]/inertial/inertia/*": 0.0024,
    "link[pose]/*/geometry/*/radius": _WHEEL_RADIUS,
    "joint/axis/limit/effort": 6.0,
    "plugin/wheel_radius": _WHEEL_RADIUS,
    "plugin/wheel_separation": _TRACK,
}
_ENDINGS = ("through", "touched", "gave up", "timed out")


@dataclass
class Run:
    """`time` is simulated, from the goal's sending. `drift` is the last error of the pose that was given.

    `cpu` is what this process, which is without Gazebo, spent on the run, and `slowest` on one step; s.
    """

    world: int
    ending: str = "timed out"
    message: str = ""
    time: float = 0.0
    score: float = 0.0
    risk_spent: float = 0.0
    drift: float = 0.0
    cpu: float = 0.0
    slowest: float = 0.0
    stops: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    track: list[Pose] = field(default_factory=list)


def jackal_sdf(world: World, start: Pose) -> str:
    """`world` with the Jackal, whose motors answer with its declared delay and lag."""
    robot = JACKAL.robot
    root = ElementTree.fromstring(
        world_sdf(world, start, robot.dt, outline=robot.outline, lidar=JACKAL.lidar, gazebo11=True)
    )
    (model,) = root.findall("world/model[@name='robot']")
    for path, value in _JACKAL_BASE.items():
        for element in model.findall(path):
            element.text = str(value)
    (plugin,) = model.findall("plugin")
    for name in ("delay", "lag"):
        ElementTree.SubElement(plugin, name).text = str(getattr(robot, name))
    return ElementTree.tostring(root, encoding="unicode")


def run(index: int, length: float, world: World, known: World, localiser: bool, seed: int) -> Run:
    """One trip through `world`, of which the navigator has the map `known`."""
    navigator, result, dt = Navigator(JACKAL, known), Run(index), JACKAL.robot.dt
    with closing(Gazebo11(jackal_sdf(world, Pose(*START)))) as gazebo:
        driver = Driver(gazebo, navigator, JACKAL, 1000 * seed + index, localiser)
        navigator.set_goal(GOAL)
        while result.ending == "timed out" and len(result.track) * dt < PATIENCE:
            before, was_driving, clock = gazebo.state.pose, navigator.phase == "driving", time.process_time()
            state = driver.step()
            spent = time.process_time() - clock
            result.cpu, result.slowest = result.cpu + spent, max(result.slowest, spent)
            result.track.append(state.pose)
            result.warnings = list(dict.fromkeys(result.warnings + navigator.warnings))
            if was_driving and navigator.phase == "waiting":
                result.stops.append(navigator.message)
            if state.touched:
                result.ending = "touched"
            elif math.dist(state.pose[:2], GOAL) <= GOAL_RADIUS:
                result.ending = "through"
            elif navigator.phase in ("arrived", "failed") and np.abs(state.twist).max() < 1e-3:
                result.ending = "gave up"
    result.time, result.drift = len(result.track) * dt, math.dist(driver.seen.position, before[:2])
    result.message, result.risk_spent = navigator.message, navigator.risk_spent
    if result.ending == "through":
        result.score = score(length, result.time)
    return result


def report(runs: list[Run]) -> None:
    endings, through = [run.ending for run in runs], [run.time for run in runs if run.ending == "through"]
    figures = {
        "worlds": len(runs),
        **{ending: endings.count(ending) for ending in _ENDINGS},
        "mean score": f"{np.mean([run.score for run in runs]):.3f}",
        "median time through": f"{np.median(through):.1f} s" if through else "",
        "sum of risk spent": f"{sum(run.risk_spent for run in runs):.2g}",
        "median drift": f"{np.median([run.drift for run in runs]):.2f} m",
        "CPU per simulated s": f"{sum(run.cpu for run in runs) / sum(run.time for run in runs):.2f} s",
        "median slowest step": f"{np.median([run.slowest for run in runs]):.2f} s",
    }
    print_table(list(figures), [list(figures.values())])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, nargs="+", help="their indices (default: the official 50)")
    parser.add_argument(
        "--pose",
        choices=("odometry", "localiser"),
        default="odometry",
        help="the drifting wheel odometry alone, or the truth with the declared localiser noise",
    )
    parser.add_argument("--map", action="store_true", help="give the navigator the cylinders")
    parser.add_argument("--seed", type=int, default=0, help="of the wheels' and the localiser's noise")
    parser.add_argument("--output", type=Path, default=Path("build/gazebo/barn.jsonl"), help="a line a run")
    parser.add_argument("--resume", action="store_true", help="skip the worlds that are saved in --output")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Gazebo must not outlive this.
    courses = {index: (length, cylinders) for index, length, cylinders in worlds()}
    chosen = arguments.worlds or list(courses)[::6]
    if missing := set(chosen) - set(courses):
        parser.error(f"There is no world {min(missing)}.")
    if arguments.seed < 0:
        parser.error("--seed must not be negative.")
    saved = arguments.output
    saved.parent.mkdir(parents=True, exist_ok=True)
    lines = saved.read_text().splitlines() if arguments.resume and saved.exists() else []
    runs = {values["world"]: Run(**values) for values in map(json.loads, lines)}
    with saved.open("a" if lines else "w", buffering=1) as results:
        for index in (index for index in chosen if index not in runs):
            length, cylinders = courses[index]
            world = World.from_shapes([[-4.5, 0], [0, 14]], [Circle(c[:2], c[2]) for c in cylinders])
            known = world if arguments.map else cases.no_map(-6.5, -1.0, 2.0, 15.0)
            last = runs[index] = run(
                index, length, world, known, arguments.pose == "localiser", arguments.seed
            )
            print(json.dumps(asdict(last)), file=results)
            summary = f"{last.ending} after {last.time:.1f} s and {len(last.stops)} stops, {last.score:.3f}."
            print(f"{index}: {summary} {last.message}", file=sys.stderr, flush=True)
    report([runs[index] for index in chosen])


if __name__ == "__main__":
    try:
        main()
    except McmpError as error:
        sys.exit(str(error))
