"""The public Navigator, as an outside simulator drives it."""

import math

import numpy as np
import pytest
from support.rooms import GOAL, PILLAR, START, WALL, distance_to, room
from support.unknown_base import calibrated

from mcmp_ros import InvalidInput, Navigator, Settings, World

EMPTY = World.from_grid(room())


class Base:
    """A noiseless robot, whose clock is a running sum."""

    def __init__(self, *boxes, changes=(), time=0.0):
        self.navigator = Navigator(calibrated(changes), World.from_grid(room(*boxes)))
        self.time, self.pose, self.twist, self.track = time, np.array([*START, 0.0]), (0.0, 0.0, 0.0), []

    def run(self, seconds, sensing=True):
        for _ in range(round(seconds / 0.1)):
            if sensing:
                self.navigator.observe_pose(self.time, self.pose, self.twist)
            vx, vy, wz = self.twist = self.navigator.step(self.time)
            moved = complex(vx, vy) * np.exp(1j * (self.pose[2] + wz * 0.05))
            self.pose = self.pose + 0.1 * np.array([moved.real, moved.imag, wz])
            self.time += 0.1
            self.track.append(self.pose[:2])
        return self

    def finish(self):
        while self.navigator.phase in ("waiting", "driving") and len(self.track) < 1000:
            self.run(0.1)
        return self.navigator.phase


@pytest.mark.parametrize(
    ("model", "epoch"), [("single_integrator", 0.0), ("unicycle", 1.7e9), ("double_integrator", -3.3)]
)
def test_it_drives_to_a_goal_and_its_yaw_on_any_clock(model, epoch):
    base = Base(PILLAR, changes={"robot.model": model}, time=epoch)
    navigator = base.navigator
    assert (navigator.phase, navigator.status, navigator.plan, navigator.risk_spent) == (
        "idle",
        "ok",
        None,
        0,
    )
    navigator.observe_pose(epoch, base.pose, (0, 0, 0))
    navigator.set_goal(GOAL, yaw=1.0)
    assert navigator.phase == "waiting" and any(base.run(0.1, sensing=False).twist)
    assert navigator.phase == "driving" and navigator.plan.certificate.holds
    assert base.finish() == "arrived" and len(base.track) < 130 and distance_to(PILLAR, base.track) > 0.25
    assert math.dist(base.pose[:2], GOAL) < 0.11 and base.pose[2] == pytest.approx(1.0, abs=0.05)
    assert 0 < navigator.risk_spent <= 0.01 and navigator.warnings == []


def test_cancel_stops_the_robot_and_a_new_goal_starts_it():
    base = Base()
    base.navigator.set_goal(GOAL)
    base.run(1.0).navigator.cancel()
    assert (base.navigator.phase, base.navigator.status, base.navigator.plan) == ("failed", "cancelled", None)
    assert base.run(0.1).twist == (0, 0, 0)
    base.navigator.set_goal(START)
    assert base.navigator.status == "ok" and base.finish() == "arrived"


def test_an_unreachable_goal_on_a_steady_map_fails_at_the_first_step():
    base = Base(WALL)
    base.navigator.set_goal(GOAL)
    assert (base.run(0.1).navigator.phase, base.navigator.status) == ("failed", "no_path")
    assert "No route" in base.navigator.message


def test_a_pose_from_the_future_does_not_keep_the_robot_driving():
    base = Base()
    base.navigator.set_goal(GOAL)
    base.run(1.0).navigator.observe_pose(1000.0, base.pose, base.twist)
    assert base.run(0.7, sensing=False).twist == (0, 0, 0) and base.navigator.status == "no_state"
    assert "odometry" in base.navigator.warnings[0] and "ahead of the step" in base.navigator.warnings[1]
    assert base.finish() == "arrived"


@pytest.mark.parametrize("changes", [{}, {"robot.model": "unicycle", "robot.max_acceleration": 1.0}])
def test_a_localiser_that_says_it_is_lost_stops_the_robot_until_it_is_sure_again(changes):
    base = Base(changes=changes)
    navigator, observe = base.navigator, base.navigator.observe_pose
    navigator.set_goal(GOAL)
    speed = base.run(2.0).twist[0]
    navigator.observe_pose = lambda *sample: observe(*sample, covariance=np.diag([0.01, 1.5, 0.1]))
    assert base.run(0.1).twist[0] < speed and (navigator.phase, navigator.status) == ("waiting", "no_state")
    assert base.run(5.0).twist == (0, 0, 0) and "it is lost" in navigator.message
    assert navigator.plan is None and any("it is lost" in text for text in navigator.warnings)
    navigator.observe_pose = lambda *sample: observe(*sample, covariance=np.diag([0.01, 0.9, 0.1]))
    assert base.finish() == "arrived"


def test_a_yaw_tolerance_that_any_yaw_meets_skips_the_turn():
    base = Base(changes={"mission.yaw_tolerance": 3.15})
    base.navigator.set_goal((2.0, 2.0), yaw=2.0)
    assert base.finish() == "arrived" and base.pose == pytest.approx([2.0, 2.0, 0.0], abs=1e-3)


def test_a_clock_that_jumps_back_ends_the_trip():
    base = Base(time=50.0)
    base.navigator.set_goal(GOAL)
    base.run(1.0).time = 0.0
    assert base.run(0.1).twist == (0, 0, 0) and "jumped back" in base.navigator.message
    base.navigator.set_goal(GOAL)
    assert base.finish() == "arrived"


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda _: Navigator({"alpha": 0.1}, EMPTY), "settings"),
        (lambda _: Navigator(Settings(), room()), "World.from_grid"),
        (lambda navigator: navigator.set_world(None), "world"),
        (lambda navigator: navigator.set_world(World.from_shapes([[0, 1]] * 3)), "3D"),
        (lambda navigator: navigator.set_goal((1, 2, 3)), "goal"),
        (lambda navigator: navigator.set_goal((math.nan, 2)), "goal"),
        (lambda navigator: navigator.set_goal((1, 2), yaw="north"), "yaw"),
        (lambda navigator: navigator.observe_pose(0.0, (1, 2), (0, 0, 0)), "pose"),
        (lambda navigator: navigator.observe_pose(0.0, (1, 2, 0), (0, math.inf, 0)), "twist"),
        (lambda navigator: navigator.observe_pose(0.0, (1, 2, 0), (0, 0, 0), np.eye(2)), "covariance"),
        (lambda navigator: navigator.observe_pose(None, (1, 2, 0), (0, 0, 0)), "time"),
        (lambda navigator: navigator.step(math.nan), "time"),
    ],
)
def test_a_bad_argument_is_named_and_changes_nothing(call, named):
    base = Base()
    base.navigator.set_goal((1.5, 2.0))
    with pytest.raises(InvalidInput, match=named):
        call(base.run(0.3).navigator)
    assert base.finish() == "arrived" and base.pose == pytest.approx([1.5, 2.0, 0.0])
