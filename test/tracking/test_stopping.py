"""The one stopping trajectory, against the stop that the tracker really makes, and the list of checks."""

import numpy as np
import pytest

from mcmp_ros import Settings
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.reference import Activity, Reference
from mcmp_ros.tracking.tracker import Tracker
from mcmp_ros.world.se2 import displacement

DT = 0.1
HEAVY = {"robot.model": "unicycle", "robot.speed": 1.0, "robot.max_acceleration": 0.6, "noise.process": 1e-5}
MODEL = robot_model(Settings().updated(HEAVY | {"noise.measurement": 1e-5, "mission.lease": 99.0}), 2)
ANGLES = np.linspace(0, 2, 200)
BEND = MODEL.timed(np.column_stack([4 * np.sin(ANGLES), 4 - 4 * np.cos(ANGLES), ANGLES]))


class Scripted(SafetyCheck):
    """Gives its `reason` at one step, and keeps all that it was shown."""

    def __init__(self, step=None, reason=None):
        self.step, self.reason, self.shown = step, reason, []

    def stop_reason(self, stopping):
        self.shown.append(stopping)
        return self.reason if stopping.motion.step == self.step else None


def drive(*checks):
    tracker, poses = Tracker(MODEL, checks), [np.zeros(3)]
    tracker.receive(
        Reference(1, MODEL.spec.fingerprint, 0.0, BEND, MODEL.initial_belief.filter_covariance), 0.0
    )
    for step in range(BEND.steps + 2):
        tracker.observe(Odometry(step * DT, poses[-1][:2], poses[-1][2], np.zeros(2)))
        command = tracker.tick(step * DT)
        poses.append(poses[-1] + displacement(poses[-1][2], *command.linear * DT, command.turn_rate * DT))
    return np.array(poses), tracker.report()


@pytest.mark.parametrize("after", [0, 1, 5])
def test_the_robot_stops_as_the_checks_were_shown(after):
    watcher = Scripted()
    poses, report = drive(watcher, Scripted(30 + after, StopReason("Asked to.")))
    foreseen = watcher.shown[30].poses(after)
    assert report.activity is Activity.STOPPED and len(foreseen) > 15
    np.testing.assert_allclose(poses[30 : 30 + len(foreseen)], foreseen, atol=2e-3)
    np.testing.assert_allclose(poses[-1], foreseen[-1], atol=2e-3)
    reach = 30 + watcher.shown[30].reach(after)
    assert BEND.yaws[reach - 1] < foreseen[-1, 2] <= BEND.yaws[reach]


def test_all_checks_see_one_trajectory_and_the_first_reason_counts():
    first = Scripted(30, StopReason("Stuck.", Activity.STRAYED, is_off_path=True))
    second = Scripted(30, StopReason("Too near."))
    poses, report = drive(first, second)
    assert (report.activity, report.reason) == (Activity.STRAYED, "Stuck.")
    assert first.shown[:30] == second.shown and np.array_equal(poses[30], poses[-1])
