"""`mcmp calibrate`: noise settings from a recording of the robot."""

import argparse
import textwrap
from dataclasses import asdict

from mcmp_ros.calibration.bag import read_bag
from mcmp_ros.calibration.calibrate import Calibration, calibrate
from mcmp_ros.cli.options import add_settings_arguments, changed_settings
from mcmp_ros.cli.report import table
from mcmp_ros.files.parameter_file import load_parameters, parameter_text
from mcmp_ros.files.result import FORMAT, to_json
from mcmp_ros.files.text import write_file
from mcmp_ros.settings import Settings

# The fitted values hold for these settings only, so the file states them.
_ASSUMED = ("robot.dt", "robot.drive", "robot.control_offset")
_UNITS = {"process": "m²/s", "measurement": "m²·s", "initial": "m²", "bias": "m", "bias_time": "s"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a rosbag2 folder, or its .mcap or .db3 file")
    parser.add_argument(
        "--params",
        metavar="FILE",
        help="your robot's parameter file: gives robot.*, and is copied to the output",
    )
    add_settings_arguments(parser)
    parser.add_argument("--commands", metavar="TOPIC", help="Twist or TwistStamped; default: cmd_vel")
    parser.add_argument("--odometry", metavar="TOPIC", help="what the tracker will be given; default: odom")
    parser.add_argument("--truth", metavar="TOPIC", help="true poses; default: found by name; '' for none")
    parser.add_argument("--frame", default="map", help="the frame that plans are made in; default: map")
    parser.add_argument(
        "-o", "--output", metavar="FILE", default="mcmp_calibrated.yaml", help="default: mcmp_calibrated.yaml"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    settings, parameters = (Settings(), {}) if arguments.params is None else load_parameters(arguments.params)
    changes = changed_settings(arguments)
    settings = settings.updated(changes)
    topics = {role: getattr(arguments, role) for role in ("commands", "odometry", "truth")}
    result = calibrate(read_bag(arguments.bag, frame=arguments.frame, **topics), settings)
    document = {"format": FORMAT, "status": "ok", "message": "", **asdict(result), "values": result.values()}
    summary = _summary(result, settings)
    print(to_json(document) if arguments.json else summary + "\n", end="", flush=True)

    fitted = settings.updated(result.values()).values()
    values = {name: fitted[name] for name in (*_ASSUMED, *changes, *result.noise)}
    comment = "".join(f"# {line}".rstrip() + "\n" for line in summary.splitlines())
    write_file(
        arguments.output, f"# Written by `mcmp calibrate`.\n{comment}{parameter_text(parameters, values)}"
    )
    if not arguments.json:
        print(f"\nWrote {arguments.output}, a parameter file for the planner and the tracker.")
    return 0


def _summary(result: Calibration, settings: Settings) -> str:
    rows = [("setting", "estimate", "90% interval", "written", "")]
    for name, value in result.values().items():
        fitted, unit = result.noise[name], _UNITS[name.partition(".")[2]]
        rows.append(
            (name, f"{fitted.estimate:.3g}", f"{fitted.low:.3g} to {fitted.high:.3g}", f"{value:g}", unit)
        )
    heading = (
        f"Fitted {result.driving_time:.0f} s of driving, for a {settings.robot.drive} drive "
        f"with robot.dt {settings.robot.dt:g} s."
    )
    printable = ("".join(letter if letter.isprintable() else "?" for letter in note) for note in result.notes)
    notes = [textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in printable]
    return "\n".join([heading, "", table(rows), "", *notes])
