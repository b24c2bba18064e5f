"""`mcmp`: picks the command, and turns errors into a message and an exit status."""

import argparse
import contextlib
import gc
import importlib
import io
import logging
import os
import re
import sys
import traceback
from collections.abc import Sequence
from typing import Any, NoReturn

from mcmp_ros.cli.destinations import check_destinations
from mcmp_ros.errors import InvalidInput, McmpError, Status

COMMANDS = {
    "demo": "Drive a simulated robot with the whole ROS 2 stack, and write a picture and an animation.",
    "plan": "Find the cheapest path whose collision probability is certified to be at most alpha.",
    "certify": "Bound the collision probability of a given path, from any planner.",
    "simulate": "Run closed-loop missions with replanning, and count the collisions.",
    "sweep": "Show how cost grows as alpha shrinks, to help you choose alpha.",
    "settings": "Show what a parameter file of Nav2's or of ours comes to, without ROS.",
    "world": "Turn a map or a scenario into a Gazebo world.",
    "calibrate": "Fit the noise settings to a rosbag2 of your robot, or the movers' to their tracks.",
}
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def program() -> NoReturn:
    """`main` as a whole process, which spends much of its time on starting and ending."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Our matrices are tiny, and idle BLAS threads spin.
    gc.set_threshold(100_000)  # Imports make many objects and little garbage.
    status = main()
    gc.freeze()
    sys.exit(status)


def main(words: Sequence[str] | None = None) -> int:
    """Run one command. Returns 0 for success, 1 for no certified plan and 2 for bad input."""
    words = list(sys.argv[1:] if words is None else words)
    logging.basicConfig(format="mcmp: %(message)s")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run_for_json(words) if "--json" in words else _run(words)[0]
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more at exit.
        if isinstance(error, BrokenPipeError):
            return _PIPE_CLOSED
        print(f"mcmp: Cannot write the result: {error.strerror}.", file=sys.stderr)
        return exit_status(Status.INVALID_INPUT)
    return status


def exit_status(status: Status) -> int:
    """The exit status that stands for an attempt's outcome."""
    return {Status.OK: 0, Status.INVALID_INPUT: 2}.get(status, 1)


def _run(words: list[str]) -> tuple[int, McmpError | None]:
    try:
        arguments = build_parser(words[0] if words else "").parse_args(words or ["--help"])
        check_destinations(arguments)
        return arguments.run(arguments), None
    except BrokenPipeError:
        raise
    except Exception as raised:
        if os.environ.get("MCMP_DEBUG"):
            traceback.print_exc()
        error = _explained(raised)
        print(f"mcmp: {error}", file=sys.stderr)
        return exit_status(error.status), error
    except KeyboardInterrupt:
        print("mcmp: Interrupted.", file=sys.stderr)
        return _INTERRUPTED, McmpError("Interrupted.", Status.CANCELLED)


def _explained(error: Exception) -> McmpError:
    if isinstance(error, McmpError):
        return error
    if isinstance(error, MemoryError):
        return McmpError("Out of memory. Crop or coarsen the map, or lower planner.samples.")
    if isinstance(error, OSError):
        return McmpError(f"The system reports: {error}.")
    return McmpError(f"Internal error, {error!r}. Please report it, with the output under MCMP_DEBUG=1.")


def _run_for_json(words: list[str]) -> int:
    """Keep standard output to one object: the command's result if it got that far, or else the error."""
    output = io.StringIO()
    try:
        with contextlib.redirect_stdout(output):
            status, error = _run(words)
    finally:
        sys.stdout.write(output.getvalue())
    if error is not None and not output.getvalue():
        from mcmp_ros.files.result import result_document, to_json
        from mcmp_ros.planning.query import Plan

        sys.stdout.write(to_json(result_document(Plan(error.status, str(error)))))
    return status


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # argparse would take -1e-3 for an option.

    def error(self, message: str) -> NoReturn:
        raise InvalidInput(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        from xml.etree import ElementTree

        from mcmp_ros.files.resources import resource_path

        print("mcmp", ElementTree.parse(resource_path("package.xml")).findtext("version"))
        parser.exit()


def build_parser(asked: str) -> argparse.ArgumentParser:
    """Only the command `asked` for is imported, which keeps the start quick and ROS optional."""
    parser = _Parser(
        prog="mcmp",
        description="Motion planning with a certified collision probability.",
        epilog="Exit status: 0 certified, 1 no certified plan, 2 bad input.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == asked:
            module = importlib.import_module(f"mcmp_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser
