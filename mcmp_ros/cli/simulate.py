"""`mcmp simulate`: closed-loop missions with replanning, to see that alpha holds for the whole trip."""

import argparse
from typing import Any

import numpy as np
from tqdm import tqdm

from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, deliver, probability
from mcmp_ros.errors import InvalidInput, PlanningFailed, Status
from mcmp_ros.files.result import FORMAT
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.settings import Rule
from mcmp_ros.sim.campaign import Campaign, Outcome
from mcmp_ros.sim.scene import Scene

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
    parser.add_argument(
        "--no-map", action="store_true", help="give the robot a blank map, so that it has only its lidar"
    )
    add_planner_arguments(parser)
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    episodes = _EPISODES.checked("--episodes", arguments.episodes)
    scenario = scenario_from(arguments)
    campaign = Campaign(scenario, episodes, naive=arguments.naive, has_map=not arguments.no_map)
    _check(campaign)
    with tqdm(total=episodes, unit="mission", disable=None, leave=False) as bar:
        outcome = campaign.run(bar.update)
    deliver(arguments, _document(outcome, scenario), _summary(outcome, scenario))
    if arguments.plot is not None:
        _draw(campaign, outcome, arguments.plot)
    return 0


def _check(campaign: Campaign) -> None:
    """Refuse a campaign whose missions could not even start."""
    scenario, planner = campaign.scenario, Planner(campaign.scenario.settings)
    if not (campaign.has_map or scenario.settings.lidar.range):
        raise InvalidInput("--no-map needs a lidar. Give one, as with --set lidar.range=3.5.")
    planner.plan(campaign.maps[0][1], Query(scenario.start, scenario.goal)).require()
    if scenario.unmapped or not campaign.has_map:
        model = planner.model(scenario.world.dimension)
        if Scene(scenario.world, scenario.unmapped).blocks(model, *model.end("start", scenario.start)):
            raise PlanningFailed(
                "At the start the robot overlaps an obstacle that is not on its map.", Status.START_OCCUPIED
            )


def _document(outcome: Outcome, scenario: Scenario) -> dict[str, Any]:
    counts = ("episodes", "collisions", "arrivals", "unfinished", "replans", "switches", "stops")
    return {
        "format": FORMAT,
        "status": Status.OK.value,
        "message": _conclusion(outcome, scenario),
        **{name: getattr(outcome, name) for name in counts},
        "gave_up_with": dict(outcome.gave_up_with),
        "alpha": scenario.settings.alpha,
        "collision_rate": outcome.collisions / outcome.episodes,
        "interval": outcome.interval(_LEVEL),
        "interval_level": _LEVEL,
        "mean_risk_spent": outcome.risk_spent / outcome.episodes,
        "mean_risk_imposed": outcome.risk_imposed / outcome.episodes,
        "largest_goal_error": _largest_goal_error(outcome, scenario),
        "mean_distance": outcome.distance / outcome.episodes,
        "saturation": outcome.saturated_steps / max(1, outcome.steps),
    }


def _largest_goal_error(outcome: Outcome, scenario: Scenario) -> float | None:
    goal = scenario.goal[: scenario.world.dimension]
    return max((float(np.linalg.norm(point - goal)) for point in outcome.arrival_points), default=None)


def _conclusion(outcome: Outcome, scenario: Scenario) -> str:
    """The verdict on α, and what else the rate must be held against."""
    verdict = _verdict(outcome, scenario.settings.alpha)
    if not scenario.settings.lidar.range:
        blind = " The robot has no lidar, so no certificate covers world.unmapped."
        return verdict + blind * bool(scenario.unmapped)
    promised = min(1.0, (outcome.risk_spent + outcome.risk_imposed) / outcome.episodes)
    relation = "is above" if outcome.interval(_LEVEL)[0] > promised else "does not refute"
    return f"{verdict} That {relation} the {probability(promised, 3)} promised: risk spent plus imposed."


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


def _summary(outcome: Outcome, scenario: Scenario) -> str:
    causes = ", ".join(f"{count:,} {status}" for status, count in outcome.gave_up_with.most_common())
    rows = {
        "arrivals": f"{outcome.arrivals:,} ({outcome.arrivals / outcome.episodes:.1%})",
        "gave up": f"{outcome.unfinished:,}" + (f" ({causes})" if causes else ""),
        "replans": f"{outcome.replans:,}, with {outcome.switches:,} switches and {outcome.stops:,} stops",
        "risk spent": f"{probability(outcome.risk_spent / outcome.episodes, 3)} on average",
        "saturation": f"{outcome.saturated_steps / max(1, outcome.steps):.2%} of steps",
    }
    if scenario.settings.lidar.range:
        rows["risk spent"] += f", and {probability(outcome.risk_imposed / outcome.episodes, 3)} imposed"
        if (error := _largest_goal_error(outcome, scenario)) is not None:
            rows["arrivals"] += f", all within {error:.2f} m of the goal"
        if outcome.unfinished:
            rows["gave up"] += f". One said: {outcome.gave_up_saying.most_common(1)[0][0]}"
    lines = (f"  {name:<12} {value}" for name, value in rows.items())
    return "\n".join([_conclusion(outcome, scenario), *lines])


def _draw(campaign: Campaign, outcome: Outcome, path: str) -> None:
    from mcmp_ros.cli import plot

    scenario, (figure, axes) = campaign.scenario, plot.new_figure()
    plot.draw_world(axes, scenario.world, is_mapped=campaign.has_map)
    plot.draw_unmapped(axes, scenario.unmapped)
    for index, track in enumerate(outcome.tracks):
        label = None if index else f"the first {len(outcome.tracks)} tracks"
        axes.plot(*track.T[:2], color=plot.PATH, linewidth=0.6, alpha=0.3, label=label)
    if outcome.contacts:
        axes.plot(*np.array(outcome.contacts).T[:2], "x", color=plot.RISK, label="centre at first contact")
    axes.plot(*scenario.start[:2], **plot.START)
    axes.plot(*scenario.goal[:2], **plot.GOAL)
    axes.set_title(_conclusion(outcome, scenario), size=11, wrap=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    plot.save_figure(figure, path)
