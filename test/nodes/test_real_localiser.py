"""The nodes beside a localiser that behaves as AMCL does, with an EKF between the wheels and TF."""

import importlib.util
import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from support.rig import LATCHED, NEAR, pose
from support.rooms import GOAL, START, room

from mcmp_ros.calibration.recorded_tf import TfReplay, transforms_in
from mcmp_ros.nodes.messages.geometry import matrix_of, seconds_of, stamp_of

needs_tf2 = pytest.mark.skipif(
    not importlib.util.find_spec("tf2_ros"), reason="tf2_ros comes only with a ROS installation"
)


def transform(parent, child, stamp, x, y, yaw):
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp_of(stamp)
    message.transform.translation.x, message.transform.translation.y = float(x), float(y)
    message.transform.rotation = pose(0, 0, yaw).pose.orientation
    return message


class Localiser:
    """Publishes the rig's robot on `topic`, 1 s ahead at 5 Hz. The odometry message drifts from TF."""

    def __init__(self, rig, topic):
        from tf2_msgs.msg import TFMessage

        self.rig, self.runs, self.last_sent, self._ticks = rig, True, -math.inf, 0
        publisher = rig.node.create_publisher(TFMessage, topic, 100)
        self._send = lambda *parts: publisher.publish(TFMessage(transforms=[transform(*parts)]))
        rig.base.tamper = self._tamper

    def _tamper(self, odometry):
        (x, y), now = self.rig.base.position, seconds_of(odometry.header.stamp)
        self._send("odom", "base_link", now, y + 1.0, 2.0 - x, self.rig.base.yaw - math.pi / 2)
        self._ticks += 1
        if self.runs and self._ticks % 4 == 0:
            self._send("map", "odom", now + 1.0, 2.0, -1.0, math.pi / 2)
            self.last_sent = now
        odometry.header.frame_id = "odom"
        odometry.pose.pose = pose(y + 1.6, 1.1 * (2.0 - x), self.rig.base.yaw - 1.4).pose
        return odometry


def test_nothing_is_certified_while_the_localiser_says_that_it_is_lost(stack):
    publisher = stack.node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED)

    def report(deviation):
        message = PoseWithCovarianceStamped()
        message.pose.covariance[0] = message.pose.covariance[7] = deviation**2
        publisher.publish(message)

    try:
        report(0.5)
        stack.drive()
        report(2.0)
        stack.until(lambda: not stack.base.moving, "a stop")
        since = stack.certificates.index(stack.certificate(status="no_state", mission="waiting"))
        assert "it is lost" in stack.ask(start=None)[1]["message"]
        stack.stays_at_rest(3)
        assert all(each["status"] != "ok" for each in stack.certificates[since:])
        assert stack.ask(start=START)[1]["status"] == "ok"
        report(0.1)
        stack.until(lambda: stack.base.moving, "the mission to go on")
        report(2.0)
        stack.until(lambda: not stack.base.moving, "a stop")
        assert "it is lost" in stack.send((4.0, 3.0), mission="failed")["message"]
    finally:
        report(0.0)
        publisher.wait_for_all_acked()
        stack.node.destroy_publisher(publisher)


@needs_tf2
@pytest.mark.parametrize("topic", ["tf", "/tf"])
def test_a_namespaced_robot_drives_by_tf_and_stops_with_its_localiser(make_rig, topic):
    from tf2_msgs.msg import TFMessage

    rig = make_rig({"use_sim_time": True, "localiser_timeout": 0.7, "robot.model": "unicycle"})
    localiser = Localiser(rig, topic)
    if topic == "tf":  # Another robot has the same frames.
        other = rig.node.create_publisher(TFMessage, "/tf", 100)
        rig.node.create_timer(
            0.1,
            lambda: other.publish(TFMessage(transforms=[transform("map", "odom", rig.sim_time, 0, 0, 0)])),
        )
    localiser.runs = False
    rig.start("planner", "tracker").show(room())
    message = rig.send(status="tf_error")["message"]
    assert "2D Pose Estimate" in message and "Publish that transform" not in message

    localiser.runs = True
    rig.logged("pose from TF")
    rig.drive().until(lambda: rig.base.position[0] > 1.5, "full speed")
    localiser.runs, rig.clock_rate, since = False, 0.5, len(rig.certificates)
    stopped_at = rig.until(lambda: not rig.base.moving and rig.sim_time, "a stop")
    assert stopped_at - localiser.last_sent < 1.0
    assert "map → odom has stopped" in rig.certificate(since, status="tf_error", mission="waiting")["message"]
    localiser.runs, rig.clock_rate = True, 1.0
    rig.arrival()
    assert math.dist(rig.base.position, GOAL) < NEAR


@needs_tf2
def test_calibration_places_the_robot_as_tf2_does():
    from rclpy.time import Time
    from tf2_msgs.msg import TFMessage
    from tf2_ros import Buffer

    random, buffer, recorded = np.random.default_rng(0), Buffer(), []
    for parent, child, period, ahead in (("map", "odom", 0.2, 1.0), ("odom", "base_link", 0.03, 0.0)):
        for sent in np.arange(100, 105, period):
            message = transform(parent, child, sent + ahead, *random.uniform(-3, 3, 3))
            buffer.set_transform(message, "test")
            recorded += transforms_in(TFMessage(transforms=[message]), sent, is_static=False)
    replay = TfReplay(recorded)
    for time in np.sort(random.uniform(101.1, 104.9, 50)):
        replay.advance(time)
        placement = replay.tree.place_robot("map", "odom", "base_link", np.eye(4), time)
        found = buffer.lookup_transform("map", "base_link", Time(seconds=placement.time)).transform
        assert time - placement.time < 0.03
        assert placement.pose == pytest.approx(
            matrix_of(found.translation, found.rotation, "tf", None), abs=1e-5
        )
