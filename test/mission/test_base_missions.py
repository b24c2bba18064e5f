"""Navigator on a base with a heading, in the nonlinear simulation of wheeled.py."""

import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy.stats import binom
from support.rooms import room
from support.unknown_base import calibrated
from support.wheeled import Base, Body
from support.wheeled_cases import DEFAULT, JACKAL, Planned, corner, rectangle, slalom, trip

from mcmp_ros import Box, Navigator, Settings, World
from mcmp_ros.mission.recertification import ConfidenceBudget, Recertifier
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.world.footprint import Footprint

HALL = [[0, 10], [0, 4]]
HEAVY = JACKAL | {"robot.dt": 0.1, "robot.speed": 1.0, "robot.max_acceleration": 1.5, "robot.delay": 0.2}


class Run:
    def __init__(self, values, world, start, goal):
        self.navigator = Navigator(calibrated(values), world)
        self.base, self.time = Base(values, start, np.random.default_rng(0)), 0.0
        self.poses, self.commands = [], []
        self.navigator.set_goal(goal[:2], *goal[2:])

    def until(self, done):
        base, navigator = self.base, self.navigator
        while not done(self):
            assert self.time < 60, navigator.message
            navigator.observe_pose(self.time, base.localise()[:, 0], base.twist[:, 0])
            self.commands.append(navigator.step(self.time))
            self.poses.append(base.step(self.commands[-1], any(self.commands[-1]))[:, :, 0])
            self.time += base.dt
        return self

    def past(self, x):
        return self.until(lambda run: run.base.pose[0, 0] > x)

    def finish(self):
        self.until(lambda run: run.navigator.phase in ("arrived", "failed"))
        end = self.time + 2.0
        return self.until(lambda run: run.time > end).navigator.phase

    def touches(self, *boxes):
        obstacles = shapely.union_all([shapely.box(*box) for box in boxes])
        return Body(self.base.values, obstacles).touches(np.hstack(self.poses)).any()


def hall(*boxes):
    return World.from_shapes(HALL, [Box(box[:2], box[2:]) for box in boxes])


def test_it_goes_round_a_new_obstacle_without_stopping_and_ends_at_the_goals_yaw():
    run, box = Run(HEAVY, hall(), (1, 2, 0), (9, 2, 2.0)).past(2.0), (6.0, 1.5, 6.5, 2.5)
    run.navigator.set_world(hall(box))
    seen = len(run.commands)
    passed = len(run.past(7.0).commands)
    assert min(command[0] for command in run.commands[seen:passed]) > 0.3
    assert run.finish() == "arrived" and not run.touches(box) and run.navigator.risk_spent <= 0.01
    assert run.base.pose[:, 0] == pytest.approx([9, 2, 2.0], abs=0.1)
    changes = np.abs(np.diff(run.commands, axis=0)).max(axis=0) / 0.1
    assert changes[0] <= 1.5 + 1e-9 and changes[1] == 0 and changes[2] <= 10 + 1e-9


def test_it_stops_short_of_a_wall_that_appears_and_goes_on_when_it_is_gone():
    run, wall = Run(HEAVY, hall(), (1, 2, 0), (9, 2)).past(3.0), (4.5, -1, 4.7, 5)
    run.navigator.set_world(hall(wall))
    run.until(lambda run: run.time > 7.0)
    assert run.navigator.phase == "waiting" and not any(run.commands[-1]) and not run.touches(wall)
    run.navigator.set_world(hall())
    assert run.finish() == "arrived"


def test_a_goal_that_moves_behind_is_reached_without_reversing():
    run = Run(HEAVY, hall(), (4, 2, 0), (9, 2)).past(5.0)
    run.navigator.move_goal((2, 2))
    assert run.finish() == "arrived" and math.dist(run.base.pose[:2, 0], (2, 2)) < 0.1
    assert min(command[0] for command in run.commands) > -0.15  # Only feedback.


def test_unknown_cells_under_the_outline_do_not_keep_it_from_starting():
    values = DEFAULT | {"robot.footprint": rectangle(0.5, 0.3, 0.15)}
    world = World.from_grid(room((0.75, 1.9, 1.45, 2.1), value=-1))
    assert Run(values, world, (1, 2, 0), (3, 2)).finish() == "arrived"


