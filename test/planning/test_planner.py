"""The planner on the paper's problems, real maps and awkward queries."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.cases import assert_confirmed, planned, scenario

from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning import mcmp, selection
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import MissionQuery, Query
from mcmp_ros.settings import Settings
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Polygon
from mcmp_ros.world.world import World

PLAIN = {"planner.refine": False}
# Table 1's cost with the slack allowed over it, and the cost that refinement must reach.
PAPER = {
    "paper_si2_a": (1.47 * 1.02, 1.25),
    "paper_si2_b": (1.69 * 1.02, 1.25),
    "paper_si3": (1.28 * 1.02, 1.19),
    "paper_di2": (7.20 * 1.1, 5.76),
    "paper_di3": (9.97 * 1.1, 4.68),
}
MAPS = {
    "tb3_sandbox": 4.5,
    "small_warehouse": 18.6,
    "depot": 28.7,
    "willow": 38.1,
    "warehouse": 62.9,
    "clutter_100m": 119.2,
}
ROOM = World.from_shapes([[0, 6], [0, 4]], [Box([2.8, -1], [3.2, 2.5])])


def wall_with_door(width, size=10.0, door_at=7.0):
    cells = np.zeros((round(size / 0.05),) * 2, np.int8)
    middle = len(cells) // 2
    cells[:, middle : middle + 2] = 100
    cells[round(door_at / 0.05) : round((door_at + width) / 0.05), middle : middle + 2] = 0
    return World.from_grid(Grid(cells, 0.05))


def plan(world, start, goal, changes=(), **query):
    return Planner(Settings().updated(dict(changes))).plan(world, Query(start, goal, **query))


def assert_sound(case, result, count=20_000):
    trajectory, certificate = result.require()
    robot, dt = case.settings.robot, case.settings.robot.dt
    assert certificate.upper_bound <= case.settings.alpha
    assert trajectory.positions[[0, -1]] == pytest.approx(np.array([case.start, case.goal]), abs=1e-9)
    assert np.all(
        (trajectory.positions >= case.world.bounds[:, 0]) & (trajectory.positions <= case.world.bounds[:, 1])
    )
    assert np.linalg.norm(trajectory.velocities, axis=1).max() <= robot.speed * (1 + 1e-8)
    if robot.model == "double_integrator":
        position, velocity = trajectory.positions[0], 0 * trajectory.positions[0]
        for step, control in enumerate(trajectory.controls, 1):
            position, velocity = position + velocity * dt + control * dt**2 / 2, velocity + control * dt
            assert np.r_[position, velocity] == pytest.approx(trajectory.states[step], abs=1e-9)
        assert velocity == pytest.approx(0, abs=1e-9)
        assert result.cost == pytest.approx(
            dt * (trajectory.steps + robot.effort_weight * np.sum(trajectory.controls**2))
        )
    else:
        assert result.cost == pytest.approx(
            np.linalg.norm(np.diff(trajectory.positions, axis=0), axis=1).sum()
        )
    assert_confirmed(case.world, case.settings, trajectory.positions, certificate, count)


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_problems(name):
    case = scenario(name)
    plain, refined = planned(case, PLAIN), planned(case)
    assert_sound(case, plain)
    assert_sound(case, refined)
    assert plain.cost <= PAPER[name][0]
    assert refined.cost <= min(plain.cost, PAPER[name][1])


@pytest.mark.parametrize("name", MAPS)
def test_real_maps(name):
    case = scenario(f"map_{name}")
    result = planned(case)
    assert_sound(case, result, count=10_000)
    assert result.cost <= planned(case, PLAIN).cost <= 1.03 * MAPS[name]


def test_a_corner_between_two_waypoints():
    case = scenario("thin_wall")
    assert_sound(case, planned(case), count=100_000)


def test_block_and_backtrack_rescues_a_stuck_bisection(monkeypatch):
    case = scenario("paper_si2_b")
    rescued = planned(case, PLAIN)
    monkeypatch.setattr(mcmp, "BACKTRACKS", 0)
    stuck = planned(case, PLAIN)
    assert rescued.certificate.collision_probability > 0.006 > stuck.certificate.collision_probability
    assert rescued.cost < stuck.cost


@pytest.mark.parametrize("name", ["paper_si2_b", "paper_di2"])
def test_a_seed_fixes_the_result_whatever_the_threads_or_the_history(name, monkeypatch):
    case = scenario(name)
    monkeypatch.setenv("MCMP_THREADS", "1")
    first = planned(case)
    monkeypatch.setenv("MCMP_THREADS", "3")
    planner = Planner(case.settings)
    other = planner.plan(case.world, Query(case.start, case.goal, alpha=0.002, seed=5))
    second = planner.plan(case.world, Query(case.start, case.goal))
    assert first.certificate == second.certificate != other.certificate
    assert np.array_equal(first.trajectory.positions, second.trajectory.positions)


@pytest.mark.parametrize("changes", [PLAIN, {}, {"robot.model": "double_integrator", "noise.process": 1e-4}])
def test_gets_through_a_doorway_in_a_large_map(changes):
    assert plan(wall_with_door(0.7, size=60, door_at=41), [20, 10], [40, 12], changes).status is Status.OK


def door_with_detour(half_width, size=10.0):
    """The way from (3, 2) to (7, 4) is 4.6 m through the door at y = 2.4, and over 10 m round the wall."""
    wall = [Box([4.9, -1], [5.1, 2.4 - half_width]), Box([4.9, 2.4 + half_width], [5.1, 8])]
    return World.from_shapes([[0, size], [0, size]], wall)


@pytest.mark.parametrize("ratio", [3, 30])
def test_a_door_that_is_narrow_where_the_noise_is_small_beats_a_detour(ratio):
    shape = np.diag([1.0, ratio**-2])
    noise = {
        "noise.process": 9e-3 * shape,
        "noise.measurement": 2.5e-3 * shape,
        "noise.initial": 0.01 * shape,
    }
    assert plan(door_with_detour(0.2 + 0.33 / ratio), [3, 2], [7, 4], noise).cost < 5.0


@pytest.mark.parametrize("seed", range(3))
def test_passages_that_an_even_spread_of_samples_misses(seed):
    seeded = {"planner.seed": seed}
    assert plan(door_with_detour(0.3, size=2000), [3, 2], [7, 4], seeded).cost < 5.0
    along_the_bounds = World.from_shapes([[0, 10], [0, 10]], [Box([3, 0.31], [7, 8.5])])
    assert plan(along_the_bounds, [1, 1], [9, 1], seeded).cost < 9.0
    frame = [([-1, -1], [3.5, 5]), ([4.1, -1], [5, 5]), ([3.5, -1], [4.1, 2.2]), ([3.5, 2.8], [4.1, 5])]
    window = World.from_shapes([[0, 6]] * 3, [Box([3, *low], [3.2, *high]) for low, high in frame])
    assert plan(window, [1, 2.8, 3.4], [4.7, 4.2, 1.5], seeded).cost < 5.0


def test_a_route_outlives_a_shape_that_fails_its_certification(monkeypatch):
    conclude, certificates = selection.conclude, []

    def unlucky_at_first(*arguments):
        certificates.append(conclude(*arguments))
        return certificates[-1] if len(certificates) > 1 else replace(certificates[0], upper_bound=1.0)

    monkeypatch.setattr(selection, "conclude", unlucky_at_first)
    assert planned(scenario("paper_si2_a")).cost < 1.26 and len(certificates) > 1


def test_densifies_a_roadmap_that_is_too_sparse():
    walls = [Box([x, -1 + 2 * (n % 2)], [x + 0.1, 9 + 2 * (n % 2)]) for n, x in enumerate(range(1, 10))]
    maze = World.from_shapes([[0, 10], [0, 10]], walls)
    assert plan(maze, [0.4, 1], [9.7, 1], {"planner.samples": 30}).status is Status.OK


@pytest.mark.parametrize("changes", [PLAIN, {}])
def test_field_case_1_ends_within_the_safety_margin(changes):
    """Both ends are 2 cm from a wall and well known, while the way between them needs 8 cm or more."""
    result = plan(ROOM, [2.58, 0.5], [3.5, 0.5], {**changes, "noise.initial": 1e-6})
    assert result.status is Status.OK


def test_field_case_2_a_goal_moves_only_within_its_tolerance_and_says_so():
    assert plan(ROOM, [1, 1], [3.05, 1], goal_tolerance=0.2).status is Status.GOAL_OCCUPIED
    moved = plan(ROOM, [1, 1], [3.05, 1], goal_tolerance=0.6)
    assert np.linalg.norm(moved.trajectory.positions[-1] - [3.05, 1]) <= 0.6
    assert "goal was moved" in moved.message


def test_a_moved_goal_is_on_the_reachable_side_of_a_wall():
    assert plan(wall_with_door(0.0), [1, 1], [5.08, 3], goal_tolerance=0.6).trajectory.positions[-1, 0] < 5


@pytest.mark.parametrize("start", [1, 9])
def test_a_goal_in_the_middle_of_a_wall_moves_to_the_robots_side(start):
    end = plan(wall_with_door(1.0), [start, 1], [5.05, 1], goal_tolerance=0.6).trajectory.positions[-1]
    assert abs(end[0] - start) < abs(5.05 - start)


def test_field_case_4_a_rotated_map_gives_the_rotated_plan():
    turn = np.array([[0.0, -1.0], [1.0, 0.0]])
    noise, grid = np.diag([2e-3, 1e-4]), wall_with_door(0.7).grid
    rotated = World.from_grid(Grid(grid.cells, 0.05, (1.0, 2.0, np.pi / 2)))
    ends = np.array([[2, 6], [8, 6]]) @ turn.T + [1, 2]
    straight = plan(World.from_grid(grid), [2, 6], [8, 6], {"noise.process": noise})
    settings = Settings().updated({"noise.process": turn @ noise @ turn.T})
    trajectory, certificate = (result := Planner(settings).plan(rotated, Query(*ends))).require()
    assert result.cost == pytest.approx(straight.cost, rel=2e-3)
    assert_confirmed(rotated, settings, trajectory.positions, certificate)


def test_field_case_7_unknown_space_is_crossed_only_on_request():
    cells = np.zeros((60, 100), np.int8)
    cells[:, 45:55] = -1
    assert plan(World.from_grid(Grid(cells, 0.05)), [1, 1.5], [4, 1.5]).status is Status.NO_PATH
    assert plan(World.from_grid(Grid(cells, 0.05), "free"), [1, 1.5], [4, 1.5]).cost == pytest.approx(3)


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
def test_field_case_17_start_and_goal_coincide(model):
    result = plan(ROOM, [1, 1], [1, 1], {"robot.model": model})
    assert (result.cost, result.trajectory.steps, result.certificate.holds) == (0, 0, True)


@pytest.mark.parametrize(
    ("world", "start", "goal", "status", "advice"),
    [
        (ROOM, [-1, 1], [5, 1], Status.START_OUTSIDE_MAP, "frame and units"),
        (ROOM, [1, 1], [5, 9], Status.GOAL_OUTSIDE_MAP, "frame and units"),
        (ROOM, [2.7, 1], [5, 1], Status.START_OCCUPIED, "0.100 m from an obstacle"),
        (ROOM, [1, 1], [3, 1], Status.GOAL_OCCUPIED, "tolerance"),
        (ROOM, [1, 1, 1], [5, 1], Status.INVALID_INPUT, "start must hold 2"),
        (ROOM, [1, 1], [5, np.nan], Status.INVALID_INPUT, "goal must be finite"),
        (ROOM, [2.59, 1], [5, 1], Status.TOO_RISKY, "at the start"),
        (wall_with_door(0.35), [1, 1], [9, 1], Status.NO_PATH, "even without noise"),
        (wall_with_door(0.45), [1, 1], [9, 1], Status.TOO_RISKY, ", 7.2"),
    ],
)
def test_each_failure_has_its_status_and_advice(world, start, goal, status, advice):
    result = plan(world, start, goal)
    assert (result.status, result.trajectory) == (status, None)
    assert advice in result.message
    with pytest.raises(PlanningFailed) as raised:
        result.require()
    assert raised.value.status is status


def test_cancelling_and_a_hopeless_cost_to_beat():
    assert Planner().plan(ROOM, Query([1, 1], [5, 1]), lambda: True).status is Status.CANCELLED
    assert Planner().plan(ROOM, MissionQuery([1, 1], [5, 1], cost_to_beat=5.0)).status is Status.CANCELLED
    assert Planner().plan(ROOM, MissionQuery([1, 1], [5, 1], cost_to_beat=6.0)).cost < 6.0


def test_the_nearer_end_is_blamed_where_the_noise_spans_both():
    result = plan(ROOM, [1, 1], [2.5, 1], {"noise.process": 2.0, "noise.initial": 0})
    assert result.status is Status.TOO_RISKY and "at the goal" in result.message


def test_a_time_budget_returns_the_best_so_far(monkeypatch):
    """On a clock that ticks once per reading, so that the machine's speed plays no part."""
    case, ticks = scenario("paper_si2_a"), iter(range(10**9))
    monkeypatch.setattr("mcmp_ros.planning.stopwatch.perf_counter", lambda: next(ticks))
    monkeypatch.setenv("MCMP_THREADS", "1")
    hopeless, hurried, ample = (planned(case, {"planner.time_budget": budget}) for budget in (1, 18, 10**6))
    assert hopeless.status is Status.TIMEOUT
    assert hurried.certificate.holds
    assert hurried.cost > ample.cost == planned(case).cost


