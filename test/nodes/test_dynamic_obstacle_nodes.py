"""Dynamic obstacles through the nodes."""

import json
import math

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from std_msgs.msg import Header
from support.rig import LATCHED, LOCKSTEP, Rig, pose, positions, values
from support.rooms import GOAL, START
from visualization_msgs.msg import MarkerArray

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nodes.messages import plans
from mcmp_ros.nodes.messages.dynamic_obstacles import account_values, budget_values, mover_values
from mcmp_ros.nodes.messages.geometry import seconds_of, stamp_of
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.risk.dynamic_obstacles.prediction import DynamicObstacles
from mcmp_ros.tracking.reference import Activity, Report

ROBOT = {
    "robot.model": "unicycle", "robot.radius": 0.2, "robot.speed": 0.6, "robot.max_speed": 1.0,
    "robot.max_acceleration": 2.0, "robot.max_turn_rate": 2.0, "noise.process": 2e-5, "noise.heading": 1e-4,
    "noise.measurement": 1e-5, "noise.initial": 1e-4, "planner.samples": 400, "mission.replan_period": 0.5,
    "movers.timeout": 0.5, "movers.alpha": 0.05, "movers.radius": 0.25,
}  # fmt: skip


def mover(name, x, y, yaw=0.0, speed=0.0, stamp=0.0, frame="map"):
    message = Odometry(child_frame_id=name)
    message.header.stamp, message.header.frame_id = Time(seconds=stamp).to_msg(), frame
    message.pose.pose, message.twist.twist.linear.x = pose(x, y, yaw).pose, speed
    return message


@pytest.fixture(scope="module")
def _nodes(ros, tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("movers"), ROBOT | LOCKSTEP, robot=False).run_in_lockstep()
    rig.movers = rig.node.create_publisher(
        Odometry, "movers", QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    )
    rig.reports = rig.record(DiagnosticArray, "/diagnostics", values)
    rig.start("watched_planner", "watched_tracker")
    rig.may_step = lambda: any(
        seconds_of(each["stamp"]) > rig.sim_time - 0.15 for each in rig.planner_states[-1:]
    )
    yield rig
    assert not rig.close()
    for node in rig.processes:
        assert "kernel" not in rig.log(node).partition("Ready.")[2], node


@pytest.fixture
def rig(_nodes):
    _nodes.reset()
    _nodes.until(lambda: _nodes.states and _nodes.states[-1]["movers"] == "[]", "the last movers to leave")
    yield _nodes
    _nodes.cancel()
    _nodes.stopped()


def report(rig, others):
    """At each step, send `others(time)` and the robot's own odometry on `movers`."""

    def send(own):
        for message in (*others(rig.sim_time), own):
            rig.movers.publish(message)
        return own

    rig.base.tamper = send


def watched(state):
    """Rows of x, y, vx and vy, from left to right."""
    return np.array(sorted(np.reshape(json.loads(state["movers"]), (-1, 9))[:, 1:5].tolist()))


def warned(rig, words):
    rig.until(lambda: any(words in each["message"] for each in rig.reports), f"a warning of {words!r}")


def test_obstacles_of_one_name_are_told_apart_and_the_robot_is_not_among_them(rig):
    markers = rig.record(MarkerArray, "mover_markers")
    report(
        rig,
        lambda now: [
            mover("base_link", 3.0, 1.0, math.pi / 2, 0.5, stamp=now),
            mover("base_link", 3.7, 1.0),
            mover("", 5.0, 3.0, frame=""),
        ],
    )
    rig.until(lambda: rig.states and len(watched(rig.states[-1])) == 3, "three movers")
    first = len(rig.states)
    rig.until(lambda: len(rig.states) > first + 5 and markers and len(markers[-1].markers) > 12, "markers")
    for state in rig.states[first:]:
        assert watched(state) == pytest.approx(np.array([[3, 1, 0, 0.5], [3.7, 1, 0, 0], [5, 3, 0, 0]]))
    discs = [each for each in markers[-1].markers[1:] if each.pose.position.x == pytest.approx(3)]
    assert [each.ns for each in discs] == ["mover", *["prediction"] * 3] and discs[0].scale.x == 0.5
    assert np.diff([each.pose.position.y for each in discs]) == pytest.approx(0.25)
    assert np.all(np.diff([each.scale.x for each in discs]) > 0)


@pytest.mark.parametrize(
    ("message", "words", "count"),
    [
        (
            mover("ghost", math.nan, 1.0),
            "Ignoring the dynamic obstacle 'ghost'. Its pose.position must be finite",
            0,
        ),
        (mover("rocket", 4.0, 1.0, speed=math.inf), "Its twist must be finite", 0),
        (mover("lost", 4.0, 1.0, frame="cellar"), "Its pose is in frame 'cellar'", 0),
        (mover("late", 4.0, 1.0, stamp=1.0), "s from the tracker's clock", 1),
    ],
)
def test_a_faulty_dynamic_obstacle_is_named_and_watched_if_it_can_be_placed(rig, message, words, count):
    report(rig, lambda _: [message])
    warned(rig, words)
    rig.until(lambda: len(watched(rig.states[-1])) == count, f"{count} movers")


