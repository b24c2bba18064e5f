"""The mission's decisions, with the real planner and tracker on a noiseless robot, in simulated time."""

import math
from concurrent.futures import Future
from functools import cache

import numpy as np
import pytest
from support.rooms import GOAL, PILLAR, START, WALL, distance_to, room

from mcmp_ros.errors import Status
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.updates import Phase
from mcmp_ros.planning.planner import Planner
from mcmp_ros.risk.estimator import Estimator
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.tracker import Tracker
from mcmp_ros.world.se2 import rotated
from mcmp_ros.world.world import World

DT = 0.1
SLALOM = (2.0, 0.0, 2.2, 2.2), (3.8, 1.8, 4.0, 4.0)
planner_for = cache(Planner)


class Trip:
    """Searches take `delay` seconds. The robot stays put unless `tracking`."""

    def __init__(self, *boxes, changes=(), tracking=True, delay=0.0):
        settings = Settings().updated(dict(changes))
        planner = planner_for(settings)
        self.mission, self.tracker = (
            Mission(settings, planner, self._submit, 2),
            Tracker(planner.model(2)),
        )
        self.yaw = 0.0
        self.tracking, self.delay, self.now, self.position = tracking, delay, 0.0, np.array(START)
        self.updates, self.track, self.commands, self._jobs = [], [], [], []
        self.show(*boxes)
        self.run(0.5)
        self.go(GOAL)

    def show(self, *boxes):
        self.world = World.from_grid(room(*boxes))

    def go(self, goal, yaw=None):
        self.mission.begin(Goal(np.array(goal), yaw), self.now)

    def run(self, seconds):
        for _ in range(round(seconds / DT)):
            self._step()
        return self

    def finish(self):
        while self.mission.active and self.now < 100:
            self._step()
        return self.updates[-1]

    @property
    def plans(self):
        return len({each.reference.plan_id for each in self.updates if each.reference})

    def _submit(self, job):
        self._jobs.append((self.now + self.delay, job, Future()))
        future = self._jobs[-1][2]
        self._work()
        return future

    def _work(self):
        while self._jobs and self._jobs[0][0] <= self.now + 1e-9:
            _, job, future = self._jobs.pop(0)
            future.set_result(job())

    def _step(self):
        odometry = Odometry(self.now, self.position, self.yaw, np.zeros(2))
        self.mission.observe(odometry, self.now)
        self.tracker.observe(odometry)
        self._work()
        for update in self.mission.update(self.world, self.now):
            self.updates.append(update)
            if update.reference:
                assert update.plan.certificate.holds
                assert update.spent + update.plan.certificate.collision_probability <= update.alpha
                self.tracker.receive(update.reference, self.now)
            elif update.stops:
                self.tracker.brake("stop")
        if self.tracking:
            command = self.tracker.tick(self.now)
            self.commands.append(rotated(command.linear, self.yaw + command.turn_rate * DT / 2))
            self.yaw += command.turn_rate * DT
            self.mission.hear(self.tracker.report(), self.now)
            self.position = self.position + self.commands[-1] * DT
        self.track.append(self.position)
        self.now += DT


def test_replans_keep_one_plan_and_one_budget():
    trip = Trip(*SLALOM)
    last = trip.finish()
    assert last.phase is Phase.ARRIVED and math.dist(trip.position, GOAL) < 1e-6
    assert trip.plans == 1 and trip.mission.counts.replans >= 4  # Until the rest of the way is straight.
    spent = [each.spent for each in trip.updates]
    assert spent == sorted(spent) and spent[0] == 0 and 0.005 < last.spent <= 0.0075


def test_a_new_obstacle_is_avoided_without_a_stop_or_a_jump_in_the_command():
    trip = Trip(changes={"robot.max_acceleration": 2.0}, delay=0.2).run(1.2)
    trip.show(PILLAR)
    assert trip.finish().phase is Phase.ARRIVED and distance_to(PILLAR, trip.track) > 0.25
    assert (trip.plans, trip.mission.counts.stops, trip.tracker.monitor.saturated_steps) == (2, 0, 0)
    assert np.linalg.norm(np.diff(trip.commands, axis=0), axis=1).max() <= 2.0 * DT + 1e-9


