"""What the tracker makes of its scans as stock messages, and back."""

import json
import math
from array import array
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages.numbers import bounded, numbers_in, semidefinite
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.world.coverage import View
from mcmp_ros.world.returns import Returns

OBSTACLES_PERIOD = 1.0  # s, after which unchanged obstacles are sent again, for the times they were last seen
# RViz reads only single precision, which would move a point of a UTM map by decimetres.
_POINT = np.dtype(
    [(name, "<f4") for name in ("x", "y", "z", "vanished")]
    + [(name, "<f8") for name in ("exact_x", "exact_y", "radius", "time", "tolerance")]
)
_WIDEST_MARGIN, _THICKEST = 1e3, 1.0  # m
_SEEN, _VANISHED, _UNCONFIRMED = 0.0, 1.0, 2.0  # The values of `vanished`.
_FIELDS = [
    PointField(
        name=name,
        offset=offset,
        count=1,
        datatype=PointField.FLOAT32 if kind == "<f4" else PointField.FLOAT64,
    )
    for name, (kind, offset, *_) in (_POINT.fields or {}).items()
]


class LidarState(NamedTuple):
    """The lidar's part of `tracker_state`. `obstacles_time` is the stamp of the last `surfaces`.

    The `margins` complete its Returns, and the `views` its Coverage. The rest are a Percept's.
    """

    fault: str
    odometry: Odometry | None
    obstacles_time: float
    overrules_covariance: bool
    margins: tuple[float, ...] = (0.0, 0.0, 0.0)
    views: tuple[View, View] | None = None


def lidar_values(state: LidarState) -> dict[str, Any]:
    values = {
        "lidar_fault": state.fault,
        "obstacles_time": state.obstacles_time,
        "overrules_covariance": state.overrules_covariance,
        "map_margins": np.array(state.margins),
    }
    if state.views:
        values["view"], values["fullest_view"] = (each.sectors.round(3) for each in state.views)
    if odometry := state.odometry:
        assert odometry.covariance is not None
        covariance = np.diag([0.0, 0.0, odometry.yaw_variance])
        covariance[:2, :2] = odometry.covariance
        values |= {
            "pose_time": float(odometry.time),
            "pose": np.append(odometry.position, odometry.yaw),
            "velocity": np.append(odometry.velocity, odometry.turn_rate),
            "pose_covariance": covariance,
            "information": odometry.information,
        }
    return values


def lidar_state_from(values: Mapping[str, str], received: float) -> LidarState | None:
    """None for a tracker without a lidar. Raises InvalidInput if it is malformed."""
    if "lidar_fault" not in values:
        return None
    try:
        odometry = _odometry_from(values, received) if "pose" in values else None
        overrules = values["overrules_covariance"] == "True"
        margin, thickness, keepout = margins = tuple(numbers_in(values["map_margins"]).reshape(3).tolist())
        if not (0 <= margin <= keepout <= _WIDEST_MARGIN and abs(thickness) <= _THICKEST):
            raise ValueError("its margins are out of range")
        views = (_view_in(values["view"]), _view_in(values["fullest_view"])) if "view" in values else None
        time = _time_in(values["obstacles_time"])
        return LidarState(values["lidar_fault"], odometry, time, overrules, margins, views)
    except (KeyError, TypeError, ValueError) as error:
        raise InvalidInput(f"Ignoring a malformed tracker_state: {error!r}.") from None


def _odometry_from(values: Mapping[str, str], received: float) -> Odometry:
    """A time in the future would pass for fresh long after the tracker had stopped."""
    pose, velocity = (numbers_in(values[key]).reshape(3) for key in ("pose", "velocity"))
    covariance, information = (
        semidefinite(np.array(json.loads(values[key]), float).reshape(3, 3))
        for key in ("pose_covariance", "information")
    )
    return Odometry(
        min(_time_in(values["pose_time"]), received), pose[:2], float(pose[2]), velocity[:2],
        float(velocity[2]), covariance[:2, :2].copy(), float(covariance[2, 2]), information,
    )  # fmt: skip


def _view_in(text: str) -> View:
    return View(numbers_in(text).reshape(-1, 6))


def _time_in(text: str) -> float:
    if not math.isfinite(time := float(text)):
        raise ValueError("it holds a time that is not finite")
    return time


def cloud_message(header: Header, returns: Returns) -> PointCloud2:
    """The points that were seen, and after them the map's surfaces that have vanished or are unconfirmed."""
    groups, count = (returns.points, returns.vanished, returns.unconfirmed), len(returns.points)
    points = np.zeros(sum(map(len, groups)), _POINT)
    points["x"], points["y"] = points["exact_x"], points["exact_y"] = np.vstack(groups).T
    points["vanished"] = np.repeat([_SEEN, _VANISHED, _UNCONFIRMED], list(map(len, groups)))
    points["radius"][:count] = returns.radii
    points["time"][:count], points["tolerance"][:count] = returns.times, returns.tolerances
    return PointCloud2(
        header=header, height=1, width=len(points), fields=_FIELDS, point_step=_POINT.itemsize,
        row_step=points.nbytes, data=array("B", points.tobytes()), is_dense=True,
    )  # fmt: skip


def returns_from(message: PointCloud2) -> Returns:
    """Raises InvalidInput unless it is a `cloud_message`."""
    try:
        size = message.width * message.height * _POINT.itemsize
        if list(message.fields) != _FIELDS or message.is_bigendian or len(message.data) != size:
            raise ValueError("its layout is not the tracker's")
        points = np.frombuffer(message.data, _POINT)
        places, kinds = bounded(np.column_stack([points["exact_x"], points["exact_y"]])), points["vanished"]
        seen, tolerances = kinds == _SEEN, bounded(points["tolerance"])
        if not (np.isfinite(points["time"]).all() and (bounded(points["radius"])[seen] > 0).all()):
            raise ValueError("a point lacks its time or its radius")
    except ValueError as error:
        raise InvalidInput(f"Ignoring a malformed cloud on `surfaces`: {error}.") from None
    return Returns(
        places[seen],
        points["time"][seen],
        tolerances[seen],
        points["radius"][seen],
        places[kinds == _VANISHED],
        places[~seen & (kinds != _VANISHED)],
    )