@pytest.mark.parametrize("alpha", [0.5, 0.1, 1e-4, 1e-9])
def test_the_risk_is_spent_at_any_alpha(alpha):
    certificate = plan(ROOM, [1, 1], [5, 1], alpha=alpha).certificate
    assert 0.5 * alpha < certificate.collision_probability < certificate.upper_bound <= alpha


@pytest.mark.parametrize(("model", "most"), [("single_integrator", 19.0), ("double_integrator", 40.0)])
def test_an_aisle_is_entered_straight_when_the_noise_lies_along_it(model, most):
    """The robot has 3 cm on each side, and over 10 cm of error along the aisle."""
    aisle = World.from_shapes([[0, 20], [0, 10]], [Box([8, -1], [12, 4.77]), Box([8, 5.23], [12, 11])])
    noise = np.diag([2e-2, 1e-5] if model == "single_integrator" else [5e-3, 1e-6] * 2)
    noises = {f"noise.{key}": noise for key in ("process", "measurement", "initial")}
    settings = Settings().updated({"robot.model": model, "alpha": 1e-4} | noises)
    result = Planner(settings).plan(aisle, Query([2, 1], [18, 9]))
    assert result.cost < most
    assert result.certificate.collision_probability > 0.5e-4  # Loose half-planes would waste the risk.


