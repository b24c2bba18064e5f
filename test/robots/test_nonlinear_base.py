"""The certificate of a base with a heading, and its parts, against the simulation in wheeled.py.

benchmarks/validation/nonlinear_base.py runs the same cases for longer.
"""

import ast
from functools import cache

import numpy as np
import pytest
import shapely
from scipy.stats import binom
from support import wheeled
from support.wheeled import Base, Body
from support.wheeled_cases import (
    BURGER,
    DEFAULT,
    ERRORS,
    ROBOTS,
    BatchController,
    Planned,
    Room,
    door,
    slalom,
    trip,
)

from mcmp_ros import Polygon, World
from mcmp_ros.risk.half_planes import half_planes
from mcmp_ros.risk.planes import FRACTION, MARGIN
from mcmp_ros.robots.base.wheels import Wheels
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.footprint import Footprint


@cache
def planned(robot, error="all", alpha=0.1):
    return Planned(ROBOTS[robot] | ERRORS[error] | {"alpha": alpha}, slalom())


def star(rng, centre, smallest, largest):
    """A random polygon, which is seldom convex."""
    count = rng.integers(4, 9)
    angles = (np.arange(count) + rng.uniform(0, 0.8, count)) * 2 * np.pi / count
    return centre + rng.uniform(smallest, largest, (count, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )


def test_the_simulation_imports_nothing_of_the_package():
    with open(wheeled.__file__, encoding="utf-8") as source:
        nodes = list(ast.walk(ast.parse(source.read())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert names <= {"math", "collections", "typing", "numpy", "shapely"}


@pytest.mark.parametrize("robot", ["round", "forked"])
def test_binning_poses_loses_no_touch(robot):
    body = Body(ROBOTS[robot], slalom().obstacles)
    poses = np.random.default_rng(0).normal([1.5, 1.93, 0.0], [0.1, 0.03, 0.1], (5000, 3)).T
    assert 0.05 < body.within(poses).mean() < 0.95
    assert np.array_equal(body.touches(poses), body.within(poses))


@pytest.mark.parametrize("robot", ["long", "holonomic"])
def test_the_batch_controller_is_the_regulator(robot):
    plan = planned(robot)
    base = plan.base(np.random.default_rng(0), factor=0.5)  # So slow that its commands saturate.
    regulator, batch = plan.model.regulator(), BatchController(plan, 1)
    regulator.monitor.is_jump = lambda *_: False
    for step, (reading, command) in enumerate(plan.regulate(base, regulator)):
        assert batch.step(step, reading[:, None])[:, 0] == pytest.approx(command, abs=1e-9)
    assert regulator.monitor.saturated_steps > 0


@pytest.mark.parametrize(
    ("robot", "error"),
    [*((robot, "all") for robot in ROBOTS), *(("long", error) for error in ERRORS if error != "all")],
)
def test_a_plan_touches_about_as_often_as_certified(robot, error):
    plan, runs = planned(robot, error), 600
    touches, bound = plan.touches(runs, np.random.default_rng(0)), plan.certificate.upper_bound
    assert runs * bound / 4 <= touches <= binom.isf(1e-3, runs, bound)


def test_noise_that_falls_with_the_speed_touches_about_as_often_as_certified():
    errors = {"noise.process": 2e-3, "noise.heading": 4e-3, "noise.rolling": 0.85, "alpha": 0.1}
    plan, runs = (
        Planned(
            ROBOTS["round"]
            | errors
            | {"robot.speed": 2.0, "robot.max_speed": 2.5, "robot.max_acceleration": 1.0},
            slalom(),
        ),
        600,
    )
    touches, bound = plan.touches(runs, np.random.default_rng(0)), plan.certificate.upper_bound
    assert runs * bound / 4 <= touches <= binom.isf(1e-3, runs, bound)


@pytest.mark.parametrize("delay", [0.15, 0.25])
def test_a_delay_that_is_one_deviation_off_moves_the_robot_as_predicted(delay):
    exact = {"noise.process": 1e-7, "noise.measurement": 1e-4, "noise.initial": 1e-7}
    plan = Planned(ROBOTS["round"] | exact | {"robot.delay": 0.2, "noise.latency": 0.05}, slalom())
    truth = dict.fromkeys(exact, 0.0) | {"robot.delay": delay}
    base = plan.base(np.random.default_rng(0), truth=truth)
    readings = np.array([reading for reading, _ in plan.regulate(base, plan.model.regulator())])
    errors = readings[: plan.trajectory.steps, :2] - plan.trajectory.positions[: plan.trajectory.steps]
    variances = np.einsum("tii->t", plan.model.deviation(plan.trajectory).covariance[:, :2, :2])
    assert 0.5 < np.linalg.norm(errors, axis=1).max() / np.sqrt(variances.max()) < 1.1


def test_very_slow_wheels_get_the_feedback_that_was_certified():
    """Three deviations slow, where the linear model is at its worst."""
    plan = Planned(DEFAULT | {"noise.scale": 0.15}, slalom())
    spreads = []
    for factor in (1.0, 0.55):
        base = plan.base(np.random.default_rng(0), 500, truth={"noise.scale": 0.0}, factor=factor)
        poses = [track[:2, -1] for track in plan.tracks(base)][
            plan.trajectory.steps // 2 : plan.trajectory.steps
        ]
        spreads.append(np.var(poses, axis=2).sum(axis=1).mean())
    assert spreads[1] == pytest.approx(spreads[0], rel=0.1)


@pytest.mark.parametrize("robot", ROBOTS)
def test_a_navigator_brings_it_through_with_every_error(robot):
    done = trip(ROBOTS[robot] | ERRORS["all"] | {"alpha": 1e-3}, slalom(), seed=0)
    assert (done.phase, done.touched, done.warnings) == ("arrived", False, {})
    assert done.risk_spent <= 1e-3 and done.track[:2, -1] == pytest.approx(slalom().goal, abs=0.2)


def test_the_burger_drives_through_a_door_of_38_cm():
    done = trip(BURGER, door(0.38), seed=0)
    assert (done.phase, done.touched, done.warnings) == ("arrived", False, {})
    assert done.risk_spent <= 0.01 and done.track[:2, -1] == pytest.approx(door(0.38).goal, abs=0.15)


@pytest.mark.parametrize("robot", ["long", "holonomic"])
def test_the_predicted_deviation_is_the_nonlinear_one(robot):
    plan = planned(robot)
    deviation, base = plan.model.deviation(plan.trajectory), plan.base(np.random.default_rng(0), 2000)
    for step, track in zip(range(1, len(plan.poses)), plan.tracks(base), strict=False):
        errors = track[:, -1] - (plan.poses[step] + deviation.mean[step, :3])[:, None]
        whitened = np.linalg.solve(np.linalg.cholesky(deviation.covariance[step, :3, :3]), errors)
        assert np.abs(whitened.mean(axis=1)).max() < 0.15
        assert np.linalg.eigvalsh(np.cov(whitened)) == pytest.approx(1.0, abs=0.2)


@pytest.mark.parametrize(("delay", "lag"), [(0, 0), (0, 0.2), (0.1, 0), (0.03, 0), (0.27, 0.04), (0.3, 0.5)])
def test_the_wheels_travel_as_in_a_fine_simulation(delay, lag):
    wheels, rng = Wheels(RobotSettings(delay=delay, lag=lag)), np.random.default_rng(0)
    values = {"robot.model": "unicycle", "robot.dt": 0.1, "robot.delay": delay, "robot.lag": lag}
    base, state, travelled = Base(values, (0, 0, 0), rng), np.zeros(wheels.size), 0.0
    for command in rng.normal(size=30):
        travelled += wheels.travel @ state + wheels.direct * command
        state = wheels.transition @ state + wheels.input * command
        assert base.step([command, 0, 0])[0, -1, 0] == pytest.approx(travelled, abs=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_the_swept_check_agrees_with_shapely(seed):
    rng = np.random.default_rng(seed)
    outline = star(rng, rng.normal(0, 0.15, 2), 0.08, 0.5)
    solids = [star(rng, rng.uniform(-2, 2, 2), size / 3, size) for size in (0.02, 0.05, 0.1, 0.3, 0.5, 1.2)]
    world = World.from_shapes([[-3, 3], [-3, 3]], [Polygon(solid) for solid in solids])
    body = Body({"robot.footprint": outline}, shapely.union_all([shapely.Polygon(each) for each in solids]))
    starts = rng.uniform([-2, -2, -7], [2, 2, 7], (150, 3))
    ends = starts + rng.normal(0, 1, (150, 3)) * rng.choice([0, 0.1, 0.4], (150, 3))
    flags = world.overlaps(starts, Footprint.polygon(outline), ends)
    assert 0.1 < flags.mean() < 0.9
    for start, end, flag in zip(starts, ends, flags, strict=True):
        sweep = np.hypot(*(end - start)[:2]) + body.reach * abs(end - start)[2]
        poses = np.linspace(start, end, 2 + int(sweep / 0.004)).T
        assert body.within(poses, 0.003 * flag).any() == flag


@pytest.mark.parametrize("robot", ROBOTS)
def test_every_collision_crosses_a_plane(robot):
    """Among posts and walls, for any deviation within the range that the planes do not neglect."""
    plan, rng = planned(robot), np.random.default_rng(0)
    deviation, footprint = plan.model.deviation(plan.trajectory), plan.model.footprint
    poses = plan.poses + deviation.mean[:, :3]
    sweep = np.linspace(poses[:-1], poses[1:], 4).reshape(-1, 3).T
    spots = rng.uniform([-0.3, 0], [4.6, 3], (400, 2))
    boxes = np.hstack([spots, spots + rng.choice([0.02, 0.3], (400, 2))])
    boxes = [box for box in boxes if not Body(plan.values, shapely.box(*box)).within(sweep, 0.02).any()]
    room = Room.of(plan.room.world.bounds, (), (), boxes)
    planes = half_planes(room.world, plan.poses, deviation, footprint, 1e-6)
    body, collisions = Body(plan.values, room.obstacles), 0
    for step in range(plan.trajectory.steps):
        draws = rng.normal(size=(2, 3, 100))
        draws *= rng.uniform(0, 5, (2, 1, 100)) / np.linalg.norm(draws, axis=1, keepdims=True)
        before, after = np.linalg.cholesky(deviation.covariance[step : step + 2, :3, :3]) @ draws
        share, table = rng.uniform(size=100), planes.table[planes.steps == step]
        touching = body.within(
            (poses[step, :, None] + before) * (1 - share) + (poses[step + 1, :, None] + after) * share
        )
        fractions = table[:, FRACTION, None]
        reached = (1 - fractions) * (table[:, :3] @ before) + fractions * (table[:, :3] @ after)
        assert (reached >= table[:, MARGIN, None]).any(axis=0)[touching].all()
        collisions += touching.sum()
    assert collisions > 200
