"""What people have reported against ROS planners. Those about files are in test_map_file.py."""

import importlib.util
import itertools
import json
import math
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, TransformStamped, TwistStamped
from nav_msgs.msg import Odometry
from std_msgs.msg import Empty
from support.rig import BEST_EFFORT, LATCHED, NEAR, VOLATILE, assert_confirmed, map_message, pose, positions
from support.rooms import CELL, GOAL, PILLAR, START, WALL, distance_to, room

from mcmp_ros.nodes.messages.plans import certificate_from
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

HAS_TF2 = importlib.util.find_spec("tf2_ros") is not None


def changing(change):
    """An odometry tamperer that applies `change` in place."""
    return lambda message: (change(message), message)[1]


def test_ends_inside_the_margin_are_not_sealed_in(planner):
    planner.show(room(PILLAR))
    assert planner.ask(start=(2.7 - 0.34, 2.0), goal=(3.3 + 0.31, 2.0))[1]["status"] == "ok"
    assert planner.ask(start=(2.7 - 0.19, 2.0))[1]["status"] == "start_occupied"
    assert planner.ask(goal=(3.3 + 0.19, 2.0))[1]["status"] == "goal_occupied"


def test_a_goal_in_an_obstacle_moves_only_within_the_tolerance(planner):
    planner.show(room(PILLAR))
    goal = (3.25, 2.0)
    assert planner.ask(goal, tolerance=0.2)[1]["status"] == "goal_occupied"
    path, certificate = planner.ask(goal, tolerance=0.5)
    assert 0.25 < math.dist(positions(path)[-1], goal) <= 0.5
    assert certificate["status"] == "ok" and "moved" in certificate["message"]


@pytest.mark.parametrize(
    ("map_qos", "qos"), [(VOLATILE, BEST_EFFORT), (BEST_EFFORT, LATCHED)], ids=["volatile", "lossy"]
)
def test_any_qos_is_heard_and_the_wait_is_explained(make_rig, map_qos, qos):
    rig = make_rig(map_qos=map_qos, qos=qos)
    rig.base.tamper = lambda message: None
    rig.start("planner").logged(f"Waiting for a map on /{rig.namespace}/map")
    rig.logged(f"Waiting for odometry on /{rig.namespace}/odom")
    for _ in range(30):  # A best-effort goal is lost until the planner has found its publisher.
        rig.goals.publish(pose(*GOAL))
        time.sleep(2)
        if rig.certificates:
            break
    assert rig.certificate()["status"] == "no_map"
    rig.base.tamper = lambda message: message
    rig.until(lambda: rig.show(room()) or rig.ask(start=None)[1]["status"] == "ok", "the map")
    assert rig.send()["status"] == "ok"


def test_a_map_latched_before_the_planner_starts_is_heard(make_rig):
    rig = make_rig()
    rig.maps.publish(map_message(room()))
    rig.start("planner").until(lambda: rig.ask()[1]["status"] == "ok", "the map")


def test_the_origins_yaw_turns_the_map_under_the_noise(make_rig):
    noise = {f"noise.{name}": [2e-3, 0.0, 0.0, 1e-4] for name in ("process", "measurement", "initial")}
    rig = make_rig(noise, robot=False).start("planner")
    corridor = (2.0, 0.0, 4.0, 1.7), (2.0, 2.3, 4.0, 4.0)
    for yaw, status in ((0.0, "ok"), (math.pi / 2, "too_risky"), (math.pi + 0.5, "ok")):
        grid = room(*corridor, origin=(3.0, -2.0, yaw))
        ends = [complex(3.0, -2.0) + complex(*end) * np.exp(1j * yaw) for end in (START, GOAL)]
        rig.show(grid)
        path, certificate = rig.ask(start=(ends[0].real, ends[0].imag), goal=(ends[1].real, ends[1].imag))
        assert certificate["status"] == status
    assert_confirmed(
        World.from_grid(grid), Settings().updated(noise), positions(path), certificate_from(certificate)
    )


def test_a_nan_origin_is_refused_and_a_zero_quaternion_is_identity(planner):
    message = map_message(room(WALL))
    message.info.origin.orientation.z = math.nan
    planner.maps.publish(message)
    planner.logged("map.info.origin.orientation must be finite")
    goal = pose(*GOAL)
    goal.pose.orientation = message.info.origin.orientation = Quaternion(w=0.0)
    assert planner.ask(goal)[0].poses[-1].pose.orientation == Quaternion(w=1.0)
    planner.logged("goal.orientation is all zero")
    planner.maps.publish(message)
    planner.logged("map.info.origin.orientation is all zero")
    assert planner.ask()[1]["status"] == "no_path"


