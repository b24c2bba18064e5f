"""A nav_msgs/Path as `ros2 topic echo` prints it."""

import logging
import re
from typing import Any

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.yaml_file import read_value, unquoted
from mcmp_ros.world.shapes import coordinates

_END = re.compile(r"---[ \t]*$", re.MULTILINE)
_BEGINNING = re.compile(r"^(header|poses):", re.MULTILINE)  # The tool's notices may stand before it.
_NO_POSES = re.compile(r"^poses: *\[\]", re.MULTILINE)
_MOVING_FRAMES = re.compile(r"odom\w*|base_link|base_footprint")  # REP 105


def echoed_positions(text: str) -> Floats:
    """The x, y and z of the last complete message that has poses. Raises InvalidInput."""
    message = _last_message("\n".join(text.splitlines()))
    poses = message.get("poses") if isinstance(message, dict) else None
    if isinstance(poses, str) or (isinstance(poses, list) and "..." in poses):
        raise InvalidInput(
            "The echo left poses out, so this is not the whole path. "
            "Record it with `ros2 topic echo --once --full-length TOPIC`."
        )
    if not isinstance(poses, list) or not poses:
        raise InvalidInput("Expected a nav_msgs/Path, with a list under `poses`.")
    _check_frames({str(_member(each, "header", "frame_id") or "") for each in (message, *poses)} - {""})
    return coordinates("poses", [_position(index, pose) for index, pose in enumerate(poses)], (-1, 3))


def _last_message(text: str) -> Any:
    parts = _END.split(text)
    beginnings = {index: found for index, part in enumerate(parts) if (found := _BEGINNING.search(part))}
    usable = [index for index in beginnings if not _NO_POSES.search(parts[index])]
    if not usable:
        raise InvalidInput("The path has no poses.")
    if len(beginnings) > 1 and usable[-1] == len(parts) - 1:  # No --- closes it: the echo was interrupted.
        usable.pop()
        if not usable:
            raise InvalidInput("The only message with poses is cut off before its `---`. Record it again.")
    chosen, start = usable[-1], beginnings[usable[-1]].start()
    number = list(beginnings).index(chosen) + 1
    if len(beginnings) > 1:
        logging.getLogger("mcmp_ros").warning(
            "The file holds %d messages. Number %d is used, the last that is complete and has poses.",
            len(beginnings), number,
        )  # fmt: skip
    lines_before = sum(part.count("\n") for part in parts[:chosen]) + parts[chosen].count("\n", 0, start)
    return read_value(f"message {number}", "\n" * lines_before + parts[chosen][start:])


def _member(value: Any, *keys: str) -> Any:
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _position(index: int, pose: Any) -> list[float]:
    """A PoseArray's poses have no `pose` around them."""
    position = _member(pose, "pose", "position") or _member(pose, "position")
    if not isinstance(position, dict):
        raise InvalidInput(f"poses[{index}] has no pose.position. Is the file cut off?")
    values = [unquoted(value) for value in (position.get("x"), position.get("y"), position.get("z", 0.0))]
    if any(type(value) not in (int, float) for value in values):
        raise InvalidInput(f"poses[{index}] must have numbers for x, y and z, not {position!r:.80}.")
    return values


def _check_frames(frames: set[str]) -> None:
    frames = {frame.lstrip("/") for frame in frames}
    names = {frame.rpartition("/")[2] for frame in frames}
    if len(frames) > 1 or any(map(_MOVING_FRAMES.fullmatch, names)):
        raise InvalidInput(
            f"The path is in the frame {' and '.join(sorted(frames))}, and the file has no transform to the "
            "map's. Echo a path in the map's frame; if this is that frame, write `map` for each frame_id."
        )
    if names - {"map"}:
        logging.getLogger("mcmp_ros").warning("The path's frame, %s, is taken to be the map's.", *frames)
