"""`make bench`: the planner's times as multiples of Y, one FMT solve by OMPL, and the other speed figures."""

import argparse
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks.common import first_plan, map_names, print_table, scenario
from benchmarks.speed import processes, rare_events, scaling, table, worst_cases
from benchmarks.speed.table import first_query
from mcmp_ros.planning.planner import Planner
from mcmp_ros.risk.certify import path_estimator


def many_particles(seed: int) -> tuple[float]:
    case = scenario("paper_si2_a")
    path = first_plan(case, {}).require()[0].positions
    deviation = Planner(case.settings).model(2).lqg.deviation(len(path) - 1)
    began = time.perf_counter()
    path_estimator(case.world, path, deviation, 0.0, case.settings.alpha, (seed,)).extend(50_000)
    return (time.perf_counter() - began,)


def gains(run: Callable[[int], tuple[float, ...]], repeats: int) -> list[str]:
    seconds: dict[str, list[tuple[float, ...]]] = {"1": [], "2": []}
    for seed, threads in product(range(repeats), seconds):
        with patch.dict(os.environ, MCMP_THREADS=threads):
            seconds[threads].append(run(seed))
    return [f"{gain:.2f}×" for gain in np.median(seconds["1"], axis=0) / np.median(seconds["2"], axis=0)]


def second_core(repeats: int) -> bool:
    rows = []
    for name in ["paper_si2_a", "paper_di3", *(name for name in map_names() if "clutter" in name)]:
        rows.append([f"`{name}`", *gains(partial(first_query, scenario(name), {}), repeats)])
    rows.append(["50,000 particles on `paper_si2_a`", *gains(many_particles, repeats), ""])
    print_table(["gain from the second core", "online", "offline"], rows)
    return True


def ros_latency(repeats: int) -> bool:
    from benchmarks.speed.ros_latency import measure  # Only the last two parts need ROS.

    median, high = 1e3 * np.percentile(measure(repeats), [50, 95])
    print(f"\nGoal to path through ROS on the demo map: median {median:.0f} ms, p95 {high:.0f} ms.")
    return True


def node_load(repeats: int) -> bool:
    from benchmarks.speed.node_load import report

    return report(repeats)


PARTS: dict[str, Callable[[int], bool]] = {
    "yardstick": table.report,
    "worst": worst_cases.report,
    "rare": rare_events.report,
    "cores": second_core,
    "scaling": scaling.report,
    "processes": processes.report,
    "ros": ros_latency,
    "load": node_load,
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=15, help="seeds for each figure (default: 15)")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="run only these parts")
    arguments = parser.parse_args()
    Planner().warm_up()
    missed = [part for part in arguments.only if not PARTS[part](max(1, arguments.repeats))]
    print(f"\nA target is missed in: {', '.join(missed)}." if missed else "\nEvery target holds.")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
