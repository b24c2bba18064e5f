"""The robot stops or carries on safely, every request is answered, and no node dies: `make_rig` checks that."""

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
from rig import PATIENCE, map_message, pose, values
from rooms import GOAL, PILLAR, START, distance_to, room

from mcmp_ros.nodes.client import PlannerClient

SLOW = {"robot.speed": 0.2}


def test_a_killed_planner_stops_the_robot_and_a_new_one_takes_over(make_rig):
    rig = make_rig(SLOW).start("planner", "tracker").drive()
    planner = rig.processes.pop("planner")
    planner.kill()
    planner.wait()
    rig.stopped("The planner has been silent")
    rig.stays_at_rest()
    rig.start("planner", wait=False).logged("Ready.")
    goal = rig.base.position + np.array([0.0, 0.4])
    rig.until(lambda: rig.goals.publish(pose(*goal)) or rig.base.moving, "the new planner to drive")
    rig.arrival()


def test_a_killed_tracker_is_reported_and_a_new_one_goes_on(make_rig):
    rig = make_rig(SLOW).start("planner", "tracker").drive((2.5, 2.0))
    rig.until(lambda: rig.base.position[0] > 1.2, "the planner to hear the tracker")
    tracker = rig.processes.pop("tracker")
    tracker.kill()
    tracker.wait()
    rig.base.twist = type(rig.base.twist)()  # As a base's own watchdog must.
    assert "tracker has fallen silent" in rig.certificate(mission="waiting")["message"]
    rig.start("tracker").arrival()
    assert math.dist(rig.base.position, (2.5, 2.0)) < 0.1


def with_nan_position(odometry):
    odometry.pose.pose.position.x = math.nan
    return odometry


def with_nan_orientation(odometry):
    odometry.pose.pose.orientation.w = math.nan
    return odometry


def test_stalled_or_nan_odometry_stops_the_robot_until_it_is_back(make_rig):
    rig = make_rig({"robot.speed": 0.3}).start("planner", "tracker").drive()
    for fault in (lambda odometry: None, with_nan_position, with_nan_orientation):
        rig.states.clear()
        since, rig.base.tamper = len(rig.certificates), fault
        rig.stopped("No usable odometry")
        rig.certificate(since, status="no_state", mission="waiting")
        rig.stays_at_rest(4)
        rig.base.tamper = lambda odometry: odometry
        rig.until(lambda: rig.base.moving, "the mission to go on")
    assert np.isfinite(rig.base.track).all()


def test_a_nan_goal_stops_the_robot(make_rig):
    rig = make_rig(SLOW).start("planner", "tracker")
    for goal in (pose(math.nan, 2.0), pose(2.0, 2.0, math.nan), pose(math.inf, 1e300)):
        assert "must be finite" in rig.drive().send(goal, status="invalid_input")["message"]
        rig.stopped()
        rig.stays_at_rest(3)


def test_a_jump_of_the_localiser_stops_the_robot_and_it_starts_anew(make_rig):
    rig = make_rig().start("planner", "tracker").drive((3.0, 2.0))
    rig.base.position = rig.base.position + np.array([0.0, 1.0])
    rig.stopped("the noise model cannot explain")
    rig.arrival()
    assert math.dist(rig.base.position, (3.0, 2.0)) < 0.1


def test_noise_beyond_the_model_shows_on_diagnostics(make_rig):
    rig, rng = make_rig(SLOW), np.random.default_rng(0)
    reports = rig.record(DiagnosticArray, "/diagnostics", values)

    def shake(odometry):
        odometry.pose.pose.position.x += rng.choice([-0.17, 0.17])
        odometry.pose.pose.position.y += rng.choice([-0.17, 0.17])
        return odometry

    rig.start("planner", "tracker").drive()
    rig.base.tamper = shake
    warning = rig.until(lambda: [each for each in reports if "Innovations" in each["message"]], "a warning")[0]
    assert warning["level"] == DiagnosticStatus.WARN and "assumptions do not hold" in warning["message"]


