"""The discretisation and the gains against independent derivations."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm, solve_discrete_are
from support import brute_force
from support.cases import controller, scenario

from mcmp_ros.errors import InvalidInput
from mcmp_ros.risk.process import innovations_form, run_forward
from mcmp_ros.robots.linear_model import LinearModel
from mcmp_ros.robots.lqg import Lqg

PLAIN = {
    "C": np.eye(2),
    "V": 1.0,
    "W": 1.0,
    "P0": 1.0,
    "Q": 1.0,
    "R": 1.0,
    "F": 1.0,
    "dt": 0.5,
    "dimension": 2,
}


@pytest.mark.parametrize("stiffness", [1.0, 200.0])
def test_discretisation_matches_quadrature(stiffness):
    A, B = stiffness * np.array([[-1.0, 0.7], [-0.3, -0.2]]), np.array([[0.0], [1.0]])
    model = LinearModel.continuous(A=A, B=B, **PLAIN)
    noise, inputs = model.V, model.B
    assert noise == pytest.approx(quad_vec(lambda s: expm(A * s) @ expm(A * s).T, 0, 0.5)[0], rel=1e-6)
    assert inputs == pytest.approx(quad_vec(lambda s: expm(A * s) @ B, 0, 0.5)[0], rel=1e-6)


@pytest.mark.parametrize(("name", "bias"), [("paper_si2_a", 0.0), ("paper_di3", 0.0), ("paper_di2", 0.01)])
def test_model_and_gains_match_the_appendix(name, bias):
    case = scenario(name)
    settings = case.settings.updated({"noise.bias": bias})
    lqg, expected = controller(settings, case.world), brute_force.integrator(settings, case.world.dimension)
    for key, matrix in expected.items():
        assert getattr(lqg.model, key) == pytest.approx(matrix, abs=1e-13), key
    lqg.gains(7)  # Extending a cached recursion must not change it.
    gains, (feedback, kalman) = lqg.gains(400), brute_force.gains(expected, 400)
    assert gains.feedback == pytest.approx(np.array(feedback), abs=1e-8)
    assert gains.kalman == pytest.approx(np.array(kalman), abs=1e-8)


def test_long_horizons_reach_the_algebraic_riccati_solution():
    case = scenario("paper_di2")
    lqg = controller(case.settings, case.world)
    m = lqg.model
    assert lqg.gains(20_000).filter_covariance[-1] == pytest.approx(
        solve_discrete_are(m.A.T, m.C.T, m.V, m.W), rel=1e-6
    )


def test_the_rest_of_a_trajectory_continues_from_its_prediction():
    case = scenario("paper_di2")
    lqg = controller(case.settings, case.world)
    whole = lqg.deviation(60)
    assert lqg.deviation(35, whole.belief_at(25)).covariance == pytest.approx(
        whole.covariance[25:], abs=1e-14
    )


@pytest.mark.parametrize(("name", "bias"), [("paper_si2_a", 0.01), ("paper_di3", 0.0)])
def test_innovations_form_has_the_closed_loops_joint_law_across_jumps(name, bias):
    case = scenario(name)
    deviation = controller(case.settings.updated({"noise.bias": bias}), case.world).deviation(50)
    waypoints, axes = np.array([3, 4, 5, 20, 21, 49, 50]), case.world.dimension
    process = innovations_form(deviation, waypoints)
    size = len(waypoints) * axes
    response = np.eye(size).reshape(len(waypoints), axes, size)
    run_forward(process, response, np.zeros((2, process.jump.shape[1], size)))
    for j, early in enumerate(waypoints):
        for k, late in list(enumerate(waypoints))[j:]:
            lagged = deviation.covariance[early]
            for step in range(early, late):
                lagged = deviation.transition[step] @ lagged
            assert response[k] @ response[j].T == pytest.approx(lagged[:axes, :axes], rel=1e-7, abs=1e-15)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"B": np.eye(3)}, "disagree"),
        ({"V": -np.eye(2)}, "V must be positive"),
        ({"R": 0.0}, "R must be"),
        ({"W": np.eye(3)}, "2×2"),
    ],
)
def test_bad_models_name_their_cause(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        LinearModel.discrete(**{"A": np.eye(2), "B": np.eye(2), **PLAIN, **changes})


def test_an_unstabilisable_model_is_refused():
    with pytest.raises(InvalidInput, match=r"stabilised|without bound"):
        Lqg(LinearModel.discrete(A=3 * np.eye(2), B=np.zeros((2, 1)), **PLAIN)).deviation(500)
