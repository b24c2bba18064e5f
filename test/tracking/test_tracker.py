from dataclasses import replace

import numpy as np
import pytest
from support import brute_force

from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.integrators.braking import last_step_reached, settling_time
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.tracking.reference import Activity, Reference
from mcmp_ros.tracking.tracker import Tracker

DT, STEPS = 0.1, 60
LINE = Trajectory.through(np.outer(np.arange(STEPS + 1), [0.03, 0.0]), DT)


class Bench:
    """A tracker that has been given `trajectory`, on a noiseless robot."""

    def __init__(self, changes=(), trajectory=LINE, model=None):
        self.settings = Settings().updated(dict(changes))
        self.model = model or robot_model(self.settings, 2)
        self.lqg = self.model.lqg
        self.tracker, self.now, self.position = Tracker(self.model), 0.0, np.zeros(2)
        self.reference = Reference(
            1, RobotSpec.of(self.settings).fingerprint, 0.0, trajectory, self.lqg.model.P0
        )
        self.tracker.receive(self.reference, 0.0)

    def run(self, steps, odometry=True, renew=True):
        """The last of `steps` commands."""
        for _ in range(steps):
            if odometry:
                self.tracker.observe(Odometry(self.now, self.position, 0.0, np.zeros(2)))
            if renew:
                self.tracker.renew(self.tracker.report().plan_id, None, self.now)
            command = self.tracker.tick(self.now).linear
            self.now, self.position = self.now + DT, self.position + command * DT
        return command

    def ended(self, activity, words):
        report = self.tracker.report()
        return report.activity is activity and words in report.reason and not self.run(3).any()


@pytest.mark.parametrize("changes", [{}, {"noise.bias": 0.05}])
def test_commands_are_those_of_the_appendix(changes):
    bench, rng = Bench(changes | {"mission.lease": 99.0}), np.random.default_rng(0)
    model = brute_force.integrator(bench.settings, 2)
    estimate = np.zeros(len(model["A"]))
    for step, (feedback, kalman) in enumerate(zip(*brute_force.gains(model, STEPS), strict=True)):
        error = rng.normal(0, 0.05, 2)
        bench.tracker.observe(Odometry(step * DT, LINE.positions[step] + error, 0.0, np.zeros(2)))
        control = feedback @ estimate
        assert bench.tracker.tick(step * DT).linear == pytest.approx(LINE.velocities[step] + control)
        estimate = model["A"] @ estimate + model["B"] @ control + kalman @ (error - model["C"] @ estimate)


