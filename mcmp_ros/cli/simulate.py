"""`mcmp simulate`: closed-loop missions with replanning, to see that alpha holds for the whole trip."""

import argparse
import logging
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm
from tqdm.contrib.logging import logging_redirect_tqdm

from mcmp_ros.cli.destinations import check_destinations, picture_format
from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, deliver
from mcmp_ros.cli.simulate_summary import campaign_document, campaign_summary, trip_document, trip_summary
from mcmp_ros.errors import InvalidInput, McmpError, PlanningFailed, Status
from mcmp_ros.files.scenario import tracks_within
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.settings import Rule
from mcmp_ros.sim.campaign import Campaign, Runner
from mcmp_ros.sim.outcome import Outcome
from mcmp_ros.sim.record import Record
from mcmp_ros.sim.scene import Scene
from mcmp_ros.sim.trip_logger import TripLogger

_EPISODES = Rule(200, "", low=1, high=10_000_000)
_TRIP = replace(_EPISODES, low=0, high=_EPISODES.high - 1)
_log = logging.getLogger("mcmp_ros")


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
    parser.add_argument(
        "--tracks",
        dest="track_file",
        metavar="FILE",
        help="replay recorded movers, each trip from another moment",
    )
    add_planner_arguments(parser)
    add_output_argument(parser)
    group = parser.add_argument_group("long campaigns")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on a Dask cluster, as in tcp://HOST:8786")
    group.add_argument("--record", metavar="FILE", help="keep finished batches in FILE, and resume from it")
    group.add_argument("--report", metavar="FILE", help="write the rate, a map and every contact, as .html")
    group.add_argument(
        "--replay",
        type=int,
        metavar="TRIP",
        help="run only this trip again, and draw it; --plot may be a .gif",
    )
    parser.set_defaults(animates=True)


def run(arguments: argparse.Namespace) -> int:
    episodes = _EPISODES.checked("--episodes", arguments.episodes)
    if arguments.report is not None and Path(arguments.report).suffix.lower() not in (".html", ".htm"):
        raise InvalidInput(f"Cannot write {arguments.report}: a report's name must end in .html.")
    scenario = scenario_from(arguments)
    if arguments.track_file is not None:
        scenario = replace(scenario, tracks=tracks_within(arguments.track_file, scenario.world))
    if _animates(arguments) and (arguments.replay is None or scenario.world.dimension != 2):
        raise InvalidInput(
            f"Cannot write {arguments.plot}: a .gif shows one trip in the plane, as with --replay 0."
        )
    campaign = Campaign(scenario, episodes, naive=arguments.naive, has_map=not arguments.no_map)
    kept = None if arguments.record is None else Record.read(arguments.record, campaign.fingerprint)
    outcome = _recorded(campaign, kept, arguments) if kept and arguments.replay is None else None
    if outcome is None:
        _check(campaign)
    repeats = (arguments.scheduler, arguments.record, arguments.report, arguments.replay)
    if scenario.settings.planner.time_budget and any(option is not None for option in repeats):
        _log.warning("With a time budget, plans depend on the machine's speed, so trips may not repeat.")
    if arguments.replay is not None:
        trip = _TRIP.checked("--replay", arguments.replay)
        if kept:
            kept.check_replayable(trip, Runner(campaign))
        _replay(campaign, trip, arguments)
        return 0
    outcome = outcome or _run_campaign(campaign, arguments)
    is_foreign = kept is not None and kept.has_foreign(campaign.batches)
    document = campaign_document(outcome, scenario) | {"from_another_version": is_foreign}
    deliver(arguments, document, campaign_summary(outcome, scenario, is_foreign))
    if arguments.plot is not None or arguments.report is not None:
        _illustrate(campaign, outcome, is_foreign, arguments)
    return 0


def _animates(arguments: argparse.Namespace) -> bool:
    return arguments.plot is not None and picture_format(arguments.plot, animated=True) == "gif"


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


def _recorded(campaign: Campaign, kept: Record, arguments: argparse.Namespace) -> Outcome | None:
    """The outcome, if the record holds every trip. Then it does not matter what today's code would do."""
    if not all(batch in kept for batch in campaign.batches):
        return None
    _log.warning("%s holds all %s trips.", arguments.record, f"{campaign.episodes:,}")
    total = Outcome()
    for batch in campaign.batches:
        total.add(kept[batch])
    return total


def _run_campaign(campaign: Campaign, arguments: argparse.Namespace) -> Outcome:
    bar = tqdm(total=campaign.episodes, unit="mission", disable=None, leave=False)
    done: list[int] = []

    def advanced(count: int) -> None:
        bar.update(count)
        if arguments.record is not None and not done and count:  # The first call is for the record.
            _log.warning(
                "%s holds %s of the %s trips.", arguments.record, f"{count:,}", f"{campaign.episodes:,}"
            )
        done.append(count)

    try:
        with bar, nullcontext() if bar.disable else logging_redirect_tqdm():
            return campaign.run(advanced, scheduler=arguments.scheduler, record=arguments.record)
    except (McmpError, KeyboardInterrupt):
        if arguments.record is not None and any(done):
            _log.warning("%s holds %s trips. The same command resumes.", arguments.record, f"{sum(done):,}")
        raise


def _illustrate(
    campaign: Campaign, outcome: Outcome, is_foreign: bool, arguments: argparse.Namespace
) -> None:
    from mcmp_ros.cli import plot, simulate_figures, simulate_report

    figure = simulate_figures.campaign_figure(campaign, outcome)
    if arguments.plot is not None:
        plot.save_figure(figure, arguments.plot)
    if arguments.report is not None:
        simulate_report.write_report(campaign, outcome, figure, is_foreign, arguments)
        if not arguments.json:
            print(f"Wrote {arguments.report}.")


def _replay(campaign: Campaign, trip: int, arguments: argparse.Namespace) -> None:
    from mcmp_ros.cli import figures, plot_trip, simulate_figures

    if arguments.plot is None:
        arguments.plot = f"mcmp_trip_{trip}.png"
        check_destinations(arguments)
    scenario, logger = campaign.scenario, TripLogger(campaign.scenario.settings)
    episode = campaign.replay(trip, logger if scenario.has_movers or _animates(arguments) else None)
    deliver(arguments, trip_document(episode, trip, scenario), trip_summary(episode, trip, scenario))
    if _animates(arguments):
        crowd = episode.meetings.crowd if episode.meetings else None
        plot_trip.write_animation(scenario, logger.log, arguments.plot, crowd, campaign.has_map)
        if not arguments.json:
            print(f"Wrote {arguments.plot}.")
    else:
        figure = simulate_figures.trip_figure(campaign, episode, logger.log, trip, arguments.scenario)
        figures.write_picture(figure, arguments)
