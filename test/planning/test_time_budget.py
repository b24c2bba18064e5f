"""The budget's end, with steps that are held up until the test lets them go. benchmarks/ has the timing."""

import threading

import pytest

from mcmp_ros import Box, Planner, Query, Settings, Status, World
from mcmp_ros.planning import attempt, deadline
from mcmp_ros.planning.roadmap.graph import Roadmap

WORLD = World.from_shapes([[0, 4], [0, 3]], [Box([1.9, -1], [2.1, 1.5])])
QUERY = Query([0.5, 1], [3.5, 1])
BASE = Settings().updated({"planner.samples": 300, "planner.time_budget": 1e6})


@pytest.fixture
def hold_up(monkeypatch):
    """Makes a function block, and the budget end while it does. Gives its calls, and what releases it."""
    reached, released, wait, calls = threading.Event(), threading.Event(), deadline.wait, []
    Planner().warm_up()

    def until_reached(futures, timeout):
        if timeout > 1e3 and not released.is_set():
            assert reached.wait(100)
            timeout = 0
        return wait(futures, timeout)

    def patch(owner, name):
        original = getattr(owner, name)

        def held(*arguments):
            calls.append(arguments)
            reached.set()
            assert released.wait(100)
            return original(*arguments)

        monkeypatch.setattr(owner, name, held)
        monkeypatch.setattr(deadline, "wait", until_reached)
        return calls, released.set

    yield patch
    released.set()


def test_the_budget_ends_within_a_roadmap_which_is_kept(hold_up):
    planner, (builds, release) = Planner(BASE), hold_up(Roadmap, "of")
    for _ in range(3):
        late = planner.plan(WORLD, QUERY)
        assert late.status is Status.TIMEOUT and late.trajectory is None
    release()
    assert planner.plan(WORLD, QUERY).certificate.holds and len(builds) == 1


def test_a_certified_plan_is_not_lost_to_the_search_for_a_safer_one(hold_up):
    cheapest = Planner(BASE).plan(WORLD, QUERY)
    hold_up(attempt, "safer_choices")
    plan = Planner(BASE.updated({"planner.slack": 0.1})).plan(WORLD, QUERY)
    assert plan.certificate.holds and plan.cost == cheapest.cost


def test_a_search_with_a_budget_can_be_cancelled():
    assert Planner(BASE).plan(WORLD, QUERY, lambda: True).status is Status.CANCELLED


def test_a_double_integrator_that_is_short_of_time_builds_no_steered_roadmap(monkeypatch):
    Planner().warm_up()
    ticks, steerings, build = iter(range(10**9)), [], Roadmap.of
    monkeypatch.setattr("mcmp_ros.planning.stopwatch.perf_counter", lambda: next(ticks))
    monkeypatch.setattr(Roadmap, "of", lambda samples, how: steerings.append(how) or build(samples, how))
    changes = {"robot.model": "double_integrator", "noise.process": 1e-5, "planner.time_budget": 200}
    assert Planner(BASE.updated(changes)).plan(WORLD, QUERY).certificate.holds and steerings == [None]