@pytest.mark.parametrize(("tip", "alpha"), [(5, 0.3), (5, 0.5), (7, 0.3)])
def test_a_large_alpha_costs_no_more_than_a_small_one(tip, alpha):
    spikes = [Polygon([[2, -1], [4, -1], [3, tip]]), Polygon([[6, 11], [7, 10 - tip], [8, 11]])]
    world = World.from_shapes([[0, 10], [0, 10]], spikes)
    changes = {"robot.model": "double_integrator", "robot.radius": 0, "robot.speed": 3, "noise.process": 1e-5}
    bold, careful = (plan(world, [1, 1], [9, 9], changes, alpha=each) for each in (alpha, 1e-3))
    assert bold.cost < careful.cost


def test_without_noise_the_path_is_the_geometric_shortest():
    silent = {"noise.process": 0, "noise.measurement": 0, "noise.initial": 0, "robot.radius": 0}
    assert plan(ROOM, [1, 1], [5, 1], silent).cost == pytest.approx(2 * np.hypot(1.8, 1.5) + 0.4, rel=2e-3)


@pytest.mark.parametrize("model", ["single_integrator", "double_integrator"])
def test_corners_are_cleared_when_the_noise_is_less_than_a_step_cuts_off(model):
    quiet = {"noise.process": 1e-8, "noise.measurement": 1e-9, "noise.initial": 1e-8, "robot.radius": 0.0}
    limited = {**quiet, "robot.model": model, "robot.max_acceleration": 3.0, "planner.samples": 500}
    for height in (0.3, 1.0, 2.0):
        assert plan(ROOM, [2.5, height], [3.5, 0.5], limited).status is Status.OK


