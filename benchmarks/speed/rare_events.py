"""The time to a 5% relative error, against plain Monte Carlo in the same compiled kernels."""

import time
from dataclasses import replace

import numpy as np

from benchmarks.common import first_plan, print_table, scenario
from mcmp_ros.arrays import Floats
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.risk.certify import RELATIVE_ERROR, path_estimator
from mcmp_ros.risk.estimator import Estimate, Mode
from mcmp_ros.world.shapes import Box
from mcmp_ros.world.world import World

_MOST_PLAIN_PARTICLES = 6_000_000


def to_five_percent(
    case: Scenario, path: Floats, level: float, mode: Mode, seed: int
) -> tuple[float, Estimate]:
    """Seconds from the path to the estimate, which is less precise only if the particles ran out."""
    lqg = Planner(case.settings).model(2).lqg
    began = time.perf_counter()
    estimator = path_estimator(case.world, path, lqg.deviation(len(path) - 1), 0.0, level, (seed,), mode)
    wanted = 500.0
    while True:
        estimate = estimator.extend(wanted)
        risk, count = estimate.probability, estimate.particles
        shortfall = (estimate.standard_error / (RELATIVE_ERROR * risk)) ** 2 if risk else np.inf
        if shortfall <= 1 or count >= _MOST_PLAIN_PARTICLES:
            return time.perf_counter() - began, estimate
        wanted = min(count * min(1.02 * shortfall, 4.0), _MOST_PLAIN_PARTICLES)


def report(repeats: int) -> bool:
    # The paper's first robot, on a slalom with room enough for any of the probabilities.
    walls = [Box([0.3, -1.0], [0.4, 0.6]), Box([0.6, 0.4], [0.7, 2.0])]
    case, rows = replace(scenario("paper_si2_a"), world=World.from_shapes([[0, 1], [0, 1]], walls)), []
    for level in (1e-2, 1e-4, 1e-6):
        path = first_plan(case, {"alpha": 1.2 * level, "planner.refine": False}).require()[0].positions
        runs = [to_five_percent(case, path, level, Mode.CONDITIONED, seed) for seed in range(repeats)]
        ours = np.median([seconds for seconds, _ in runs])
        risk = np.mean([estimate.probability for _, estimate in runs])
        plain, estimate = to_five_percent(case, path, level, Mode.PLAIN, 0)
        extrapolated = estimate.particles >= _MOST_PLAIN_PARTICLES
        if extrapolated:
            plain *= (1 - risk) / (risk * RELATIVE_ERROR**2) / estimate.particles
        rows.append([
            f"{risk:.1e}", f"{1e3 * ours:.1f} ms", f"{plain:.3g} s" + " (extrapolated)" * extrapolated,
            f"{plain / ours:,.0f}×",
        ])  # fmt: skip
    print_table(["probability", "to 5% error", "plain Monte Carlo", "gain"], rows)
    return True
