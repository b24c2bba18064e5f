"""The ROS graph as an outside program sees it."""

import math

import numpy as np
import pytest
from support.rig import assert_confirmed, pose, positions
from support.rooms import GOAL, PILLAR, START, WALL, room
from trajectory_msgs.msg import MultiDOFJointTrajectory

from mcmp_ros.errors import InvalidInput, PlanningFailed, Status
from mcmp_ros.nodes.client import PlannerClient
from mcmp_ros.nodes.messages.plans import certificate_from
from mcmp_ros.nodes.runtime.qos import latched
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

FIELDS = {
    "alpha",
    "collision_probability",
    "standard_error",
    "upper_bound",
    "confidence",
    "particles",
    "seed",
}


def test_a_goal_brings_a_path_a_trajectory_a_certificate_and_markers_with_one_stamp(planner):
    markers = planner.markers()
    planner.show(room(PILLAR))
    certificate = planner.send()
    assert certificate["status"] == "ok" and FIELDS | {"cost", "model_fingerprint"} <= certificate.keys()
    assert 0 < float(certificate["collision_probability"]) < float(certificate["upper_bound"]) <= 0.01
    assert (float(certificate["risk_spent"]), float(certificate["risk_remaining"])) == (0.0, 0.01)

    path, trajectory = (
        planner.stamped(heard, certificate) for heard in (planner.paths, planner.trajectories)
    )
    points = positions(path)
    assert path.header.frame_id == trajectory.header.frame_id == "map"
    np.testing.assert_allclose(points[[0, -1]], [START, GOAL], atol=1e-9)
    assert np.linalg.norm(np.diff(points, axis=0), axis=1).sum() == pytest.approx(float(certificate["cost"]))
    times = [each.header.stamp.sec * 10**9 + each.header.stamp.nanosec for each in path.poses]
    assert path.poses[0].header.stamp == path.header.stamp and set(np.diff(times)) == {10**8}
    shifts = [point.transforms[0].translation for point in trajectory.points]
    assert [[shift.x, shift.y] for shift in shifts] == points.tolist()
    assert_confirmed(World.from_grid(room(PILLAR)), Settings(), points, certificate_from(certificate))
    planner.until(
        lambda: any({"tube", "risk"} <= {each.ns for each in m.markers} for m in markers), "markers"
    )


def test_cancel_publishes_an_empty_trajectory(planner):
    planner.send(status="ok")
    assert planner.cancel().success
    assert planner.stamped(planner.trajectories, planner.certificate(status="cancelled")).points == []


def test_a_late_subscriber_gets_no_plan_that_was_cancelled(planner):
    planner.send(status="ok")
    planner.cancel()
    heard = planner.record(MultiDOFJointTrajectory, "trajectory", qos=latched(10))
    assert planner.until(lambda: heard, "the latched trajectory")[0].points == []


def test_get_plan_needs_no_odometry_and_never_moves_the_robot(make_rig):
    rig = make_rig(robot=False).start("planner", "tracker")
    path, certificate = rig.ask()
    assert (path.poses, certificate["status"]) == ([], "no_map")
    rig.show(room(PILLAR))
    path, certificate = rig.ask(start=None)
    assert (path.poses, certificate["status"]) == ([], "no_state")
    path, certificate = rig.ask()
    assert certificate["status"] == "ok" and float(certificate["upper_bound"]) <= 0.01
    assert_confirmed(
        World.from_grid(room(PILLAR)), Settings(), positions(path), certificate_from(certificate)
    )
    rig.stays_at_rest()
    assert rig.trajectories == rig.paths == []
    assert rig.send()["status"] == "no_state"


def test_get_plan_without_a_start_frame_starts_at_the_robot_and_leaves_its_mission_alone(planner):
    planner.move_to(1.5, 1.0)
    mission = planner.send()
    path, _ = planner.ask(goal=(3.0, 3.0), start=pose(4.0, 1.0, frame=""))
    np.testing.assert_allclose(positions(path)[[0, -1]], [(1.5, 1.0), (3.0, 3.0)], atol=1e-6)
    assert planner.ask(goal=(9.0, 9.0))[1]["status"] == "goal_outside_map"
    assert planner.certificate(len(planner.certificates))["plan_id"] == mission["plan_id"]


@pytest.mark.parametrize(
    ("boxes", "start", "goal", "status"),
    [
        ([], (-1.0, 2.0), GOAL, "start_outside_map"),
        ([], START, (7.0, 2.0), "goal_outside_map"),
        ([PILLAR], (3.0, 2.0), GOAL, "start_occupied"),
        ([PILLAR], START, (3.0, 2.0), "goal_occupied"),
        ([WALL], START, GOAL, "no_path"),
        ([(2.5, 0.0, 3.5, 1.75), (2.5, 2.25, 3.5, 4.0)], START, GOAL, "too_risky"),
        ([], START, (math.nan, 2.0), "invalid_input"),
    ],
)
def test_each_failure_has_its_certificate(planner, boxes, start, goal, status):
    planner.show(room(*boxes))
    path, certificate = planner.ask(goal, start)
    assert path.poses == [] and certificate["status"] == status and certificate.keys() >= FIELDS
    assert len(certificate["message"]) > 20
    planner.move_to(*start)
    certificate = planner.send(goal, mission="failed")  # Just after a stop, it first tries again.
    assert certificate["status"] == status
    assert planner.stamped(planner.trajectories, certificate).points == []
    assert planner.stamped(planner.paths, certificate).poses == []


def test_the_client_returns_a_certified_path_or_raises_the_named_failure(planner):
    planner.show(room(PILLAR))
    with PlannerClient(planner.namespace) as client:
        found = client.plan(GOAL, START)
        assert found.certificate.holds and 4.0 < found.cost < 4.5
        np.testing.assert_allclose(found.positions[[0, -1]], [START, GOAL], atol=1e-9)
        np.testing.assert_allclose(client.plan(pose(*GOAL)).positions[0], START, atol=1e-6)
        assert "moved" in client.plan((3.0, 2.0), tolerance=1.0).message
        with pytest.raises(PlanningFailed) as failure:
            client.plan((3.0, 2.0))
        assert failure.value.status is Status.GOAL_OCCUPIED
        with pytest.raises(InvalidInput, match="tolerance"):
            client.plan(GOAL, tolerance=-1)


def test_the_client_says_when_no_planner_runs(ros):
    with (
        PlannerClient("nobody") as client,
        pytest.raises(PlanningFailed, match="/nobody/get_plan") as failure,
    ):
        client.plan(GOAL, START, timeout=0.2)
    assert failure.value.status is Status.TIMEOUT
