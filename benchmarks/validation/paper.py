"""`make table`: the paper's Table 1 with and without refinement, and its two figures."""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from tqdm import tqdm

from benchmarks.common import PAPER, independent, print_table, scenario
from benchmarks.validation import paper_figures
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.risk.approximations import approximations

EFFORT = ("offline, s", "online planning, s", "Monte Carlo, s", "points", "bisections", "particles")
RESULTS = ("cost", "CP, %", "additive, %", "multiplicative, %", "conditional, %")
_DIGITS = (2, 3, 3, 1, 1, 0, 3, 2, 2, 2, 2)
# Table 1 of Janson, Schmerling and Pavone (2015), in the order of those columns: each mean and deviation.
PUBLISHED = {
    "paper_si2_a": "0.25 0.03 1.25 0.24 2.64 0.83 102.5 0.8 6.3 1.5 2085 686 "
    "1.47 0.00 1.01 0.06 22.67 2.39 20.35 1.92 2.04 0.20",
    "paper_si2_b": "0.27 0.04 2.48 0.77 4.65 1.70 116.5 0.7 13.3 4.4 2955 1052 "
    "1.69 0.01 1.00 0.06 12.88 3.72 12.10 2.97 1.37 0.26",
    "paper_si3": "0.35 0.03 1.95 0.76 3.00 0.89 83.6 1.4 6.3 3.1 1667 764 "
    "1.28 0.03 1.00 0.06 47.48 7.98 38.84 5.51 2.15 0.23",
    "paper_di2": "6.64 0.14 2.86 0.98 5.82 2.33 107.7 6.0 8.6 2.9 2383 952 "
    "7.20 0.43 0.67 0.27 15.04 8.97 13.78 7.59 1.39 0.68",
    "paper_di3": "20.90 1.11 6.27 2.40 7.45 3.75 71.7 10.8 7.8 3.3 2117 938 "
    "9.97 1.61 0.66 0.33 12.26 5.88 11.68 5.43 0.59 0.32",
}


def runs(case: Scenario, refine: bool, arguments: argparse.Namespace) -> Iterator[list[float]]:
    """For each certified plan: the table's columns, then brute force's rate and its score above the bound."""
    brute_force, world, radius = independent("brute_force"), case.world, case.settings.robot.radius
    model = brute_force.integrator(case.settings, world.dimension)
    for roadmap in range(arguments.roadmaps):
        planner = Planner(case.settings.updated({"planner.seed": roadmap, "planner.refine": refine}))
        for run in range(arguments.seeds):
            seed = roadmap + run * arguments.roadmaps
            plan = planner.plan(world, Query(case.start, case.goal, seed=seed))
            if run == 0:
                offline = plan.offline_s
            if plan.trajectory is None or plan.certificate is None or plan.cost is None:
                tqdm.write(f"Roadmap {roadmap}, seed {seed}: {plan.message}")
                continue
            positions, effort, rate, excess = plan.trajectory.positions, plan.effort, np.nan, np.nan
            if arguments.confirm and run == 0:
                rate, error = brute_force.collision_rate(
                    world, model, positions, radius, arguments.confirm, seed
                )
                excess = (rate - plan.certificate.upper_bound) / error
            deviation = planner.model(world.dimension).lqg.deviation(plan.trajectory.steps)
            risks = [
                plan.certificate.collision_probability,
                *approximations(world, positions, deviation, radius).values(),
            ]
            yield [
                offline, plan.online_s - effort.estimation_s, effort.estimation_s, len(positions),
                effort.bisections, effort.particles, plan.cost, *np.multiply(100, [*risks, rate]), excess,
            ]  # fmt: skip


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--roadmaps", type=int, default=20, help="sample sets (default: 20)")
    parser.add_argument("--seeds", type=int, default=5, help="runs on each (default: 5; the paper has 20)")
    parser.add_argument(
        "--confirm", type=int, default=0, metavar="RUNS", help="brute-force each roadmap's first plan"
    )
    arguments = parser.parse_args()
    total, rows, checks, sound = arguments.roadmaps * arguments.seeds, [], [], True
    for name in PAPER:
        published = PUBLISHED[name].split()
        rows.append(
            [f"`{name}`", "paper", *map(" ± ".join, zip(published[::2], published[1::2], strict=True))]
        )
        for label, refine in (("plain", False), ("refined", True)):
            table = np.array(
                list(tqdm(runs(scenario(name), refine, arguments), f"{name}, {label}", total, leave=False))
            )
            cells = zip(table.mean(axis=0), table.std(axis=0), _DIGITS, strict=False)
            rows.append(["", label, *(f"{mean:.{n}f} ± {spread:.{n}f}" for mean, spread, n in cells)])
            checks.append(
                [f"`{name}`", label, f"{len(table)} of {total}", f"{table[:, len(EFFORT)].max():.3f}"]
            )
            sound &= len(table) == total and not np.any(table[:, -1] > 3)
            if arguments.confirm:
                rates = table[:, -2]
                checks[-1] += [
                    f"{np.nanmean(rates):.2f}",
                    f"{np.nanmax(rates):.2f}",
                    np.sum(table[:, -1] > 3),
                ]
    print_table(["scenario", "by", *RESULTS], (row[:2] + row[-len(RESULTS) :] for row in rows))
    print_table(["scenario", "by", *EFFORT], (row[: -len(RESULTS)] for row in rows))
    confirmation = ["brute force: mean, %", "most, %", "bounds contradicted"] if arguments.confirm else []
    print_table(["scenario", "by", "certified", "highest cost", *confirmation], checks)
    print("\nWrote", *paper_figures.write())
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())
