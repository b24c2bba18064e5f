"""Where TF puts the robot, and whether its localiser still runs. The nodes and calibration share this."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats

Lookup = Callable[[str, str, float], tuple[Floats, float]]
"""From a parent, its child and a time, to the child's 4×4 pose and that pose's stamp.

Outside the times that it has, it gives the newest.
"""

_GAPS_KEPT = 9
_LATE_FACTOR, _JITTER = 1.5, 0.2  # A transform is late after this many usual periods, and this many s.


@dataclass(frozen=True)
class Link:
    """One edge of the TF tree. `stamp` is the newest, and infinite for a static link.

    `heard` is when it last came, and `gaps` are the times between its last arrivals.
    """

    parent: str
    child: str
    stamp: float
    heard: float
    gaps: tuple[float, ...] = ()

    @property
    def is_static(self) -> bool:
        return self.stamp == math.inf

    def has_stopped(self, now: float, timeout: float) -> bool:
        """Judged by arrivals, since localisers date their transforms ahead. A slow one gets longer."""
        if self.is_static or not self.gaps:
            return False
        return now - self.heard > max(timeout, _LATE_FACTOR * statistics.median(self.gaps) + _JITTER)


class Placement(NamedTuple):
    """The robot's 4×4 `pose` at `time`, found over `links`.

    `offset` is how far from `time` the least timely of those was stamped.
    """

    pose: Floats
    time: float
    links: tuple[Link, ...]
    offset: float
    is_from_tf: bool


class TransformTree:
    """Knows the links and their arrivals, and asks `lookup` for their values.

    It goes link by link: over a whole chain, tf2 gives the robot only as of the slowest link's last stamp.
    """

    def __init__(self, lookup: Lookup) -> None:
        self._lookup = lookup
        self._links: dict[str, Link] = {}

    def hear(self, parent: str, child: str, stamp: float, now: float) -> None:
        """Note a transform that came at `now`. A static one has an infinite `stamp`."""
        last = self._links.get(child)
        if last and last.parent == parent and not last.is_static:
            gaps = (*last.gaps, now - last.heard)[-_GAPS_KEPT:]
            self._links[child] = Link(parent, child, max(stamp, last.stamp), now, gaps)
        else:
            self._links[child] = Link(parent, child, stamp, now)

    def knows(self, frame: str) -> bool:
        return any(frame in (link.parent, link.child) for link in list(self._links.values()))

    def place_robot(self, target: str, frame: str, body: str, pose: Floats, time: float) -> Placement | None:
        """The robot in `target`, for a message that has its frame `body` at `pose` in `frame` at `time`.

        Where TF moves `body`, TF counts: a localiser corrects TF's odometry, which an EKF keeps apart from
        the message's. A message in `target` is itself a localiser's, unless that is TF's odometry frame.
        None means that TF links neither frame to `target`.
        """
        frame, path = frame or target, self._path(body, target) or []
        moving = [link for link, _ in path if not link.is_static]
        if moving and (frame != target or moving[0].parent == target):
            # The links up to `frame` carry the motion. Corrections above them hold until the next one.
            last = next((at for at, link in enumerate(moving) if link.parent == frame), 0)
            time = min(time, *(link.stamp for link in moving[: last + 1]))
            return self._along(path, np.eye(4), time, is_from_tf=True)
        to_frame = self._path(frame, target)
        return None if to_frame is None else self._along(to_frame, pose, time, is_from_tf=False)

    def _along(self, path: list[tuple[Link, bool]], pose: Floats, time: float, is_from_tf: bool) -> Placement:
        offset = 0.0
        for link, upwards in path:
            matrix, stamp = self._lookup(link.parent, link.child, time)
            pose = (matrix if upwards else np.linalg.inv(matrix)) @ pose
            offset = offset if link.is_static else max(offset, abs(stamp - time))
        return Placement(pose, time, tuple(link for link, _ in path), offset, is_from_tf)

    def _path(self, source: str, target: str) -> list[tuple[Link, bool]] | None:
        """The links from `source` to `target`, each with whether it is passed from child to parent."""
        up, down = self._ancestry(source), self._ancestry(target)
        if (up[-1].parent if up else source) != (down[-1].parent if down else target):
            return None
        while up and down and up[-1].child == down[-1].child:
            del up[-1], down[-1]
        return [(link, True) for link in up] + [(link, False) for link in reversed(down)]

    def _ancestry(self, frame: str) -> list[Link]:
        links: dict[str, Link] = {}
        while frame not in links and (link := self._links.get(frame)):  # A faulty tree may have a loop.
            links[frame], frame = link, link.parent
        return list(links.values())
