"""The certificate of a base with a heading, against a nonlinear simulation with Shapely's collision checks.

python -m benchmarks.validation {plans,trips} [ROBOT:ERROR ...] [--alpha A] [--runs N]
"""

import argparse
import sys

import numpy as np
from scipy.stats import binomtest

from benchmarks.common import independent, print_table

cases = independent("wheeled_cases")
EVERY = [f"{robot}:{error}" for robot in ("round", "long") for error in cases.ERRORS]
EVERY += ["forked:all", "holonomic:all"]
_SIGNIFICANCE = 1e-3


def verdict(touches: int, runs: int, alpha: float, certified: float) -> str:
    if binomtest(touches, runs, alpha, "greater").pvalue < _SIGNIFICANCE:
        return "refuted"
    return "padded" if touches < runs * certified / 4 else "holds"


def rate(count: int, runs: int) -> str:
    low, high = binomtest(count, runs).proportion_ci()
    return f"{100 * count / runs:.3g}% ({100 * low:.2g} to {100 * high:.2g})"


def plan_row(values: dict, runs: int) -> list[object]:
    planned = cases.Planned(values, cases.slalom())
    touches, bound = planned.touches(runs, np.random.default_rng(0)), planned.certificate.upper_bound
    return [f"{100 * bound:.3g}%", rate(touches, runs), verdict(touches, runs, values["alpha"], bound)]


def trip_row(values: dict, runs: int) -> list[object]:
    room = cases.slalom()
    trips = [cases.trip(values, room, seed) for seed in range(runs)]
    touches, spent = sum(each.touched for each in trips), np.mean([each.risk_spent for each in trips])
    return [
        sum(each.phase != "arrived" for each in trips), sum(bool(each.warnings) for each in trips),
        f"{spent:.1%}", rate(touches, runs), verdict(touches, runs, values["alpha"], spent),
    ]  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=("plans", "trips"))
    parser.add_argument("cases", nargs="*", default=EVERY, metavar="ROBOT:ERROR")
    parser.add_argument("--alpha", type=float, help="1e-3 for plans, and 0.1 for trips")
    parser.add_argument("--runs", type=int, help="50,000 for plans, and 200 for trips")
    arguments = parser.parse_args()
    row, alpha, runs, columns = {
        "plans": (plan_row, 1e-3, 50_000, ["bound"]),
        "trips": (trip_row, 0.1, 200, ["gave up", "warned", "spent"]),
    }[arguments.kind]
    print_table(["robot", "error", *columns, "touched (95% interval)", "verdict"], [])
    verdicts = set()
    for case in arguments.cases:
        robot, error = case.split(":")
        values = cases.ROBOTS[robot] | cases.ERRORS[error] | {"alpha": arguments.alpha or alpha}
        cells = row(values, arguments.runs or runs)
        print("| " + " | ".join(map(str, [robot, error, *cells])) + " |", flush=True)
        verdicts.add(cells[-1])
    sys.exit(verdicts != {"holds"})


if __name__ == "__main__":
    main()
