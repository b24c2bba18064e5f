"""The packed messages, read by rclpy and compared with ones built field by field."""

import numpy as np
import pytest
from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion, Transform, Twist, Vector3
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint

from mcmp_ros.nodes.messages.packing import packed_path, packed_trajectory
from mcmp_ros.robots.trajectory import Trajectory

# Every length modulo 8 gives another padding.
each_frame = pytest.mark.parametrize("frame", [*("m" * length for length in range(9)), "étage/map"])


def header_at(quarters, frame):
    seconds, remainder = divmod(quarters + 3, 4)
    return Header(
        stamp=Time(sec=1_800_000_000 + seconds, nanosec=remainder * 250_000_000 + 1), frame_id=frame
    )


def turning(count):
    """It turns at 2 rad/s, to the left, and stands at its end."""
    random, yaws = np.random.default_rng(count), 0.5 * np.arange(count)
    positions = np.column_stack([np.arange(count) * 0.1, np.full(count, -2.5)])
    turns = [Quaternion(z=z, w=w) for z, w in zip(np.sin(yaws / 2), np.cos(yaws / 2), strict=True)]
    return Trajectory(0.25, positions, random.normal(size=(count, 2)), yaws=yaws), turns


@each_frame
@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_path(frame, count):
    trajectory, turns = turning(count)
    poses = [
        PoseStamped(header=header_at(n, frame), pose=Pose(position=Point(x=x, y=y), orientation=turns[n]))
        for n, (x, y) in enumerate(trajectory.positions.tolist())
    ]
    packed = packed_path(header_at(0, frame), trajectory)
    assert deserialize_message(packed, Path) == Path(header=header_at(0, frame), poses=poses)


@each_frame
@pytest.mark.parametrize("count", [1, 2, 7])
def test_a_trajectory(frame, count):
    trajectory, turns = turning(count)
    twists = [
        Twist(linear=Vector3(x=x, y=y), angular=Vector3(z=2.0 if n < count - 1 else 0.0))
        for n, (x, y) in enumerate(trajectory.velocities.tolist())
    ]
    points = [
        MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=Vector3(x=x, y=y), rotation=turns[n])],
            velocities=[twists[n]],
            time_from_start=Duration(sec=n // 4, nanosec=n % 4 * 250_000_000),
        )
        for n, (x, y) in enumerate(trajectory.positions.tolist())
    ]
    header = header_at(0, frame)
    expected = MultiDOFJointTrajectory(header=header, joint_names=["base_link"], points=points)
    assert deserialize_message(packed_trajectory(header, trajectory), type(expected)) == expected


@each_frame
def test_a_stop_is_empty(frame):
    header = header_at(0, frame)
    assert deserialize_message(packed_path(header, None), Path) == Path(header=header)
    stop = deserialize_message(packed_trajectory(header, None), MultiDOFJointTrajectory)
    assert (stop.header, stop.points) == (header, [])
