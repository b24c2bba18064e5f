"""`planner.refine: false` for a round base: the paper's search."""

import numpy as np
import pytest

from mcmp_ros import Box, Planner, Query, Settings, Status, World, certify_path

ROOM = World.from_shapes([[0, 6], [0, 4]], [Box([2.8, -1], [3.2, 2.5])])
QUERY = Query([1, 1, 0.0], [5, 1, 1.0])


def settings_of(model, **planner):
    return Settings().updated(
        {"robot.model": model} | {f"planner.{key}": each for key, each in planner.items()}
    )


@pytest.mark.parametrize("model", ["omnidirectional", "unicycle"])
def test_it_bisects_the_inflation_and_optimises_nothing(model, monkeypatch):
    refined = Planner(settings_of(model)).plan(ROOM, QUERY)
    monkeypatch.setattr("mcmp_ros.planning.pose.exploration.PoseShaping", None)
    settings = settings_of(model, refine=False)
    plain = Planner(settings).plan(ROOM, QUERY)
    trajectory, certificate = plain.require()
    assert plain.effort.bisections > 1 and refined.cost < plain.cost < 1.2 * refined.cost
    np.testing.assert_allclose(trajectory.states[[0, -1]], [QUERY.start, QUERY.goal], atol=1e-6)
    again = certify_path(ROOM, trajectory.states, settings.updated({"planner.seed": 1}))
    assert 0.002 < again.collision_probability <= certificate.upper_bound + 4 * again.standard_error


def test_an_omnidirectional_base_gets_about_the_single_integrators_plan():
    point, base = (
        Planner(settings_of(model, refine=False)).plan(ROOM, Query([1, 1], [5, 1]))
        for model in ("single_integrator", "omnidirectional")
    )
    assert base.cost == pytest.approx(point.cost, rel=0.02)


def test_the_slack_buys_safety_and_a_tight_goal_is_refused():
    planner = Planner(settings_of("unicycle", refine=False, slack=0.05))
    assert planner.plan(ROOM, QUERY).certificate.upper_bound < 1e-3
    refusal = planner.plan(ROOM, Query([1, 1, 0.0], [3.42, 1]))
    assert refusal.status is Status.TOO_RISKY and "at the goal" in refusal.message
