"""A robot with a lidar, through the real nodes. Time is simulated, and waits for the tracker."""

import json
import math
import signal

import numpy as np
import pytest
import shapely
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped, Quaternion
from sensor_msgs.msg import PointCloud2
from support.rig import LATCHED, LOCKSTEP, NEAR, VOLATILE, Rig, map_message, pose, positions, values
from support.rig_lidar import BOX, LEFT, LOCALISER_ERROR, RIGHT, ROBOT, ROOM, RigLidar, off_the_truth, touches
from support.rooms import distance_to
from support.scanning import Scene
from support.scanning_cases import BRISK, mapped
from test_real_localiser import needs_tf2, transform

from mcmp_ros.nodes.messages.percepts import returns_from

MOUNT = (0.03, -0.02, 2.0)


def steps(rig, count):
    first = len(rig.states)
    rig.until(lambda: len(rig.states) >= first + count, "more steps")


def report_deviation(rig, deviation):
    message = PoseWithCovarianceStamped()
    message.pose.covariance[0] = message.pose.covariance[7] = deviation**2
    rig.warnings.publish(message)
    rig.warnings.wait_for_all_acked()


def in_odom(odometry):
    odometry.header.frame_id = "odom"
    return odometry


@pytest.fixture(scope="module")
def _nodes(ros, tmp_path_factory):
    """One robot, whose lidar is offset, turned and upside down, goes to and fro.

    The first two tests begin with no map, and the last ends the tracker.
    """
    options = {"lidar_mount": list(MOUNT), "lidar_upside_down": True, "blank_map_size": 12.0}
    rig = Rig(tmp_path_factory.mktemp("lidar"), ROBOT | options | LOCKSTEP, robot=False)
    rig.base.place(*LEFT)
    rig.lidar = RigLidar(rig, BRISK, ROOM | shapely.box(*BOX), "laser", mount=MOUNT, upside_down=True)
    rig.lidar.localise = in_odom
    rig.warnings = rig.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    rig.clouds = rig.record(PointCloud2, "obstacles", returns_from, LATCHED)
    rig.diagnostics = rig.record(DiagnosticArray, "/diagnostics", lambda each: values(each)["message"])
    yield rig.run_in_lockstep().start("watched_planner", "watched_tracker")
    assert not rig.close()
    for node in ("planner", "tracker"):
        assert "kernel" not in rig.log(node).partition("Ready.")[2], node


@pytest.fixture
def rig(_nodes):
    rig = _nodes
    rig.lidar.scene, rig.lidar.tamper = Scene(ROOM), lambda scan: scan
    if rig.lidar.localise is in_odom:
        rig.lidar.localise = off_the_truth
        rig.show(mapped(ROOM).grid)
    rig.until(lambda: rig.states[-1]["lidar_fault"] == "" and "pose" in rig.states[-1], "a match")
    rig.base.place(*rig.base.position, rig.base.yaw)
    for heard in (rig.certificates, rig.diagnostics):
        heard.clear()
    yield rig
    report_deviation(rig, 0.0)
    rig.cancel()
    rig.stopped()


def other_end(rig):
    return (*RIGHT, 0.0) if rig.base.position[0] < BOX[0] else (*LEFT, math.pi)


def test_it_drives_round_a_box_with_no_map_at_all(_nodes):
    rig = _nodes
    rig.until(lambda: rig.planner_states[-1]["located"] == "True")
    rig.send(pose(*RIGHT, frame="odom"), status="ok")
    rig.arrival_in_step()
    assert math.dist(rig.base.position, RIGHT) < NEAR and not touches(rig, rig.lidar.scene.obstacles)
    assert rig.paths[-1].header.frame_id == "odom"


def test_a_lost_localiser_does_not_seed_the_first_match(_nodes):
    rig = _nodes
    report_deviation(rig, 2.0)
    rig.until(lambda: "it is lost" in rig.states[-1]["lidar_fault"], "the tracker to say why it stands")
    rig.lidar.localise = off_the_truth
    rig.show(mapped(ROOM).grid)
    steps(rig, 5)
    assert "it is lost" in rig.ask(start=None)[1]["message"] and "pose" not in rig.states[-1]
    report_deviation(rig, 0.0)
    rig.until(lambda: "pose" in rig.states[-1], "a match")


def test_it_goes_round_a_box_that_the_map_lacks_while_the_localiser_says_it_is_lost(rig):
    rig.lidar.scene, goal = Scene(ROOM | shapely.box(*BOX)), other_end(rig)
    steps(rig, 5)
    rig.until(lambda: len(rig.clouds[-1].points) > 5, "the box to be seen")
    assert max(distance_to(BOX, [point]) for point in rig.clouds[-1].points) < 0.05
    report_deviation(rig, 2.0)
    steps(rig, 2)

    path, certificate = rig.ask(goal, start=None)
    assert certificate["status"] == "ok", certificate["message"]
    assert math.dist(positions(path)[0], rig.base.position) < LOCALISER_ERROR / 3
    assert distance_to(BOX, positions(path)) > 0.089

    assert "information" in rig.send(goal, status="ok")
    rig.arrival_in_step()
    assert math.dist(rig.base.position, goal[:2]) < LOCALISER_ERROR / 2
    assert not touches(rig, rig.lidar.scene.obstacles)
    assert not any("lost" in each["message"] for each in rig.certificates + rig.states)