def test_a_detour_gets_only_what_is_left_of_alpha():
    trip = Trip(*SLALOM).run(4.5)
    spent = trip.mission.spent
    trip.show(*SLALOM, (3.7, 1.3, 4.0, 1.8))
    last = trip.finish()
    detour = next(each for each in trip.updates if each.reference and each.reference.plan_id == 2)
    assert 0.002 < spent <= detour.spent and detour.spent + detour.plan.certificate.upper_bound <= 0.01
    assert last.phase is Phase.ARRIVED and spent < last.spent <= 0.01


def test_an_obstacle_too_near_for_a_hand_over_stops_the_robot_at_once():
    trip = Trip().run(2.5)
    here = trip.position
    trip.show(PILLAR)
    trip.run(0.2)
    assert trip.position is not here and trip.position.tolist() == here.tolist()
    assert (trip.updates[-1].phase, trip.updates[-1].plan.status) == (Phase.WAITING, Status.TOO_RISKY)
    contact = float(trip.updates[-1].plan.message.partition("most near (")[2].partition(",")[0])
    assert contact == pytest.approx(PILLAR[0] - 0.2, abs=0.06)
    assert trip.finish().phase is Phase.ARRIVED and distance_to(PILLAR, trip.track) > 0.25


def test_a_void_plan_stops_in_time_when_the_search_is_slow():
    trip = Trip(delay=3.0).run(4.0)
    trip.show(PILLAR)
    assert trip.finish().phase is Phase.ARRIVED and distance_to(PILLAR, trip.track) > 0.25
    assert Status.TIMEOUT in [each.plan.status for each in trip.updates]


@pytest.mark.parametrize(("closed", "ending"), [(3.0, Phase.ARRIVED), (6.0, Phase.FAILED)])
def test_a_blocked_robot_waits_for_retry_time(closed, ending):
    trip = Trip(changes={"mission.retry_time": 4.0}).run(1.0)
    trip.show(WALL)
    assert trip.run(closed).position[0] < 2.0 and trip.updates[-1].plan.status is Status.NO_PATH
    trip.show()
    assert trip.finish().phase is ending


@pytest.mark.parametrize(("boxes", "plans"), [([PILLAR], 1), ([(2.9, 0.7, 3.1, 3.3)], 2)])
def test_it_switches_only_for_a_clear_gain(boxes, plans):
    trip = Trip(*boxes).run(0.3)
    trip.show()
    assert trip.finish().phase is Phase.ARRIVED and trip.plans == plans


@pytest.mark.parametrize(("delay", "stops"), [(0.2, 0), (1.0, 0), (4.0, 1)])
def test_a_new_goal_takes_over_in_motion_or_else_from_rest(delay, stops):
    trip = Trip(changes={"robot.speed": 0.2}).run(1.0)
    trip.delay = delay
    trip.go((2.0, 3.0))
    assert trip.finish().phase is Phase.ARRIVED and math.dist(trip.position, (2.0, 3.0)) < 1e-6
    assert trip.mission.counts.stops == stops and max(x for x, _ in trip.track) < 3.0


def test_only_another_goal_opens_a_new_budget():
    trip = Trip(*SLALOM).run(4.5)
    spent = trip.mission.spent
    trip.go(np.add(GOAL, 0.002))
    assert trip.mission.spent == spent > 0
    trip.go((5.0, 1.0))
    assert trip.mission.spent == pytest.approx(0.0, abs=1e-12)


@pytest.mark.parametrize(("seconds", "ending"), [(0.5, Phase.ARRIVED), (4.5, Phase.FAILED)])
def test_a_lower_alpha_applies_to_the_running_mission(seconds, ending):
    trip = Trip(*SLALOM).run(seconds)
    trip.mission.alpha = 1e-3
    last = trip.finish()
    assert last.phase is ending
    assert last.spent <= 1e-3 if ending is Phase.ARRIVED else "spent all of alpha" in last.plan.message


