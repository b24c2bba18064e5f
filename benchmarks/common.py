"""What the benchmarks share: where scenarios are, and how results are printed."""

import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from scipy.stats import binomtest

from mcmp_ros.files.scenario import Scenario, load_scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"
IMAGES = ROOT / "docs" / "images"
PAPER = ("paper_si2_a", "paper_si2_b", "paper_si3", "paper_di2", "paper_di3")


def independent(name: str) -> ModuleType:
    """One of the tests' simulations, which share no code with the package."""
    if str(ROOT / "test") not in sys.path:
        sys.path.append(str(ROOT / "test"))
    return import_module(f"support.{name}")


def map_names() -> list[str]:
    """The scenarios on other people's maps, which are kept beside the checkout."""
    names = sorted(path.stem for path in SHARED.glob("scenarios/map_*.yaml"))
    if not names:
        print(f"No map scenarios in {SHARED / 'scenarios'}, so their rows are left out.", file=sys.stderr)
    return names


def scenario(name: str) -> Scenario:
    own = ROOT / "scenarios" / f"{name}.yaml"
    return load_scenario(own if own.exists() else SHARED / "scenarios" / f"{name}.yaml")


def first_plan(case: Scenario, changes: dict[str, Any]) -> Plan:
    """The first query of a new planner."""
    return Planner(case.settings.updated(changes)).plan(case.world, Query(case.start, case.goal))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown."""
    print()
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def interval(count: int, trials: int) -> str:
    """A rate with its exact 95% interval."""
    low, high = binomtest(count, trials).proportion_ci()
    return f"{count / trials:.1%} ({100 * low:.1f} to {100 * high:.1f})"