def test_unknown_is_blocked_unless_asked_otherwise(planner, make_rig):
    bold = make_rig({"world.unknown": "free"}, robot=False).start("planner")
    for rig, status in ((planner, "no_path"), (bold, "ok")):
        rig.show(room(WALL, value=-1))
        assert rig.ask()[1]["status"] == status


def test_a_frame_that_cannot_be_reached_is_a_tf_error(planner):
    for certificate in (
        planner.ask(goal=pose(*GOAL, frame="dock"))[1],
        planner.ask(start=pose(*START, frame="dock"))[1],
        planner.send(pose(*GOAL, frame="dock")),
    ):
        assert certificate["status"] == "tf_error" and "'dock'" in certificate["message"]
        assert HAS_TF2 or "tf2_ros" in certificate["message"]
    assert planner.ask(goal=pose(*GOAL, frame="/map"))[1]["status"] == "ok"
    planner.base.tamper = changing(lambda odometry: setattr(odometry.header, "frame_id", "wheels"))
    planner.until(lambda: planner.ask(start=None)[1]["status"] == "tf_error", "the last pose to age")
    assert "'wheels'" in planner.send(status="tf_error")["message"]


@pytest.mark.skipif(not HAS_TF2, reason="tf2_ros is not installed; it comes only with a ROS installation")
def test_goal_and_odometry_in_other_frames_are_transformed(make_rig):
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    def transform(child, x, y, yaw):
        message = TransformStamped(child_frame_id=child)
        message.header.frame_id, message.header.stamp = "map", rig.node.get_clock().now().to_msg()
        message.transform.translation.x, message.transform.translation.y = x, y
        message.transform.rotation = pose(0, 0, yaw).pose.orientation
        return message

    def into_odom(odometry):
        x, y = rig.base.position
        odometry.header.frame_id = "odom"
        odometry.pose.pose = pose(y + 1.0, 2.0 - x, rig.base.yaw - math.pi / 2).pose
        if localiser_runs:
            broadcaster.sendTransform(transform("odom", 2.0, -1.0, math.pi / 2))
        return odometry

    rig, localiser_runs = make_rig({"robot.model": "unicycle"}), True
    broadcaster, rig.base.tamper = TransformBroadcaster(rig.node), into_odom
    StaticTransformBroadcaster(rig.node).sendTransform(transform("shelf", 6.0, 2.0, math.pi))
    rig.start("planner", "tracker").drive(pose(1.0, 0.0, -math.pi / 2, frame="shelf"), room(PILLAR)).arrival()
    assert math.dist(rig.base.position, GOAL) < NEAR and distance_to(PILLAR, rig.base.track) > 0.2
    assert abs(math.remainder(rig.base.yaw - math.pi / 2, math.tau)) < 0.15

    rig.drive(START, room(PILLAR))
    localiser_runs = False
    assert "localiser" in rig.certificate(status="tf_error", mission="waiting")["message"]
    rig.stopped()


@pytest.mark.parametrize(("in_odom_frame", "direction"), [(False, (0.0, 1.0)), (True, (1.0, 0.0))])
def test_the_twist_is_in_the_child_frame_unless_overridden(make_rig, in_odom_frame, direction):
    quiet = {"noise.process": 1e-5, "noise.measurement": 1e-5, "noise.initial": 1e-4}
    rig = make_rig({"twist_in_odom_frame": in_odom_frame} | quiet)
    rig.base.place(*START, math.pi / 2)
    rig.base.tamper = changing(lambda odometry: setattr(odometry.twist.twist.linear, "x", 0.4))
    rig.start("planner").show(room())
    first = rig.stamped(rig.trajectories, rig.send(status="ok")).points[0].velocities[0].linear
    assert np.array([first.x, first.y]) / math.hypot(first.x, first.y) == pytest.approx(direction, abs=1e-6)


@pytest.mark.parametrize(
    ("diagonal", "cross", "variance"),
    [
        ([0.0] * 6, 0.0, 0.0016),
        ([1e-12] * 6, 0.0, 0.0016),
        ([0.01, 0.01, 1e308, 1e308, 1e308, 0.01], 0.0, 0.01),
        ([1e308] * 6, 0.0, 0.0016),
        ([0.01] * 6, 0.5, 0.0016),
        ([math.nan] * 6, 0.0, 0.0016),
    ],
    ids=["zero", "tiny", "unused axes", "all unused", "indefinite", "nan"],
)
def test_only_a_sound_planar_covariance_is_used(planner, diagonal, cross, variance):
    covariance = np.diag(diagonal)
    covariance[0, 1] = covariance[1, 0] = cross
    planner.base.tamper = changing(lambda odometry: setattr(odometry.pose, "covariance", covariance.ravel()))
    planner.move_to(*START)
    assumed = np.reshape(json.loads(planner.send()["filter_covariance"]), (3, 3))
    assert assumed[:2, :2].ravel() == pytest.approx([variance, 0.0, 0.0, variance], abs=1e-9)