def test_a_robot_that_strays_towards_an_obstacle_is_stopped():
    trip = Trip((2.0, 2.3, 4.0, 4.0), changes={"alpha": 0.1, "mission.replan_period": DT}).run(3.0)
    while not trip.mission.counts.stops and trip.now < 6:
        trip.position = trip.position + np.array([0.0, 0.03])
        trip.run(DT)
    assert trip.updates[-1].phase is Phase.WAITING and "going on has a risk" in trip.updates[-1].plan.message


def test_an_overshoot_in_a_late_last_step_is_no_arrival():
    trip = Trip(changes={"robot.speed": 1.0})
    while trip.tracker.report().step < 40:
        trip.run(DT)
    trip.now, trip.position = trip.now + 0.4, trip.position + 0.4 * trip.commands[-1]
    assert math.dist(trip.position, GOAL) == pytest.approx(0.4)
    assert trip.finish().phase is Phase.ARRIVED and math.dist(trip.position, GOAL) < 0.01


def test_a_robot_that_never_moved_has_not_arrived():
    trip = Trip(changes={"mission.retry_time": 3.0})
    trip.go(np.add(START, (0.4, 0.0)))
    while trip.mission.active and trip.now < 20:
        trip.run(DT).position = np.array(START)
    last = trip.updates[-1]
    assert last.phase is Phase.FAILED and "0.40 m from its goal" in last.plan.message


@pytest.mark.parametrize("pause", [0.0, 3.0])
def test_the_robot_can_leave_any_goal_that_it_was_brought_to(pause):
    trip = Trip(WALL)
    trip.go((2.9 - 0.285, 2.0))
    assert trip.finish().phase is Phase.ARRIVED
    trip.run(pause).go(START)
    assert trip.finish().phase is Phase.ARRIVED and math.dist(trip.position, START) < 1e-6


def test_a_unicycle_that_has_turned_to_face_a_wall_can_leave():
    trip = Trip(WALL, changes={"robot.model": "unicycle"})
    trip.position, trip.yaw = np.array([2.44, 1.0]), math.pi / 2
    trip.go((2.44, 2.0), yaw=0.0)
    assert trip.finish().phase is Phase.ARRIVED and trip.yaw == pytest.approx(0.0, abs=0.05)
    trip.run(2.0).go(START)
    assert trip.finish().phase is Phase.ARRIVED and math.dist(trip.position, START) < 0.02


def test_a_map_that_changes_at_every_step_does_not_use_up_the_budget():
    trip, rng = Trip(*SLALOM), np.random.default_rng(0)
    while trip.mission.active and trip.now < 30:
        height = rng.integers(34, 40) * 0.05
        trip.run(DT).show(*SLALOM, (2.2, height, 2.25, height + 0.05))
    assert trip.updates[-1].phase is Phase.ARRIVED and trip.mission.counts.stops == 0


UNSURE = {"robot.max_speed": 0.6, "robot.max_acceleration": 0.55, "noise.initial": 0.04}


def test_no_plan_takes_over_while_the_robot_waits_at_an_uncertain_start():
    trip = Trip(changes=UNSURE).run(0.3)
    first = trip.updates[0].reference.trajectory
    trip.go((5.0, 2.1))
    second = trip.run(0.3).updates[-1].reference
    assert second.plan_id == 2 and second.handover_step >= first.velocities.any(axis=1).argmax() > 20
    assert trip.finish().phase is Phase.ARRIVED


@pytest.mark.parametrize("stopped", [False, True])
def test_leaving_a_plan_that_was_checked_is_charged_the_switching_risk(stopped):
    trip = Trip(*SLALOM).run(1.2)
    ahead = trip.updates[-1].plan.certificate.upper_bound
    trip.mission.interrupt("Stop.", trip.now) if stopped else trip.go((1.0, 3.0))
    assert 0.01 * ahead < trip.run(0.1).updates[-1].spent - stopped * trip.updates[-2].spent < 0.5 * ahead