def test_a_declared_delay_holds_the_path():
    late = trip(DEFAULT | {"robot.delay": 0.3}, corner(), seed=1)
    assert (late.phase, late.touched, late.warnings) == ("arrived", False, {})


def test_a_delay_far_beyond_the_declared_one_is_learnt():
    run = Run(JACKAL, hall(), (1, 1, 1.0), (9, 3))
    run.base = Base(JACKAL | {"robot.delay": 0.35}, (1, 1, 1.0), np.random.default_rng(0))
    run.until(lambda run: "The base obeys" in run.navigator.message)
    assert run.finish() == "arrived"
    learnt = run.navigator.learnt
    assert learnt["robot.delay"] + learnt["robot.lag"] == pytest.approx(0.45, abs=0.06)


def test_the_worst_stop_is_charged_what_it_risks():
    planned = Planned(HEAVY | {"alpha": 0.1, "planner.slack": 0.0}, slalom())
    model, trajectory = planned.model, planned.trajectory
    plan = ActivePlan(
        1, Goal(trajectory.positions[-1]), trajectory, model.deviation(trajectory), planned.room.world,
        planned.certificate, 0.0,
    )  # fmt: skip
    bounds = {
        step: plan.spent_at(step)
        + Recertifier(model.settings, model, ConfidenceBudget()).braking_risk(plan, step, 0.1)
        for step in range(1, trajectory.steps - 1, 3)
    }
    step = max(bounds, key=bounds.get)
    braking = model.braking(trajectory, step)
    law = model.gains(braking, planned.law.filter_covariance[step])
    planned.poses = np.vstack([planned.poses[:step], braking.states])
    planned.trajectory = Trajectory.of_poses(planned.poses, trajectory.dt)
    arrays = "feedback", "kalman", "filter_covariance", "commands", "wheels"
    planned.law = replace(
        law,
        **{name: np.concatenate([getattr(planned.law, name)[:step], getattr(law, name)]) for name in arrays},
    )
    touches = planned.touches(3000, np.random.default_rng(0))
    assert 3000 * bounds[step] / 4 < touches <= binom.isf(1e-3, 3000, bounds[step])


@pytest.mark.parametrize(
    "outline", [rectangle(0.55, 0.25, 0.15), [[0.5, 0.2], [-0.2, 0], [0.5, -0.2], [0.1, 0]]]
)
def test_a_rocked_outline_covers_every_angle_and_little_else(outline):
    footprint, angle = Footprint.polygon(outline), 0.03
    rocked = footprint.rocked(angle)
    cover = shapely.Polygon(rocked.outline).buffer(rocked.radius + 1e-5, quad_segs=64)
    poses = np.linspace([0, 0, -angle], [0, 0, angle], 41)
    swept = shapely.union_all(shapely.polygons(footprint.placed(poses)))
    plain = shapely.Polygon(outline).buffer(angle * footprint.reach)
    assert cover.contains(swept) and cover.area < plain.area


def test_the_packages_simulated_wheels_agree_with_the_independent_ones():
    values = HEAVY | {name: 0.0 for name in HEAVY if name.startswith("noise.")} | {"robot.delay": 0.25}
    rng = np.random.default_rng(0)
    ours = SimulatedRobot(Settings().updated(values | {"noise.measurement": 1e-9}), np.zeros(2), 0.0, rng)
    theirs = Base(values, (0, 0, 0), rng)
    for step in range(40):
        speed, turn_rate = min(0.1 * step, 1.0), math.sin(step / 4)
        ours.advance(Command(np.array([speed, 0.0]), turn_rate), 0.1, driving=True)
        theirs.step((speed, 0.0, turn_rate))
    assert [*ours.position, ours.yaw] == pytest.approx(theirs.pose[:, 0], abs=2e-3)


def test_a_model_that_is_too_narrow_is_widened_and_the_trip_goes_on_at_full_speed():
    result = trip(DEFAULT, corner(), seed=1, truth={"noise.heading": 2e-4, "noise.yaw_bias": 0.02})
    assert (result.phase, result.touched) == ("arrived", False)
    assert "noise" in " ".join(result.warnings) and "Driving at" not in " ".join(result.warnings)
