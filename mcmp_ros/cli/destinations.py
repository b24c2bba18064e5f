"""Refuses an output file that cannot be written or would destroy an input, before any work is done."""

import argparse
import itertools
import os
from pathlib import Path

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, user_path

_PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_OUTPUT_ARGUMENTS = ("plot", "output", "report", "record")
_WORLD_ARGUMENTS = ("scenario", "source", "map")
_OTHER_INPUT_ARGUMENTS = ("result", "params", "bag", "track_file")


def picture_format(path: FilePath, animated: bool = False) -> str:
    """The format that the path's suffix names, PNG without one. Raises InvalidInput."""
    kind = Path(path).suffix[1:].lower() or "png"
    known = _PICTURE_FORMATS + ("gif",) * animated
    if kind not in known:
        raise InvalidInput(f"Cannot write {path}: a picture's name must end in .{', .'.join(known)}.")
    return kind


def check_destinations(arguments: argparse.Namespace) -> None:
    """Check the command's --plot, --output, --report and --record, if it has them. Raises InvalidInput."""
    given = {key: name for key in _OUTPUT_ARGUMENTS if (name := getattr(arguments, key, None)) is not None}
    if "plot" in given:
        picture_format(given["plot"], getattr(arguments, "animates", False))
    for (first, name), (second, other) in itertools.combinations(given.items(), 2):
        if name and other and _real(name) == _real(other):
            raise InvalidInput(f"--{first} and --{second} both name {name}. Give each its own file.")
    for name in given.values():
        target = _real(name)
        if os.path.isdir(target) or name.endswith(os.sep):
            raise InvalidInput(f"Cannot write {name!r}: it is a folder. Give a file's name.")
        if os.path.isfile(target) and target in map(_real, _inputs(arguments)):
            raise InvalidInput(f"Writing {name} would overwrite an input of this command. Give another name.")
        if not os.path.exists(user_path(name)) and not os.path.isdir(target.parent):
            raise InvalidInput(f"Cannot write {name}: there is no folder {target.parent}.")


def _inputs(arguments: argparse.Namespace) -> list[FilePath]:
    from mcmp_ros.files.scenario import files_of_world

    given = {name: value for name, value in vars(arguments).items() if value is not None}
    worlds = [path for name in _WORLD_ARGUMENTS if name in given for path in files_of_world(given[name])]
    worlds += given.get("tracks", [])
    return [*worlds, *(given[name] for name in _OTHER_INPUT_ARGUMENTS if name in given)]


def _real(path: FilePath) -> Path:
    return Path(os.path.realpath(user_path(path)))