def test_a_plan_for_where_the_robot_no_longer_is_is_not_published():
    trip = Trip(delay=1.0).run(0.5)
    trip.position = np.array([1.0, 2.3])
    assert trip.finish().phase is Phase.ARRIVED and trip.plans == 1
    assert trip.updates[0].plan.trajectory.positions[0] == pytest.approx([1.0, 2.3], abs=0.01)


def test_a_map_that_flickers_beside_the_path_does_not_use_up_the_budget():
    walls = (2.0, 0.0, 4.0, 1.7), (2.0, 2.3, 4.0, 4.0)
    steady, flickering = (Trip(*walls, changes={"alpha": 0.03}) for _ in range(2))
    while flickering.mission.active and flickering.now < 30:
        flickering.show(*walls, *[(4.0, 1.6, 4.05, 1.65)] * (round(flickering.now / 0.2) % 2))
        flickering.run(0.2)
    assert flickering.updates[-1].phase is Phase.ARRIVED and flickering.mission.counts.stops == 0
    assert flickering.updates[-1].spent < 1.2 * steady.finish().spent


def test_all_the_tries_of_a_mission_share_one_confidence(monkeypatch):
    failures, bound = {}, Estimator.upper_bound

    def recorded(estimator, failure):
        failures[estimator] = failure
        return bound(estimator, failure)

    monkeypatch.setattr(Estimator, "upper_bound", recorded)
    trip = Trip(*SLALOM, tracking=False)
    for cells in range(1, 9):  # A wall grows into the path, which needs recertifications and new plans.
        trip.run(1.1).show(*SLALOM, (2.0, 2.2, 2.2, 2.2 + 0.05 * cells))
    assert trip.plans > 4 and len(failures) > 12
    assert sum(failures.values()) <= 1 - Settings().confidence


def test_without_a_tracker_the_plan_follows_the_odometry():
    trip = Trip(tracking=False).run(3.0)
    assert {each.reference.first_step for each in trip.updates} == {0}
    trip.position = np.array([3.0, 2.0])
    assert trip.run(1.1).updates[-1].plan.cost == pytest.approx(2.0) and trip.plans == 1
    trip.position = np.array([3.0, 3.0])
    assert trip.run(0.2).updates[-1].plan.trajectory.positions[0].tolist() == [3.0, 3.0]
    trip.position = np.array(GOAL)
    assert trip.finish().phase is Phase.ARRIVED


def test_a_paused_clock_interrupts_once():
    trip = Trip(tracking=False).run(0.5)
    said = []
    for _ in range(3):
        trip.mission.interrupt("paused", trip.now)
        said += trip.mission.update(trip.world, trip.now)
    assert [each.phase for each in said] == [Phase.WAITING]
    assert trip.run(0.3).updates[-1].phase is Phase.DRIVING


def test_a_slowed_robot_whose_trips_never_arrive_gets_its_speed_back():
    trip = Trip()
    for _ in range(2):
        trip.mission._context.speed_scale.note_violation("Pushed.", trip.now)
    remarks = []
    for seconds, goal in ((10, START), (60, GOAL), (60, START)):
        trip.now += seconds
        trip.go(goal)
        remarks.append(trip.mission.speed_remark[:14])
    assert remarks == ["Driving at 25%", "Driving at 50%", ""]


def test_one_trip_takes_back_one_strike():
    trip = Trip()
    for _ in range(2):
        trip.mission._context.speed_scale.note_violation("Pushed.", trip.now)
    trip.now += 70
    trip.go(GOAL)
    trip.mission._context.speed_scale.forgive(trip.now + 20, trip.mission._context.trip.start_time)
    assert trip.mission.speed_remark.startswith("Driving at 50%")
