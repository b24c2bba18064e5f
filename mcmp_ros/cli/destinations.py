"""Refuses an output file that cannot be written or would destroy an input, before any work is done."""

import argparse
import os
from pathlib import Path

from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, user_path

_PICTURE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")
_WORLD_ARGUMENTS = ("scenario", "source", "map")
_OTHER_INPUT_ARGUMENTS = ("result", "params", "bag")


def picture_format(path: FilePath, animated: bool = False) -> str:
    """The format that the path's suffix names, PNG without one. Raises InvalidInput."""
    kind = Path(path).suffix[1:].lower() or "png"
    known = _PICTURE_FORMATS + ("gif",) * animated
    if kind not in known:
        raise InvalidInput(f"Cannot write {path}: a picture's name must end in .{', .'.join(known)}.")
    return kind


def check_destinations(arguments: argparse.Namespace) -> None:
    """Check the command's --plot and --output, if it has them. Raises InvalidInput."""
    plot, output = (getattr(arguments, option, None) for option in ("plot", "output"))
    if plot is not None:
        picture_format(plot, getattr(arguments, "animates", False))
    if plot and output and _real(plot) == _real(output):
        raise InvalidInput(f"--plot and --output both name {plot}. Give each its own file.")
    for name in (plot, output):
        if name is None:
            continue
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
    return [*worlds, *(given[name] for name in _OTHER_INPUT_ARGUMENTS if name in given)]


def _real(path: FilePath) -> Path:
    return Path(os.path.realpath(user_path(path)))
