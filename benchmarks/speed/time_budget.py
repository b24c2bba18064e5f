"""How long `Planner.plan` takes under a time budget, from a planner that has no roadmap yet.

python -m benchmarks.speed.time_budget [SCENARIO ...] [--budgets S ...]
"""

import argparse
import threading
import time
from typing import Any

from benchmarks.common import PAPER, map_names, print_table, scenario
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query

ALLOWED = 1.1  # of the budget
UNICYCLE = {"robot.model": "unicycle", "planner.slack": 0.02}


def timed(case: Scenario, changes: dict[str, Any]) -> tuple[float, Plan]:
    planner = Planner(case.settings.updated(changes))
    began = time.perf_counter()
    plan = planner.plan(case.world, Query(case.start, case.goal))
    seconds = time.perf_counter() - began
    for thread in threading.enumerate():  # An overdue search would slow the next.
        if thread.name == "mcmp-search":
            thread.join()
    return seconds, plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*")
    parser.add_argument("--budgets", nargs="+", type=float, default=[0.05, 0.1, 0.2, 0.5, 1.0])
    arguments = parser.parse_args()
    Planner().warm_up()
    print("Time taken as a share of the budget; * where no plan came of it.")
    print_table(["scenario", "no budget", *(f"{budget:g} s" for budget in arguments.budgets)], [])
    shares = []
    for name in arguments.scenarios or [
        *PAPER,
        "differential_bias",
        "jackal_doors",
        "lidar_hall",
        *map_names(),
    ]:
        case = scenario(name)
        for label, changes in [("", {}), *[(", unicycle with slack", UNICYCLE)] * name.startswith("map_")]:
            cells = [f"`{name}`{label}", f"{timed(case, changes)[0]:.2f} s"]
            for budget in arguments.budgets:
                seconds, plan = timed(case, changes | {"planner.time_budget": budget})
                shares.append(seconds / budget)
                cells.append(f"{shares[-1]:.2f}{'' if plan.trajectory else '*'}")
            print(f"| {' | '.join(cells)} |", flush=True)
    late = sum(share > ALLOWED for share in shares)
    print(f"\n{late} of {len(shares)} calls took over {ALLOWED} budgets; the worst, {max(shares):.2f}.")
    raise SystemExit(late > 0)


if __name__ == "__main__":
    main()
