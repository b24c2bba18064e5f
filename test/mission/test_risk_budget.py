from dataclasses import replace

import numpy as np
import pytest
from support import brute_force
from support.rooms import GOAL, START, room

from mcmp_ros.mission.recertification import ConfidenceBudget, Recertifier
from mcmp_ros.mission.replanning import Purpose, risk_levels
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Query
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

SETTINGS = Settings().updated({"alpha": 0.2})
SLALOM = (2.0, 0.0, 2.2, 2.2), (3.8, 1.8, 4.0, 4.0)
PLANNER = Planner(SETTINGS)


@pytest.fixture(scope="module")
def plan():
    world = World.from_grid(room(*SLALOM))
    trajectory, certificate = PLANNER.plan(world, Query(START, GOAL)).require()
    deviation = PLANNER.model(2).lqg.deviation(trajectory.steps)
    return ActivePlan(1, Goal(np.array(GOAL)), trajectory, deviation, world, certificate, 0.0)


@pytest.fixture
def recertifier():
    return Recertifier(SETTINGS, PLANNER.model(2), ConfidenceBudget())


@pytest.fixture(scope="module")
def contacts(plan):
    """From a plain simulation: whether each of many robots touches something in each step."""
    model, rng = brute_force.integrator(SETTINGS, 2), np.random.default_rng(0)
    errors = np.array([each.T for each in brute_force.deviations(model, plan.trajectory.steps, 6000, rng)])
    tracks = plan.trajectory.positions[:, None] + errors
    touching = np.zeros((len(tracks) - 1, tracks.shape[1]), bool)
    for share in np.linspace(0, 1, 5):
        points = tracks[:-1] + share * np.diff(tracks, axis=0)
        for box in SLALOM:
            touching |= np.linalg.norm(points - points.clip(box[:2], box[2:]), axis=2) <= 0.2
    return touching


def agrees(risk, happened):
    return abs(risk - happened.mean()) < 0.15 * risk + 4 * np.sqrt(happened.var() / len(happened))


def test_risk_is_spent_where_robots_first_touch(plan, contacts):
    steps = plan.trajectory.steps
    spent = [plan.spent_at(step) for step in range(steps + 1)]
    assert spent[0] == 0 and np.all(np.diff(spent) >= 0) and spent[-1] == pytest.approx(plan.total)
    before, after = contacts[: steps // 2].any(axis=0), contacts[steps // 2 :].any(axis=0)
    assert before.mean() > 0.03 and agrees(spent[steps // 2], before)
    rest = plan.remainder(steps // 2, 0.2, PLANNER.model(2))
    assert agrees(rest.certificate.collision_probability, after & ~before)
    assert rest.trajectory.positions[0].tolist() == plan.trajectory.positions[steps // 2].tolist()


def test_the_bound_ahead_keeps_its_margin_until_the_end(plan):
    whole, steps = plan.certificate, plan.trajectory.steps
    assert plan.remainder(0, 0.2, PLANNER.model(2)).certificate == whole
    for step in range(steps):
        rest = plan.remainder(step, 0.2, PLANNER.model(2)).certificate
        margin = rest.upper_bound - rest.collision_probability
        assert margin >= whole.upper_bound - whole.collision_probability - 1e-12 and rest.holds
    assert plan.remainder(steps, 0.2, PLANNER.model(2)).certificate.upper_bound == 0


def test_a_stretch_is_certified_from_the_predicted_belief(plan, contacts, recertifier):
    half = plan.trajectory.steps // 2
    riskiest = int(contacts.sum(axis=1).argmax())
    for first, last in ((half, None), (10, half), (riskiest, riskiest + 5)):
        stretch = recertifier.recertified(plan, plan.world, first, 0.2, last)
        fresh = contacts[first:last].any(axis=0) & ~contacts[max(0, first - 30) : first].any(axis=0)
        assert agrees(stretch.certificate.collision_probability, fresh)
        assert stretch.spent_at(first) == plan.spent_at(first)


def test_certifying_again_at_every_step_charges_no_robot_twice(plan, contacts, recertifier):
    estimate = 0.0
    for step in range(plan.trajectory.steps):
        plan = recertifier.recertified(plan, plan.world, step, 0.5)
        estimate += plan.certificate.risk_by_step[0]
    assert agrees(estimate, contacts.any(axis=0))
    assert contacts.any(axis=0).mean() < plan.total < 1.5 * contacts.any(axis=0).mean()


def test_an_obstacle_that_was_not_there_excuses_no_contact_with_it(plan, contacts, recertifier):
    """The slalom appears when the robot is already beside it."""
    empty, riskiest = World.from_grid(room()), int(contacts.sum(axis=1).argmax())
    unaware = recertifier.recertified(plan, empty, 0, 0.2)
    stretch = recertifier.recertified(unaware, plan.world, riskiest, 0.2, riskiest + 2)
    touching = contacts[riskiest : riskiest + 2].any(axis=0)
    assert agrees(stretch.certificate.collision_probability, touching)
    assert not agrees(stretch.certificate.collision_probability, touching & ~contacts[:riskiest].any(axis=0))


def test_only_a_new_obstacle_within_reach_calls_for_a_new_certificate(plan, recertifier):
    def on(*boxes, **placement):
        return recertifier.updated(plan, World.from_grid(room(*boxes, **placement)), 0, 0.2)

    assert on(*SLALOM, (0.0, 3.8, 0.2, 4.0)).certificate is plan.certificate
    assert on(SLALOM[0]).certificate is plan.certificate
    assert on(*SLALOM, (2.9, 1.9, 3.1, 2.1)).total > 0.99
    assert on(*SLALOM, origin=(0.0, 0.1, 0.0)).total > 0.4


def test_a_void_plan_is_published_up_to_its_stop(plan):
    rest = replace(plan, stop_step=12).remainder(5, 0.2, PLANNER.model(2))
    np.testing.assert_array_equal(rest.trajectory.positions, plan.trajectory.positions[5:13])


def test_a_swerve_in_unknown_space_leaves_most_of_the_budget_and_a_start_may_take_it_all():
    start, swerve = (
        risk_levels(0.01, 0.01, 0.25, each, False, True) for each in (Purpose.START, Purpose.REPLACE)
    )
    assert max(swerve) <= 0.0025 and max(start) == 0.01
