"""`mcmp plan`: a certified plan for a scenario or a map."""

import argparse
import time
from dataclasses import replace

from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, deliver, summary
from mcmp_ros.files.result import result_document
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.settings import Settings

_NEGLIGIBLE = 1e-3  # Of alpha.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    add_planner_arguments(parser)
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    started = time.perf_counter()
    scenario = scenario_from(arguments)
    loading_s = time.perf_counter() - started  # It indexes the world, which later queries reuse.
    plan = Planner(scenario.settings).plan(scenario.world, Query(scenario.start, scenario.goal))
    plan = replace(plan, offline_s=plan.offline_s + loading_s)
    text = summary(plan, scenario.settings) + _slack_hint(plan, scenario.settings)
    if scenario.unmapped and plan.certificate:
        text += "\nThe plan and its certificate are for the map alone. `mcmp simulate` meets world.unmapped."
    deliver(arguments, result_document(plan), text)
    if arguments.plot is not None:
        from mcmp_ros.cli.figures import plan_figure, write_picture

        write_picture(plan_figure(scenario, plan, arguments.scenario), arguments)
    return exit_status(plan.status)


def _slack_hint(plan: Plan, settings: Settings) -> str:
    certificate = plan.certificate
    if (
        settings.planner.slack
        or certificate is None
        or certificate.upper_bound <= _NEGLIGIBLE * settings.alpha
    ):
        return ""
    return (
        "\nThis is the cheapest plan within α. --set planner.slack=0.02 takes the safest within 2% more cost."
    )
