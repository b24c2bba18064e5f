"""The planner's usual times, as multiples of Y, and a compiled grid A* beside them."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyastar2d
from scipy.ndimage import distance_transform_edt
from tqdm import tqdm

from benchmarks.common import PAPER, first_plan, map_names, print_table, scenario
from benchmarks.speed.yardstick import Yardstick
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.risk.certify import certify
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.world import World

OFFLINE_TARGET = 30.0
TAIL = 1.5  # times a row's target, for its 95th percentile
SLACK = {"planner.slack": 0.02}
_ASTAR_MARGIN = 0.12  # m beyond the radius


@dataclass(frozen=True)
class Work:
    """`run(seed)` returns online seconds, and offline seconds where they are apart. `target` is in Y."""

    name: str
    target: float
    run: Callable[[int], tuple[float, ...]]


def as_unicycle(case: Scenario) -> dict[str, Any]:
    """A rectangle within the scenario's disc, with its speed, and the errors and lidar of a small base."""
    ahead, aside = case.settings.robot.radius * np.array([0.8, 0.6])
    return SLACK | {
        "robot.model": "unicycle",
        "robot.footprint": [[ahead, aside], [-ahead, aside], [-ahead, -aside], [ahead, -aside]],
        "robot.max_speed": 0.7, "robot.max_acceleration": 2.5, "robot.max_turn_rate": 2.84, "robot.lag": 0.05,
        "noise.process": 1e-4, "noise.heading": 4e-4, "noise.scale": 0.02, "noise.measurement": 1e-5,
        "noise.initial": 4e-4, "noise.bias": 0.08, "noise.yaw_bias": 0.04,
        "lidar.range": 12.0, "lidar.period": 0.2, "tracking.state_weight": 1.0,
    }  # fmt: skip


def first_query(case: Scenario, changes: dict[str, Any], seed: int) -> tuple[float, float]:
    began = time.perf_counter()
    if case.world.grid is not None:  # Indexing the map is offline work too.
        case = replace(case, world=World.from_grid(case.world.grid))
    indexing = time.perf_counter() - began
    plan = first_plan(case, {"planner.seed": seed} | changes)
    plan.require()
    return plan.online_s, plan.offline_s + indexing


def recertify(case: Scenario, seed: int) -> tuple[float]:
    settings = case.settings.updated({"planner.seed": seed})
    planner, radius = Planner(settings), settings.robot.planning_radius
    positions = planner.plan(case.world, Query(case.start, case.goal)).require()[0].positions
    began = time.perf_counter()
    certify(case.world, positions, planner.model(2).lqg, radius=radius, alpha=settings.alpha, seed=seed)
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
    plain = {"planner.refine": False}
    yield Work("`paper_si2_a`, `--no-refine`", 0.2, partial(first_query, scenario("paper_si2_a"), plain))
    for name in PAPER:
        yield Work(f"`{name}`", 1.5 if "_di" in name else 0.75, partial(first_query, scenario(name), {}))
    cases = {name: scenario(name) for name in map_names()}
    for name, case in cases.items():
        yield Work(f"`{name}`", 0.5, partial(first_query, case, {}))
    for name, case in cases.items():
        yield Work(f"`{name}`, slack", 1.0, partial(first_query, case, SLACK))
    for name, case in cases.items():
        yield Work(f"`{name}`, unicycle", 3.0, partial(first_query, case, as_unicycle(case)))
    if warehouse := cases.get("map_warehouse"):
        yield Work("re-certifying on `map_warehouse`", 0.2, partial(recertify, warehouse))
        yield Work("replan after a map change there", 3.0, partial(replan, warehouse))


def grid_astar(case: Scenario) -> tuple[float, float, float]:
    """Seconds to inflate the map and to search it, and the length of the 8-connected path."""
    grid, began = case.world.grid, time.perf_counter()
    room = (distance_transform_edt(~case.world.blocked) - 0.5) * grid.resolution
    weights = np.where(room > case.settings.robot.radius + _ASTAR_MARGIN, 1, np.inf).astype(np.float32)
    inflated = time.perf_counter()
    start, goal = grid.to_cells(np.array([case.start, case.goal])).astype(int)[:, ::-1]
    cells = pyastar2d.astar_path(weights, start, goal, allow_diagonal=True)
    searched = time.perf_counter()
    length = math.nan if cells is None else arc_lengths(cells * grid.resolution)[-1]
    return inflated - began, searched - inflated, length


def beside_astar(unit: float, ours: dict[str, float], repeats: int) -> None:
    rows = []
    for name in map_names():
        case = scenario(name)
        inflating, searching, length = np.median([grid_astar(case) for _ in range(repeats)], axis=0)
        rows.append([
            f"`{name}`", f"{searching / unit:.2f} ({inflating / unit:.1f})", f"{length:.1f}",
            f"{ours[f'`{name}`']:.2f}", f"{first_plan(case, {}).cost:.1f}",
        ])  # fmt: skip
    print_table(["scenario", "A*, Y (inflating)", "its path, m", "ours, Y", "our path, m"], rows)


def report(repeats: int) -> bool:
    yardstick, planned = Yardstick(), list(works())
    seconds: dict[Work, list[tuple[float, ...]]] = {work: [] for work in planned}
    for seed in tqdm(range(repeats), "Against OMPL", leave=False, disable=None):
        yardstick.measure(3)
        for work in planned:
            seconds[work].append(work.run(seed))
    unit, rows, verdicts, medians = yardstick.unit, [], [], {}
    for work in planned:
        (online, *offline), (online_95, *_) = np.percentile(seconds[work], [50, 95], axis=0) / unit
        is_fast = online <= work.target and online_95 <= TAIL * work.target
        verdicts.append(is_fast and max(offline, default=0) <= OFFLINE_TARGET)
        medians[work.name] = online
        rows.append([
            work.name, f"{online:.2f}", f"{online_95:.2f}", f"{work.target:g}",
            f"{offline[0]:.1f}" if offline else "", "yes" if verdicts[-1] else "NO",
        ])  # fmt: skip
    print(f"\nY = {1e3 * unit:.1f} ms, over {len(yardstick.seconds)} solves. {repeats} seeds a row.")
    print_table(["work", "median, Y", "p95, Y", "target, Y", "offline, Y", "holds"], rows)
    beside_astar(unit, medians, min(repeats, 5))
    return all(verdicts)