def test_it_stands_while_its_scans_have_stopped_or_are_bad(rig):
    def without_angles(scan):
        scan.angle_increment = math.nan
        return scan

    rig.send(other_end(rig), status="ok")
    rig.until(lambda: rig.base.moving, "the robot to move")
    rig.lidar.tamper = lambda scan: None
    rig.stopped("The scans have stopped")
    assert "scans have stopped" in rig.certificate(status="no_state", mission="waiting")["message"]
    rig.until(lambda: any("scans have stopped" in text for text in rig.diagnostics), "a diagnostic")
    rig.lidar.tamper = without_angles
    rig.logged("Ignoring a scan. The scan's angle_increment", "tracker")
    rig.until(lambda: "angle_increment" in rig.ask(start=None)[1]["message"], "the planner to say why")
    rig.stays_at_rest(3)
    rig.lidar.tamper = lambda scan: scan
    rig.until(lambda: rig.base.moving, "the mission to go on")


def test_it_brakes_within_a_step_of_the_scan_while_the_planner_is_frozen(rig):
    def note(scan):
        shown.append(scan.header.stamp)
        return scan

    def obstruct(scan):
        """The next scan has a wall just ahead."""
        if rig.base.twist.linear.x > 0.4 and frozen:
            ahead = rig.base.position + 0.36 * np.array([math.cos(rig.base.yaw), math.sin(rig.base.yaw)])
            rig.lidar.scene, rig.lidar.tamper = Scene(ROOM | shapely.Point(ahead).buffer(0.06)), note
        return scan

    shown, frozen, planner = [], False, rig.processes["planner"]
    rig.lidar.tamper, goal = obstruct, other_end(rig)
    rig.send(goal, status="ok")
    rig.until(lambda: rig.base.moving, "the robot to move")
    rig.states.clear()
    planner.send_signal(signal.SIGSTOP)
    try:
        frozen = True
        rig.stopped("A sensor shows an obstacle")
    finally:
        planner.send_signal(signal.SIGCONT)
    braked = next(each["stamp"] for each in rig.states if each["activity"] == "stopped")
    delay = braked.sec - shown[0].sec + (braked.nanosec - shown[0].nanosec) / 1e9
    assert 0 <= delay <= BRISK["robot.dt"] + 1e-6
    assert not touches(rig, rig.lidar.scene.obstacles)
    rig.certificate(mission="waiting")


def test_a_planner_whose_tracker_has_ended_goes_by_the_localiser(rig):
    assert rig.exit_status("tracker", signal.SIGINT) == 0
    rig.base.place(*LEFT)
    rig.sim_time += LOCKSTEP["mission.lease"]
    rig.until(lambda: rig.planner_states[-1]["has_tracker"] == "False" and len(rig.base.track) > 1)
    start = positions(rig.ask((1.3, 1.6), None)[0])[0]
    assert start == pytest.approx((LEFT[0], LEFT[1] + LOCALISER_ERROR), abs=0.01)


@needs_tf2
def test_the_mount_is_read_from_tf(make_rig):
    from tf2_msgs.msg import TFMessage

    rig = make_rig(ROBOT)
    rig.base.place(*LEFT, 0.5)
    RigLidar(rig, BRISK, ROOM, "laser", mount=MOUNT, upside_down=True).localise = off_the_truth
    mount, half_yaw = transform("base_link", "laser", 0.0, *MOUNT), MOUNT[2] / 2
    mount.transform.rotation = Quaternion(x=math.cos(half_yaw), y=math.sin(half_yaw), w=0.0)  # Rolled by π.
    rig.node.create_publisher(TFMessage, "/tf_static", LATCHED).publish(TFMessage(transforms=[mount]))
    rig.maps.publish(map_message(mapped(ROOM).grid))
    rig.start("tracker").until(lambda: "pose" in rig.states[-1], "a match")
    assert json.loads(rig.states[-1]["pose"]) == pytest.approx([*LEFT, 0.5], abs=0.015)


def test_scans_get_one_hint_from_a_tracker_that_is_told_it_has_no_lidar(make_rig):
    rig = make_rig(ROBOT | {"lidar.range": 0.0})
    lidar = RigLidar(rig, BRISK, ROOM, qos=VOLATILE)
    rig.start("tracker").logged("are ignored, since lidar.range is 0", "tracker")
    rig.until(lambda: not lidar.publisher.get_subscription_count(), "it to stop listening")
    assert rig.log("tracker").count("lidar.range") == 1 and "lidar_fault" not in rig.states[-1]
