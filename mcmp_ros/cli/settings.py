"""`mcmp settings`: what navigation.launch.py makes of a parameter file."""

import argparse
import os
import sys
import textwrap
from typing import Any

from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.files.parameter_file import settings_from
from mcmp_ros.files.result import to_json
from mcmp_ros.files.text import about
from mcmp_ros.nav2.parameters import PLANNER, TRACKER, Translation, translate
from mcmp_ros.robots.base.prior import prior
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.settings import Settings

_EMPTY: dict[str, Any] = {
    "warnings": [],
    "settings": {},
    "learnt": {},
    "sensors": {},
    "topics": {},
    "servers": [],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a parameter file of Nav2's or of ours")
    parser.add_argument("--mcmp-params", default="", metavar="FILE", help="as the launch's mcmp_params_file")
    parser.add_argument("--namespace", default="", help="as the launch's")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    try:
        found = translate(
            arguments.file, arguments.mcmp_params, namespace=arguments.namespace,
            distro=os.getenv("ROS_DISTRO", ""),
        )  # fmt: skip
        with about(arguments.file):
            settings, remarks = settings_from(
                [*(found.parameters[PLANNER] | found.parameters[TRACKER]).items()]
            )
            robot_model(settings, 2)  # Refuses what the nodes would, such as a crossed outline.
    except InvalidInput as error:
        if arguments.json:
            sys.stdout.write(to_json({"status": error.status.value, "message": str(error), **_EMPTY}))
        raise
    document = _document(found, settings, found.warnings + remarks)
    sys.stdout.write(to_json(document) if arguments.json else _summary(found, settings, document))
    return 0


def _document(found: Translation, settings: Settings, warnings: list[str]) -> dict[str, Any]:
    return {
        "status": Status.OK.value,
        "message": "",
        "warnings": warnings,
        "settings": settings.values(),
        "learnt": prior(settings),
        "sensors": {name: sensor._asdict() for name, sensor in found.sensors.items()},
        "topics": found.topics,
        "servers": list(found.servers),
    }


def _summary(found: Translation, settings: Settings, document: dict[str, Any]) -> str:
    stated = [f"  {name} = {value}" for name, value in settings.values().items() if settings.states(name)]
    stated += [
        f"  the sensor {name} = {each.data_type} on {each.topic}" for name, each in found.sensors.items()
    ]
    learnt = ", ".join(f"{name} = {value:g}" for name, value in document["learnt"].items())
    lines = [
        *(found.report or ["Taken:", *stated]),
        *textwrap.wrap(
            learnt and f"Learnt while driving, starting from: {learnt}", 110, subsequent_indent="    "
        ),
        *(f"Warning: {warning}" for warning in document["warnings"]),
    ]
    return "\n".join(lines) + "\n"
