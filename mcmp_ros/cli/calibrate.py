"""`mcmp calibrate`: noise settings from a recording of the robot, or the movers' from their tracks."""

import argparse
import textwrap
from dataclasses import asdict
from typing import Any

from mcmp_ros.calibration.bag import read_bag
from mcmp_ros.calibration.calibrate import calibrate
from mcmp_ros.calibration.result import Calibration, ReplayCheck
from mcmp_ros.cli.calibrate_movers import fit_tracks
from mcmp_ros.cli.options import add_settings_arguments, changed_settings
from mcmp_ros.cli.report import table
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.parameter_file import load_parameters, numeric, parameter_text
from mcmp_ros.files.result import FORMAT, to_json
from mcmp_ros.files.text import write_file
from mcmp_ros.files.yaml_file import read_parameter_yaml
from mcmp_ros.nav2.parameters import TRACKER, is_nav2, translate
from mcmp_ros.settings import KEYS, Settings

_ROLES = ("commands", "odometry", "truth")
# The fitted values hold for these settings only, so the file states them.
_ASSUMED = ("robot.dt", "robot.model")
# The fitted noise covers what these would describe.
_NOT_FITTED = {
    "robot.speed_factor": 1.0,
    "robot.turn_factor": 1.0,
    "noise.latency": 0.0,
    "noise.rolling": 0.0,
}
_UNITS = {
    "process": "m²/s", "measurement": "m²·s", "initial": "m²", "bias": "m", "bias_time": "s", "delay": "s",
    "lag": "s", "scale": "", "heading": "rad²/s", "slip": "m/s", "yaw_slip": "rad/s", "slip_time": "s",
    "turning": "s/rad", "measurement[yaw]": "rad²·s", "initial[yaw]": "rad²", "yaw_bias": "rad",
    "offset": "m",
}  # fmt: skip


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", nargs="?", metavar="BAG", help="a rosbag2 folder, or its .mcap or .db3 file")
    parser.add_argument(
        "--tracks", nargs="+", action="extend", metavar="FILE",
        help="in place of BAG: fit the movers' prediction to these track files or bags",
    )  # fmt: skip
    parser.add_argument(
        "--params",
        metavar="FILE",
        help="your robot's parameter file, or Nav2's: gives robot.*, and is copied to the output",
    )
    add_settings_arguments(parser)
    parser.add_argument("--commands", metavar="TOPIC", help="Twist or TwistStamped; default: cmd_vel")
    parser.add_argument("--odometry", metavar="TOPIC", help="what the tracker will be given; default: odom")
    parser.add_argument("--truth", metavar="TOPIC", help="true poses; default: found by name; '' for none")
    parser.add_argument("--movers", metavar="TOPIC", help="for a bag among --tracks; default: movers")
    parser.add_argument("--frame", default="map", help="the frame that plans are made in; default: map")
    parser.add_argument(
        "-o", "--output", metavar="FILE", default="mcmp_calibrated.yaml", help="default: mcmp_calibrated.yaml"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    _check_mode(arguments)
    given, parameters = (Settings(), {}) if arguments.params is None else _load(arguments.params)
    changes = changed_settings(arguments)
    settings = given.updated(changes | ({} if arguments.tracks else _NOT_FITTED)).as_base()
    document, summary = (fit_tracks if arguments.tracks else _fit_bag)(arguments, settings)
    print(to_json(document) if arguments.json else summary + "\n", end="", flush=True)

    fitted, problem = settings.updated(document["values"]).values(), document["message"]
    before, stated = given.as_base().values(), (*(() if arguments.tracks else _ASSUMED), *changes)
    changed = [name for name in fitted if name in stated or fitted[name] != before[name]]
    values = {name: fitted[name] for name in (*changed, *document["values"])}
    comment = "".join(f"# {line}".rstrip() + "\n" for line in summary.splitlines())
    write_file(
        arguments.output, f"# Written by `mcmp calibrate`.\n{comment}{parameter_text(parameters, values)}"
    )
    if not arguments.json:
        use = "which is not ready for use" if problem else "a parameter file for the planner and the tracker"
        print(f"\nWrote {arguments.output}, {use}.")
    return 1 if problem else 0


def _load(path: str) -> tuple[Settings, dict[str, Any]]:
    """A file of ours or of Nav2's, as the launch would read it."""
    if not is_nav2(document := read_parameter_yaml(path)):
        return load_parameters(path)
    given = {
        name: numeric(value) for name, value in translate(path).parameters[TRACKER].items() if name in KEYS
    }
    return Settings().updated(given), document


def _check_mode(arguments: argparse.Namespace) -> None:
    if arguments.bag is None and not arguments.tracks:
        raise InvalidInput("Give a BAG of your robot, or --tracks of movers. See `mcmp calibrate --help`.")
    if arguments.bag is not None and arguments.tracks:
        raise InvalidInput("Fit a BAG and --tracks in turn, with the first output as the second's --params.")
    for name in _ROLES if arguments.tracks else ("movers",):
        if getattr(arguments, name) is not None:
            raise InvalidInput(f"--{name} is not for {'--tracks' if arguments.tracks else 'a BAG'}.")


def _fit_bag(arguments: argparse.Namespace, settings: Settings) -> tuple[dict[str, Any], str]:
    """The JSON document and the summary."""
    topics = {role: getattr(arguments, role) for role in _ROLES}
    result = calibrate(read_bag(arguments.bag, frame=arguments.frame, **topics), settings)
    fields = asdict(result)
    problem = fields.pop("problem")
    status = "failed_check" if problem else "ok"
    document = {"format": FORMAT, "status": status, "message": problem, **fields, "values": result.values()}
    return document, _summary(result, settings)


def _summary(result: Calibration, settings: Settings) -> str:
    rows = [("setting", "estimate", "90% interval", "written", "")]
    for name, fitted in result.noise.items():
        interval = f"{fitted.low:.3g} to {fitted.high:.3g}" if fitted.high else ""
        written = f"{float(f'{fitted.value:.3g}'):g}"
        rows.append((name, f"{fitted.estimate:.3g}", interval, written, _UNITS[name.partition(".")[2]]))
    robot = settings.robot
    heading = (
        f"Fitted {result.driving_time:.0f} s of driving, for robot.model {robot.model} "
        f"with robot.dt {robot.dt:g} s."
    )
    lines, notes = [heading, "", table(rows), ""], list(result.notes)
    lines += _replay_lines(result.replay) if result.replay else []
    notes += [f"NOT READY FOR USE. {result.problem}"] * bool(result.problem)
    printable = ("".join(letter if letter.isprintable() else "?" for letter in note) for note in notes)
    lines += [textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  ") for note in printable]
    return "\n".join(lines)


def _replay_lines(check: ReplayCheck) -> list[str]:
    outcome = (
        f"Replayed {check.stretches} held-out stretches between walls at a risk of {check.alpha:g}: "
        f"{check.touches_before} touched."
    )
    if check.widening:
        factors = ", ".join(f"{name} ×{factor:.2f}" for name, factor in check.widening.items())
        outcome += f" With wider deviations ({factors}), {check.touches} touched."
    rows = [("RMS tracking error", "along, m", "across, m", "yaw, rad")]
    for name, errors in (("predicted", check.predicted_rms), ("replayed", check.observed_rms)):
        along, across, yaw = (f"{error:.4f}" for error in errors)
        rows.append((name, along, across, yaw))
    return [textwrap.fill(outcome, 100), "", table(rows), ""]
