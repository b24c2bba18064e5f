"""The real planner and tracker nodes driving the robot in Gazebo 11, on the demo map."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mcmp_ros.cli.main import main
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.resources import resource_path
from mcmp_ros.sim.gazebo.robot import Pose, body_of
from mcmp_ros.sim.gazebo.solids import solid_of
from mcmp_ros.world.shapes import Box

pytest.importorskip("rclpy", reason="Needs ROS 2.")
pytest.importorskip("rosbags", reason="Needs the extra `calibrate`.")

from nav_msgs.msg import OccupancyGrid

from benchmarks.gazebo.campaign import ROUGH
from benchmarks.gazebo.lockstep import Lockstep
from benchmarks.gazebo.missions import Missions, calibrated
from benchmarks.gazebo.trips import random_trip, with_values
from mcmp_ros.nodes.messages.geometry import stamp_of
from mcmp_ros.nodes.messages.maps import LATCHED, grid_message
from mcmp_ros.nodes.runtime.processes import private_environment

MAP, PARAMETERS = resource_path("maps/demo.yaml"), resource_path("gazebo/parameters.yaml")
START, GOAL = Pose(1.0, 1.0, 0.0), Pose(8.8, 5.0, -1.0)
HALF_CRATE, NOSE = 0.2, 0.22
CRATE = solid_of(Box([-HALF_CRATE] * 2, [HALF_CRATE] * 2))
STORE = Pose(-5.0, -5.0)


@pytest.fixture(scope="module", autouse=True)
def _private_graph():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in private_environment().items():
            patch.setenv(name, value)
        yield


class Room:
    """The stack, with a crate that can be moved and a map that can be changed."""

    def __init__(self, stack):
        self.stack, self.missions, self.grid = stack, Missions(stack), stack.world.grid
        self._maps = stack.node.create_publisher(OccupancyGrid, "map", LATCHED)

    def publish(self, cells):
        message = grid_message(replace(self.grid, cells=cells))
        message.header.stamp = stamp_of(self.stack.time)
        self._maps.publish(message)

    def drop_crate(self, center, on_the_map):
        self.stack.gazebo.place("crate", Pose(*center))
        if on_the_map:
            corners = self.grid.to_cells(center + np.array([[-HALF_CRATE], [HALF_CRATE]]))
            (left, bottom), (right, top) = corners.round().astype(int)
            cells = self.grid.cells.copy()
            cells[bottom:top, left:right] = 100
            self.publish(cells)

    def cross_with_crate(self, on_the_map):
        """Drive straight up the middle room. The crate lands on that line once the robot is under way."""
        self.stack.gazebo.place("robot", Pose(6.15, 0.7, np.pi / 2))
        center, dropped = np.array([6.2, 2.7]), []

        def each_step():
            if not dropped and self.stack.gazebo.state.pose.y > 1.0:
                dropped.append(self.drop_crate(center, on_the_map))

        return self.missions.run(Pose(6.15, 4.6, np.pi / 2), each_step=each_step), center


@pytest.fixture(scope="module")
def running(_private_graph, tmp_path_factory):
    # At this α a correct stack all but never fails these tests by chance.
    parameters = with_values(
        PARAMETERS,
        {"alpha": 1e-4, "planner.slack": 0.0},
        tmp_path_factory.mktemp("gazebo") / "parameters.yaml",
    )
    with Lockstep(MAP, parameters, START, props={"crate": CRATE}) as stack:
        yield Room(stack)


@pytest.fixture
def room(running):
    running.stack.gazebo.place("crate", STORE)
    running.stack.gazebo.place("robot", START)
    running.publish(running.grid.cells)
    return running


def test_the_robot_reaches_its_goal_without_contact(room):
    outcome = room.missions.run(GOAL)
    assert (outcome.ending, outcome.contact) == ("arrived", False)
    assert room.stack.gazebo.state.pose == pytest.approx(GOAL, abs=0.12)
    assert 0 < outcome.risk_spent <= 1e-4


def test_it_replans_around_a_crate_put_in_its_way(room):
    outcome, center = room.cross_with_crate(on_the_map=True)
    assert (outcome.ending, outcome.contact) == ("arrived", False)
    gaps = [abs(plan[:, :2] - center).max(axis=1).min() for plan in room.missions.plans]
    assert gaps[0] < HALF_CRATE < gaps[-1]


def test_it_hits_that_crate_if_the_map_does_not_show_it(room):
    outcome, center = room.cross_with_crate(on_the_map=False)
    assert outcome.contact
    assert outcome.track[-1, 1] == pytest.approx(center[1] - HALF_CRATE - NOSE, abs=0.03)


def test_with_a_lidar_it_gets_round_that_crate(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", private_environment()["ROS_DOMAIN_ID"])
    parameters = with_values(PARAMETERS, {"alpha": 1e-4, "lidar.range": 5.0}, tmp_path / "parameters.yaml")
    with Lockstep(MAP, parameters, Pose(6.15, 0.7, np.pi / 2), props={"crate": CRATE}) as stack:
        stack.gazebo.place("crate", Pose(6.2, 2.7))
        outcome = Missions(stack).run(Pose(6.15, 4.6, np.pi / 2))
    assert (outcome.ending, outcome.contact) == ("arrived", False)
    assert outcome.track[-1] == pytest.approx((6.15, 4.6, np.pi / 2), abs=0.12)


def test_a_run_sent_into_a_wall_registers_contact(room):
    room.publish(np.zeros_like(room.grid.cells))
    room.stack.gazebo.place("robot", Pose(1.0, 3.8, np.pi / 2))
    outcome = room.missions.run(Pose(1.0, 5.5, np.pi / 2))  # Inside the cupboard, whose front is at y = 4.9.
    assert outcome.contact
    assert outcome.track[-1, 1] == pytest.approx(4.9 - NOSE, abs=0.03)


def test_the_tracking_error_is_as_predicted(room):
    world, body = room.stack.world, body_of(room.stack.settings.robot.outline)
    outcomes = [room.missions.drive(random_trip(world, body, 0, number)) for number in range(12)]
    errors, variances = (np.vstack([getattr(o, name) for o in outcomes]) for name in ("errors", "variances"))
    assert len(errors) > 500
    assert np.sqrt(np.mean(errors**2) / np.mean(variances)) == pytest.approx(1, abs=0.2)


def test_a_round_robot_whose_file_has_an_offset_point_reaches_its_goal(monkeypatch):
    monkeypatch.setenv("ROS_DOMAIN_ID", private_environment()["ROS_DOMAIN_ID"])
    with Lockstep(MAP, Path(__file__).with_name("round_robot.yaml"), START) as stack:
        outcome = Missions(stack).run(Pose(4.0, 3.8, -1.0))
    assert (outcome.ending, outcome.contact) == ("arrived", False)
    assert outcome.track[-1] == pytest.approx((4.0, 3.8, -1.0), abs=0.25)


def test_calibration_finds_the_noise_of_a_rougher_robot(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("ROS_DOMAIN_ID", private_environment()["ROS_DOMAIN_ID"])
    true = with_values(PARAMETERS, ROUGH, tmp_path / "true.yaml")
    with Lockstep(MAP, PARAMETERS, true_parameters=true) as stack:
        fitted = load_parameters(calibrated(stack, PARAMETERS, 15, tmp_path, seed=0))[0].values()
    capsys.readouterr()
    again = [
        "calibrate",
        str(tmp_path / "bag"),
        "--params",
        str(PARAMETERS),
        "-o",
        str(tmp_path / "again.yaml"),
    ]
    assert main([*again, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["noise"]
    for name in ("noise.slip", "noise.measurement", "noise.bias"):
        assert 0.8 < found[name]["high"] / ROUGH[name] < 2, name
        # The replay may widen that, by a factor that so short a recording leaves to chance.
        assert np.ravel(fitted[name])[0] >= 0.99 * found[name]["high"], name
