"""Paths and trajectories as serialised messages, packed a column at a time.

Message objects take some 30 µs of Python per step. On a long trip, each renewal of the plan would keep
the supervisor from stopping the robot for a good part of a second. The format is little-endian CDR.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from std_msgs.msg import Header

from mcmp_ros.nodes.messages.plans import SECOND, nanoseconds_of
from mcmp_ros.robots.trajectory import Trajectory

_LITTLE_ENDIAN_CDR = b"\0\1\0\0"

Columns = list[NDArray]
"""Fields in order. Each has a row for every element of a sequence, or one row that they share."""


def packed_path(header: Header, trajectory: Trajectory | None) -> bytes:
    """A nav_msgs/Path, each pose stamped with its time."""
    if trajectory is None:
        return _message(header, [], 0, [])
    stamps = _times(nanoseconds_of(header.stamp) + _offsets(trajectory))
    poses = [stamps, *_text(header.frame_id), _poses(trajectory)]
    return _message(header, [], trajectory.steps + 1, poses)


def packed_trajectory(header: Header, trajectory: Trajectory | None) -> bytes:
    """A MultiDOFJointTrajectory, without accelerations. All is in the header's frame."""
    joint_names = [_length(1), *_text("base_link")]
    if trajectory is None:
        return _message(header, joint_names, 0, [])
    points = [
        _length(1), _poses(trajectory),
        _length(1), _twists(trajectory),
        _length(0),
        _times(_offsets(trajectory)),
    ]  # fmt: skip
    return _message(header, joint_names, trajectory.steps + 1, points)


def _message(header: Header, fields: Columns, count: int, elements: Columns) -> bytes:
    """`header`, `fields`, and a sequence of `count` elements."""
    head = [_times([nanoseconds_of(header.stamp)]), *_text(header.frame_id), *fields, _length(count)]
    body = _rows(head, 0)
    if count:
        columns = [np.broadcast_to(column, (count, column.shape[1])) for column in elements]
        # Every element holds a double, so all after the first are aligned alike.
        body += _rows([column[:1] for column in columns], len(body))
        body += _rows([column[1:] for column in columns], len(body))
    return _LITTLE_ENDIAN_CDR + body


def _rows(columns: Columns, offset: int) -> bytes:
    """Each value starts at a multiple of its size. The first row starts at `offset`."""
    parts = []
    for column in columns:
        padding = -offset % column.itemsize
        parts += [np.zeros((len(column), padding), np.uint8), column.copy(order="C").view(np.uint8)]
        offset += padding + column.itemsize * column.shape[1]
    return np.hstack(parts).tobytes()


def _length(count: int) -> NDArray:
    return np.array([[count]], "<u4")


def _text(text: str) -> Columns:
    letters = np.frombuffer(text.encode() + b"\0", np.uint8)
    return [_length(len(letters)), letters[None]]


def _times(nanoseconds: ArrayLike) -> NDArray:
    return np.column_stack(np.divmod(nanoseconds, SECOND)).astype("<i4")


def _offsets(trajectory: Trajectory) -> NDArray:
    """Nanoseconds from the start to each position."""
    return np.rint(np.arange(trajectory.steps + 1) * trajectory.dt * SECOND).astype(np.int64)


def _poses(trajectory: Trajectory) -> NDArray:
    """Rows of a Pose or a Transform: x, y, z, and the quaternion's x, y, z, w."""
    halves = trajectory.states[:, 2] / 2
    zeros = np.zeros((len(halves), 3))
    return np.column_stack([trajectory.positions, zeros, np.sin(halves), np.cos(halves)]).astype("<f8")


def _twists(trajectory: Trajectory) -> NDArray:
    rows, yaws = np.pad(trajectory.velocities, ((0, 0), (0, 4))).astype("<f8"), trajectory.states[:, 2]
    rows[:, -1] = np.diff(yaws, append=yaws[-1]) / trajectory.dt
    return rows
