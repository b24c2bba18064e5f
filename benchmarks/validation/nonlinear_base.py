"""The certificate of a base with a heading, against a nonlinear simulation with Shapely's collision checks.

python -m benchmarks.validation.nonlinear_base {plans,trips} [ROBOT:ERROR ...] [--alpha A] [--runs N]
"""

import argparse
import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from benchmarks.common import independent, print_table

cases = independent("wheeled_cases")
EVERY = [f"{robot}:{error}" for robot in ("round", "long") for error in cases.ERRORS]
EVERY += ["forked:all", "holonomic:all"]
_SIGNIFICANCE = 1e-3


class Tally(NamedTuple):
    """`certified` is the sum over the runs of the certified risk."""

    runs: int
    touches: int
    certified: float
    gave_up: int = 0
    warned: int = 0

    def verdict(self, alpha: float) -> str:
        if binomtest(self.touches, self.runs, alpha, "greater").pvalue < _SIGNIFICANCE:
            return "refuted"
        if self.touches >= self.certified / 4:
            return "holds"
        chance = binomtest(self.touches, self.runs, self.certified / self.runs / 4, "less").pvalue
        return "padded" if chance < 0.05 else "holds, but too few runs"

    def cells(self, alpha: float) -> list[object]:
        low, high = binomtest(self.touches, self.runs).proportion_ci()
        return [
            f"{self.runs:,}", self.gave_up, self.warned, f"{100 * self.certified / self.runs:.2g}%",
            f"{100 * self.touches / self.runs:.2g}% ({100 * low:.2g} to {100 * high:.2g})",
            self.verdict(alpha),
        ]  # fmt: skip


def of_plan(values: dict, seeds: range) -> Tally:
    planned, runs = cases.Planned(values, cases.slalom()), len(seeds)
    touches = planned.touches(runs, np.random.default_rng(seeds.start))
    return Tally(runs, touches, runs * planned.certificate.upper_bound)


def of_trips(values: dict, seeds: range) -> Tally:
    room = cases.slalom()
    trips = (cases.trip(values, room, seed) for seed in seeds)
    return total(
        Tally(1, each.touched, each.risk_spent, each.phase != "arrived", bool(each.warnings))
        for each in trips
    )


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*tallies, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", choices=("plans", "trips"))
    parser.add_argument("cases", nargs="*", default=EVERY, metavar="ROBOT:ERROR")
    parser.add_argument("--alpha", type=float, help="1e-3 for plans, and 0.1 for trips")
    parser.add_argument("--runs", type=int, help="30,000 for plans, and 200 for trips")
    arguments = parser.parse_args()
    measure, alpha, runs = (of_plan, 1e-3, 30_000) if arguments.kind == "plans" else (of_trips, 0.1, 200)
    alpha, runs, tallies = arguments.alpha or alpha, arguments.runs or runs, []
    print_table(["case", "runs", "gave up", "warned", "certified", "touched (95% interval)", "verdict"], [])
    for number, case in enumerate(arguments.cases):
        robot, error = case.split(":")
        values = cases.ROBOTS[robot] | cases.ERRORS[error] | {"alpha": alpha}
        tallies.append(measure(values, range(number * runs, (number + 1) * runs)))
        print("| " + " | ".join(map(str, [case, *tallies[-1].cells(alpha)])) + " |", flush=True)
    print("| " + " | ".join(map(str, ["together", *total(tallies).cells(alpha)])) + " |")
    sys.exit(any(each.verdict(alpha) in ("refuted", "padded") for each in (*tallies, total(tallies))))


if __name__ == "__main__":
    main()
