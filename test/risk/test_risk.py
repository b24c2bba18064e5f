"""The estimator and its bound against references, closed forms and a plain simulation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy.stats import binom, chi2, norm
from support import brute_force
from support.cases import assert_confirmed, controller, reference
from support.tilted import Tilted

from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.bound import upper_bound
from mcmp_ros.risk.certify import certify, conclude, path_estimator
from mcmp_ros.risk.compare import compare
from mcmp_ros.risk.estimator import Mode
from mcmp_ros.risk.half_planes import FRACTION, MARGIN, half_planes
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Belief, Lqg
from mcmp_ros.settings import Settings
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon
from mcmp_ros.world.world import World

REFERENCES = [
    "si2_around",
    "si2_corridor",
    "si2_rare",
    "thin_wall",
    "tb3_pillars",
    "si3_windows",
    "di2_smooth",
    "di3_smooth",
]
DEFAULTS = Settings()
WALL = World.from_shapes([[-5, 5], [-5, 5]], [Box([-50, 1], [50, 2])])
LQG = controller(DEFAULTS, WALL)


def along_wall(gap, steps=30):
    return np.column_stack([0.05 * np.arange(steps + 1), np.full(steps + 1, 0.8 - gap)])


@pytest.mark.parametrize("name", REFERENCES)
def test_certificates_agree_with_the_references(name):
    case, lqg, positions, truth, error = reference(name)
    certificate = certify(case.world, positions, lqg, radius=case.settings.robot.radius, alpha=0.01)
    assert abs(certificate.collision_probability - truth) <= 4 * np.hypot(certificate.standard_error, error)
    assert certificate.standard_error <= 0.05 * certificate.collision_probability
    assert certificate.holds == (truth < 0.01)
    assert certificate.risk_by_step.sum() == pytest.approx(certificate.collision_probability)


@pytest.mark.parametrize("name", ["si2_corridor", "si2_rare", "thin_wall"])
def test_the_bound_covers_over_a_thousand_seeds(name):
    case, lqg, positions, truth, error = reference(name)
    certificates = [
        certify(case.world, positions, lqg, radius=case.settings.robot.radius, alpha=0.02, seed=seed)
        for seed in range(1000)
    ]
    assert sum(each.upper_bound < truth for each in certificates) <= 10
    estimates = np.array([each.collision_probability for each in certificates])
    assert abs(estimates.mean() - truth) <= 4 * np.hypot(error, estimates.std() / np.sqrt(1000))
    assert estimates.std() == pytest.approx(np.mean([each.standard_error for each in certificates]), rel=0.1)


@pytest.mark.parametrize("mode", [Mode.BOTH, Mode.CONDITIONED])
@pytest.mark.parametrize(("name", "gain"), [("si2_around", 25), ("si2_rare", 2500)])
def test_variance_reduction(name, gain, mode):
    case, lqg, positions, truth, _ = reference(name)
    estimate = path_estimator(
        case.world, positions, lqg.deviation(len(positions) - 1), 0.0, 0.01, (0,), mode
    ).extend(50_000)
    assert truth * (1 - truth) / (estimate.standard_error**2 * estimate.particles) >= gain


@pytest.mark.parametrize("score", [1.0, 3.0, 5.5])
def test_a_lone_position_has_the_normal_tail(score):
    certificate = certify(WALL, along_wall(score * 0.04, steps=0), LQG, radius=0.2, alpha=1e-6)
    assert certificate.collision_probability == pytest.approx(norm.sf(score), rel=1e-3)
    assert certificate.upper_bound >= norm.sf(score)


def test_a_start_deep_inside_an_obstacle_counts():
    """A point robot that starts beyond the surface never touches it."""
    certificate = certify(WALL, [[0, 0.92]], LQG, radius=0.0, alpha=0.5)
    assert certificate.collision_probability == pytest.approx(norm.sf(2), rel=1e-3)


@pytest.mark.parametrize("path", [[[0, 0], [0, 3]], [[0, 1.5], [1, 1.5]]])
def test_a_path_through_or_within_an_obstacle_is_certain_to_collide(path):
    certificate = certify(WALL, path, LQG, radius=0.0, alpha=0.5)
    assert certificate.collision_probability == certificate.upper_bound == 1.0


def test_far_from_obstacles_the_bound_is_tiny_but_not_zero():
    assert 0 < certify(WALL, along_wall(3.0), LQG, radius=0.2, alpha=1e-9).upper_bound < 1e-12


def test_without_noise_the_answer_is_exact():
    silent = controller(
        DEFAULTS.updated({"noise.process": 0, "noise.measurement": 0, "noise.initial": 0}), WALL
    )
    assert certify(WALL, along_wall(1e-4), silent, radius=0.2, alpha=1e-6).holds
    assert certify(WALL, along_wall(-1e-4), silent, radius=0.2, alpha=0.5).collision_probability == 1.0


def test_a_hurried_certificate_gives_up_precision_but_not_its_bound():
    path = along_wall(0.04, steps=400)
    calm, hurried = (
        conclude(
            path_estimator(WALL, path, LQG.deviation(400), 0.13, 0.5, (0,), Mode.PLAIN), 0.5, 0.99, 0,
            hurried=lambda late=late: late,
        )
        for late in (False, True)
    )  # fmt: skip
    assert calm.standard_error <= 0.05 * calm.collision_probability and hurried.particles < calm.particles
    assert calm.collision_probability < hurried.upper_bound <= 0.5


def test_a_known_offset_moves_the_risk():
    belief = Belief.known(0.0016 * np.eye(2), np.array([0.0, 0.04]))
    estimator = path_estimator(WALL, along_wall(0.16, steps=0), LQG.deviation(0, belief), 0.2, 0.1, (0,))
    certificate = conclude(estimator, 0.1, 0.99, 0)
    assert certificate.collision_probability == pytest.approx(norm.sf(3), rel=1e-3)


@pytest.mark.parametrize("gap", [-0.01, 0.02, 0.08])
@pytest.mark.parametrize(
    "changes",
    [{}, {"noise.bias": 0.03}, {"noise.initial": 0.0, "noise.process": [[1e-3, 1e-3], [1e-3, 1e-3]]}],
)
def test_agrees_with_a_plain_simulation_from_common_to_certain(gap, changes):
    settings, path = DEFAULTS.updated(changes), along_wall(gap)
    certificate = certify(WALL, path, controller(settings, WALL), radius=0.2, alpha=0.01)
    assert_confirmed(WALL, settings, path, certificate, count=5000)


def test_any_linear_model_with_partial_observation():
    """A damped, coupled double integrator that measures its position only."""
    A = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, -0.5, 0.3], [0, 0, -0.3, -0.5]])
    model = LinearModel.continuous(
        A=A,
        B=np.eye(4, 2, k=-2),
        C=np.eye(2, 4),
        V=np.diag([0, 0, 4e-3, 4e-3]),
        W=2e-4,
        P0=4e-4,
        Q=5.0,
        R=1.0,
        F=5.0,
        dt=0.1,
        dimension=2,
    )
    certificate = certify(WALL, along_wall(0.13), Lqg(model), radius=0.2, alpha=0.01)
    assert 1e-3 < certificate.collision_probability < 0.1
    assert_confirmed(WALL, DEFAULTS, along_wall(0.13), certificate, count=50_000, model=vars(model))


def random_case(seed):
    rng = np.random.default_rng(seed)
    dimension = 3 if seed % 3 == 2 else 2
    corners = rng.uniform(0, 2, (8, dimension))
    if seed % 3 == 0:
        world = World.from_grid(
            Grid(100 * (rng.random((40, 40)) < 0.03).astype(np.int8), 0.06, (0.3, -0.4, 0.3))
        )
    else:
        shapes = [Box(low, low + rng.uniform(0, 0.5, dimension)) for low in corners[:5]] + [
            Circle(corners[5], 0.2)
        ]
        world = World.from_shapes(
            [[0, 2]] * dimension, [*shapes, Polygon(corners[5:])] if dimension == 2 else shapes
        )
    factor = rng.normal(0, 0.04, (dimension, dimension))
    radius, stride = rng.choice([0.0, 0.05]), rng.choice([0.03, 0.3])
    settings = DEFAULTS.updated(
        {"noise.process": factor @ factor.T, "noise.initial": factor.T @ factor, "robot.radius": radius}
    )
    while True:
        path = rng.uniform(0.5, 1.5, dimension) + np.cumsum(rng.normal(0, stride, (4, dimension)), axis=0)
        if not world.collides(path, radius) and world.clearance(path).min() < radius + 0.08:
            return world, settings, path


@hypothesis_settings(max_examples=30, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10_000))
def test_every_collision_crosses_a_half_plane_of_its_step(seed):
    world, settings, path = random_case(seed)
    radius, dimension = settings.robot.radius, world.dimension
    planes = half_planes(world, path, controller(settings, world).deviation(3), radius, 1e-9)
    offsets = np.array(
        list(
            brute_force.deviations(
                brute_force.integrator(settings, dimension), 3, 1500, np.random.default_rng(seed)
            )
        )
    )
    crossed = np.zeros((3, 1500), bool)
    for plane, step in zip(planes.table, planes.steps, strict=True):
        there = offsets[step] + plane[FRACTION] * (offsets[step + 1] - offsets[step])
        crossed[step] |= plane[:dimension] @ there >= plane[MARGIN]
    obstacles = brute_force.Obstacles(world)
    for step in range(3):
        starts, ends = path[step] + offsets[step].T, path[step + 1] + offsets[step + 1].T
        assert np.all(obstacles.distance(starts, ends)[~crossed[step]] > radius)


@pytest.mark.parametrize("seed", range(9))
def test_random_worlds_agree_with_a_plain_simulation(seed):
    world, settings, path = random_case(seed)
    certificate = certify(world, path, controller(settings, world), radius=settings.robot.radius, alpha=0.01)
    assert_confirmed(world, settings, path, certificate, count=10_000)


@pytest.mark.parametrize(
    ("covariance", "centre"),
    [
        ([[4e-3, 1.8e-3], [1.8e-3, 1e-3]], [0.0, 0.3]),
        ([[2e-2, 0.0], [0.0, 2e-5]], [0.1, 0.215]),  # A corner at the side of a long, thin ellipse.
        ([[1e-2, 0.99e-2], [0.99e-2, 1e-2]], [-0.05, 0.27]),
    ],
)
def test_the_close_point_is_the_mahalanobis_one(covariance, centre):
    world = World.from_shapes([[-1, 1], [-1, 1]], [Circle(centre, 0.1)])
    lqg = controller(DEFAULTS.updated({"noise.initial": covariance}), world)
    angles = np.linspace(0, 2 * np.pi, 20_000)
    rim = centre + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    expected = np.sqrt(np.einsum("ij,jk,ik->i", rim, np.linalg.inv(covariance), rim).min())
    assert half_planes(world, np.zeros((1, 2)), lqg.deviation(0), 0.1, 1e-9).scores == pytest.approx(
        [expected], rel=2e-3
    )


@pytest.mark.parametrize(("mean", "count"), [(0.3, 50), (0.01, 400), (0.001, 2000)])
def test_the_bound_covers_exactly_for_coin_flips(mean, count):
    hits = np.arange(count // 2)
    bounds = np.array(
        [upper_bound(np.array([0.0, 1.0]), np.array([count - k, k], float), 0.05) for k in hits]
    )
    assert binom.pmf(hits, count, mean)[bounds < mean].sum() <= 0.05
    assert 0 < bounds[0] < 6 / count


def test_the_bound_survives_peeking_at_skewed_samples():
    rng, values, chances = np.random.default_rng(0), np.array([0.0, 0.02, 1.0]), np.array([0.49, 0.5, 0.01])
    runs = rng.multinomial(50, chances, (200, 20)).cumsum(axis=1).astype(float)
    failures = sum(min(upper_bound(values, counts, 0.1) for counts in run) < values @ chances for run in runs)
    assert failures <= 20


def test_every_mode_estimates_the_same_probability():
    comparison = compare(WALL, along_wall(0.09), LQG, radius=0.2, particles=40_000)
    rate, error = brute_force.collision_rate(
        WALL, brute_force.integrator(DEFAULTS, 2), along_wall(0.09), 0.2, 50_000
    )
    last = {name: estimates[-1] for name, estimates in comparison.estimators.items()}
    for estimate in last.values():
        assert abs(estimate.probability - rate) <= 4 * np.hypot(error, estimate.standard_error)
    errors = {name: estimate.standard_error for name, estimate in last.items()}
    assert errors["conditioned"] < errors["both"] < min(errors["control_variate"], errors["importance"])
    assert max(errors["control_variate"], errors["importance"]) < errors["plain"]


def test_the_approximations_follow_their_formulas():
    path = along_wall(0.1)
    pointwise = chi2.sf(0.1**2 / LQG.deviation(30).position_covariance[:, 1, 1], 2)
    found = compare(WALL, path, LQG, radius=0.2, particles=100).approximations
    assert found["additive"] == pytest.approx(pointwise.sum(), rel=1e-5)
    assert found["multiplicative"] == pytest.approx(1 - np.prod(1 - pointwise), rel=1e-5)
    truth = certify(WALL, path, LQG, radius=0.2, alpha=0.01).collision_probability
    unconditioned = norm.sf(np.sqrt(chi2.isf(pointwise, 2))).sum()
    assert truth < found["conditional_multiplicative"] < 0.8 * unconditioned


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        ([[0, 0, 0]], "n×2"),
        (np.zeros((0, 2)), "empty"),
        ([[0, np.nan]], "finite"),
        (np.zeros((200_002, 2)), "limit"),
    ],
)
def test_bad_paths_name_their_cause(positions, cause):
    with pytest.raises(InvalidInput, match=cause):
        certify(WALL, positions, LQG, radius=0.2, alpha=0.01)


def test_the_tilted_simulation_agrees_with_a_reference():
    case, _, positions, truth, error = reference("tb3_pillars")
    model, radius = brute_force.integrator(case.settings, 2), case.settings.robot.radius
    rate, spread = Tilted(brute_force.Obstacles(case.world), model, positions, radius).collision_rate(6)
    assert abs(rate - truth) <= 4 * np.hypot(error, spread) <= 0.3 * truth


@pytest.mark.parametrize("gap", [0.17, 0.22])
def test_rare_collisions_agree_with_the_tilted_simulation(gap):
    model = brute_force.integrator(DEFAULTS, 2)
    rate, error = Tilted(brute_force.Obstacles(WALL), model, along_wall(gap), 0.2).collision_rate(10)
    certificate = certify(WALL, along_wall(gap), LQG, radius=0.2, alpha=1e-6)
    assert 0 < rate < 1e-4
    assert abs(certificate.collision_probability - rate) <= 4 * np.hypot(error, certificate.standard_error)
    assert error < 0.05 * rate
