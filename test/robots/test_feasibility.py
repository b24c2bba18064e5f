"""No certificate for a path that the base cannot drive."""

import json
import math

import numpy as np
import pytest
from support.cases import DATA, controller

from mcmp_ros import Box, InvalidInput, Planner, Query, Settings, World, certify_path
from mcmp_ros.cli.main import main
from mcmp_ros.robots.integrators.feasibility import timed

WORLD = World.from_shapes([[0, 4], [0, 3]], [Box([1.8, 0], [2.2, 1.8])])
QUIET = {"noise.process": 1e-5, "noise.measurement": 1e-5, "noise.initial": 1e-6, "tracking.state_weight": 1}
DOUBLE = {"robot.model": "double_integrator"}
UNSURE = {"robot.max_speed": 0.55, "noise.initial": 0.01}
ROBOTS = {
    "speed": {"robot.max_speed": 0.5},
    "acceleration": {"robot.max_acceleration": 0.5},
    "all": {"robot.max_speed": 0.6, "robot.max_acceleration": 1.0},
    "double": DOUBLE | {"robot.max_speed": 0.6, "robot.max_acceleration": 0.5},
    "uncertain start": UNSURE,
}
each_robot = pytest.mark.parametrize("robot", ROBOTS.values(), ids=ROBOTS)


def settings_of(changes):
    return Settings().updated(QUIET | changes)


def driven(*velocities):
    return np.cumsum([[0.5, 2.5], *(0.1 * np.array(velocities))], axis=0)


def along_x(*speeds):
    return driven(*([speed, 0] for speed in speeds))


def test_the_corner_is_refused_or_timed_and_then_certifies_as_it_is(tmp_path, capsys):
    def certify(path, *options):
        status = main(["certify", str(DATA / "paths/corner.yaml"), str(path), "--json", *options])
        return status, json.loads(capsys.readouterr().out)

    status, refusal = certify(DATA / "paths/corner.json")
    assert (status, refusal["certificate"]) == (2, None)
    assert all(words in refusal["message"] for words in ("30 m/s", "(3.000, 0.500)", "--resample"))
    status, result = certify(DATA / "paths/corner.json", "--resample", "-o", str(tmp_path / "timed.json"))
    velocities = np.array([[0, 0], *result["trajectory"]["velocities"]])
    assert (status, result["cost"]) == (0, pytest.approx(5.5, abs=0.01))
    assert 0.2 < np.linalg.norm(np.diff(velocities, axis=0), axis=1).max() / 0.1 < 0.5
    assert certify(tmp_path / "timed.json")[1]["certificate"] == result["certificate"]


@pytest.mark.parametrize(
    ("robot", "path", "cause"),
    [
        (
            {"robot.max_speed": 0.6},
            along_x(0.3, 0.7, 0.3),
            r"speed of 0.7 m/s at position 1, \(0.530, 2.500\)",
        ),
        ({"robot.max_speed": 0.6}, along_x(0.3, 0.6, 0.3), "0.6 m/s .* room for the feedback"),
        ({"robot.max_acceleration": 1.5}, along_x(0.2, 0.1), "2 m/s² to set off at position 0"),
        ({"robot.max_acceleration": 1.5}, along_x(0.1, 0.2), "2 m/s² to stop at position 2"),
        ({"robot.max_acceleration": 1.5}, along_x(0.1, -0.1), "2 m/s² at position 1"),
        (DOUBLE | {"robot.max_acceleration": 1.5}, along_x(0.1, 0.1), "2 m/s²"),
        (DOUBLE | {"robot.max_acceleration": 1.5}, along_x(0.05, 0.1), "0.1 m/s instead of stopping"),
        (DOUBLE | {"robot.max_speed": 0.6}, along_x(0.4, 0.4), "speed of 0.8 m/s at position 1"),
        (UNSURE, along_x(*[0.5] * 20), "feedback needs .* s there"),
        ({"robot.max_acceleration": 0.001}, along_x(0), "feedback alone needs"),
    ],
)
def test_a_broken_limit_is_named_with_its_place(robot, path, cause):
    with pytest.raises(InvalidInput, match=cause):
        certify_path(WORLD, path, settings_of(robot))


@pytest.mark.parametrize(
    ("robot", "path"),
    [
        ({}, along_x(9, -9)),
        (DOUBLE, along_x(9, -9)),
        ({"robot.max_speed": 1.0}, along_x(0.8, 0.8)),  # Above robot.speed, which is no limit of the base.
        (UNSURE, along_x(*[0.05] * 20)),
        (ROBOTS["all"], [[0.5, 2.5]]),
        (ROBOTS["double"], [[0.5, 2.5]]),
    ],
)
def test_what_the_base_can_drive_is_certified(robot, path):
    assert certify_path(WORLD, path, settings_of(robot)).holds


@each_robot
def test_the_planners_own_plans_pass(robot):
    settings = settings_of(robot)
    planner = Planner(settings)
    for start in ({}, {"heading": 2.5}, {"velocity": (0.0, 0.2), "heading": math.pi / 2}):
        plan = planner.plan(WORLD, Query((1, 1), (3, 1), **start))
        if robot is UNSURE and "velocity" in start:  # The planner asks for a stop first.
            continue
        trajectory, planned = plan.require()
        again = certify_path(WORLD, trajectory.positions, settings, **start)
        assert again.collision_probability <= planned.upper_bound + 4 * again.standard_error


@each_robot
def test_a_timed_polyline_never_saturates_the_drive(robot):
    settings, random = settings_of(robot), np.random.default_rng(0)
    lqg = controller(settings, WORLD)
    for corners in ([[0, 0]], [[0, 0], [1, 0], [1, 0], [0, 0]], *random.uniform(-2, 2, (3, 4, 2))):
        corners = np.array(corners, dtype=float) - 10
        trajectory = timed(corners, settings, lqg)
        np.testing.assert_allclose(trajectory.positions[[0, -1]], corners[[0, -1]], atol=1e-9)
        for corner in corners:
            assert np.linalg.norm(trajectory.positions - corner, axis=1).min() < 0.03
        changes = np.diff(trajectory.velocities, axis=0, prepend=0.0)
        assert np.hypot(*trajectory.velocities.T).max() <= (settings.robot.max_speed or math.inf)
        assert np.hypot(*changes.T).max() <= (settings.robot.max_acceleration or math.inf) * trajectory.dt
        assert certify_path(WORLD, corners, settings, resample=True).holds
