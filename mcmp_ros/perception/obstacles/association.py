"""Tells movers of one name apart, and the robot from them: many robots call themselves `base_link`."""

import itertools
from collections import deque
from collections.abc import Hashable

from mcmp_ros.limits import MAX_MOVERS
from mcmp_ros.perception.obstacles.reports import Detection

_SWERVE = 2.0  # m/s by which a mover's velocity may change between two detections
_RECENT = 0.5  # s between a detection and the robot's own poses that it is compared with
_MOST_POSES = 200


class DataAssociation:
    """A detection continues the nearest of its name and source that could have got there, if any could.

    So one that jumps is in both places until `timeout`.
    """

    def __init__(self, timeout: float) -> None:
        self._timeout, self._numbers = timeout, itertools.count()
        self._last: dict[Hashable, dict[str, Detection]] = {}

    def named(self, detection: Detection, source: Hashable) -> Detection:
        """With a name that no other mover has."""
        known = self._last.setdefault((detection.name, source), {})
        misses = {
            name: miss
            for name, last in known.items()
            if (miss := _miss(last, detection)) <= last.radius + _SWERVE * abs(detection.time - last.time)
        }
        name = min(misses, key=misses.__getitem__) if misses else f"{detection.name} {next(self._numbers)}"
        if name in known or len(known) <= MAX_MOVERS:
            known[name] = detection
        return detection._replace(name=name, reported_name=detection.name)

    def forget_old(self, now: float) -> None:
        fresh = {
            key: {name: last for name, last in known.items() if abs(now - last.time) <= self._timeout}
            for key, known in self._last.items()
        }
        self._last = {key: known for key, known in fresh.items() if known}


class OwnTrack:
    """The robot's last poses in one frame. No other mover's centre can be `within` that of them, m."""

    def __init__(self, within: float) -> None:
        self._within = within
        self._poses: deque[Detection] = deque(maxlen=_MOST_POSES)

    def add(self, own: Detection) -> None:
        self._poses.append(own)

    def holds(self, detection: Detection) -> bool:
        """A copy of one of the poses counts however late it comes."""
        return any(
            own.place == detection.place
            or (abs(detection.time - own.time) <= _RECENT and _miss(own, detection) < self._within)
            for own in reversed(self._poses)
        )


def _miss(earlier: Detection, later: Detection) -> float:
    return abs(later.place - earlier.place - earlier.velocity * (later.time - earlier.time))
