"""`mcmp simulate`: closed-loop missions with replanning, to see that alpha holds for the whole trip."""

import argparse
from typing import Any

import numpy as np
from tqdm import tqdm

from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, deliver, probability
from mcmp_ros.errors import Status
from mcmp_ros.files.result import FORMAT
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.settings import Rule
from mcmp_ros.sim.campaign import Campaign, Outcome

_EPISODES = Rule(200, "", low=1, high=10_000_000)
_LEVEL = 0.95


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    parser.add_argument(
        "--episodes",
        type=int,
        default=_EPISODES.default,
        metavar="N",
        help="missions to run; default %(default)s",
    )
    parser.add_argument(
        "--naive", action="store_true", help="for comparison: adopt every replan, with a fresh alpha"
    )
    add_planner_arguments(parser)
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    episodes = _EPISODES.checked("--episodes", arguments.episodes)
    scenario = scenario_from(arguments)
    Planner(scenario.settings).plan(scenario.world, Query(scenario.start, scenario.goal)).require()
    with tqdm(total=episodes, unit="mission", disable=None, leave=False) as bar:
        outcome = Campaign(scenario, episodes, naive=arguments.naive).run(bar.update)
    alpha = scenario.settings.alpha
    deliver(arguments, _document(outcome, alpha), _summary(outcome, alpha))
    if arguments.plot is not None:
        _draw(scenario, outcome, arguments.plot)
    return 0


def _document(outcome: Outcome, alpha: float) -> dict[str, Any]:
    counts = ("episodes", "collisions", "arrivals", "unfinished", "replans", "switches", "stops")
    return {
        "format": FORMAT,
        "status": Status.OK.value,
        "message": _verdict(outcome, alpha),
        **{name: getattr(outcome, name) for name in counts},
        "gave_up_with": dict(outcome.gave_up_with),
        "alpha": alpha,
        "collision_rate": outcome.collisions / outcome.episodes,
        "interval": outcome.interval(_LEVEL),
        "interval_level": _LEVEL,
        "mean_risk_spent": outcome.risk_spent / outcome.episodes,
        "mean_distance": outcome.distance / outcome.episodes,
        "saturation": outcome.saturated_steps / max(1, outcome.steps),
    }


def _verdict(outcome: Outcome, alpha: float) -> str:
    low, high = outcome.interval(_LEVEL)
    count = (
        f"{outcome.collisions:,} of {outcome.episodes:,} missions collided: "
        f"{probability(outcome.collisions / outcome.episodes, 3)} "
        f"({_LEVEL:.0%} interval {probability(low, 3)} to {probability(high, 3)})"
    )
    limit = f"α = {probability(alpha)}"
    if not outcome.unfinished:
        return (
            f"{count}, {'above' if low > alpha else 'below' if high < alpha else 'consistent with'} {limit}."
        )
    # A mission that gave up ran less than its trip's risk, so the rate is only a lower bound.
    if low > alpha:
        return f"{count}, above {limit}, although {outcome.unfinished:,} gave up."
    if Outcome(outcome.episodes, outcome.collisions + outcome.unfinished).interval(_LEVEL)[1] < alpha:
        return (
            f"{count}, below {limit} even with the {outcome.unfinished:,} that gave up counted as collisions."
        )
    return f"{count}. But {outcome.unfinished:,} gave up, so that does not confirm {limit}."


def _summary(outcome: Outcome, alpha: float) -> str:
    causes = ", ".join(f"{count:,} {status}" for status, count in outcome.gave_up_with.most_common())
    rows = {
        "arrivals": f"{outcome.arrivals:,} ({outcome.arrivals / outcome.episodes:.1%})",
        "gave up": f"{outcome.unfinished:,}" + (f" ({causes})" if causes else ""),
        "replans": f"{outcome.replans:,}, with {outcome.switches:,} switches and {outcome.stops:,} stops",
        "risk spent": f"{probability(outcome.risk_spent / outcome.episodes, 3)} on average",
        "saturation": f"{outcome.saturated_steps / max(1, outcome.steps):.2%} of steps",
    }
    return "\n".join([_verdict(outcome, alpha), *(f"  {name:<12} {value}" for name, value in rows.items())])


def _draw(scenario: Scenario, outcome: Outcome, path: str) -> None:
    from mcmp_ros.cli import plot

    figure, axes = plot.new_figure()
    plot.draw_world(axes, scenario.world)
    for index, track in enumerate(outcome.tracks):
        label = None if index else f"the first {len(outcome.tracks)} tracks"
        axes.plot(*track.T[:2], color=plot.PATH, linewidth=0.6, alpha=0.3, label=label)
    if outcome.contacts:
        axes.plot(*np.array(outcome.contacts).T[:2], "x", color=plot.RISK, label="centre at first contact")
    axes.plot(*scenario.start[:2], **plot.START)
    axes.plot(*scenario.goal[:2], **plot.GOAL)
    axes.set_title(_verdict(outcome, scenario.settings.alpha), size=11, wrap=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    plot.save_figure(figure, path)
