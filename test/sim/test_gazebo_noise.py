"""The noise added to Gazebo, and the node that adds it as a real process."""

import math

import numpy as np
import pytest

from mcmp_ros.files.map_file import load_map
from mcmp_ros.files.resources import resource_path
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings
from mcmp_ros.sim.gazebo.lateness import Lateness
from mcmp_ros.sim.gazebo.noise import UnicycleNoise, WheelOdometry
from mcmp_ros.world.se2 import rotated

PROCESS, MEASUREMENT = np.array([[9, 3], [3, 4]]) * 1e-4, np.array([[2, -1], [-1, 5]]) * 1e-4
DT, YAW = 0.1, 0.7


@pytest.fixture
def noise():
    changes = {"robot.model": "unicycle", "noise.process": PROCESS, "noise.measurement": MEASUREMENT}
    return UnicycleNoise(Settings().updated(changes), np.random.default_rng(0))


def test_commands_carry_the_process_noise_along_the_heading(noise):
    speeds = [noise.disturbed(Command(np.array([0.4, 0.0]), 1.5), YAW).linear[0] for _ in range(4000)]
    ahead = rotated(np.array([1.0, 0.0]), YAW)
    assert np.mean(speeds) == pytest.approx(0.4, abs=5e-3)
    assert np.var(speeds) * DT == pytest.approx(ahead @ PROCESS @ ahead, rel=0.12)


def test_poses_carry_the_measurement_noise(noise):
    samples = [noise.measured(Odometry(0.0, np.array([1.0, 2.0]), YAW, np.zeros(2))) for _ in range(4000)]
    positions = np.array([sample.position for sample in samples])
    np.testing.assert_allclose(positions.mean(axis=0), [1, 2], atol=4e-3)
    np.testing.assert_allclose(np.cov(positions.T) * DT, MEASUREMENT, rtol=0.15)
    np.testing.assert_allclose(samples[0].covariance * DT, MEASUREMENT)


def unicycle_errors(noise, steps, seed=0, twist=(0.5, 1.0)):
    """At each step: the error of the pose, then those of the speed and the turn rate."""
    quiet = {"robot.model": "unicycle", "noise.process": 0, "noise.measurement": 0}
    settings = Settings().updated(quiet | {f"noise.{name}": value for name, value in noise.items()})
    source, errors = UnicycleNoise(settings, np.random.default_rng(seed)), []
    for _ in range(steps):
        command = source.disturbed(Command(np.array([twist[0], 0.0]), twist[1]), YAW)
        seen = source.measured(
            Odometry(0.0, np.zeros(2), YAW, rotated(command.linear, YAW), command.turn_rate)
        )
        assert (*rotated(seen.velocity, -seen.yaw), seen.turn_rate) == pytest.approx((twist[0], 0, twist[1]))
        errors.append(
            [*seen.position, seen.yaw - YAW, command.linear[0] - twist[0], command.turn_rate - twist[1]]
        )
    return np.array(errors)


@pytest.mark.parametrize(
    ("noise", "deviations", "kept"),
    [
        ({"measurement": 4e-5, "process": 9e-5, "heading": 1.6e-4}, [0.02, 0.02, 0, 0.03, 0.04], 0),
        ({"bias": 0.02, "yaw_bias": 0.05, "bias_time": 0.2}, [0.02, 0.02, 0.05, 0, 0], math.exp(-0.5)),
        (
            {"slip": 0.01, "yaw_slip": 0.03, "slip_time": 0.1, "turning": 3},
            [0, 0, 0, 0.02, 0.06],
            math.exp(-1),
        ),
    ],
)
def test_a_unicycles_changing_errors_have_their_size_and_duration(noise, deviations, kept):
    errors = unicycle_errors(noise, 1500)
    np.testing.assert_allclose(errors.std(axis=0), deviations, rtol=0.1, atol=1e-12)
    for column in errors.T[np.nonzero(deviations)]:
        assert np.corrcoef(column[1:], column[:-1])[0, 1] == pytest.approx(kept, abs=0.08)


def test_a_unicycles_constant_errors_are_drawn_once():
    errors = np.array([unicycle_errors({"offset": 0.03, "scale": 0.04}, 2, seed) for seed in range(200)])
    np.testing.assert_allclose(errors[:, 0], errors[:, 1], atol=1e-12)
    np.testing.assert_allclose(errors[:, 0].std(axis=0), [0.03, 0.03, 0, 0.02, 0.04], rtol=0.15, atol=1e-12)


def test_a_unicycle_is_disturbed_while_it_turns_on_the_spot_but_not_at_rest():
    noise = {"slip": 0.01, "heading": 1e-4, "scale": 0.1}
    assert unicycle_errors(noise, 3, twist=(0, 1))[:, 3:].all()
    assert not unicycle_errors(noise, 3, twist=(0, 0)).any()


def on_circle(start, speed, turn_rate, time):
    facing = np.exp(1j * (start[2] + turn_rate * np.array([0, time])))
    place = complex(*start[:2]) + speed / turn_rate * (facing[1] - facing[0]) / 1j
    yaw = float(np.angle(facing[1]))
    return Odometry(
        time, np.array([place.real, place.imag]), yaw, rotated(np.array([speed, 0]), yaw), turn_rate
    )


def test_wheel_odometry_misses_the_noise_that_turned_the_joints():
    start, added = (3.0, -1.0, 2.0), np.array([0.05, -0.1])
    wheels = WheelOdometry(on_circle(start, 0.5, 1.0, 0.0))
    for time in np.arange(50) * DT:
        seen = wheels.advanced(on_circle((0.0, 0.0, 0.0), 0.55, 0.9, time), added)
    expected = on_circle(start, 0.5, 1.0, time)
    for name in ("position", "yaw", "velocity", "turn_rate"):
        assert getattr(seen, name) == pytest.approx(getattr(expected, name), abs=1e-3), name


