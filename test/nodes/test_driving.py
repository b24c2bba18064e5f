"""Planner and tracker together, on robots of each kind."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from PIL import Image
from support.cases import ROOT
from support.rig import LATCHED, LOCKSTEP, NEAR, VOLATILE, pose, positions
from support.rig_lidar import RigLidar
from support.rooms import GOAL, PILLAR, START, WALL, distance_to, room
from support.scanning_cases import BURGER, mapped, walled
from trajectory_msgs.msg import MultiDOFJointTrajectory


def test_the_demo_drives_to_its_goal_and_draws_it(ros, tmp_path):
    words = [sys.executable, "-m", "mcmp_ros", "demo", "--goal", "4", "3.5", "--plot", tmp_path / "a b.png"]
    done = subprocess.run(words, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "driving" in done.stdout and "Arrived 0." in done.stdout
    assert Image.open(tmp_path / "a b.png").width > 600


def test_a_box_put_in_the_way_is_driven_round_within_the_budget(stack):
    stack.drive()
    stack.show(room(PILLAR))
    last = stack.arrival()
    assert math.dist(stack.base.position, GOAL) < NEAR and distance_to(PILLAR, stack.base.track) > 0.2
    assert 0 < float(last["risk_spent"]) <= 0.01
    assert float(last["risk_spent"]) + float(last["risk_remaining"]) == pytest.approx(0.01)


def test_a_closed_door_stops_the_robot_in_time_and_it_goes_on_when_that_opens(stack):
    stack.drive((4.0, 2.0))
    stack.show(room(WALL))
    stack.certificate(status="no_path", mission="waiting")
    stack.stopped()
    stack.stays_at_rest()
    assert distance_to(WALL, stack.base.track) > 0.2
    stack.show(room())
    stack.arrival()


@pytest.mark.parametrize(
    ("robot", "slides"),
    [
        ("drive: differential, control_offset: 0.15", False),
        ("model: double_integrator, effort_weight: 2.0", True),
    ],
)
def test_a_file_with_an_offset_point_or_an_integrator_drives_a_base(make_rig, tmp_path, robot, slides):
    file = tmp_path / "robot.yaml"
    noise = "process: 0.0001, measurement: 0.00025, initial: 0.0004"
    file.write_text(f"/**:\n  ros__parameters:\n    robot: {{{robot}, speed: 0.8}}\n    noise: {{{noise}}}\n")
    rig = make_rig(LOCKSTEP, robot=False).run_in_lockstep()
    rig.start("planner", "tracker", params_file=file).drive((*GOAL, 1.0), room(PILLAR)).arrival()
    assert math.dist(rig.base.position, GOAL) < NEAR and distance_to(PILLAR, rig.base.track) > 0.2
    assert abs(math.remainder(rig.base.yaw - 1.0, math.tau)) < 0.15
    assert any(command.linear.y for command in rig.commands) == slides
    points = next(each.points for each in rig.trajectories if each.points)
    first, last = (points[end].transforms[0].translation for end in (0, -1))
    np.testing.assert_allclose([(first.x, first.y), (last.x, last.y)], [START, GOAL], atol=1e-6)
    speeds = [math.hypot(each.velocities[0].linear.x, each.velocities[0].linear.y) for each in points]
    assert max(speeds) <= 0.8 + 1e-9 and speeds[-1] == 0


def test_the_turtlebot_keeps_its_limits_and_ends_at_the_goals_yaw(make_rig):
    rig = make_rig(
        {"enable_stamped_cmd_vel": True, "robot.lag": 0.0} | LOCKSTEP, robot=False
    ).run_in_lockstep()
    rig.base.place(1.0, 2.0, 2.5)
    walls = walled(3.0, 3.0)
    lidar = RigLidar(rig, BURGER, walls, "base_scan", VOLATILE)
    rig.start("planner", "tracker", params_file=ROOT / "config/turtlebot3_amcl.yaml")
    rig.logged("Provide the transform, or set lidar_mount", "tracker")
    assert "set blank_map_size" in rig.ask(start=None)[1]["message"]
    lidar.frame = "base_link"
    rig.drive((1.6, 2.0, -1.0), mapped(walls).grid).arrival()
    assert math.dist(rig.base.position, (1.6, 2.0)) < NEAR
    assert abs(math.remainder(rig.base.yaw + 1.0, math.tau)) < 0.15
    for command in (stamped.twist for stamped in rig.commands):
        assert (
            abs(command.linear.x) <= 0.22 + 1e-9
            and command.linear.y == 0
            and abs(command.angular.z) <= 2.84 + 1e-9
        )


def test_two_robots_in_two_namespaces(make_rig):
    goals = {"left": (2.0, 1.0), "right": (1.0, 2.5)}
    rigs = {name: make_rig(robot=False, namespace=name) for name in goals}
    truths = {
        name: rig.record(Odometry, "ground_truth", lambda m: m.pose.pose.position)
        for name, rig in rigs.items()
    }
    for rig in rigs.values():
        rig.start("planner", "tracker", "simulator", wait=False)
    for rig in rigs.values():
        rig.start().until(lambda rig=rig: rig.ask((1.2, 1.0), None)[1]["status"] == "ok", "map and odometry")
    for name, rig in rigs.items():
        rig.goals.publish(pose(*goals[name]))
    for name, rig in rigs.items():
        rig.arrival()
        assert math.dist((truths[name][-1].x, truths[name][-1].y), goals[name]) < 2 * NEAR
        assert all(positions(path)[-1].tolist() == list(goals[name]) for path in rig.paths if path.poses)


def test_the_tracker_refuses_a_trajectory_certified_for_another_model(make_rig):
    rig = make_rig().start("tracker", extra={"noise.process": 0.002}, wait=False).start("planner")
    rig.show(room())
    rig.send()
    assert "same robot, noise and tracking parameters" in rig.certificate(mission="failed")["message"]
    assert not any(command.linear.x for command in rig.commands)


def test_the_tracker_runs_a_recording_only_with_its_certificate_and_a_fresh_stamp(planner, make_rig):
    recorded = planner.record(DiagnosticArray, "certificate", qos=LATCHED)
    first = planner.send((1.8, 2.0))
    trajectory = planner.stamped(planner.trajectories, first)
    certificate = planner.until(lambda: [m for m in recorded if m.status[0].level == b"\0"], "a certificate")[
        -1
    ]
    rig, ids = make_rig(), itertools.count(1)
    trajectories = rig.node.create_publisher(MultiDOFJointTrajectory, "trajectory", VOLATILE)
    certificates = rig.node.create_publisher(DiagnosticArray, "certificate", VOLATILE)
    rig.start("tracker").until(
        lambda: trajectories.get_subscription_count() + certificates.get_subscription_count() == 4
    )

    def play(age=0, **changes):
        stamp = rig.node.get_clock().now().to_msg()
        stamp.sec -= age
        trajectory.header.stamp = certificate.header.stamp = stamp
        for pair in certificate.status[0].values:
            pair.value = str(({"plan_id": next(ids)} | changes).get(pair.key, first[pair.key]))
        trajectories.publish(trajectory)
        certificates.publish(certificate)

    trajectory.header.stamp = rig.node.get_clock().now().to_msg()
    trajectories.publish(trajectory)
    rig.stays_at_rest()
    for changes, reason in (
        ({"age": 60}, "from the tracker's clock"),
        ({"upper_bound": 0.5}, "does not hold"),
        ({"filter_covariance": "[NaN]"}, "malformed"),
    ):
        play(**changes)
        rig.stopped(reason)
    assert not any(command.linear.x for command in rig.commands)
    play()
    rig.until(lambda: rig.base.position[0] > 1.3, "the robot to move")
