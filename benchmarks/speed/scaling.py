"""How time and memory grow at ten times the map's cells, the path's length and the samples."""

import math
import time
import tracemalloc
from collections.abc import Callable

import numpy as np

from benchmarks.common import print_table, scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.settings import Settings
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.world import World

_RESOLUTION = 0.05
_PITCH = 60  # Cells between pillars.

Job = Callable[[int], int]
"""Does all the work, offline and online, for a seed. Returns the size n that is being varied."""


def pillars(rows: int, columns: int) -> Grid:
    """A 1 m pillar somewhere in each 3 m square, whose lower and left edges stay free."""
    cells = np.zeros((rows, columns), np.int8)
    for row, column in np.ndindex(rows // _PITCH, columns // _PITCH):
        low, left = _PITCH * np.array([row, column]) + np.random.default_rng([row, column]).integers(
            22, 38, 2
        )
        cells[low : low + 20, left : left + 20] = 100
    return Grid(cells, _RESOLUTION)


def steps_across(grid: Grid, goal: list[float], seed: int) -> int:
    planner = Planner(Settings().updated({"planner.seed": seed}))
    return planner.plan(World.from_grid(grid), Query([0.6, 0.6], goal)).require()[0].steps


def by_cells(factor: int) -> Job:
    side = round(1200 * math.sqrt(factor))
    grid = pillars(side, side)

    def job(seed: int) -> int:
        steps_across(grid, [30.5, 21.5], seed)
        return grid.cells.size

    return job


def by_length(factor: int) -> Job:
    """The hall grows with the path."""
    grid = pillars(300, 620 * factor)
    return lambda seed: steps_across(grid, [30.0 * factor + 0.5, 12.5], seed)


def by_samples(factor: int) -> Job:
    case, samples = scenario("paper_si2_a"), 10_000 * factor

    def job(seed: int) -> int:
        planner = Planner(case.settings.updated({"planner.samples": samples, "planner.seed": seed}))
        planner.plan(case.world, Query(case.start, case.goal)).require()
        return samples

    return job


def measured(job: Job, repeats: int) -> tuple[int, float, float]:
    """The size, the median seconds, and the peak bytes that Python and NumPy allocate."""
    seconds = []
    for seed in range(repeats):
        began = time.perf_counter()
        job(seed)
        seconds.append(time.perf_counter() - began)
    tracemalloc.start()
    size, peak = job(0), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size, float(np.median(seconds)), peak


def report(repeats: int) -> bool:
    rows, verdicts = [], []
    for name, family in (("cells", by_cells), ("steps of the path", by_length), ("samples", by_samples)):
        small, large = (np.array(measured(family(factor), min(repeats, 7))) for factor in (1, 10))
        size, slower, larger = large / small
        allowed = size * math.log(large[0]) / math.log(small[0])
        verdicts.append(max(slower, larger) <= allowed)
        rows.append([
            f"{name}: {small[0]:,.0f} to {large[0]:,.0f}",
            f"{slower:.1f}×", f"{larger:.1f}×", f"{allowed:.1f}×",
            "yes" if verdicts[-1] else "NO",
        ])  # fmt: skip
    print_table(["n", "time", "memory", "n log n", "holds"], rows)
    return all(verdicts)
