"""`planner.slack`: alpha is a ceiling, not a target."""

import numpy as np
import pytest
from support import brute_force
from support.cases import planned, scenario
from support.rooms import GOAL, PILLAR, START, room
from support.tilted import Tilted

from benchmarks.speed.table import as_unicycle
from mcmp_ros import Box, Circle, Planner, Query, Scenario, Settings, World
from mcmp_ros.planning.query import MissionQuery
from mcmp_ros.risk.estimator import Estimator

SLACK = {"planner.slack": 0.02}
HALL = World.from_shapes([[0, 30], [0, 6]], [Box([14, -1], [16, 2])])
MAPS = ("tb3_sandbox", "small_warehouse", "depot", "willow", "warehouse", "clutter_100m")


@pytest.mark.parametrize("name", ["thin_wall", *(f"map_{name}" for name in MAPS)])
def test_two_per_cent_buy_a_thousandth_of_alpha(name):
    case = scenario(name)
    cheapest, safest = planned(case), planned(case, SLACK)
    trajectory, certificate = safest.require()
    assert certificate.alpha == case.settings.alpha and certificate.upper_bound <= 1e-5
    assert safest.cost <= 1.02 * cheapest.cost
    model, obstacles = brute_force.integrator(case.settings, 2), brute_force.Obstacles(case.world)
    rate, error = Tilted(obstacles, model, trajectory.positions, case.settings.robot.radius).collision_rate(1)
    assert rate - 3 * error <= certificate.upper_bound and rate + 3 * error <= 1e-5
    assert rate > 0 or name == "thin_wall"  # Its risk is between waypoints, where that estimate does not aim.


@pytest.mark.parametrize("seed", range(12))
def test_a_slack_never_gives_a_riskier_plan(seed):
    rng = np.random.default_rng(seed)
    pillars = [Circle(rng.uniform((1.2, 0), (3.8, 3)), rng.uniform(0.1, 0.35)) for _ in range(4)]
    changes = {"alpha": 10 ** rng.uniform(-4, -1), "planner.samples": 300, "planner.refine": seed % 3 > 0}
    if seed % 4 == 1:
        changes |= {"robot.model": "double_integrator", "noise.process": 1e-4}
    world = World.from_shapes([[0, 5], [0, 3]], pillars)
    case = Scenario(world, Settings().updated(changes), np.array([0.3, 1.5]), np.array([4.7, 1.5]))
    slack = 10 ** rng.uniform(-3, -1)
    cheapest, safest = planned(case), planned(case, {"planner.slack": slack})
    assert safest.cost <= (1 + slack) * cheapest.cost
    assert safest.certificate.upper_bound <= cheapest.certificate.upper_bound
    assert safest.certificate.collision_probability <= cheapest.certificate.collision_probability


def test_no_cost_is_spent_below_a_millionth_of_alpha():
    case = scenario("thin_wall")
    enough, lavish = planned(case, {"planner.slack": 0.05}), planned(case, {"planner.slack": 1.0})
    assert lavish.cost == pytest.approx(enough.cost, rel=1e-3)
    assert 1e-9 < lavish.certificate.collision_probability <= 1e-8


def test_risk_that_no_path_avoids_leaves_the_rest_to_be_cut():
    world = World.from_shapes([[0, 6], [0, 4]], [Box([0, 0], [0.63, 4]), Box([2.8, -1], [3.2, 2.5])])
    query = Query((1.0, 2.0), (5.0, 2.0))
    at_start = Planner().plan(world, Query((1.0, 2.0), (2.0, 2.0))).certificate.collision_probability
    safest = Planner(Settings().updated(SLACK)).plan(world, query).certificate
    assert 1e-6 < at_start < 1e-4 and safest.upper_bound < 3 * at_start


def test_both_certificates_share_one_confidence(monkeypatch):
    failures, bound = {}, Estimator.upper_bound
    monkeypatch.setattr(Estimator, "upper_bound", lambda self, p: bound(self, failures.setdefault(self, p)))
    planned(scenario("thin_wall"), SLACK)
    assert len(failures) >= 2 and sum(failures.values()) <= 1 - Settings().confidence


def test_a_safest_plan_that_fails_its_certificate_leaves_half_the_confidence_to_the_rest(monkeypatch):
    failures, bound = {}, Estimator.upper_bound

    def refusing_the_first(self, failure):
        failures.setdefault(self, failure)
        return 1.0 if self is next(iter(failures)) else bound(self, failure)

    monkeypatch.setattr(Estimator, "upper_bound", refusing_the_first)
    result = Planner(Settings().updated(SLACK)).plan(HALL, Query((1, 1), (29, 1)))
    assert result.certificate.upper_bound < 1e-7
    first, *others = failures.values()
    assert first == pytest.approx((1 - Settings().confidence) / 2) and sum(others) <= first * (1 + 1e-9)


@pytest.mark.parametrize("name", ["small_warehouse", "willow"])
def test_a_unicycle_keeps_within_its_slack(name):
    case = scenario(f"map_{name}")
    changes = as_unicycle(case)
    cheapest, safest = planned(case, changes | {"planner.slack": 0.0}), planned(case, changes)
    assert safest.cost <= 1.02 * cheapest.cost and safest.certificate.upper_bound < 1e-7


def test_an_answer_that_is_due_is_the_cheapest():
    world, planner = World.from_grid(room(PILLAR)), Planner(Settings().updated(SLACK))
    calm, due = (planner.plan(world, MissionQuery(START, GOAL, is_due=each)) for each in (bool, lambda: True))
    assert due.cost == Planner().plan(world, Query(START, GOAL)).cost < calm.cost
    assert calm.certificate.upper_bound < due.certificate.upper_bound <= Settings().alpha