def test_the_base_may_take_stamped_twists(make_rig):
    rig = make_rig({"enable_stamped_cmd_vel": True}).start("planner", "tracker").drive((2.0, 2.0))
    rig.arrival()
    assert math.dist(rig.base.position, (2.0, 2.0)) < NEAR
    last = rig.commands[-1]
    assert (
        isinstance(last, TwistStamped) and last.header.frame_id == "base_link" and last.header.stamp.sec > 0
    )


@pytest.mark.parametrize("ticks", ["coarse", "fine"])
def test_a_pause_or_a_jump_back_stops_the_robot(make_rig, ticks):
    rig = make_rig({"use_sim_time": True, "robot.speed": 0.3})
    if ticks == "fine":
        rig.tick_finely()
    rig.start("planner", "tracker").drive()
    rig.clock_rate = 0.0
    rig.stopped()
    assert "stands still" in rig.certificate(mission="waiting")["message"]
    rig.stays_at_rest()
    rig.clock_rate = 1.0
    rig.until(lambda: rig.base.moving, "the mission to go on")

    rig.sim_time = 10.0
    rig.stopped()
    assert "jumped back" in rig.certificate(mission="failed")["message"]
    rig.stays_at_rest()
    rig.move_to(4.0, 3.0)
    np.testing.assert_allclose(
        positions(rig.stamped(rig.paths, rig.send(status="ok")))[0], (4.0, 3.0), atol=0.01
    )
    rig.arrival()
    assert math.dist(rig.base.position, GOAL) < NEAR


def test_a_plan_is_kept_until_another_is_clearly_better(make_rig):
    rig, rng = make_rig({"mission.replan_period": 0.1}), np.random.default_rng(0)
    rig.base.tamper = changing(
        lambda odometry: setattr(odometry.pose.pose.position, "y", rng.normal(2.0, 0.01))
    )
    screen = (2.9, 0.9, 3.1, 3.1)
    rig.start("planner").show(room(screen))
    first = rig.send()
    rig.until(lambda: len(rig.certificates) > 20, "twenty replans")
    assert {each["plan_id"] for each in rig.certificates} == {first["plan_id"]}
    rig.show(room())
    rig.until(lambda: float(rig.certificates[-1]["cost"]) < 4.1, "the straight way")


def test_a_plan_is_certified_on_the_newest_map(stack):
    stack.show(room())
    (stack.folder / "hold").touch()
    stack.goals.publish(pose(*GOAL))
    stack.until((stack.folder / "holding").exists, "the search")
    stack.show(room(np.add(PILLAR, [1.5, 1.0, 1.5, 1.0]), size=(9.0, 6.5), origin=(-1.5, -1.0, 0.0)))
    (stack.folder / "hold").unlink()
    stack.stamped(stack.paths, stack.certificate(status="ok"))
    assert all(distance_to(PILLAR, positions(path)) > 0.25 for path in stack.paths if path.poses)


def test_a_malformed_map_leaves_the_last_good_one(planner):
    planner.show(room(PILLAR))
    empty, short = map_message(room()), map_message(room())
    empty.info.width, empty.info.height, empty.data, short.data = 0, 0, [], short.data[:-1]
    for message, words in ((empty, "0×0"), (short, "9599 cells")):
        planner.maps.publish(message)
        planner.logged(words)
        assert distance_to(PILLAR, positions(planner.ask()[0])) > 0.25


def test_a_goal_at_the_start_is_a_trivial_path_or_a_turn_to_its_yaw(planner):
    path, certificate = planner.ask(START)
    assert (certificate["status"], float(certificate["cost"]), len(path.poses)) == ("ok", 0.0, 1)
    goal = pose(*START, 2.0)
    for path in (planner.ask(goal)[0], planner.stamped(planner.paths, planner.send(goal))):
        assert np.abs(positions(path) - START).max() < 1e-3
        assert path.poses[-1].pose.orientation.z == pytest.approx(math.sin(1.0))
    assert planner.ask(pose(*GOAL, -1.0))[0].poses[-1].pose.orientation.z == pytest.approx(math.sin(-0.5))


def test_the_robot_turns_on_the_spot(make_rig):
    rig = make_rig({"robot.model": "unicycle"}).start("planner", "tracker")
    rig.drive((*START, 1.5)).arrival()
    assert math.dist(rig.base.position, START) < 0.02 and rig.base.yaw == pytest.approx(1.5, abs=0.15)


def test_a_costmaps_inflation_is_no_obstacle(planner):
    planner.show(room(PILLAR))
    plain = positions(planner.ask()[0])
    costmap = room((2.0, 0.0, 4.0, 4.0), value=99)
    costmap.cells[room(PILLAR).cells == 100] = 100
    planner.show(costmap)
    np.testing.assert_array_equal(positions(planner.ask()[0]), plain)


