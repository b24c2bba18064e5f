"""The simulator node's scans, wheel odometry and maps."""

import contextlib
import math

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from support.rig import BEST_EFFORT, LATCHED, PATIENCE

from mcmp_ros.nodes.runtime.processes import node_command, start_node, stop_processes
from mcmp_ros.nodes.runtime.session import Session

LIDAR = {"lidar.range": 3.0, "lidar.beams": 91, "lidar.field_of_view": math.pi, "lidar.noise": 0.0}
TOPICS = {
    "scan": (LaserScan, BEST_EFFORT),
    "map": (OccupancyGrid, LATCHED),
    "odom": (Odometry, 10),
    "wheel_odom": (Odometry, 10),
}


@contextlib.contextmanager
def simulator(namespace, parameters):
    """A session beside the node, and the newest message of each topic."""
    process, newest = start_node(node_command("simulator", parameters, namespace)), {}
    try:
        with Session(namespace) as session:
            for topic, (kind, qos) in TOPICS.items():
                session.node.create_subscription(kind, topic, lambda m, t=topic: newest.update({t: m}), qos)
            yield session, newest
    finally:
        stop_processes([process])


def test_it_scans_what_its_map_lacks_and_its_wheels_count_from_the_start(ros):
    world = {"unmapped": "[{circle: {center: [2, 1], radius: 0.2}}]"}
    world["walkers"] = "[waypoints: [[0, 1, 1.7], [9, 1, 1.7]]]"
    with simulator("seeing", LIDAR | world) as (session, newest):
        assert session.wait(lambda: newest.keys() == TOPICS.keys(), PATIENCE)
        scan, wheels = newest["scan"], newest["wheel_odom"]
        assert scan.ranges[45] == pytest.approx(0.8) and scan.ranges[0] == pytest.approx(0.9, abs=1e-3)
        assert scan.ranges[-1] == pytest.approx(0.4, abs=1e-3) and not session.node.count_publishers(
            "/seeing/movers"
        )
        assert scan.header.frame_id == newest["odom"].child_frame_id == wheels.child_frame_id
        (publisher,) = session.node.get_publishers_info_by_topic("/seeing/scan")
        assert publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
        assert np.reshape(newest["map"].data, (120, 200))[20, 40] == 0
        assert wheels.header.frame_id == "odom" and wheels.pose.pose.position.x == 0
        commands, ahead = session.node.create_publisher(Twist, "cmd_vel", 1), Twist()
        ahead.linear.x = 0.2
        session.node.create_timer(0.1, lambda: commands.publish(ahead))
        assert session.wait(lambda: newest["wheel_odom"].pose.pose.position.x > 0.05, PATIENCE)
        assert newest["wheel_odom"].twist.twist.linear.x in (0.0, pytest.approx(0.2))


def test_without_a_lidar_or_a_served_map_it_has_no_such_topics_and_reports_its_movers(ros):
    parameters, movers = {"serve_map": False, "walkers": "[waypoints: [[5, 3, 1], [5.5, 3, 1.4]]]"}, []
    with simulator("blind", parameters) as (session, newest):
        session.node.create_subscription(Odometry, "movers", movers.append, 10)
        assert session.wait(lambda: "odom" in newest and len(movers) > 7, PATIENCE)
        assert all(
            math.dist((each.pose.pose.position.x, each.pose.pose.position.y), (3, 1.2)) < 0.35
            for each in movers
        )
        assert (movers[-1].child_frame_id, movers[-1].twist.twist.linear.y) == ("mover_0", pytest.approx(0.8))
        assert [topic for topic in TOPICS if session.node.count_publishers(f"/blind/{topic}")] == ["odom"]