@pytest.mark.parametrize(
    "changes",
    [{"noise.bias": 0.04}, {"robot.model": "double_integrator"}],
    ids=["single", "double"],
)
def test_the_true_error_has_the_certified_covariance(changes):
    steps, rng, errors = 15, np.random.default_rng(0), []
    trajectory = Trajectory.through(LINE.positions[: steps + 1], DT)
    if "robot.model" in changes:
        trajectory = Trajectory.from_spline(np.outer((np.arange(steps + 2) - 0.5) ** 2, [0.002, 0.001]), DT)
    model = Bench(changes, trajectory).model
    for _ in range(300):
        bench = Bench(changes, trajectory, model)
        robot = SimulatedRobot(bench.settings, np.zeros(2), rng.uniform(-3, 3), rng)
        robot.scatter_about(trajectory.positions[0])
        for step in range(steps):
            bench.tracker.observe(robot.odometry(step * DT, DT))
            robot.advance(bench.tracker.tick(step * DT), DT, driving=True)
        errors.append(robot.position - trajectory.positions[-1])
    predicted = model.lqg.deviation(steps).position_covariance[-1, 0, 0]
    assert np.mean(np.square(errors)) / predicted == pytest.approx(1.0, abs=0.2)


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
def test_fast_late_or_unsynchronised_odometry_tracks_as_tightly_as_the_certified(model):
    """A precise localiser is the hardest case. Every run meets the same disturbances."""
    steps, ticks = 300, 5
    trajectory = Trajectory.from_spline(np.outer(np.arange(steps + 2) - 0.5, [0.03, 0.0]), DT)
    if model == "single_integrator":
        trajectory = Trajectory.through(trajectory.positions, DT)

    def mean_square(period, phase, delay):
        bench = Bench({"robot.model": model, "noise.measurement": 1e-8, "mission.lease": 99.0}, trajectory)
        robot = SimulatedRobot(bench.settings, np.zeros(2), 0.0, np.random.default_rng(0))
        bench.tracker.observe(robot.truth(-DT))
        truths, errors = [], []
        for tick in range(steps * ticks):
            truths.append(robot.truth(tick * DT / ticks))
            if tick >= delay and (tick - delay) % period == phase:
                bench.tracker.observe(truths[tick - delay])
            if tick % ticks == 0:
                errors.append(robot.position - trajectory.positions[tick // ticks])
                command = bench.tracker.tick(tick * DT / ticks)
            robot.advance(command, DT / ticks, driving=True)
        return np.mean(np.square(errors))

    certified = mean_square(ticks, 0, 0)
    assert all(mean_square(*timing) < 1.03 * certified for timing in ((1, 0, 0), (5, 2, 1), (5, 0, 4)))
    assert mean_square(ticks, 0, 14) > 1.1 * certified


def test_the_filter_knows_what_the_limits_withheld_from_a_double_integrator():
    precise = {"noise.process": 1e-7, "noise.measurement": 1e-8, "noise.initial": 0.25}
    resting = Trajectory.from_spline(np.zeros((STEPS, 2)), DT)
    bench = Bench({"robot.model": "double_integrator", "robot.max_acceleration": 0.1} | precise, resting)
    robot = SimulatedRobot(bench.settings, np.array([0.8, 0.0]), 0.0, np.random.default_rng(0))
    for step in range(15):
        bench.tracker.observe(robot.truth(step * DT))
        robot.advance(bench.tracker.tick(step * DT), DT, driving=True)
    report = bench.tracker.report()
    assert report.saturated_steps > 10 and report.estimate[:2] == pytest.approx(robot.position, abs=5e-4)


def test_it_arrives_and_a_late_copy_does_not_restart_the_plan():
    bench = Bench()
    bench.run(STEPS + 1)
    bench.tracker.receive(replace(bench.reference, start_time=bench.now), bench.now)
    assert bench.ended(Activity.ARRIVED, "") and bench.position == pytest.approx(LINE.positions[-1])


@pytest.mark.parametrize(
    ("fault", "steps", "words"), [({"renew": False}, 19, "silent"), ({"odometry": False}, 4, "odometry")]
)
def test_silence_stops_it_for_good(fault, steps, words):
    bench = Bench()
    bench.run(2)
    assert bench.run(steps, **fault).any()
    assert not bench.run(2, **fault).any() and bench.ended(Activity.STOPPED, words)


@pytest.mark.parametrize(("age", "doubted"), [(0.1, False), (0.3, True)])
def test_old_odometry_casts_doubt_on_the_certificate(age, doubted):
    tracker = Bench({"mission.lease": 99.0}).tracker
    for step in range(STEPS):
        time = step * DT - age
        tracker.observe(Odometry(time, np.array([0.3 * max(0.0, time), 0.0]), 0.0, np.zeros(2)))
        tracker.tick(step * DT)
    assert ["too old" in doubt for doubt in tracker.monitor.warnings()] == [True] * doubted


def test_a_stalled_loop_or_a_jump_stops_it():
    stalled, moved = Bench(), Bench()
    for bench in (stalled, moved):
        bench.run(5)
    stalled.now += 1.0
    moved.position = moved.position + 1.0
    assert not stalled.run(1).any() and stalled.ended(Activity.STOPPED, "stalled")
    assert not moved.run(1).any() and moved.ended(Activity.STOPPED, "cannot explain")


def test_a_jump_between_two_steps_is_not_absorbed_by_a_trusting_filter():
    tracker = Bench({"noise.measurement": 1e-9}).tracker
    for step in range(6):
        time = step * DT - 0.05
        tracker.observe(Odometry(time, np.array([0.3 * max(0.0, time), 0.5 * (step == 5)]), 0.0, np.zeros(2)))
        assert tracker.tick(step * DT).linear.any() == (step < 5)
    assert "cannot explain" in tracker.report().reason


def test_a_void_plan_is_driven_only_to_its_stop_step():
    bench = Bench()
    bench.run(5)
    bench.tracker.renew(1, 10, bench.now)
    bench.run(10)
    assert bench.ended(Activity.STOPPED, "void") and bench.position == pytest.approx(LINE.positions[10])


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
@pytest.mark.parametrize("cause", ["asked", "void", "silence", "missed"])
def test_a_stop_in_a_bend_keeps_to_the_path(model, cause):
    """At 1.2 m/s on a circle of 4 m, braking straight on would end 18 cm outside it."""
    angles = 0.03 * (np.arange(122) - 0.5 * (model == "double_integrator"))
    circle = 4 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    trajectory = (Trajectory.through if model == "single_integrator" else Trajectory.from_spline)(circle, DT)
    bench = Bench({"robot.model": model, "robot.speed": 1.2, "robot.max_acceleration": 0.6}, trajectory)
    robot = SimulatedRobot(
        bench.settings.updated({"noise.process": 0}), np.zeros(2), 0.0, np.random.default_rng(0)
    )
    track = []
    for step in range(80):
        if cause != "silence" or step == 0:
            bench.tracker.renew(1, 21 if cause == "void" else None, step * DT + 0.01)
        if step == 21 and cause == "asked":
            bench.tracker.brake("Asked to.")
        if step == 21 and cause == "missed":
            bench.tracker.receive(replace(bench.reference, plan_id=2, first_step=3), step * DT)
        bench.tracker.observe(robot.truth(step * DT))
        robot.advance(bench.tracker.tick(step * DT), DT, driving=bench.tracker.is_steering)
        track.append(robot.position)
    assert np.abs(np.linalg.norm(np.subtract(track, [0, 4]), axis=1) - 4).max() < 0.01
    assert np.ptp(track[21 + round(settling_time(bench.settings.robot) / DT) :], axis=0).max() == 0
    reached = np.linalg.norm(trajectory.positions - robot.position, axis=1).argmin()
    assert 21 + 10 <= reached <= last_step_reached(trajectory, 20, bench.settings.robot) <= 21 + 15


def test_a_robot_that_stops_within_a_hand_or_has_lost_its_odometry_gets_zero_at_once():
    nimble, heavy = (Bench({"robot.max_acceleration": limit}) for limit in (1.0, 0.1))
    for bench in (nimble, heavy):
        bench.run(5)
        bench.tracker.brake("Asked to.")
    assert not nimble.run(1).any() and heavy.run(1).any()
    assert not heavy.run(6, odometry=False).any()


def test_a_hand_over_to_the_same_path_changes_no_command():
    kept, switched = Bench(), Bench()
    covariance = kept.lqg.gains(STEPS).filter_covariance[4]
    rest = Reference(
        2, kept.reference.fingerprint, 0.4, LINE.after(4), covariance, continues=1, handover_step=4
    )
    for bench in (kept, switched):
        bench.position = np.array([0.0, 0.08])
        bench.run(2)
    switched.tracker.receive(rest, switched.now)
    for _ in range(20):
        assert switched.run(1) == pytest.approx(kept.run(1))
    assert switched.tracker.report().plan_id == 2


@pytest.mark.parametrize(
    ("changes", "activity", "words"),
    [
        ({"fingerprint": "other"}, Activity.REFUSED, "certified for model other"),
        ({"first_step": 3}, Activity.MISSED, "never reached"),
        ({"continues": 1, "handover_step": 2}, Activity.MISSED, "after its hand-over"),
        ({"continues": 7, "handover_step": 9}, Activity.MISSED, "after its hand-over"),
        ({"start_time": 50.0}, Activity.MISSED, "clock"),
    ],
)
def test_a_plan_that_cannot_be_run_as_certified_stops_the_robot(changes, activity, words):
    bench = Bench()
    bench.run(5)
    bench.tracker.receive(replace(bench.reference, plan_id=2, **changes), bench.now)
    assert bench.ended(activity, words)


def test_the_fingerprint_covers_the_model_and_nothing_else():
    def of(changes):
        return RobotSpec.of(Settings().updated(changes)).fingerprint

    assert of({}) == of({"alpha": 0.1, "robot.effort_weight": 2, "noise.process": [0.0009, 0, 0, 0.0009]})
    others = (
        {},
        {"robot.dt": 0.05},
        {"robot.speed": 0.2},
        {"lidar.range": 3.0},
        {"robot.radius": 0.3},
        {"noise.bias": 0.01},
        {"tracking.final_weight": 1},
    )
    assert len({of(changes) for changes in others}) == len(others)
