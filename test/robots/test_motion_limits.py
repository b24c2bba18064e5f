"""Plans keep the robot's limits, from rest and from a moving start."""

import numpy as np
import pytest
from support.cases import assert_confirmed

from mcmp_ros.errors import Status
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.robots.integrators.timing import Timer
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.spec import RobotSpec
from mcmp_ros.settings import Settings
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.tracking.reference import Reference
from mcmp_ros.tracking.tracker import Tracker
from mcmp_ros.world.shapes import Box
from mcmp_ros.world.world import World

ROOM = World.from_shapes([[0, 6], [0, 4]], [Box([2.8, -1], [3.2, 2.5])])
LIMITED = {"robot.max_acceleration": 1.5, "robot.max_speed": 0.6}
DOUBLE = {"robot.model": "double_integrator", "noise.process": 1e-4, "robot.max_acceleration": 0.5}


def accelerations(trajectory, first_velocity):
    return (
        np.linalg.norm(np.diff(trajectory.velocities, axis=0, prepend=[first_velocity]), axis=1)
        / trajectory.dt
    )


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("velocity", [None, [0.3, 0.3], [-0.4, 0.0]])
@pytest.mark.parametrize("changes", [LIMITED, DOUBLE])
def test_plans_leave_headroom_and_start_as_the_robot_moves(changes, velocity, refine):
    settings = Settings().updated({**changes, "planner.refine": refine})
    result = Planner(settings).plan(ROOM, Query([1, 1], [5, 1], velocity=velocity))
    trajectory, certificate = result.require()
    assert result.message == ""
    assert trajectory.positions[[0, -1]] == pytest.approx(np.array([[1, 1], [5, 1]]))
    assert velocity is None or trajectory.velocities[0] == pytest.approx(velocity)
    assert np.linalg.norm(trajectory.velocities, axis=1).max() <= 0.5 + 1e-9
    assert accelerations(trajectory, velocity or [0, 0]).max() <= 0.9 * settings.robot.max_acceleration
    assert_confirmed(ROOM, settings, trajectory.positions, certificate, count=5000)


def test_going_straight_on_keeps_the_speed():
    trajectory = (
        Planner(Settings().updated(LIMITED))
        .plan(ROOM, Query([0.5, 3.5], [5, 3.5], velocity=[0.4, 0]))
        .trajectory
    )
    assert trajectory.velocities[:30, 0].min() > 0.33


def test_a_robot_that_cannot_brake_in_time_is_told_so():
    result = Planner(Settings().updated(LIMITED)).plan(ROOM, Query([2.5, 1], [5, 1], velocity=[0.5, 0]))
    assert result.status is Status.TOO_RISKY
    assert "too fast" in result.message


def test_limits_too_tight_for_the_feedback_are_reported():
    result = Planner(Settings().updated({"robot.max_acceleration": 0.6})).plan(ROOM, Query([1, 1], [5, 1]))
    assert result.status is Status.OK
    assert "robot.max_acceleration" in result.message


@pytest.mark.parametrize(
    ("changes", "needed", "advised"),
    [
        ({"robot.max_acceleration": 0.3}, "robot.max_acceleration", 0.505),
        ({"robot.max_speed": 0.1, "robot.speed": 0.1}, "robot.max_speed", 0.128),
    ],
)
def test_a_limit_that_the_feedback_alone_would_saturate_is_refused(changes, needed, advised):
    result = Planner(Settings().updated(changes)).plan(ROOM, Query([1, 1], [5, 1]))
    assert result.status is Status.INVALID_INPUT
    assert f"{needed} of {advised}," in result.message
    for value, status in ((advised, Status.OK), (0.98 * advised, Status.INVALID_INPUT)):
        settings = Settings().updated({**changes, needed: value})
        assert Planner(settings).plan(ROOM, Query([1, 1], [5, 1])).status is status
    gentle = Settings().updated({**changes, "tracking.control_weight": 50})
    assert Planner(gentle).plan(ROOM, Query([1, 1], [5, 1])).status is Status.OK


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
def test_an_uncertain_start_is_pulled_in_before_the_robot_sets_off(model):
    """Under the real tracker, whose limits bite, the error is then as certified."""
    start = np.diag([0.0625, 0.0625, 1e-4, 1e-4][: 4 if model == "double_integrator" else 2])
    limited = {"robot.max_speed": 0.6, "robot.max_acceleration": 0.55, "mission.lease": 99.0}
    settings = Settings().updated({"robot.model": model, "noise.initial": start} | limited)
    planner, rng = Planner(settings), np.random.default_rng(0)
    result, lqg = planner.plan(ROOM, Query([1, 1], [1, 2.5])), planner.model(2).lqg
    trajectory = result.require()[0]
    wait = int(trajectory.velocities.any(axis=1).argmax())
    assert 10 < wait < 150 and "waits" in result.message
    errors = []
    for _ in range(100):
        tracker, robot = Tracker(planner.model(2)), SimulatedRobot(settings, np.zeros(2), 0.0, rng)
        tracker.receive(Reference(1, RobotSpec.of(settings).fingerprint, 0.0, trajectory, lqg.model.P0), 0.0)
        robot.scatter_about(trajectory.positions[0])
        for step in range(wait + 5):
            tracker.observe(robot.odometry(0.1 * step, 0.1))
            robot.advance(tracker.tick(0.1 * step), 0.1, driving=True)
        errors.append(robot.position - trajectory.positions[wait + 5])
    assert np.mean(np.square(errors)) < 1.4 * result.covariances[wait + 5, 0, 0]
    assert "Stop it first" in planner.plan(ROOM, Query([1, 1], [1, 2.5], velocity=[0, 0.3])).message


@pytest.mark.parametrize("seed", range(12))
def test_any_polyline_is_timed_within_acceleration(seed):
    rng = np.random.default_rng(seed)
    path = rng.uniform(0, 2, (5, 2))
    limits = MotionLimits(0.1, 0.5, acceleration=rng.choice([0.3, 2.0]))
    trajectory = Timer(limits, path[0], None, 0.01).trajectory(path)
    assert trajectory.positions[[0, -1]] == pytest.approx(path[[0, -1]])
    assert accelerations(trajectory, [0, 0]).max() <= limits.acceleration


@pytest.mark.parametrize("delay", [0.0, 0.01, 0.1, 0.13])
def test_the_first_command_of_a_stop_is_slower_whatever_the_delay(delay):
    values = {
        "robot.model": "unicycle",
        "robot.max_acceleration": 2.0,
        "robot.delay": delay,
        "noise.process": 1e-5,
    }
    model = Planner(Settings().updated(values)).model(2)
    stop = model.braking(model.along(np.array([[0.0, 0.0], [5.0, 0.0]])), 30)
    assert model.gains(stop, model.initial_belief.filter_covariance).commands[0, 0] < 0.42
