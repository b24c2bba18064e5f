"""What the planner sends is what the tracker gets, to the last bit."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message
from std_msgs.msg import Header
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.nodes.messages import plans
from mcmp_ros.nodes.messages.geometry import odometry_message, yaw_variance
from mcmp_ros.nodes.messages.packing import packed_path, packed_trajectory
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.reference import Reference

MODEL = robot_model(Settings().updated({"robot.model": "unicycle", "noise.scale": 0.02}), 2)
HEADER = Header(frame_id="map")
POSES = np.cumsum(np.random.default_rng(0).uniform(0, 0.3, (90, 3)), axis=0) + np.array([0.0, 0.0, 7.0])
TRAJECTORY = Trajectory.of_poses(POSES, 0.1)  # Its yaw begins beyond a full turn, and makes two more.


def sent(trajectory=TRAJECTORY):
    """The trajectory message and the certificate's values, as a subscriber gets them."""
    plan = Plan(Status.OK, "", 1.0, trajectory, Certificate(0.01, 0.0, 0.0, 1e-3, 0.99, 100, 0))
    reference = Reference(1, "", 0.0, trajectory, MODEL.initial_belief.filter_covariance / 3)
    update = MissionUpdate(phase=Phase.DRIVING, plan=plan, alpha=0.01, spent=0.0, reference=reference)
    values = plans.certificate_values(plan, MODEL.settings, "") | plans.mission_values(update)
    certificate = serialize_message(plans.diagnostics(HEADER, "", DiagnosticStatus.OK, "", values))
    return (
        deserialize_message(packed_trajectory(HEADER, trajectory), MultiDOFJointTrajectory),
        plans.values_of(deserialize_message(certificate, DiagnosticArray)),
    )


def test_a_plan_with_yaws_arrives_exactly():
    message, values = sent()
    reference = plans.reference_from(message, values, lambda _: MODEL)
    np.testing.assert_array_equal(reference.trajectory.states, POSES)
    np.testing.assert_array_equal(reference.trajectory.velocities, TRAJECTORY.velocities)
    np.testing.assert_array_equal(reference.filter_covariance, MODEL.initial_belief.filter_covariance / 3)
    rates = [point.velocities[0].angular.z for point in message.points]
    assert POSES[0, 2] + 0.1 * np.cumsum(rates[:-1]) == pytest.approx(POSES[1:, 2]) and rates[-1] == 0


def test_a_path_shows_the_plans_yaws():
    path = deserialize_message(packed_path(HEADER, TRAJECTORY), Path)
    assert plans.yaws_of(path) == pytest.approx(POSES[:, 2] - 2 * np.pi)


@pytest.mark.parametrize("other", [replace(TRAJECTORY, yaws=POSES[:, 2] + 1e-6), TRAJECTORY.after(1)])
def test_another_trajectorys_yaws_are_refused(other):
    with pytest.raises(InvalidInput, match="yaws are not the trajectory's"):
        plans.reference_from(sent(other)[0], sent()[1], lambda _: MODEL)


@pytest.mark.parametrize(("given", "read"), [(0.01, 0.01), *((bad, None) for bad in (None, -1, 1e6, np.nan))])
def test_only_a_sound_variance_of_the_yaw_is_read(given, read):
    odometry = Odometry(0.0, np.zeros(2), 0.0, np.zeros(2), covariance=np.eye(2), yaw_variance=given)
    assert yaw_variance(odometry_message(odometry, "map").pose.covariance) == read
