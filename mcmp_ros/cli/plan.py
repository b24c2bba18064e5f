"""`mcmp plan`: a certified plan for a scenario or a map."""

import argparse

from mcmp_ros.cli.main import exit_status
from mcmp_ros.cli.options import add_planner_arguments, add_scenario_arguments, scenario_from
from mcmp_ros.cli.report import add_output_argument, deliver, summary
from mcmp_ros.files.result import result_document
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_arguments(parser)
    add_planner_arguments(parser)
    add_output_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    scenario = scenario_from(arguments)
    plan = Planner(scenario.settings).plan(scenario.world, Query(scenario.start, scenario.goal))
    deliver(arguments, result_document(plan), summary(plan, scenario.settings))
    if arguments.plot is not None:
        from mcmp_ros.cli.figures import plan_figure
        from mcmp_ros.cli.plot import save_figure

        save_figure(plan_figure(scenario, plan, arguments.scenario), arguments.plot)
    return exit_status(plan.status)
