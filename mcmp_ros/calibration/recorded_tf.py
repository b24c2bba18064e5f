"""A bag's transforms, replayed so that each pose is placed as the tracker would have placed it."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.transforms import TransformTree


class RecordedTransform(NamedTuple):
    """`values` are x, y, z and a unit quaternion's x, y, z, w. A static one has an infinite `stamp`."""

    recorded: float
    stamp: float
    parent: str
    child: str
    values: Floats


def transforms_in(message: Any, recorded: float, is_static: bool) -> list[RecordedTransform]:
    """Those of a TFMessage that tf2 would take. Static ones count from the start, as they are latched."""
    found = []
    for each in message.transforms:
        shift, q, stamp = each.transform.translation, each.transform.rotation, each.header.stamp
        values = np.array([shift.x, shift.y, shift.z, q.x, q.y, q.z, q.w], dtype=float)
        if np.isfinite(values).all() and abs(math.hypot(*values[3:]) - 1) < 0.005:
            heard, due = (-math.inf, math.inf) if is_static else (recorded, stamp.sec + stamp.nanosec / 1e9)
            parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
            found.append(RecordedTransform(heard, due, parent, child, values))
    return found


class TfReplay:
    """`tree` has the transforms recorded up to the time given to `advance`.

    Like tf2 it interpolates by stamp, so AMCL's correction takes effect when its stamp, 1 s ahead, is due.
    """

    def __init__(self, transforms: Iterable[RecordedTransform]) -> None:
        self._coming = sorted(transforms, key=lambda each: each.recorded)[::-1]
        self._by_child: dict[str, list[RecordedTransform]] = defaultdict(list)
        self.tree = TransformTree(self._lookup)

    def advance(self, recorded: float) -> None:
        while self._coming and self._coming[-1].recorded <= recorded:
            transform = self._coming.pop()
            bisect.insort(self._by_child[transform.child], transform, key=lambda each: each.stamp)
            self.tree.hear(transform.parent, transform.child, transform.stamp, transform.recorded)

    def _lookup(self, _: str, child: str, time: float) -> tuple[Floats, float]:
        history = self._by_child[child]
        if not history[0].stamp <= time < history[-1].stamp < math.inf:
            return _matrix(history[-1].values), history[-1].stamp
        later = bisect.bisect_right(history, time, key=lambda each: each.stamp)
        before, after = history[later - 1], history[later]
        share = (time - before.stamp) / (after.stamp - before.stamp)
        return _matrix(_between(before.values, after.values, share)), time


def _between(first: Floats, second: Floats, share: float) -> Floats:
    """Linear in position, and spherically linear in rotation, up to the quaternion's length."""
    cosine = float(first[3:] @ second[3:])
    angle = max(math.acos(min(1.0, abs(cosine))), 1e-6)
    weights = math.sin((1 - share) * angle), math.copysign(math.sin(share * angle), cosine)
    rotation = (weights[0] * first[3:] + weights[1] * second[3:]) / angle
    return np.concatenate([first[:3] + share * (second[:3] - first[:3]), rotation])


def _matrix(values: Floats) -> Floats:
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = Rotation.from_quat(values[3:]).as_matrix(), values[:3]
    return matrix
