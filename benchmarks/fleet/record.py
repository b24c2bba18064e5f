"""A run on disk: one line of JSON for each finished shift."""

import json
import os
from dataclasses import asdict
from pathlib import Path

from .draws import Options
from .trips import Run, Shift, Trip


def read(path: Path) -> list[Shift]:
    """A last line that was cut short is left out. Raises ValueError for a file that is no record."""
    *lines, rest = path.read_text().split("\n")
    try:
        if rest and not rest.startswith('{"run"'[: len(rest)]):
            raise ValueError(rest)
        return [_shift(line) for line in lines]
    except (KeyError, TypeError, ValueError):
        raise ValueError(f"{path} is not a record of the fleet trial.") from None


def append(path: Path, shift: Shift) -> None:
    """It replaces a last line that was cut short."""
    if path.exists():
        os.truncate(path, path.read_bytes().rfind(b"\n") + 1)
    with path.open("a") as file:
        file.write(json.dumps(asdict(shift)) + "\n")


def _shift(line: str) -> Shift:
    values = json.loads(line)
    options = values["run"]["options"]
    run = Run(**values["run"] | {"options": Options(**options | {"without": tuple(options["without"])})})
    return Shift(**values | {"run": run, "trips": [Trip(**trip) for trip in values["trips"]]})
