"""Reads a Recording from a rosbag2 folder or file, sqlite3 or MCAP. It needs no ROS."""

import math
import re
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.calibration.recorded_tf import RecordedTransform, TfReplay, transforms_in
from mcmp_ros.calibration.recording import Recording, Track
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about, user_path
from mcmp_ros.limits import MAX_COORDINATE

if TYPE_CHECKING:
    from mcmp_ros.calibration.bag_storage import Bag

_TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
ODOMETRY = "nav_msgs/msg/Odometry"
_POSES = (ODOMETRY, "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_TRUTH_NAMES = "truth|true_|mocap|vicon|optitrack"
_WAIT = 0.02  # s; the tracker reads a pose at its next step, by when a transform sent with it has come


@dataclass
class _Stream:
    """Rows of (time recorded, stamp, three values), and the frames of the last message."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    frame: str = ""
    body: str = ""
    undecoded: int = 0


def read_bag(
    path: FilePath,
    *,
    commands: str | None = None,
    odometry: str | None = None,
    truth: str | None = None,
    frame: str = "map",
) -> Recording:
    """Topics left as None are found by type and name; a `truth` of "" uses none.

    Poses are brought into `frame` through the bag's TF, as the tracker does it. Raises InvalidInput.
    """
    with about(path):
        asked = {"commands": commands, "odometry": odometry, "truth": truth}
        topics, streams, transforms = _read(path, asked)
        notes = ["Read " + ", ".join(f"{role} from {topic}" for role, topic in topics.items()) + "."]
        rows = {role: _usable(streams[topic], topic, notes) for role, topic in topics.items()}
        # A Twist has no stamp, and the recorder's clock need not be the robot's. Odometry relates the two.
        clock = rows["odometry"]
        if np.ptp(clock[:, 1]) == 0:
            clock[:, 1] = clock[:, 0]
        tracks, frames = {}, {}
        for role, topic in topics.items():
            stream, placed = streams[topic], rows[role]
            frames[role] = stream.frame
            if role != "commands" and transforms:
                body = stream.body if role == "odometry" else ""  # TF has the estimate, never the truth.
                replay = TfReplay(transforms)
                if moved := _placed(placed, replay, frame, stream.frame, body, topic):
                    (placed, note), frames[role] = moved, frame
                    notes.append(note)
            tracks[role] = _rising(Track(_on_clock(placed, clock), placed[:, 2:]), topic)
        if frames.get("truth", frames["odometry"]) != frames["odometry"]:
            notes.append(
                f"Odometry is in frame {frames['odometry']!r} and ground truth in {frames['truth']!r}. They "
                "are taken to coincide, so any offset between them counts as bias."
            )
        return Recording(tracks["commands"], tracks["odometry"], tracks.get("truth"), tuple(notes))


def _read(
    path: FilePath, asked: Mapping[str, str | None]
) -> tuple[dict[str, str], dict[str, _Stream], list[RecordedTransform]]:
    """The topic of each role, the streams by topic, and the robot's transforms."""
    with opened(path) as bag:
        topics = _choose_topics(bag.types, asked)
        streams = {topic: _Stream() for topic in topics.values()}
        transforms = tf_topics(bag.types)
        for topic, recorded, message in bag.messages({*streams, *transforms}):
            if topic in streams:
                _append(streams[topic], recorded, message)
            elif message is not None:
                transforms[topic] += transforms_in(message, recorded, topic.endswith("_static"))
    return topics, streams, robots_own(transforms, topics["odometry"])


def opened(path: FilePath) -> "AbstractContextManager[Bag]":
    """Raises InvalidInput."""
    try:
        from mcmp_ros.calibration.bag_storage import open_bag
    except ImportError:
        raise InvalidInput(
            "Reading a bag takes the rosbags library: `pip install rosbags`, or the extra `calibrate`."
        ) from None
    location = user_path(path)
    if not location.exists():
        raise InvalidInput("There is no such bag. Give the folder that `ros2 bag record` wrote.")
    return open_bag(location.parent if location.name == "metadata.yaml" else location)


def tf_topics(types: Mapping[str, str]) -> dict[str, list[RecordedTransform]]:
    """An empty list for each."""
    return {
        topic: []
        for topic, kind in types.items()
        if kind == _TRANSFORMS and topic.rpartition("/")[2] in ("tf", "tf_static")
    }


def robots_own(transforms: Mapping[str, list[RecordedTransform]], odometry: str) -> list[RecordedTransform]:
    """Those of the nearest namespace around the odometry that has a `tf`, or else all."""
    namespace = f"/{odometry.lstrip('/')}"
    while namespace:
        namespace = namespace.rpartition("/")[0]
        if moving := transforms.get(f"{namespace}/tf"):
            return transforms.get(f"{namespace}/tf_static", []) + moving
    return [each for recorded in transforms.values() for each in recorded]


def _choose_topics(types: Mapping[str, str], asked: Mapping[str, str | None]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for role, kinds, pattern in (
        ("commands", _TWISTS, "/cmd_vel$"),
        ("odometry", _POSES, "/odom$"),
        ("truth", _POSES, _TRUTH_NAMES),
    ):
        fitting = sorted(topic for topic in types if types[topic] in kinds and topic not in chosen.values())
        if (name := asked[role]) is not None:
            found = [topic for topic in fitting if topic.lstrip("/") == name.lstrip("/")]
        elif role == "truth":
            found = [topic for topic in fitting if re.search(pattern, topic)]
        else:
            plausible = [topic for topic in fitting if not re.search(_TRUTH_NAMES, topic)]
            found = [topic for topic in plausible if re.search(pattern, f"/{topic}")] or plausible
        if len(found) == 1:
            chosen[role] = found[0]
        elif found or role != "truth" or name:
            problem = f"There is no topic {name}" if name else f"Cannot tell which topic holds the {role}"
            kind_names = " or ".join(kind.rpartition("/")[2] for kind in kinds)
            advice = (
                f"Choose with --{role}: {', '.join(fitting)}"
                if fitting
                else f"Record one of type {kind_names}"
            )
            raise InvalidInput(f"{problem}. {advice}.")
    return chosen


def _append(stream: _Stream, recorded: float, message: Any) -> None:
    if message is None:
        stream.undecoded += 1
        return
    stamp, stream.body = 0.0, getattr(message, "child_frame_id", "").lstrip("/")
    if hasattr(message, "header"):
        stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        stream.frame = message.header.frame_id.lstrip("/")
    if hasattr(message, "pose"):
        pose = getattr(message.pose, "pose", message.pose)
        stream.rows.append((recorded, stamp, pose.position.x, pose.position.y, yaw_of(pose.orientation)))
    else:
        twist = getattr(message, "twist", message)
        stream.rows.append((recorded, stamp, twist.linear.x, twist.linear.y, twist.angular.z))


def yaw_of(q: Any) -> float:
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def _usable(stream: _Stream, topic: str, notes: list[str]) -> Floats:
    """The rows whose values are finite."""
    rows = np.array(stream.rows).reshape(-1, 5)
    finite = np.all(np.abs(rows[:, 2:]) <= MAX_COORDINATE, axis=1)
    if not finite.all():
        notes.append(f"Left out {np.sum(~finite)} messages of {topic} that are not finite.")
    if stream.undecoded and not stream.rows:
        raise InvalidInput(f"The messages of {topic} cannot be decoded. Record them as CDR, ROS's default.")
    if stream.undecoded:
        notes.append(f"Left out {stream.undecoded} messages of {topic} that cannot be decoded.")
    rows = rows[finite]
    if len(rows) < 2:
        raise InvalidInput(f"{topic} has {len(rows)} usable messages. Record while the robot drives.")
    return rows


def _on_clock(rows: Floats, clock: Floats) -> Floats:
    """Times on the odometry's clock: the rows' own stamps if they agree with it, or else when recorded."""
    recorded = rows[:, 0]
    inside = recorded.clip(clock[0, 0], clock[-1, 0])
    arrivals = np.interp(inside, clock[:, 0], clock[:, 1]) + (recorded - inside)
    has_stamps = np.ptp(rows[:, 1]) > 0 and np.median(np.abs(rows[:, 1] - arrivals)) < 0.5
    return rows[:, 1] if has_stamps else arrivals


def _rising(track: Track, topic: str) -> Track:
    """In order of time, with the last of messages that share one."""
    if np.any(np.diff(track.times) < -1.0):
        raise InvalidInput(f"Time jumps back in {topic}, as when a simulator is reset. Record a single run.")
    order = np.argsort(track.times, kind="stable")
    order = order[np.diff(track.times[order], append=np.inf) > 0]
    if len(order) < 2:
        raise InvalidInput(f"Time stands still in {topic}. Is the simulator paused?")
    return Track(track.times[order], track.values[order])


def _placed(
    rows: Floats, replay: TfReplay, target: str, frame: str, body: str, topic: str
) -> tuple[Floats, str] | None:
    """The rows in `target` with a note, less any from before TF linked them. None if TF plays no part."""
    by_source: dict[bool, list[tuple[float, ...]]] = {True: [], False: []}
    for recorded, stamp, x, y, yaw in rows:
        replay.advance(recorded + _WAIT)
        cos, sin = math.cos(yaw), math.sin(yaw)
        own = np.array([[cos, -sin, 0, x], [sin, cos, 0, y], [0, 0, 1, 0], [0, 0, 0, 1]])
        placement = replay.tree.place_robot(target, frame, body, own, stamp or recorded)
        if placement and placement.links:
            pose, time = placement.pose, placement.time if stamp else 0.0
            heading = math.atan2(pose[1, 0], pose[0, 0])
            by_source[placement.is_from_tf].append((recorded, time, pose[0, 3], pose[1, 3], heading))
    if len(by_source[True]) > 1:
        note = f"Took the poses at the times of {topic} from the recorded TF, {target} to {body}."
        return np.array(by_source[True]), note
    if len(by_source[False]) > 1:
        return np.array(
            by_source[False]
        ), f"Moved {topic} from frame {frame} into {target} with the recorded TF."
    return None
