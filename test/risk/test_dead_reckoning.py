"""The certificate of a slow move, against a nonlinear base whose wheels slip, checked by Shapely."""

import math

import numpy as np
import pytest
import shapely
from support.wheeled import Base, Body

from mcmp_ros import Settings, World
from mcmp_ros.risk.dead_reckoning import Surroundings, certified_part
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.world.se2 import displacement
from mcmp_ros.world.shapes import Box

WALL = shapely.box(-3.0, -1.0, 3.0, 0.0)
WORLD = World.from_shapes([[-3, 3], [-1, 3]], [Box([-3.0, -1.0], [3.0, 0.0])])
ERRORS = {
    "robot.model": "unicycle", "robot.dt": 0.1, "robot.speed": 0.5, "noise.process": 1e-4,
    "noise.heading": 4e-4, "noise.scale": 0.03, "noise.rolling": 0.85,
}  # fmt: skip
DISC = ERRORS | {"robot.radius": 0.25}
CART = ERRORS | {"robot.footprint": [[0.35, 0.25], [-0.35, 0.25], [-0.35, -0.25], [0.35, -0.25]]}
SPREADS = np.array([0.01, 0.01, 0.01])


def certificate_of(values, start, twist, steps, level):
    poses = [np.array(start)]
    for _ in range(steps):
        poses.append(poses[-1] + displacement(poses[-1][2], *(0.1 * np.array(twist))))
    model = robot_model(Settings().updated(values), 2)
    return certified_part(model, np.array(poses), [Surroundings(WORLD, np.diag(SPREADS**2))], level, 1.0, 0)


def share_that_touch(values, start, twist, steps, runs=6000):
    """Of those that do not at first."""
    rng, body = np.random.default_rng(1), Body(values, WALL)
    base = Base(values, start, rng, runs)
    base.pose += SPREADS[:, None] * rng.standard_normal((3, runs))
    is_clear, touched = ~body.touches(base.pose), np.zeros(runs, bool)
    for _ in range(steps):
        touched |= body.touches(base.step(np.tile(np.array(twist)[:, None], runs))[:, -1])
    return touched[is_clear].mean()


@pytest.mark.parametrize(
    ("values", "start", "twist"),
    [
        (DISC, (0.0, 0.27, 0.0), (0.15, 0.0, 0.0)),
        (DISC, (0.0, 0.27, 0.0), (0.15, 0.0, 0.4)),
        (DISC, (0.0, 0.27, 0.0), (0.0, 0.0, 0.6)),
        (CART, (0.0, 0.28, 0.0), (0.15, 0.0, 0.03)),
        (CART, (0.0, 0.29, 0.0), (-0.15, 0.0, 0.0)),
    ],
)
def test_the_bound_holds_beside_a_wall_and_is_not_padded(values, start, twist):
    certificate, share = (
        certificate_of(values, start, twist, 25, 0.3),
        share_that_touch(values, start, twist, 25),
    )
    assert len(certificate.risk_by_step) == 25
    assert 0.002 < share < certificate.upper_bound and certificate.collision_probability < 1.5 * share


def test_to_drive_straight_away_is_safe_from_any_gap_and_to_drive_in_is_not():
    start = (0.0, 0.255, math.pi / 2)
    assert certificate_of(DISC, start, (0.15, 0.0, 0.0), 20, 1e-3).collision_probability == 0
    assert certificate_of(DISC, start, (-0.15, 0.0, 0.0), 20, 0.01) is None


def test_a_move_is_certified_as_far_as_it_is_safe():
    certificate = certificate_of(DISC, (0.0, 0.55, math.pi / 2), (-0.15, 0.0, 0.0), 30, 0.01)
    assert 0.2 < 0.015 * len(certificate.risk_by_step) < 0.28 and certificate.holds


def test_a_robot_deep_in_a_wall_has_no_certificate():
    assert certificate_of(DISC, (0.0, 0.0, math.pi / 2), (0.15, 0.0, 0.0), 30, 0.01) is None