def test_a_ball_among_balls_in_space():
    world, settings = World.from_shapes([[0, 4]] * 3, [Circle([2, 2, 2], 0.8)]), Settings()
    trajectory, certificate = plan(world, [0.5, 2, 2], [3.5, 2, 2]).require()
    assert_confirmed(world, settings, trajectory.positions, certificate)


def test_a_path_clearly_below_alpha_is_not_refused_for_want_of_particles():
    """A lasting error crosses hundreds of half-planes at once, so the bound is slow to close in."""
    lasting = {"noise.bias": 0.08, "noise.bias_time": 500.0, "noise.process": 1e-6, "noise.initial": 4e-4}
    aisle = World.from_shapes(
        [[0, 10], [-0.01, 0.01]], [Box([-1, 0.48], [11, 1]), Box([-1, -1], [11, -0.48])]
    )
    changes = lasting | {"robot.speed": 0.1, "planner.samples": 50, "planner.refine": False}
    risk = plan(aisle, (0, 0), (10, 0), changes, alpha=0.1).certificate.collision_probability
    assert plan(aisle, (0, 0), (10, 0), changes, alpha=1.35 * risk).status is Status.OK


def test_a_refusal_that_quotes_a_risk_below_alpha_says_why():
    aisle = World.from_shapes([[0, 2], [-0.01, 0.01]], [Box([-1, 0.32], [3, 1]), Box([-1, -1], [3, -0.32])])
    risk = plan(aisle, (0, 0), (2, 0), alpha=0.1).certificate.collision_probability
    strict = {"confidence": 1 - 1e-9, "planner.samples": 50}
    refusals = (plan(aisle, (0, 0), (2, 0), strict, alpha=share * risk) for share in (0.98, 1.0, 1.02, 1.04))
    explained = 0
    for message in (each.message for each in refusals if each.status is Status.TOO_RISKY):
        alpha, lowest = map(float, re.findall(r"(?:alpha =|reached is) (\d\.\d+)", message))
        assert lowest >= alpha or "too near for its upper bound" in message
        explained += "too near" in message
    assert explained


def test_plain_mcmp_takes_a_narrow_passage_that_is_safe_where_corners_are_not():
    assert planned(scenario("paper_si2_b"), PLAIN | {"alpha": 0.1}).cost < 1.25
