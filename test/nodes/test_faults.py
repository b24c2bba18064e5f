"""The robot stops or carries on safely, every request is answered, and no node dies (`Rig.close`)."""

import math
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.srv import GetPlan
from support.rig import NEAR, map_message, pose, values
from support.rooms import GOAL, PILLAR, START, distance_to, room

from mcmp_ros.nodes.client import PlannerClient

SLOW = {"robot.speed": 0.2}


def test_a_killed_planner_stops_the_robot_and_a_new_one_takes_over(make_rig):
    rig = make_rig(SLOW).start("planner", "tracker").drive()
    rig.exit_status("planner", signal.SIGKILL)
    rig.stopped("The planner has been silent")
    rig.stays_at_rest()
    rig.start("planner", wait=False).logged("Ready.")
    goal = rig.base.position + np.array([0.0, 0.4])
    rig.until(lambda: rig.goals.publish(pose(*goal)) or rig.base.moving, "the new planner to drive")
    rig.arrival()


def test_a_killed_tracker_is_reported_and_a_new_one_goes_on(make_rig):
    rig = make_rig(SLOW).start("planner", "tracker").drive((2.5, 2.0))
    rig.until(lambda: rig.base.position[0] > 1.2, "the planner to hear the tracker")
    rig.exit_status("tracker", signal.SIGKILL)
    rig.base.twist = type(rig.base.twist)()  # As a base's own watchdog must.
    assert "tracker has fallen silent" in rig.certificate(mission="waiting")["message"]
    rig.start("tracker").arrival()
    assert math.dist(rig.base.position, (2.5, 2.0)) < NEAR


def with_nan_position(odometry):
    odometry.pose.pose.position.x = math.nan
    return odometry


def with_nan_orientation(odometry):
    odometry.pose.pose.orientation.w = math.nan
    return odometry


def test_stalled_or_nan_odometry_stops_the_robot_until_it_is_back(stack):
    stack.drive()
    for fault in (lambda odometry: None, with_nan_position, with_nan_orientation):
        stack.states.clear()
        since, stack.base.tamper = len(stack.certificates), fault
        stack.stopped("No usable odometry")
        stack.certificate(since, status="no_state", mission="waiting")
        stack.stays_at_rest(4)
        stack.base.tamper = lambda odometry: odometry
        stack.until(lambda: stack.base.moving, "the mission to go on")
    assert np.isfinite(stack.base.track).all()


def test_a_nan_goal_stops_the_robot(stack):
    for goal in (pose(math.nan, 2.0), pose(2.0, 2.0, math.nan), pose(math.inf, 1e300)):
        assert "must be finite" in stack.drive().send(goal, status="invalid_input")["message"]
        stack.stopped()
        stack.stays_at_rest(3)


def test_a_jump_of_the_localiser_stops_the_robot_and_it_starts_anew(stack):
    stack.drive((2.0, 2.0))
    stack.base.position = stack.base.position + np.array([0.0, 1.0])
    stack.stopped("the noise model cannot explain")
    stack.arrival()
    assert math.dist(stack.base.position, (2.0, 2.0)) < NEAR


def test_a_base_that_does_not_move_has_not_arrived(make_rig):
    """It has nodes of its own, since a model violation slows later trips too."""

    def stuck(odometry):
        odometry.pose.pose = pose(*START).pose
        return odometry

    rig = make_rig().start("planner", "tracker")
    rig.base.tamper = stuck
    rig.show(room())
    rig.send((START[0] + 0.6, START[1]), status="ok")
    rig.until(lambda: any("check its motors" in each["message"] for each in rig.certificates), "a stop")
    assert not any(each.get("mission") == "arrived" for each in rig.certificates)


def test_noise_beyond_the_model_shows_on_diagnostics(stack):
    rng = np.random.default_rng(0)
    reports = stack.record(DiagnosticArray, "/diagnostics", values)

    def shake(odometry):
        odometry.pose.pose.position.x += rng.choice([-0.17, 0.17])
        odometry.pose.pose.position.y += rng.choice([-0.17, 0.17])
        return odometry

    stack.drive()
    stack.base.tamper = shake
    warning = stack.until(
        lambda: [each for each in reports if "position jitters" in each["message"]], "a warning"
    )[0]
    assert warning["level"] == DiagnosticStatus.WARN and "assumptions do not hold" in warning["message"]


