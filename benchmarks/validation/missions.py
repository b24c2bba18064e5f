"""Campaigns of closed-loop missions: the mission's budget, and for comparison a fresh α for each replan.

python -m benchmarks.validation.missions [SCENARIO ...] [--episodes N] [--naive-episodes N] [--box-episodes N]
"""

import argparse
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks.common import ROOT, print_table
from mcmp_ros.files.scenario import Scenario, load_scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.episode import Timeline
from mcmp_ros.world.grid import OCCUPIED, Grid
from mcmp_ros.world.world import World

COLUMNS = ("scenario", "policy", "missions", "collided", "arrived", "replans", "switches", "stops", "spent")


def box_in_the_way(scenario: Scenario) -> Timeline:
    """A quarter into the trip, a box three cells wide appears on the plan, where most room is left."""
    world, grid = scenario.world, scenario.world.grid
    if grid is None:
        raise SystemExit("The box needs a scenario on a map. Pass --box-episodes 0.")
    trajectory = Planner(scenario.settings).plan(world, Query(scenario.start, scenario.goal)).require()[0]
    ahead = trajectory.positions[round(0.55 * trajectory.steps) : round(0.8 * trajectory.steps)]
    column, row = grid.to_cells(ahead[np.argmax(world.clearance(ahead))]).astype(int)
    cells = grid.cells.copy()
    cells[row - 1 : row + 2, column - 1 : column + 2] = OCCUPIED
    changed = World.from_grid(Grid(cells, grid.resolution, grid.origin), scenario.settings.world.unknown)
    return [(trajectory.steps * trajectory.dt / 4, changed)]


def row(name: str, policy: str, campaign: Campaign) -> str:
    with tqdm(total=campaign.episodes, desc=f"{name}, {policy}", unit="mission", leave=False) as bar:
        outcome = campaign.run(bar.update)
    count, (low, high) = outcome.episodes, outcome.interval()
    return (
        f"| `{name}` | {policy} | {count:,} | {outcome.collisions / count:.2%} ({low:.2%} to {high:.2%}) | "
        f"{outcome.arrivals / count:.1%} | {outcome.replans:,} | {outcome.switches:,} | {outcome.stops:,} | "
        f"{outcome.risk_spent / count:.2%} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "scenarios", nargs="*", type=Path, default=[ROOT / "scenarios/differential_bias.yaml"]
    )
    parser.add_argument("--episodes", type=int, default=5000)
    parser.add_argument("--naive-episodes", type=int, default=2000)
    parser.add_argument("--box-episodes", type=int, default=500)
    arguments = parser.parse_args()
    print_table(COLUMNS, [])
    for path in arguments.scenarios:
        scenario = load_scenario(path)
        boxed = box_in_the_way(scenario) if arguments.box_episodes else ()
        for policy, campaign in (
            ("budget", Campaign(scenario, arguments.episodes)),
            ("budget, box put in the way", Campaign(scenario, arguments.box_episodes, boxed)),
            ("fresh α", Campaign(scenario, arguments.naive_episodes, naive=True)),
        ):
            if campaign.episodes:
                print(row(path.stem, policy, campaign), flush=True)


if __name__ == "__main__":
    main()
