"""Reads a Recording from a rosbag2 folder or file, sqlite3 or MCAP. It needs no ROS."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.calibration.recording import Recording, Track
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about, user_path
from mcmp_ros.limits import MAX_COORDINATE

_TWISTS = ("geometry_msgs/msg/Twist", "geometry_msgs/msg/TwistStamped")
_ODOMETRY = "nav_msgs/msg/Odometry"
_POSES = (_ODOMETRY, "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
_TRANSFORMS = "tf2_msgs/msg/TFMessage"
_TRUTH_NAMES = "truth|true_|mocap|vicon|optitrack"


@dataclass
class _Stream:
    """Rows of (time recorded, stamp, three values), and the frame of the last message."""

    rows: list[tuple[float, ...]] = field(default_factory=list)
    frame: str = ""


def read_bag(
    path: FilePath,
    *,
    commands: str | None = None,
    odometry: str | None = None,
    truth: str | None = None,
    frame: str = "map",
) -> Recording:
    """Topics left as None are found by type and name; a `truth` of "" uses none.

    Poses in another frame are moved into `frame` if the bag's TF links the two directly. Raises InvalidInput.
    """
    with about(path):
        topics, streams = _read(path, {"commands": commands, "odometry": odometry, "truth": truth}, frame)
        notes = ["Read " + ", ".join(f"{role} from {topic}" for role, topic in topics.items()) + "."]
        rows = {role: _usable(streams[topic], topic, notes) for role, topic in topics.items()}
        # A Twist has no stamp, and the recorder's clock need not be the robot's. Odometry relates the two.
        clock = rows["odometry"]
        if np.ptp(clock[:, 1]) == 0:
            clock[:, 1] = clock[:, 0]
        tracks, frames = {}, {}
        for role, topic in topics.items():
            track = _rising(Track(_on_clock(rows[role], clock), rows[role][:, 2:]), topic)
            frames[role] = streams[topic].frame
            if role != "commands" and (link := streams.get(f"tf {frames[role]}")):
                transforms = np.array(link.rows)
                times = np.maximum.accumulate(np.interp(transforms[:, 0], clock[:, 0], clock[:, 1]))
                track = _transformed(track, Track(times, transforms[:, 2:]))
                notes.append(f"Moved {topic} from frame {frames[role]} into {frame} with the recorded TF.")
                frames[role] = frame
            tracks[role] = track
        if frames.get("truth", frames["odometry"]) != frames["odometry"]:
            notes.append(
                f"Odometry is in frame {frames['odometry']!r} and ground truth in {frames['truth']!r}. They "
                "are taken to coincide, so any offset between them counts as bias."
            )
        return Recording(tracks["commands"], tracks["odometry"], tracks.get("truth"), tuple(notes))


def _read(
    path: FilePath, asked: Mapping[str, str | None], frame: str
) -> tuple[dict[str, str], dict[str, _Stream]]:
    """The topic of each role, and the streams by topic. Transforms from `frame` are under "tf CHILD"."""
    try:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise InvalidInput(
            "Reading a bag takes the rosbags library: `pip install rosbags`, or the extra `calibrate`."
        ) from None
    location = user_path(path)
    if not location.exists():
        raise InvalidInput("There is no such bag. Give the folder that `ros2 bag record` wrote.")
    if location.name == "metadata.yaml":
        location = location.parent
    try:
        with AnyReader([location], default_typestore=get_typestore(Stores.ROS2_JAZZY)) as reader:
            topics = _choose_topics({link.topic: link.msgtype for link in reader.connections}, asked)
            streams = {topic: _Stream() for topic in topics.values()}
            wanted = [
                link for link in reader.connections if link.topic in streams or link.msgtype == _TRANSFORMS
            ]
            for link, nanoseconds, data in reader.messages(wanted):
                message: Any = reader.deserialize(data, link.msgtype)
                if link.msgtype != _TRANSFORMS:
                    _append(streams[link.topic], nanoseconds / 1e9, message)
                elif link.topic.rpartition("/")[2] in ("tf", "tf_static"):
                    _append_transforms(streams, nanoseconds / 1e9, message, frame)
    except InvalidInput:
        raise
    except Exception as error:  # rosbags passes on whatever its storage and decoders raise.
        raise InvalidInput(
            f"Cannot read this as a rosbag2: {str(error).rstrip('.') or type(error).__name__}. "
            "If the recording was cut off, try `ros2 bag reindex`."
        ) from error
    return topics, streams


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
    stamp = 0.0
    if hasattr(message, "header"):
        stamp = message.header.stamp.sec + message.header.stamp.nanosec / 1e9
        stream.frame = message.header.frame_id.lstrip("/")
    if hasattr(message, "pose"):
        pose = getattr(message.pose, "pose", message.pose)
        stream.rows.append((recorded, stamp, pose.position.x, pose.position.y, _yaw(pose.orientation)))
    else:
        twist = getattr(message, "twist", message)
        stream.rows.append((recorded, stamp, twist.linear.x, twist.linear.y, twist.angular.z))


def _append_transforms(streams: dict[str, _Stream], recorded: float, message: Any, frame: str) -> None:
    for link in message.transforms:
        shift = link.transform.translation
        row = (recorded, 0.0, shift.x, shift.y, _yaw(link.transform.rotation))
        if link.header.frame_id.lstrip("/") == frame and math.isfinite(sum(row)):
            streams.setdefault(f"tf {link.child_frame_id.lstrip('/')}", _Stream()).rows.append(row)


def _yaw(q: Any) -> float:
    return math.atan2(2 * (q.w * q.z + q.x * q.y), q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z)


def _usable(stream: _Stream, topic: str, notes: list[str]) -> Floats:
    """The rows whose values are finite."""
    rows = np.array(stream.rows).reshape(-1, 5)
    finite = np.all(np.abs(rows[:, 2:]) <= MAX_COORDINATE, axis=1)
    if not finite.all():
        notes.append(f"Left out {np.sum(~finite)} messages of {topic} that are not finite.")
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


def _transformed(track: Track, transforms: Track) -> Track:
    """Each pose, moved by the latest transform that the tracker would have had."""
    x, y, yaw = transforms.latest(track.times)[0].T
    point = x + 1j * y + np.exp(1j * yaw) * (track.values[:, :2] @ [1, 1j])
    return Track(track.times, np.stack([point.real, point.imag, track.values[:, 2] + yaw], axis=1))
