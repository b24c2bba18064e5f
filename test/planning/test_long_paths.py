"""What keeps long paths quick must not change their results."""

import numpy as np
import pytest
from support import brute_force
from support.cases import controller

from mcmp_ros import Circle, Grid, Planner, Query, Settings, World
from mcmp_ros.planning.point import shaping
from mcmp_ros.risk.certify import conclude, path_estimator
from mcmp_ros.risk.sections import SectionSampler

PATH = np.column_stack([0.05 * np.arange(1001), np.zeros(1001)])
POSTS = World.from_shapes(
    [[0, 50], [-3, 3]], [Circle((2 + 2.5 * n, 0.79 + 0.001 * (n % 5)), 0.5) for n in range(19)]
)


def estimator_for(changes, seed=0, driven=()):
    deviation = controller(Settings().updated(changes), POSTS).deviation(len(PATH) - 1)
    return path_estimator(POSTS, PATH, deviation, 0.2, 0.1, (seed,), driven=driven)


def test_sections_give_the_risk_of_a_plain_simulation_of_the_whole_path():
    estimator = estimator_for({})
    estimator.extend(20_000)
    certificate = conclude(estimator, 0.1, 0.99, 0)
    assert isinstance(estimator.sampler, SectionSampler)
    rate, error = brute_force.collision_rate(POSTS, brute_force.integrator(Settings(), 2), PATH, 0.2, 20_000)
    assert 0.005 < rate < 0.1
    assert certificate.collision_probability == pytest.approx(rate, abs=3 * error + 0.02 * rate)
    assert certificate.risk_by_step.sum() == pytest.approx(certificate.collision_probability)


def test_each_section_keeps_its_own_share_of_the_risk_also_after_steps_that_were_driven():
    whole, later = estimator_for({}), estimator_for({}, 1, [POSTS.index] * 10)
    for each in (whole, later):
        each.extend(30_000)
    assert isinstance(later.sampler, SectionSampler)
    posts = whole.risk_by_step()[10:960].reshape(19, 50).sum(axis=1)
    np.testing.assert_allclose(later.risk_by_step()[:950].reshape(19, 50).sum(axis=1), posts, rtol=0.25)
    assert posts[0::5].mean() > 1.15 * posts[4::5].mean()


def test_a_path_is_not_cut_where_the_error_lasts():
    lasting = {"noise.bias": 0.02, "noise.bias_time": 500.0, "noise.process": 3e-4, "noise.initial": 1e-4}
    estimator = estimator_for(lasting)
    assert 0 < estimator.planes.total < 0.3 and not isinstance(estimator.sampler, SectionSampler)


def serpentine(turns):
    cells = np.zeros((6 * turns, 30), np.int8)
    cells[5::12, :25] = cells[11::12, 5:] = 100
    return World.from_grid(Grid(cells, 1.0)), Query((1.5, 1.5), (15.5, 6 * turns - 3.5))


def test_leaving_out_the_points_in_the_open_gives_the_same_plan(monkeypatch):
    quick = Planner().plan(*serpentine(4))
    monkeypatch.setattr(shaping, "_LONG", 10**9)
    assert Planner().plan(*serpentine(4)).cost == pytest.approx(quick.cost, rel=1e-4)


def test_one_long_route_is_refined_once(monkeypatch):
    shaped = []
    begin = shaping.Shaping.__init__
    monkeypatch.setattr(shaping.Shaping, "__init__", lambda *given: shaped.append(begin(*given)))
    assert Planner().plan(*serpentine(30)).require()[0].steps > 10_000
    assert len(shaped) == 1
