"""The tracks of the movers in a bag, placed and told apart as the tracker does it."""

import cmath
from collections.abc import Mapping
from typing import Any

import numpy as np

from mcmp_ros.calibration.bag import ODOMETRY, opened, robots_own, tf_topics, yaw_of
from mcmp_ros.calibration.recorded_tf import TfReplay, transforms_in
from mcmp_ros.errors import InvalidInput
from mcmp_ros.files.text import FilePath, about, user_path
from mcmp_ros.files.tracks import Walk, walks_of
from mcmp_ros.perception.obstacles.association import DataAssociation
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.settings import MoverSettings


def is_bag(path: FilePath) -> bool:
    place = user_path(path)
    return place.is_dir() or place.suffix in (".mcap", ".db3", ".bag") or place.name == "metadata.yaml"


def read_bag_tracks(
    path: FilePath, topic: str | None, frame: str, settings: MoverSettings
) -> tuple[list[Walk], list[str]]:
    """The walks in `frame`, and notes on what was left out. Raises InvalidInput."""
    with about(path):
        with opened(path) as bag:
            topic, transforms, heard = _topic(bag.types, topic), tf_topics(bag.types), []
            for name, recorded, message in bag.messages({topic, *transforms}):
                if name == topic:
                    heard.append((recorded, message))
                elif message is not None:
                    transforms[name] += transforms_in(message, recorded, name.endswith("_static"))
        replay, association = TfReplay(robots_own(transforms, topic)), DataAssociation(settings.timeout)
        detections = []
        for recorded, message in heard:
            replay.advance(recorded)
            if message is not None and (detection := _detection(message, recorded, replay, frame, settings)):
                association.forget_old(detection.time)
                detections.append(association.named(detection, message.header.frame_id))
        lost = f"messages of {topic} that cannot be read, or that the bag's TF does not bring into {frame!r}"
        if not detections:
            raise InvalidInput(f"There are only {len(heard)} {lost}. Record /tf too, or choose with --frame.")
        times, names, places, *_ = zip(*detections, strict=True)
        notes = [f"Left out {len(heard) - len(detections)} {lost}."] * (len(detections) < len(heard))
        return walks_of(names, np.array(times), np.array(places)), notes


def _topic(types: Mapping[str, str], asked: str | None) -> str:
    fitting = sorted(topic for topic, kind in types.items() if kind == ODOMETRY)
    found = [topic for topic in fitting if topic.lstrip("/") == (asked or "movers").lstrip("/")]
    found = found or [topic for topic in fitting if asked is None and topic.endswith("/movers")]
    if len(found) != 1:
        advice = f"Choose with --movers: {', '.join(fitting)}" if fitting else "Record one of type Odometry"
        problem = f"There is no topic {asked}" if asked else "Cannot tell which topic holds the movers"
        raise InvalidInput(f"{problem}. {advice}.")
    return found[0]


def _detection(
    message: Any, recorded: float, replay: TfReplay, frame: str, settings: MoverSettings
) -> Detection | None:
    header, pose, linear = message.header, message.pose.pose, message.twist.twist.linear
    time = header.stamp.sec + header.stamp.nanosec / 1e9 or recorded
    placement = replay.tree.place_robot(frame, header.frame_id.lstrip("/"), "", np.eye(4), time)
    if placement is None:
        return None
    turn, shift = complex(*placement.pose[:2, 0]), complex(*placement.pose[:2, 3])
    place = shift + turn * complex(pose.position.x, pose.position.y)
    velocity = turn * cmath.exp(1j * yaw_of(pose.orientation)) * complex(linear.x, linear.y)
    if not (cmath.isfinite(place) and cmath.isfinite(velocity)):
        return None
    return Detection(time, message.child_frame_id, place, velocity, settings.radius)
