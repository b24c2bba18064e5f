"""The exported world and the robot in real Gazebo 11, without ROS."""

import math
from contextlib import closing

import numpy as np
import pytest
import shapely

from benchmarks.gazebo.response import measured_response
from benchmarks.gazebo.server import Gazebo11
from mcmp_ros.errors import McmpError
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.resources import resource_path
from mcmp_ros.sim.gazebo.robot import Pose, body_of, measures
from mcmp_ros.sim.gazebo.sdf import world_sdf
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon
from mcmp_ros.world.world import World

PERIOD = 0.1
RADIUS = measures().body_radius
ROBOT = load_parameters(resource_path("gazebo/parameters.yaml"))[0].robot
# Its notch leaves the front caster outside, and it is narrower than the wheels' track.
FORK = np.array(
    [[0.3, 0.09], [-0.1, 0.09], [-0.1, -0.09], [0.2, -0.09], [0.2, -0.06], [0.05, 0], [0.3, 0.06]]
)


def gazebo_with(world, pose, outline=None):
    return closing(Gazebo11(world_sdf(world, pose, PERIOD, outline=outline, gazebo11=True)))


def turned_map():
    """Occupied and unknown cells, and no wall at the map's edge."""
    cells = np.random.default_rng(1).choice([0, 100, -1], (8, 10), p=[0.8, 0.1, 0.1]).astype(np.int8)
    return World.from_grid(Grid(cells, 0.4, (3.0, -2.0, 0.6)))


def shapes():
    horseshoe = Polygon([[1, 1], [1, 4], [4, 4], [4, 1], [3, 1], [3, 3], [2, 3], [2, 1]])
    spike = Polygon([[1, 5], [4, 5.2], [1, 5.5]])
    return World.from_shapes([[0, 7], [0, 7]], [horseshoe, spike, Circle([5.5, 2], 0.6), Box([5, 4], [6, 6])])


@pytest.fixture
def open_floor():
    with gazebo_with(World.from_shapes([[0, 1], [0, 1]]), Pose(0, 0)) as gazebo:
        yield gazebo


@pytest.mark.parametrize("make_world", [turned_map, shapes])
def test_the_body_touches_just_where_the_planner_says(make_world):
    world, random = make_world(), np.random.default_rng(0)
    places = random.uniform(*world.bounds.T, (60_000, 2))
    gaps = world.clearance(places) - RADIUS
    close = (abs(gaps) > 0.001) & (abs(gaps) < 0.004)
    places, expected = places[close][:300], gaps[close][:300] < 0
    assert min(expected.sum(), (~expected).sum()) > 100
    touched = []
    with gazebo_with(world, Pose(*places[0])) as gazebo:
        for place in places:
            gazebo.place("robot", Pose(*place, random.uniform(-math.pi, math.pi)))
            touched.append(gazebo.drive(0, 0).touched)
    assert touched == expected.tolist()


@pytest.mark.parametrize("outline", [ROBOT.outline, FORK], ids=["rectangle", "fork"])
@pytest.mark.parametrize("make_world", [turned_map, shapes])
def test_a_footprint_touches_just_where_the_planner_says(make_world, outline):
    world, body = make_world(), body_of(outline)
    poses = np.random.default_rng(0).uniform(*np.vstack([world.bounds, [-math.pi, math.pi]]).T, (80_000, 3))
    inner, outer = (
        world.overlaps(poses, body_of(np.array(shapely.Polygon(outline).buffer(-depth).exterior.coords)))
        for depth in (0.004, 0.001)
    )
    near, nearer = (world.overlaps(poses, body.grown(gap)) for gap in (0.004, 0.001))
    poses = np.vstack([poses[outer & ~inner][:75], poses[near & ~nearer][:75]])
    touched = []
    with gazebo_with(world, Pose(*poses[-1]), outline) as gazebo:
        for pose in poses:
            gazebo.place("robot", Pose(*pose))
            touched.append(gazebo.drive(0, 0).touched)
    assert touched == [True] * 75 + [False] * 75


def test_a_post_in_the_notch_of_a_footprint_is_touched_only_at_its_end():
    with gazebo_with(World.from_shapes([[0, 2]] * 2, [Circle([1, 0], 0.005)]), Pose(0.5, 0), FORK) as gazebo:
        first = next(state for state in (gazebo.drive(0.1, 0) for _ in range(60)) if state.touched)
    assert first.pose.x == pytest.approx(1 - 0.05 - 0.017, abs=0.01)


def test_the_shipped_parameters_have_the_measured_response():
    response = measured_response(ROBOT, 20)
    assert response.delay + response.lag == pytest.approx(ROBOT.delay + ROBOT.lag, abs=0.004)
    assert response.scales == pytest.approx([1, 1], abs=0.005)


def test_a_wall_stops_the_robot_and_registers_contact():
    with gazebo_with(World.from_shapes([[0, 2], [0, 2]], [Box([1, -1], [1.05, 1])]), Pose(0, 0)) as gazebo:
        states = [gazebo.drive(0.5, 0) for _ in range(30)]
        gazebo.drive(-0.5, 0)
        backed_off = gazebo.drive(-0.5, 0)
    # The gap of 0.85 m takes 1.7 s at full speed, and a little more from rest.
    assert [state.touched for state in states].index(True) == 17
    assert states[-1].pose.x == pytest.approx(1 - RADIUS, abs=0.002)
    assert not backed_off.touched


def test_the_wheels_deliver_the_twist_asked_for(open_floor):
    for speed, turn_rate in [(0.5, 0), (0.5, 2), (0, -3), (-0.3, 1), (0, 0)]:
        states = [open_floor.drive(speed, turn_rate) for _ in range(5)]
        assert states[-1].twist == pytest.approx((speed, 0, turn_rate), abs=0.01)
        assert not any(state.touched for state in states)


def test_the_robot_has_inertia(open_floor):
    """Two motors of 0.5 N m on wheels of 4 cm push 4.4 kg, the wheels' spin included, at 5.7 m/s²."""
    assert open_floor.drive(2.0, 0).twist[0] / PERIOD == pytest.approx(5.7, rel=0.03)


def test_a_parked_robot_stays_put(open_floor):
    for _ in range(200):
        open_floor.drive(0, 0)
    assert open_floor.state.pose == pytest.approx((0, 0, 0), abs=1e-4)


def test_a_server_that_ends_is_an_error_with_its_reason(open_floor):
    open_floor.place("piano", Pose(0, 0))
    with pytest.raises(McmpError, match="no model named piano"):
        open_floor.drive(0, 0)
