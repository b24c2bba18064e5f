"""The options that several commands share."""

import argparse
from typing import Any

from mcmp_ros.files.scenario import Scenario, load_scenario
from mcmp_ros.files.yaml_file import read_value


def add_scenario_arguments(parser: argparse.ArgumentParser, *, ends: bool = True, alpha: bool = True) -> None:
    """SCENARIO, the options that override it, --json and --plot."""
    parser.add_argument("scenario", metavar="SCENARIO", help="a scenario file, or a Nav2 map YAML")
    if ends:
        for end in ("start", "goal"):
            parser.add_argument(
                f"--{end}", nargs="+", type=float, metavar="X", help=f"the {end}: X Y, X Y YAW or X Y Z"
            )
    if alpha:
        parser.add_argument(
            "--alpha", type=float, metavar="A", help="largest acceptable collision probability"
        )
    parser.add_argument("--seed", type=int, metavar="N", help="the same seed gives the same result")
    add_settings_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", metavar="FILE", help="draw the result: .png, .svg or .pdf")


def add_settings_arguments(parser: argparse.ArgumentParser) -> None:
    """--set, which changes any setting."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=_assignment,
        metavar="KEY=VALUE",
        help="change a setting, as in robot.radius=0.3; may be repeated",
    )


def add_planner_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of commands that search for a plan."""
    parser.add_argument(
        "--no-refine",
        dest="refine",
        action="store_false",
        default=None,
        help="run the paper's algorithm only",
    )
    parser.add_argument(
        "--time-budget", type=float, metavar="S", help="return the best certified plan after S seconds"
    )


def changed_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """The settings given on the command line, by dotted name."""
    names = ("alpha", "planner.seed", "planner.refine", "planner.time_budget")
    options = {name: getattr(arguments, name.rpartition(".")[2], None) for name in names}
    changes = {key: read_value(key, text) for key, text in arguments.set}
    return changes | {name: value for name, value in options.items() if value is not None}


def scenario_from(arguments: argparse.Namespace) -> Scenario:
    """The scenario that the command line names, with its overrides applied. Raises InvalidInput."""
    return load_scenario(
        arguments.scenario, start=arguments.start, goal=arguments.goal, changes=changed_settings(arguments)
    )


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, as in robot.radius=0.3, not {text!r}")
    return key.removesuffix(":").strip(), value  # ROS users type key:=value.