def test_a_flood_of_goals_and_maps_ends_at_the_last_goal(make_rig):
    rig, rng = make_rig().start("planner", "tracker").drive(grid=room(PILLAR)), np.random.default_rng(0)
    for _ in range(200):
        corner = rng.uniform((0.0, 3.6), (5.8, 3.8))
        rig.maps.publish(map_message(room(PILLAR, (*corner, *(corner + 0.2)))))
        rig.goals.publish(pose(5.0, rng.uniform(1.0, 3.0)))
    rig.goals.publish(pose(4.0, 1.0))
    rig.arrival()
    assert math.dist(rig.base.position, (4.0, 1.0)) < 0.1 and distance_to(PILLAR, rig.base.track) > 0.2


def test_several_clients_each_get_their_own_answers(planner):
    planner.show(room(PILLAR))

    def ask_all(x):
        with PlannerClient(planner.namespace) as client:
            return [client.plan((x, y), START).positions[-1].tolist() for y in (1.0, 2.0, 3.0)]

    columns = (4.0, 4.4, 4.8, 5.2)
    with ThreadPoolExecutor(len(columns)) as clients:
        ends = list(clients.map(ask_all, columns))
    np.testing.assert_allclose(ends, [[(x, y) for y in (1.0, 2.0, 3.0)] for x in columns])


def test_requests_beyond_the_queue_are_answered_too(make_rig, tmp_path):
    rig = make_rig(robot=False).start("faulty_planner")
    rig.show(room())
    rig.ask()
    (tmp_path / "hold").touch()
    answers = [rig.get_plan.call_async(GetPlan.Request(start=pose(*START), goal=pose(*GOAL))) for _ in range(110)]
    assert "Ask again later" in rig.certificate(status="timeout")["message"]
    (tmp_path / "hold").unlink()
    rig.until(lambda: all(answer.done() for answer in answers), "every answer")
    assert sum(bool(answer.result().plan.poses) for answer in answers) >= 100


def test_an_exception_in_the_worker_is_answered_and_survived(make_rig, tmp_path):
    rig = make_rig(SLOW).start("faulty_planner", "tracker").drive()
    (tmp_path / "raise").touch()
    path, certificate = rig.ask()
    assert path.poses == [] and "ZeroDivisionError" in certificate["message"]
    assert "ZeroDivisionError" in rig.send((4.0, 3.0), mission="failed")["message"]
    rig.stopped("The planner sent a stop")
    (tmp_path / "raise").unlink()
    assert rig.ask()[1]["status"] == "ok"
    rig.drive()


def test_a_new_goal_pre_empts_the_search(make_rig, tmp_path):
    rig = make_rig().start("faulty_planner")
    rig.show(room())
    (tmp_path / "hold").touch()
    rig.goals.publish(pose(*GOAL))
    rig.until((tmp_path / "holding").exists, "the search")
    assert rig.send((2.0, 2.0))["mission"] == "replaced"
    (tmp_path / "hold").unlink()
    assert float(rig.certificate(status="ok")["cost"]) == pytest.approx(1.0)


def test_ctrl_c_in_mid_plan_stops_the_robot_and_answers_the_caller(make_rig, tmp_path):
    rig = make_rig(SLOW | {"mission.replan_period": 600.0}).start("faulty_planner", "tracker").drive()
    (tmp_path / "hold").touch()
    answer = rig.get_plan.call_async(GetPlan.Request(goal=pose(*GOAL)))
    rig.until((tmp_path / "holding").exists, "the search")
    rig.goals.publish(pose(4.0, 3.0))
    planner = rig.processes.pop("planner")
    planner.send_signal(signal.SIGINT)
    assert planner.wait(PATIENCE) == 0 and "Traceback" not in rig.log()
    rig.stopped("The planner sent a stop")
    rig.until(answer.done, "the answer")
    path = answer.result().plan
    assert path.poses == [] and rig.certificate(stamp=path.header.stamp)["status"] == "cancelled"


def test_a_cut_link_to_a_planner_on_another_host_stops_the_robot(ros, tmp_path):
    if not all(shutil.which(tool) for tool in ("unshare", "nsenter", "ip")):
        pytest.skip("network namespaces take unshare, nsenter and ip")
    for options in (["--net"], ["--net", "--map-root-user"]):
        probe = ["unshare", *options, "ip", "link", "add", "a", "type", "veth", "peer", "name", "b"]
        if subprocess.run(probe, capture_output=True).returncode == 0:
            script = Path(__file__).with_name("two_hosts.py")
            subprocess.run(["unshare", *options, sys.executable, script, tmp_path], check=True)
            return
    pytest.skip("this user may not create network namespaces")