def test_a_dynamic_obstacle_in_another_frame_is_placed_by_tf(rig):
    tf = pytest.importorskip("tf2_msgs.msg", reason="tf2_ros comes only with a ROS installation")
    link = TransformStamped(header=Header(frame_id="map"), child_frame_id="other/odom")
    link.transform.translation.x, link.transform.rotation = 4.0, pose(0, 0, math.pi / 2).pose.orientation
    links = rig.node.create_publisher(tf.TFMessage, "tf_static", LATCHED)
    links.publish(tf.TFMessage(transforms=[link]))
    report(rig, lambda now: [mover("base_link", 1.0, -1.0, math.pi / 2, 0.5, now, "other/odom")])
    rig.until(lambda: len(watched(rig.states[-1])), "the mover")
    assert watched(rig.states[-1]) == pytest.approx(np.array([[5, 1, -0.5, 0]]))


def test_a_dynamic_obstacle_that_is_heard_too_late_stops_the_robot(rig):
    rig.drive()
    report(rig, lambda now: [mover("laggard", 3.0, 3.5, stamp=now - 1.5)])
    rig.stopped("'laggard' is stamped -1.")
    assert rig.certificate(mission="waiting")["status"] == "no_state"


def test_a_crowd_that_comes_in_one_burst_is_watched_without_a_backlog(rig):
    report(rig, lambda now: [mover(str(each), 20.0 + each, 1.0, stamp=now) for each in range(60)])
    rig.until(lambda: len(watched(rig.states[-1])) == 60, "the crowd")
    first = len(rig.states)
    rig.until(lambda: len(rig.states) > first + 5, "more steps")
    assert np.median(json.loads(rig.states[-1]["movers"])[::9]) < 0.25


def test_a_robot_slows_on_its_path_for_one_who_crosses_and_keeps_the_account(rig):
    begun, gaps = [], []

    def crossing(now):
        """From when the robot is under way, on a course that would graze it near (3.4, 2)."""
        if not begun and rig.base.position[0] < 1.5:
            return []
        begun.append(now)
        y = 2.0 + 0.8 * (now - begun[0] - 2.7)
        gaps.append(math.dist(rig.base.position, (3.4, y)))
        return [mover("walker", 3.4, y, math.pi / 2, 0.8, stamp=now)]

    report(rig, crossing)
    last = rig.drive().arrival()
    assert math.dist(rig.base.position, GOAL) < 0.05 and min(gaps) > 0.2 + 0.25
    driven = {state["plan_id"] for state in rig.states if state["activity"] == "driving"}
    takeovers = [each for each in rig.certificates if each.get("continues", "0") != "0"]
    paths = [positions(rig.stamped(rig.paths, each)) for each in takeovers if each["plan_id"] in driven]
    assert any(np.ptp(path[:, 1]) < 0.01 and np.diff(path[:15, 0]).min() < 0.05 for path in paths)
    spent = float(last["movers_risk_spent"])
    assert 0 < spent < 0.05 and spent + float(last["movers_risk_remaining"]) == pytest.approx(0.05)
    assert (last["movers_alpha"], last["movers_watched"]) == ("0.05", "1")
    assert (rig.states[-1]["movers_trip"], float(rig.states[-1]["movers_risk_spent"])) == (
        last["movers_trip"],
        spent,
    )


def test_a_new_goal_opens_a_new_account_and_the_tracker_brakes_for_one_who_steps_in(rig):
    trip = rig.drive().certificates[-1]["movers_trip"]
    rig.until(lambda: rig.base.position[0] > START[0] + 0.3, "the robot to gather speed")
    newer = rig.send((5.0, 2.1))
    rig.until(lambda: int(rig.states[-1]["movers_trip"]) == int(trip) + 1, "the tracker to take the new trip")
    place = rig.base.position + np.array([0.9, 0.0])
    report(rig, lambda _: [mover("sudden", *place)])
    rig.stopped("Something that moves is too near")
    assert newer["movers_risk_spent"] == "0.0" and math.dist(rig.base.position, place) > 0.2 + 0.25
    assert "yielded" in {state["activity"] for state in rig.states}


def test_without_movers_alpha_there_is_one_hint_and_no_line_of_dynamic_obstacles(stack):
    movers = stack.node.create_publisher(Odometry, "movers", 10)
    stack.until(lambda: movers.publish(mover("a", 4, 1)) or "movers.alpha is 0" in stack.log("tracker"))
    lines = stack.send() | stack.until(lambda: stack.states)[-1]
    assert not [key for key in lines if key.startswith("movers")]
    assert stack.log("tracker").count("movers.alpha is 0") == 1


def test_the_trackers_dynamic_obstacles_arrive_as_they_were():
    now, account = 1.8e9, ContactAccount(1_800_000_000_000_001, 1 / 300)
    movers = DynamicObstacles.of(
        [(now - 0.25, 1 + 2j, -0.5j, 0.3, 4e-4, 0.01, now - 7), (now, 3, 0, 0.2, 0, 0, now)]
    )
    lines = plans.report_values(Report(Activity.YIELDED, 1, 0, np.zeros(3)))
    lines |= account_values(account) | mover_values(movers, now)

    def heard(changes):
        state = plans.diagnostics(Header(stamp=stamp_of(now)), "", DiagnosticStatus.OK, "", lines | changes)
        return plans.report_from(state, 3)

    np.testing.assert_array_equal(heard({}).movers.rows, movers.rows)
    assert heard({}).mover_account == account
    for changes in ({"movers": "[1, 2]"}, {"movers": str([0] * 5 + [-1] * 4)}, {"movers_risk_spent": "nan"}):
        with pytest.raises(InvalidInput, match="malformed"):
            heard(changes)


def test_a_certificate_without_a_tracker_claims_no_movers_alpha():
    assert math.isnan(budget_values(ContactAccount(1, 0.0), 0.05, None)["movers_alpha"])
