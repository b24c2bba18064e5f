"""`make bench`: the planner's times as multiples of Y, one FMT solve by OMPL, and the other speed figures."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

from benchmarks import processes, rare_events, scaling
from benchmarks.common import PAPER, first_plan, map_names, print_table, scenario
from benchmarks.yardstick import Yardstick
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.risk.certify import certify, path_estimator
from mcmp_ros.world.world import World

OFFLINE_TARGET = 30.0


@dataclass(frozen=True)
class Work:
    """`run(seed)` returns online seconds, and offline seconds where they are apart. `target` is in Y."""

    name: str
    target: float
    run: Callable[[int], tuple[float, ...]]


def first_query(case: Scenario, refine: bool, seed: int) -> tuple[float, float]:
    began = time.perf_counter()
    if case.world.grid is not None:  # Indexing the map is offline work too.
        case = replace(case, world=World.from_grid(case.world.grid))
    indexing = time.perf_counter() - began
    plan = first_plan(case, {"planner.seed": seed, "planner.refine": refine})
    plan.require()
    return plan.online_s, plan.offline_s + indexing


def recertify(case: Scenario, seed: int) -> tuple[float]:
    settings = case.settings.updated({"planner.seed": seed})
    planner, radius = Planner(settings), settings.robot.planning_radius
    positions = planner.plan(case.world, Query(case.start, case.goal)).require()[0].positions
    began = time.perf_counter()
    certify(case.world, positions, planner.lqg(2), radius=radius, alpha=settings.alpha, seed=seed)
    return (time.perf_counter() - began,)


def replan(case: Scenario, seed: int) -> tuple[float]:
    """From the changed cells to the new certificate, after a 0.6 m box lands somewhere on the path."""
    planner, query = Planner(case.settings.updated({"planner.seed": seed})), Query(case.start, case.goal)
    positions, grid = planner.plan(case.world, query).require()[0].positions, case.world.grid
    assert grid is not None
    place = positions[int(len(positions) * np.random.default_rng(seed).uniform(0.2, 0.8))]
    (left, bottom), (right, top) = grid.to_cells(place + np.array([[-0.3], [0.3]])).astype(int)
    cells = grid.cells.copy()
    cells[bottom:top, left:right] = 100
    began = time.perf_counter()
    planner.plan(World.from_grid(replace(grid, cells=cells)), query).require()
    return (time.perf_counter() - began,)


def works() -> Iterator[Work]:
    yield Work("`paper_si2_a`, `--no-refine`", 0.5, partial(first_query, scenario("paper_si2_a"), False))
    for name in PAPER:
        yield Work(f"`{name}`", 4.0 if "_di" in name else 1.5, partial(first_query, scenario(name), True))
    for name in (maps := map_names()):
        yield Work(f"`{name}`", 3.0, partial(first_query, scenario(name), True))
    if "map_warehouse" in maps:
        warehouse = scenario("map_warehouse")
        yield Work("re-certifying on `map_warehouse`", 0.2, partial(recertify, warehouse))
        yield Work("replan after a map change there", 3.0, partial(replan, warehouse))


def against_yardstick(repeats: int) -> bool:
    yardstick, planned = Yardstick(), list(works())
    seconds: dict[Work, list[tuple[float, ...]]] = {work: [] for work in planned}
    for seed in tqdm(range(repeats), "Against OMPL", leave=False, disable=None):
        yardstick.measure(3)
        for work in planned:
            seconds[work].append(work.run(seed))
    unit, rows, verdicts = float(np.median(yardstick.seconds)), [], []
    for work in planned:
        (online, *offline), (online_95, *offline_95) = np.percentile(seconds[work], [50, 95], axis=0) / unit
        verdicts.append(online <= work.target and max(offline, default=0) <= OFFLINE_TARGET)
        rows.append([
            work.name, f"{1e3 * online * unit:.0f}", f"{online:.2f}", f"{online_95:.2f}", work.target,
            f"{offline[0]:.1f} ({offline_95[0]:.1f})" if offline else "", "yes" if verdicts[-1] else "NO",
        ])  # fmt: skip
    print(f"\nY = {1e3 * unit:.1f} ms, over {len(yardstick.seconds)} solves. {repeats} seeds a row.")
    offline_title = f"offline median (p95), Y; at most {OFFLINE_TARGET:g}"
    print_table(["work", "median, ms", "median, Y", "p95, Y", "at most, Y", offline_title, "holds"], rows)
    return all(verdicts)


def many_particles(seed: int) -> tuple[float]:
    case = scenario("paper_si2_a")
    path = first_plan(case, {}).require()[0].positions
    deviation = Planner(case.settings).lqg(2).deviation(len(path) - 1)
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
        rows.append([f"`{name}`", *gains(partial(first_query, scenario(name), True), repeats)])
    rows.append(["50,000 particles on `paper_si2_a`", *gains(many_particles, repeats), ""])
    print_table(["gain from the second core", "online", "offline"], rows)
    return True


def ros_latency(repeats: int) -> bool:
    from benchmarks.ros_latency import measure  # Only this part needs ROS.

    median, high = 1e3 * np.percentile(measure(repeats), [50, 95])
    print(f"\nGoal to path through ROS on the demo map: median {median:.0f} ms, p95 {high:.0f} ms.")
    return True


PARTS: dict[str, Callable[[int], bool]] = {
    "yardstick": against_yardstick,
    "rare": rare_events.report,
    "cores": second_core,
    "scaling": scaling.report,
    "processes": processes.report,
    "ros": ros_latency,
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
