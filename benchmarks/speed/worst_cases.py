"""The planner's longest times: every query in the mazes, and refusals on the maps. Roadmaps are included."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from benchmarks.common import SHARED, map_names, print_table, scenario
from benchmarks.speed.table import as_unicycle
from benchmarks.speed.yardstick import Yardstick
from mcmp_ros import Grid, Plan, Planner, Query, Settings, World
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.world.polyline import arc_lengths

MAZE_TARGET, REFUSAL_TARGET = 20.0, 4.0  # Y
_WIDTHS, _ALPHAS = (1.0, 1.5, 2.5), (1e-2, 1e-4, 1e-6)


def cold_plan(grid: Grid, settings: Settings, query: Query) -> tuple[Plan, float]:
    """From the map's cells, with a new planner."""
    began = time.perf_counter()
    plan = Planner(settings).plan(World.from_grid(grid), query)
    return plan, time.perf_counter() - began


def maze(path: Path) -> tuple[Grid, list[tuple[Query, float]]]:
    """Its cells are 1 m. Each query comes with its 8-connected optimum."""
    cells = np.array([[cell != "." for cell in line] for line in path.read_text().splitlines()[4:]])
    rows = np.loadtxt(f"{path}.scen", skiprows=1, usecols=range(4, 9))
    queries = [(Query(row[:2] + 0.5, row[2:4] + 0.5), row[4]) for row in rows]
    return Grid(cells * np.int8(100), 1.0), queries


def hard_queries(case: Scenario, robot: dict[str, Any], count: int) -> Iterator[tuple[Settings, Query]]:
    """Between random places where the body fits, for bodies up to 2.5 times as wide, and small alphas."""
    rng, world = np.random.default_rng(0), case.world
    for number in range(count):
        width, alpha = _WIDTHS[number % 3], _ALPHAS[number // 3 % 3]
        radius = width * case.settings.robot.radius
        body = {key: np.multiply(robot[key], width).tolist() for key in robot.keys() & {"robot.footprint"}}
        points = rng.uniform(*world.bounds.T, (5000, 2))
        ends = points[world.clearance(points, 2 * radius) > radius][:2]
        yield case.settings.updated({"robot.radius": radius} | robot | body), Query(*ends, alpha=alpha)


def _row(name: str, seconds: list[float], unit: float, target: float, remark: str) -> list[object]:
    median, worst = np.percentile(seconds or [0.0], [50, 100]) / unit
    verdict = "yes" if worst <= target else "NO"
    return [name, len(seconds), f"{median:.1f}", f"{worst:.1f}", f"{target:g}", verdict, remark]


def report(repeats: int) -> bool:
    yardstick, measured = Yardstick(), []
    for path in sorted(SHARED.glob("mazes/*.map")):
        yardstick.measure(5)
        grid, queries = maze(path)
        seconds, ratios = [], []
        for query, optimum in tqdm(queries, path.stem, leave=False, disable=None):
            plan, took = cold_plan(grid, Settings(), query)
            seconds.append(took)
            ratios.append(arc_lengths(plan.require()[0].positions)[-1] / optimum)
        remark = f"{np.median(ratios):.3f} of the grid's optimum, at most {max(ratios):.3f}"
        measured.append((f"`{path.stem}`", seconds, MAZE_TARGET, remark))
    for kind in ("disc", "unicycle"):
        seconds, statuses = [], Counter[str]()
        for name in tqdm(map_names(), f"Refusals, {kind}", leave=False, disable=None):
            yardstick.measure(3)
            case = scenario(name)
            for settings, query in hard_queries(
                case, as_unicycle(case) if kind == "unicycle" else {}, 2 * repeats
            ):
                plan, took = cold_plan(case.world.grid, settings, query)
                if plan.trajectory is None:
                    seconds.append(took)
                    statuses[str(plan.status)] += 1
        remark = ", ".join(f"{count} `{status}`" for status, count in statuses.most_common())
        measured.append((f"refusals, {kind}", seconds, REFUSAL_TARGET, remark))
    rows = [_row(name, seconds, yardstick.unit, *rest) for name, seconds, *rest in measured if seconds]
    print_table(["work", "queries", "median, Y", "longest, Y", "target, Y", "holds", ""], rows)
    return all("NO" not in row for row in rows)