def test_a_flood_of_goals_and_maps_ends_at_the_last_goal(stack):
    rng = np.random.default_rng(0)
    stack.drive(grid=room(PILLAR))
    for _ in range(200):
        corner = rng.uniform((0.0, 3.6), (5.8, 3.8))
        stack.maps.publish(map_message(room(PILLAR, (*corner, *(corner + 0.2)))))
        stack.goals.publish(pose(5.0, rng.uniform(1.0, 3.0)))
    stack.goals.publish(pose(3.0, 1.0))
    stack.arrival()
    assert math.dist(stack.base.position, (3.0, 1.0)) < NEAR and distance_to(PILLAR, stack.base.track) > 0.2


def test_several_clients_each_get_their_own_answers(planner):
    planner.show(room(PILLAR))

    def ask_all(x):
        with PlannerClient(planner.namespace) as client:
            return [client.plan((x, y), START).positions[-1].tolist() for y in (1.0, 2.0, 3.0)]

    columns = (4.0, 4.4, 4.8, 5.2)
    with ThreadPoolExecutor(len(columns)) as clients:
        ends = list(clients.map(ask_all, columns))
    np.testing.assert_allclose(ends, [[(x, y) for y in (1.0, 2.0, 3.0)] for x in columns])


def test_requests_beyond_the_queue_are_answered_too(stack):
    stack.show(room())
    stack.ask()
    (stack.folder / "hold").touch()
    answers = [
        stack.get_plan.call_async(GetPlan.Request(start=pose(*START), goal=pose(*GOAL))) for _ in range(110)
    ]
    assert "Ask again later" in stack.certificate(status="timeout")["message"]
    (stack.folder / "hold").unlink()
    stack.until(lambda: all(answer.done() for answer in answers), "every answer")
    assert sum(bool(answer.result().plan.poses) for answer in answers) >= 100


def test_an_exception_in_the_worker_is_answered_and_survived(stack):
    stack.drive()
    (stack.folder / "raise").touch()
    path, certificate = stack.ask()
    assert path.poses == [] and "ZeroDivisionError" in certificate["message"]
    assert "ZeroDivisionError" in stack.send((4.0, 3.0), mission="failed")["message"]
    stack.stopped("The planner sent a stop")
    (stack.folder / "raise").unlink()
    assert stack.ask()[1]["status"] == "ok"
    stack.drive()


def test_a_new_goal_pre_empts_the_search(stack):
    stack.show(room())
    (stack.folder / "hold").touch()
    stack.goals.publish(pose(*GOAL))
    stack.until((stack.folder / "holding").exists, "the search")
    assert stack.send((2.0, 2.0))["mission"] == "replaced"
    (stack.folder / "hold").unlink()
    assert float(stack.certificate(status="ok")["cost"]) == pytest.approx(1.0)


def test_ctrl_c_in_mid_plan_stops_the_robot_and_answers_the_caller(make_rig, tmp_path):
    rig = make_rig(SLOW | {"mission.replan_period": 600.0}).start("faulty_planner", "tracker").drive()
    (tmp_path / "hold").touch()
    answer = rig.get_plan.call_async(GetPlan.Request(goal=pose(*GOAL)))
    rig.until((tmp_path / "holding").exists, "the search")
    rig.goals.publish(pose(4.0, 3.0))
    assert rig.exit_status("planner", signal.SIGINT) == 0 and "Traceback" not in rig.log()
    rig.stopped("The planner sent a stop")
    rig.until(answer.done, "the answer")
    path = answer.result().plan
    assert path.poses == [] and rig.certificate(stamp=path.header.stamp)["status"] == "cancelled"


def test_a_node_ends_with_its_status_although_ros_deadlocks_on_the_way_out(make_rig):
    refused = make_rig({"alpha": 1.5}, robot=False).start("stuck_tracker", wait=False)
    rig = make_rig(SLOW).start("planner", "stuck_tracker").drive()
    assert rig.exit_status("tracker", signal.SIGINT) == 0
    rig.stopped("The tracker is shutting down")
    assert refused.exit_status("tracker") == 2 and "alpha must be from" in refused.log("tracker")
    assert all("in stuck_shutdown" in each.log("tracker") for each in (rig, refused))


def test_a_cut_link_to_a_planner_on_another_host_stops_the_robot(ros, tmp_path):
    if not all(shutil.which(tool) for tool in ("unshare", "nsenter", "ip")):
        pytest.skip("network namespaces take unshare, nsenter and ip")
    for options in (["--net"], ["--net", "--map-root-user"]):
        probe = ["unshare", *options, "ip", "link", "add", "type", "veth"]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            script = Path(__file__).parents[1] / "support" / "two_hosts.py"
            subprocess.run(["unshare", *options, sys.executable, script, tmp_path], check=True)
            return
    pytest.skip("this user may not create network namespaces")