@pytest.mark.parametrize("localiser", [True, False])
def test_with_a_lidar_the_node_passes_on_scans_and_the_joints_motion(monkeypatch, localiser):
    pytest.importorskip("rclpy", reason="Needs ROS 2.")
    from nav_msgs.msg import Odometry as OdometryMessage
    from sensor_msgs.msg import LaserScan

    from mcmp_ros.nodes.messages.geometry import odometry_message, seconds_of
    from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
    from mcmp_ros.nodes.runtime.session import Session

    for name, value in private_environment().items():
        monkeypatch.setenv(name, value)
    values = {
        "robot.model": "unicycle",
        "lidar.range": 5.0,
        "noise.measurement": 1e-9,
        "localiser": localiser,
    }
    process = start_node(node_command("gazebo_noise", values))
    try:
        with Session() as session:
            node, scans, poses, wheels = session.node, [], {}, []
            node.create_subscription(LaserScan, "scan", scans.append, 10)
            node.create_subscription(
                OdometryMessage, "odom", lambda odom: poses.update({seconds_of(odom.header.stamp): odom}), 10
            )
            node.create_subscription(OdometryMessage, "wheel_odom", wheels.append, 10)
            raw = node.create_publisher(LaserScan, "raw_scan", 10)
            truth = node.create_publisher(OdometryMessage, "ground_truth", 10)
            joints = node.create_publisher(OdometryMessage, "joint_odom", 10)
            for time in (1.0, 2.0):  # The robot is stuck, and its wheels spin.
                stuck = Odometry(time, np.ones(2), math.pi / 2, np.zeros(2))
                rolled = Odometry(time, np.array([0.5 * time, 0.0]), 0.0, np.array([0.5, 0.0]))

                def heard(stuck=stuck, rolled=rolled):
                    raw.publish(LaserScan(ranges=[1.0, math.inf]))
                    truth.publish(odometry_message(stuck, "map"))
                    joints.publish(odometry_message(rolled, "odom"))
                    return session.wait(lambda: scans and wheels and stuck.time in poses, 0.2)

                assert session.wait(heard, 120)
    finally:
        stop_processes([process])
    assert (scans[0].header.frame_id, list(scans[0].ranges)) == ("base_link", [1.0, math.inf])
    assert (wheels[0].header.frame_id, wheels[0].twist.twist.linear.x) == ("odom", pytest.approx(0.5))
    position = poses[2.0].pose.pose.position
    assert (position.x, position.y) == pytest.approx((1, 1 if localiser else 1.5), abs=0.01)
    assert poses[2.0].twist.twist.linear.x == pytest.approx(0.5)


def test_the_node_serves_the_map_and_brakes_when_commands_stop(monkeypatch):
    pytest.importorskip("rclpy", reason="Needs ROS 2.")
    from geometry_msgs.msg import Twist, TwistStamped, Vector3
    from nav_msgs.msg import OccupancyGrid
    from nav_msgs.msg import Odometry as OdometryMessage

    from mcmp_ros.nodes.messages.geometry import odometry_message
    from mcmp_ros.nodes.messages.maps import LATCHED
    from mcmp_ros.nodes.runtime.processes import node_command, private_environment, start_node, stop_processes
    from mcmp_ros.nodes.runtime.session import Session

    for name, value in private_environment().items():
        monkeypatch.setenv(name, value)
    map_file = resource_path("maps/demo.yaml")
    process = start_node(node_command("gazebo_noise", {"robot.drive": "differential", "map": str(map_file)}))
    try:
        with Session() as session:
            node, maps, drives, poses = session.node, [], [], []
            node.create_subscription(OccupancyGrid, "map", maps.append, LATCHED)
            node.create_subscription(TwistStamped, "drive", lambda stamped: drives.append(stamped.twist), 100)
            node.create_subscription(OdometryMessage, "odom", poses.append, 100)
            commands = node.create_publisher(Twist, "cmd_vel", 10)
            truth = node.create_publisher(OdometryMessage, "ground_truth", 10)

            def repeat(publisher, message, done):
                assert session.wait(lambda: publisher.publish(message) or session.wait(done, 0.2), 120)

            def report(time, done):
                repeat(truth, odometry_message(Odometry(time, np.ones(2), 0.0, np.zeros(2)), "map"), done)

            report(1.0, lambda: poses and maps)
            assert list(maps[0].data) == load_map(map_file).cells.ravel().tolist()
            assert 0 < abs(poses[0].pose.pose.position.x - 1) < 0.3
            repeat(commands, Twist(linear=Vector3(x=0.5)), lambda: drives)
            assert 0 < abs(drives[0].linear.x - 0.5) < 0.5
            report(2.0, lambda: Twist() in drives)
    finally:
        stop_processes([process])
    assert process.returncode == 0


@pytest.mark.parametrize(("real_time_factor", "warns"), [(1.0, True), (0.25, False)])
def test_commands_are_late_by_simulated_time(real_time_factor, warns):
    lateness = Lateness(Settings().robot)
    for step in range(1, 20):
        lateness.hear_pose(step * 0.1 / real_time_factor, step * 0.1)
        lateness.hear_command(step * 0.1 / real_time_factor + 0.06, step * 0.1)
    assert ("60 ms late" in lateness.warning) == warns == bool(lateness.warning)
