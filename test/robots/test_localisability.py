"""What a scan is predicted to say about the pose, against ray casting and matching done another way."""

import math

import numpy as np
import pytest
import shapely
from scipy.optimize import least_squares
from shapely import affinity
from support.scanning import Scene
from support.scanning_cases import BRISK, BURGER, mapped, no_map, walled

from mcmp_ros import Grid, Planner, Query, Settings, World
from mcmp_ros.robots.base.localisability import gradients, information, information_at
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.surfaces import surfaces_of

LIDAR = Settings().updated(BRISK).lidar
FAN = np.linspace(-math.pi, math.pi, 180, endpoint=False) + 0.003
ROOM = walled(4, 3, (1, 1, 1.5, 1.4), (2.6, 0, 2.8, 1.8))


def test_rays_end_where_an_independent_caster_has_them():
    poses = np.random.default_rng(0).uniform((0.1, 1.9, -3), (3.9, 2.9, 3), (20, 3))
    found = surfaces_of(mapped(ROOM)).hits(poses, FAN, 2.5).ranges
    for (x, y, yaw), ranges in zip(poses, found, strict=True):
        assert ranges == pytest.approx(Scene(ROOM).ranges(complex(x, y), yaw + FAN, 2.5), abs=1e-9)


def test_the_information_is_that_of_a_least_squares_fit_to_the_walls():
    surfaces, pose = surfaces_of(mapped(ROOM)), np.array([1.9, 2.2, 0.4])
    ranges, offsets, normals = (each[0] for each in surfaces.hits(pose[None], FAN, 9.0))
    pulled_in = (ranges - 0.01) * np.exp(1j * FAN)  # Off the wall, where the distance has a slope.

    def distances(guess):
        points = complex(*guess[:2]) + np.exp(1j * guess[2]) * pulled_in
        return shapely.distance(ROOM, shapely.points(points.real, points.imag))

    slopes = least_squares(distances, pose, max_nfev=1).jac
    predicted = information(
        gradients(offsets, normals), gradients(offsets, 1j * normals), np.ones(len(FAN)), 0.05
    )
    ratios = np.linalg.eigvals(np.linalg.solve(slopes.T @ slopes, predicted)).real
    assert ratios.min() > 0.9 and ratios.max() < 1.02


@pytest.mark.parametrize("degrees", [0, 3, 14, 30, 45])
def test_a_corridor_says_nothing_of_the_way_along_it_however_the_grid_cuts_it(degrees):
    world, turn = mapped(affinity.rotate(walled(12, 1.2), degrees, (6, 0.6))), math.radians(degrees)
    known = information_at(world, np.array([[6.0, 0.6, turn]]), LIDAR)[0, :2, :2]
    (least, most), axes = np.linalg.eigh(known)
    assert least < 1 and most > 1 / 0.01**2
    assert abs(axes[:, 0] @ [math.cos(turn), math.sin(turn)]) > math.cos(0.1)


def test_door_jambs_tell_the_way_along_a_corridor():
    world = mapped(walled(30, 5, (0, 1.5, 14.5, 1.65), (15.4, 1.5, 30, 1.65), (0, -0.1, 30, 0.0)))
    assert information_at(world, np.array([[14.9, 0.75, 0.0]]), LIDAR)[0, 0, 0] > 1 / 0.04**2


def test_surfaces_that_are_hidden_or_gone_give_nothing():
    world, pose = mapped(walled(12, 9)), np.array([[6.0, 1.0, 0.0]])
    along = np.arange(2.0, 10.0, 0.02)
    screen, wall = (np.column_stack([along, 0 * along + y]) for y in (0.5, 0.0))
    assert information_at(world, pose, LIDAR)[0, 1, 1] > 1e4
    for returns in (Returns().with_points(screen, 0.015), Returns(vanished=wall)):
        assert not information_at(world.with_returns(returns), pose, LIDAR).any()


def plan(world, start, goal, **changes):
    return Planner(Settings().updated(BRISK | changes)).plan(world, Query(start, goal))


def widest(plan):
    return math.sqrt(np.linalg.eigvalsh(plan.covariances).max())


def test_the_certified_error_follows_the_map_and_not_the_localiser():
    world, ends = mapped(ROOM), ((0.5, 2.3, 0.0), (3.5, 2.3))
    assert widest(plan(world, *ends)) < 0.04 < 0.08 < widest(plan(world, *ends, **{"lidar.match": False}))


def test_only_a_map_of_unknown_space_is_taken_for_none():
    model = Planner(Settings().updated(BRISK)).model(2)
    empty = World.from_grid(Grid(np.zeros((40, 40), np.int8), 0.1, (0.0, 0.0, 0.0)))
    assert model.in_world(no_map(0, 0, 4, 4)).is_matched and not model.in_world(empty).is_matched


def test_a_plan_keeps_to_the_walls_where_a_blind_crossing_would_be_too_uncertain():
    world, ends = mapped(walled(24, 12), 0.1), ((1.0, 6.0, 0.0), (23.0, 6.0))
    drifting = {"noise.heading": 2e-3, "planner.slack": 0.0, "noise.offset": 1.0}
    short_sighted, far_sighted = (
        plan(world, *ends, **drifting, **{"lidar.range": reach}) for reach in (3.5, 12)
    )
    assert np.abs(far_sighted.require()[0].positions[:, 1] - 6).max() < 0.1
    assert np.abs(short_sighted.require()[0].positions[:, 1] - 6).max() > 2.5


def test_a_robot_cruises_at_nine_tenths_of_its_top_speed_whatever_places_it():
    values = BURGER | {"robot.speed": 0.198, "noise.process": 1e-4, "tracking.state_weight": 1.0}
    planner, query = Planner(Settings().updated(values)), Query((1.0, 1.0, 0.0), (3.0, 1.0, 0.0))
    worlds = mapped(walled(4.0, 2.0)), World.from_shapes([[0, 4], [0, 2]])
    matched, localised = (planner.plan(world, query).require()[0].velocities.max() for world in worlds)
    assert min(localised, matched) > 0.196 and max(localised, matched) < 0.198
