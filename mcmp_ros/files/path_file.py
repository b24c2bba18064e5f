"""Another planner's path: a JSON result, a CSV table or an echoed nav_msgs/Path, told apart by content."""

import logging
import re

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.path_csv import csv_positions
from mcmp_ros.files.path_echo import echoed_positions
from mcmp_ros.files.result import is_plan_without_yaws, result_positions, result_yaws
from mcmp_ros.files.text import FilePath, about, read_text, user_path
from mcmp_ros.limits import MAX_JSON_BYTES
from mcmp_ros.world.polyline import arc_lengths

_LEVEL = 0.01  # m of height that a path on a floor may span unremarked
_STEEPEST_RAMP = 0.25


def load_path(path: FilePath, dimension: int, with_yaws: bool = False) -> tuple[Floats, float | None]:
    """The positions for a world of `dimension`, and the file's time step, if any. Raises InvalidInput.

    `with_yaws` appends a column for the yaws of a JSON result that has them.
    """
    with about(path):
        text, dt, yaws = read_text(path, MAX_JSON_BYTES), None, None
        if not text.strip():
            raise InvalidInput("The file is empty.")
        if re.search(r"(^|[\r\n])poses:", text):
            positions = echoed_positions(text)
        elif re.match(r"\s*(\{|\[\s*[\[{])", text) or user_path(path).suffix.lower() == ".json":
            positions, dt = result_positions(text)
            yaws = result_yaws(text, len(positions)) if with_yaws else None
        else:
            positions = csv_positions(text, dimension)
        if positions.shape[1] < dimension:
            raise InvalidInput("The path is 2D, and the world is 3D. Give each position a z.")
        positions = _on_the_floor(positions) if positions.shape[1] > dimension else positions
        return positions if yaws is None else np.column_stack([positions, yaws]), dt


def holds_plan_of_a_point(path: FilePath) -> bool:
    """Whether the file, which `load_path` has read, is a stored plan that was timed without a heading."""
    return user_path(path).is_file() and is_plan_without_yaws(read_text(path, MAX_JSON_BYTES))


def _on_the_floor(positions: Floats) -> Floats:
    planar, height = positions[:, :2].copy(), float(np.ptp(positions[:, 2]))
    length = arc_lengths(planar)[-1]
    if height > _LEVEL + _STEEPEST_RAMP * length:
        raise InvalidInput(
            f"The path is 3D, and the world is 2D: its z spans {height:.3g} m over {length:.3g} m of floor. "
            "Check that z points up, or give only x and y."
        )
    if height > _LEVEL:
        logging.getLogger("mcmp_ros").warning(
            "The path's z spans %.3g m. The world is 2D, so only x and y are certified.", height
        )
    return planar
