"""Two robots that hear each other's odometry swap places, and one decides among twenty people.

python -m benchmarks.validation.two_robots [--doors N] [--corridors N] [--crowds N] [--first N]
"""

import argparse
import math
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.common import independent, print_table
from mcmp_ros import Navigator, Settings
from mcmp_ros.mission.replanning import run_inline

crowds, lidars = independent("crowds"), independent("scanning_cases")
_PEOPLE, _SQUARE = 20, 12.0


def swaps(name: str, setting: Callable[[int], Any], seeds: range) -> list[object]:
    outcomes = []
    for seed in seeds:
        walls, places, delay = setting(seed)
        outcomes.append(last := crowds.swap(crowds.ROBOT, walls, places, seed, delay))
        if last.met or last.touched or not last.arrived:
            print(
                name, seed, last[:4], [list(each)[-1] for each in last.messages], file=sys.stderr, flush=True
            )
    counts = [sum(getattr(each, field) for each in outcomes) for field in ("arrived", "met", "touched")]
    times = np.percentile([each.time for each in outcomes], [50, 100])
    return [name, len(outcomes), *counts, "{:.0f}, {:.0f} s".format(*times)]


def wanderers(rng: np.random.Generator) -> Any:
    """Each goes from one random place in the square to the next, at a pace of its own."""
    walks = []
    for _ in range(_PEOPLE):
        places = rng.uniform(1, _SQUARE - 1, (40, 2))
        times = np.cumsum(np.linalg.norm(np.diff(places, axis=0, prepend=places[:1]), axis=1))
        walks.append(np.column_stack([times / rng.uniform(0.6, 1.5), places]))
    return crowds.Crowd.walking(*walks)


def decisions(seeds: range) -> list[list[object]]:
    """The CPU time of each step, with and without the searches for a new route, which the nodes run apart."""
    walls, whole, searching = lidars.walled(_SQUARE, _SQUARE), [], []
    for seed in seeds:
        navigator, searches = Navigator(Settings().updated(crowds.ROBOT), lidars.mapped(walls, 0.1)), {}

        def timed(job: Any, navigator: Navigator = navigator, searches: dict = searches) -> Any:
            clock, future = time.process_time(), run_inline(job)
            step = round(navigator._time / crowds.ROBOT["robot.dt"])
            searches[step] = searches.get(step, 0.0) + time.process_time() - clock
            return future

        navigator._mission._context.replanner._submit = timed
        ends, crowd = ((1.5, 1.5, math.pi / 4), (10.5, 10.5)), wanderers(np.random.default_rng(seed))
        trip = crowds.cross(crowds.ROBOT, walls, None, *ends, crowd, 5.0, seed, navigator=navigator)
        whole += trip.decisions
        searching += [searches.get(step, 0.0) for step in range(len(trip.decisions))]
    rows = [("a decision", np.subtract(whole, searching)), ("with the searches", whole)]
    return [
        [name, len(each), *(f"{1e3 * t:.1f} ms" for t in np.percentile(each, [50, 99, 100]))]
        for name, each in rows
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--doors", type=int, default=200)
    parser.add_argument("--corridors", type=int, default=40)
    parser.add_argument("--crowds", type=int, default=20, help="trips among twenty people")
    parser.add_argument("--first", type=int, default=0, help="seed")
    arguments = parser.parse_args()
    if arguments.crowds:
        titles = ["among 20 people", "steps", "median", "99%", "longest"]
        print_table(titles, decisions(range(arguments.first, arguments.first + arguments.crowds)))
    kinds = (
        ("door", crowds.door_swap, arguments.doors),
        ("corridor", crowds.corridor_swap, arguments.corridors),
    )
    rows = [
        swaps(name, kind, range(arguments.first, arguments.first + count))
        for name, kind, count in kinds
        if count
    ]
    print_table(["through", "swaps", "both arrived", "met", "touched a wall", "time: median, longest"], rows)


if __name__ == "__main__":
    main()
