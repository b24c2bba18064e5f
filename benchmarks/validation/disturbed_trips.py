"""Trips of a Navigator among flickering walls, false cells, people, lost odometry and a moving goal.

python -m benchmarks.validation.disturbed_trips [DISTURBANCE ...] [--trips N] [--drives D ...]
    [--alpha A] [--delay S]
"""

import argparse
from collections import Counter
from statistics import fmean
from typing import Any

from tqdm import tqdm

from benchmarks.common import independent, print_table
from mcmp_ros.sim.campaign import Outcome

DISTURBANCES = ("Flicker", "FalseCell", "Crossing", "LostOdometry", "Leader")
COLUMNS = (
    "disturbance", "drive", "trips", "untouched", "of those arrived", "disc touched (95% interval)", "spent",
    "most spent", "imposed", "stops", "switches", "latest start",
)  # fmt: skip


def row(name: str, drive: str, results: list[Any]) -> str:
    untouched = [each for each in results if not each.touched]
    outcome = Outcome(len(results), len(results) - len(untouched))
    low, high = outcome.interval()
    cells = (
        name, drive, len(results), len(untouched), sum(each.arrived for each in untouched),
        f"{outcome.collisions / outcome.episodes:.1%} ({low:.1%} to {high:.1%})",
        f"{fmean(each.spent for each in results):.2%}", f"{max(each.spent for each in results):.2%}",
        f"{fmean(each.imposed for each in results):.2%}", f"{fmean(each.stops for each in results):.2f}",
        f"{fmean(each.switches for each in results):.2f}", f"{max(each.set_off for each in results):.1f} s",
    )  # fmt: skip
    return "| " + " | ".join(map(str, cells)) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("disturbances", nargs="*", default=DISTURBANCES, help=", ".join(DISTURBANCES))
    parser.add_argument("--trips", type=int, help="default: 200, and 500 behind the leader")
    parser.add_argument("--drives", nargs="+", default=["omnidirectional", "unicycle"])
    parser.add_argument("--alpha", type=float, help="default: 0.01, and 0.1 behind the leader")
    parser.add_argument("--delay", type=float, default=0.0, help="simulated seconds that a search takes")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    trips = independent("disturbances")
    changes = {} if arguments.alpha is None else {"alpha": arguments.alpha}
    print_table(COLUMNS, [])
    failures: Counter[str] = Counter()
    for name in arguments.disturbances:
        count = arguments.trips or (500 if name == "Leader" else 200)
        for drive in arguments.drives:
            running = trips.trips(
                getattr(trips, name), drive, count, changes, arguments.delay, arguments.seed
            )
            results = list(tqdm(running, f"{name}, {drive}", count, leave=False, unit="trip", disable=None))
            print(row(name, drive, results), flush=True)
            failures.update(
                f"{name}, {drive}: {each.message}" for each in results if not (each.arrived or each.touched)
            )
    for failure, times in failures.items():
        print(f"{times} × {failure}")


if __name__ == "__main__":
    main()
