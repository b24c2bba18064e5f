"""The nodes are in idle mode while the robot stands with nothing to do, and miss nothing by it."""

import math
import time

import numpy as np
import pytest
import shapely
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from support.rig import LATCHED, NEAR, positions
from support.rig_lidar import BOX, ROBOT, ROOM, RigLidar
from support.rooms import distance_to
from support.scanning import Scene
from support.scanning_cases import BRISK, mapped

from mcmp_ros.nodes.messages.geometry import seconds_of
from mcmp_ros.nodes.messages.percepts import returns_from

START, NEARBY, BEYOND_THE_BOX = (1.0, 1.5), (1.5, 1.5, 0.0), (3.6, 1.5, 0.0)


def periods(rig, count=6):
    return np.diff([seconds_of(state["stamp"]) for state in rig.states[-count - 1 :]])


def enters_idle_mode(rig):
    rig.until(lambda: len(periods(rig)) == 6 and abs(np.median(periods(rig)) - 0.3) < 0.03, "the idle mode")


def wakes(rig):
    rig.until(lambda: np.median(periods(rig, 3)) < 0.15, "the full rate")


@pytest.mark.parametrize("clock", ["system", "fine"])
def test_a_robot_in_idle_mode_sees_what_comes_and_sets_off(make_rig, clock):
    rig = make_rig(ROBOT | {"use_sim_time": clock == "fine"})
    if clock == "fine":
        rig.tick_finely()
    rig.base.place(*START)
    lidar, clouds = (
        RigLidar(rig, BRISK, ROOM, every=4),
        rig.record(PointCloud2, "obstacles", returns_from, LATCHED),
    )
    rig.start("planner", "tracker").show(mapped(ROOM).grid)
    enters_idle_mode(rig)
    time.sleep(2.5)  # Scans are passed over by now.
    rig.stays_at_rest(3)
    commands, states = len(rig.commands), len(rig.states)
    rig.until(lambda: len(rig.states) >= states + 5, "more steps")
    assert len(rig.commands) - commands >= 8  # Zeros keep their own rate.
    assert rig.states[-1]["lidar_fault"] == ""

    lidar.scene = Scene(ROOM | shapely.box(*BOX))
    rig.until(lambda: len(clouds[-1].points) > 5, "the box to be seen")
    states = len(rig.states)
    rig.until(lambda: len(rig.states) >= states + 2, "the tracker to report it")
    assert distance_to(BOX, positions(rig.ask(BEYOND_THE_BOX, start=None)[0])) > 0.089  # At the first try.
    rig.send(NEARBY, status="ok")
    wakes(rig)
    rig.arrival()
    assert math.dist(rig.base.position, NEARBY[:2]) < NEAR

    enters_idle_mode(rig)
    lidar.tamper = lambda scan: None
    rig.until(lambda: "scans have stopped" in rig.states[-1]["lidar_fault"], "the fault")

    def teleoperated(odometry):
        odometry.twist.twist.angular.z = 0.1
        return odometry

    lidar.localise = teleoperated
    wakes(rig)


def test_a_publisher_whose_qos_does_not_fit_is_still_named(make_rig):
    rig = make_rig(ROBOT).start("tracker")
    rig.node.create_publisher(DiagnosticArray, "certificate", qos_profile_sensor_data)
    rig.until(lambda: "incompatible QoS" in rig.log("tracker"), "the warning")
