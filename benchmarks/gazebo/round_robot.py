"""The round robot on a gz-sim that runs freely, with its missions told apart by whether commands came late.

sh .ci/isolated python -m benchmarks.gazebo.round_robot [--missions N] [--stall S] [--output DIR]
"""

import argparse
import signal
import threading
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
from tqdm import tqdm

from benchmarks.common import ROOT, interval, print_table
from benchmarks.gazebo.campaign import launched
from benchmarks.gazebo.trips import Outcome, random_trip, six_rooms, with_values
from mcmp_ros import Grid, World
from mcmp_ros.files.map_file import save_map
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.footprint import Footprint

_CHANGES = {"alpha": 0.1, "use_final_approach_orientation": True}
_TURN = 0.02  # s that a starved tracker runs at a time
_LOADED = 120e6  # bytes, which a tracker has once it has started


def figures(world: World, robot: RobotSettings, outcomes: list[Outcome]) -> list[object]:
    touched = sum(world.collides(each.track[:, :2], robot.planning_radius) for each in outcomes)
    errors, variances = (np.vstack([getattr(o, name) for o in outcomes]) for name in ("errors", "variances"))
    ratios = np.sqrt(np.mean(errors**2, 0) / np.mean(variances, 0))
    return [
        interval(touched, len(outcomes)),
        f"{np.mean([each.risk_spent for each in outcomes]):.1%}",
        sum(each.contact for each in outcomes),
        sum(each.ending in ("failed", "timeout") for each in outcomes),
        "{:.2f}, {:.2f}".format(*ratios),
    ]


def stall_tracker(longest: float, ending: threading.Event) -> None:
    """Starve it as a busy machine would: it runs for a moment, between stops of up to `longest` seconds."""
    rng = np.random.default_rng(0)
    while not ending.wait(0.5):
        with suppress(psutil.Error):
            for child in psutil.Process().children(recursive=True):
                is_tracker = any(word.endswith(("/tracker", "nodes.tracker")) for word in child.cmdline())
                while is_tracker and child.memory_info().rss > _LOADED and not ending.wait(_TURN):
                    child.suspend()
                    ending.wait(rng.uniform(0, longest))
                    child.resume()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--missions", type=int, default=150, help="those saved in --output count")
    parser.add_argument("--output", type=Path, default=Path("build/gazebo"))
    parser.add_argument(
        "--stall", type=float, default=0.0, help="stop the tracker for up to this at a time, s"
    )
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Gazebo and the nodes must not outlive this.
    arguments.output.mkdir(parents=True, exist_ok=True)
    stem, grid = arguments.output / "round_robot", Grid(six_rooms().cells, 0.08)  # Its doors take the disc.
    map_file, saved = arguments.output / "wide_rooms.yaml", stem.with_suffix(".jsonl")
    save_map(grid, map_file)
    parameters = with_values(ROOT / "test/gazebo/round_robot.yaml", _CHANGES, stem.with_suffix(".yaml"))
    world, robot = World.from_grid(grid), load_parameters(parameters)[0].robot
    lines = saved.read_text().splitlines() if saved.exists() else []
    outcomes = [Outcome.from_json(line) for line in lines[: arguments.missions]]
    with ExitStack() as cleanup, saved.open("a", buffering=1) as results:
        drive = launched(map_file, parameters, stem.with_suffix(".log"), cleanup)
        if arguments.stall:
            ending = threading.Event()
            cleanup.callback(ending.set)
            threading.Thread(target=stall_tracker, args=(arguments.stall, ending)).start()
        for number in tqdm(range(len(outcomes), arguments.missions), unit="mission"):
            outcomes.append(drive(random_trip(world, Footprint.disc(0.35), 0, number)))
            print(outcomes[-1].to_json(), file=results)

    late = [each for each in outcomes if any("reach Gazebo" in text for text in each.warnings)]
    groups = {"all": outcomes, "warned of late commands": late}
    groups["the others"] = [each for each in outcomes if not any(each is other for other in late)]
    print_table(
        ["missions", "disc touched", "risk spent", "body touched", "gave up", "RMS error / predicted"],
        [[name, *figures(world, robot, group)] for name, group in groups.items() if group],
    )


if __name__ == "__main__":
    main()