def test_only_a_costmap_that_sends_patches_is_told_to_send_itself_whole(make_rig):
    rig = make_rig({"use_sim_time": True})
    rig.node.create_publisher(Empty, "map_updates", 1)  # Nav2's always advertises them.
    rig.start("planner").clock_rate = 2.0
    for _ in range(7):
        rig.show(room())
        rig.until(lambda since=rig.sim_time: rig.sim_time > since + 1.0, "a second")
    assert "always_send_full_costmap" not in rig.log()
    rig.clock_rate = 50.0
    rig.logged("always_send_full_costmap")


def test_zero_is_sent_on_failure_and_at_shutdown(make_rig):
    """Stale odometry and a silent planner are in test_faults.py."""
    rig = make_rig({"robot.speed": 0.2}).start("planner", "tracker").drive()
    rig.send((9.0, 9.0), status="goal_outside_map")
    rig.stopped("The planner sent a stop")
    rig.stays_at_rest()
    for ending in (signal.SIGINT, signal.SIGHUP, signal.SIGTERM):
        rig.drive()
        assert rig.exit_status("tracker", ending) == 0
        rig.stopped()
        if ending != signal.SIGTERM:
            rig.cancel()
            rig.states.clear()
            inherited = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup.
            rig.start("tracker")
            signal.signal(signal.SIGHUP, inherited)


def test_a_wall_of_probabilities_blocks(planner, make_rig):
    likely = room(WALL, value=75)
    likely.cells[likely.cells == 0] = 12
    before = len(planner.log())
    for floor in (12, 13):
        likely.cells[0, 0] = floor
        planner.show(likely)
        assert planner.ask()[1]["status"] == "no_path"
    assert planner.log()[before:].count("]: The map is taken to hold probabilities") == 1
    told = make_rig({"world.occupied_from": 80}, robot=False).start("planner")
    told.show(likely)
    assert told.ask()[1]["status"] == "ok"


def test_a_frozen_planner_does_not_delay_the_stop(make_rig):
    """The lease is long and the clock slow, so only the tracker's own look at the map can stop the robot."""
    rig = make_rig({"use_sim_time": True, "mission.lease": 30.0}).start("planner", "tracker").drive()
    rig.until(lambda: rig.base.position[0] > 1.5, "full speed")
    rig.clock_rate = 0.25
    rig.processes["planner"].send_signal(signal.SIGSTOP)
    try:
        front = round((rig.base.position[0] + 0.2 + 0.4) / CELL) * CELL
        wall = (front, 0.0, front + 0.2, 4.0)
        rig.maps.publish(map_message(room(wall)))
        rig.until(lambda: not rig.base.moving or rig.base.position[0] > front, "a stop or a crash")
        assert distance_to(wall, rig.base.track) > 0.2
        rig.stopped("the planner has not checked it")
    finally:
        rig.processes["planner"].send_signal(signal.SIGCONT)
    rig.clock_rate = 1.0
    rig.show(room())
    rig.until(lambda: rig.base.moving, "the mission to go on")


def test_a_map_that_keeps_changing_beside_the_path_stops_nothing(stack):
    numbers = itertools.count()
    stack.drive((2.2, 2.0))
    timer = stack.node.create_timer(
        0.1, lambda: stack.maps.publish(map_message(room((0.5, 2.45, 3.0, 2.5 + next(numbers) % 9 * CELL))))
    )
    try:
        stack.arrival()
    finally:
        timer.cancel()
    assert not any(each.get("mission") == "waiting" for each in stack.certificates)


def test_no_node_loads_a_kernel_after_it_is_ready(make_rig):
    robot = {"robot.model": "unicycle", "robot.max_acceleration": 0.6}
    quiet = {"noise.process": 1e-5, "noise.measurement": 1e-5, "noise.initial": 1e-4, "noise.bias": 0.01}
    rig = make_rig(robot | quiet | {"planner.slack": 0.02}, robot=False)
    truth = rig.record(Odometry, "ground_truth", lambda message: message.pose.pose.position.x)
    rig.start("watched_simulator", "watched_planner", "watched_tracker").show(room())
    rig.send((5.0, 1.0), status="ok")
    rig.until(lambda: truth and truth[-1] > 1.5, "the robot to get going")
    rig.show(room((truth[-1] + 0.6, 0.0, 5.5, 4.0)))
    rig.certificate(mission="waiting")
    rig.until(lambda: not rig.base.moving, "a stop")
    for node in rig.processes:
        before, _, after = rig.log(node).partition("Ready.")
        assert "A kernel is being loaded." in before and "kernel" not in after, node
