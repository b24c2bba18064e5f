"""Plans for a base with a heading: what they must be like, judged with Shapely and plain differences."""

import json
import math

import numpy as np
import pytest
import shapely
from support.cases import ROOT
from support.rooms import room
from support.scanning_cases import no_map

from mcmp_ros import Box, InvalidInput, Planner, Query, Settings, Status, World, certify_path, load_scenario
from mcmp_ros.cli.main import main
from mcmp_ros.planning.pose import shaping as pose_shaping
from mcmp_ros.planning.pose.exploration import PoseExploration

QUIET = {"noise.process": 1e-4, "noise.heading": 1e-4, "noise.initial": 1e-4, "noise.measurement": 1e-5}
LONG = QUIET | {
    "robot.model": "unicycle",
    "robot.footprint": "[[0.3,0.25],[-0.9,0.25],[-0.9,-0.25],[0.3,-0.25]]",
}
ROUND = QUIET | {"robot.model": "unicycle"}
LIMITS = {
    "robot.max_speed": 0.7, "robot.max_acceleration": 1.0, "robot.max_turn_rate": 1.2,
    "robot.max_turn_acceleration": 3.0, "robot.lag": 0.2, "robot.delay": 0.15,
}  # fmt: skip
DOOR = World.from_shapes([[0, 8], [0, 6]], [Box([4, -1], [4.1, 2.65]), Box([4, 3.35], [4.1, 7])])
DEAD_END = World.from_shapes(
    [[0, 8], [0, 6]], [Box([4, 2], [8, 2.6]), Box([4, 3.4], [8, 4]), Box([7.5, 2], [8, 4])]
)
OPEN = World.from_shapes([[0, 8], [0, 6]])


def plan(world, start, goal, changes, **query):
    settings = Settings().updated(changes)
    result = Planner(settings).plan(world, Query(start, goal, **query))
    if result.status is Status.OK:
        assert_drivable(world, settings, result.trajectory, start, goal, "velocity" in query)
    return result


def twists(trajectory):
    facing = np.exp(0.5j * (trajectory.yaws[:-1] + trajectory.yaws[1:]))
    strides = np.diff(trajectory.positions, axis=0) @ [1, 1j] / facing
    return np.column_stack([strides.real, strides.imag, np.diff(trajectory.yaws)]) / trajectory.dt


def assert_drivable(world, settings, trajectory, start, goal, moving):
    robot, poses = settings.robot, np.column_stack([trajectory.positions, trajectory.yaws])
    for pose, end in ((poses[0], start), (poses[-1], goal)):
        assert pose[:2] == pytest.approx(end[:2], abs=1e-6)
        assert len(end) == 2 or abs(math.remainder(pose[2] - end[2], math.tau)) < 1e-6
    motion = twists(trajectory)
    changes = np.diff(np.vstack([motion[:1] * moving, motion, np.zeros(3)]), axis=0) / robot.dt
    for values, limit in (
        (np.hypot(*motion[:, :2].T), robot.speed),
        (motion[:, 2], robot.max_turn_rate),
        (np.hypot(*changes[:, :2].T), robot.max_acceleration),
        (changes[:, 2], robot.max_turn_acceleration),
    ):
        assert np.abs(values).max(initial=0) <= (limit or math.inf)
    if robot.model == "unicycle":
        assert np.abs(motion[:, 1]).max(initial=0) < 0.01 * robot.speed
        assert robot.reverse or motion[:, 0].min(initial=0) > -0.005 * robot.speed
    body = (
        shapely.Point(0, 0).buffer(robot.radius) if robot.outline is None else shapely.Polygon(robot.outline)
    )
    walls = shapely.union_all([shapely.box(*box.min, *box.max) for box in world.obstacles])
    for x, y, yaw in poses:
        turned = shapely.affinity.rotate(body, yaw, origin=(0, 0), use_radians=True)
        assert not shapely.affinity.translate(turned, x, y).intersects(walls)


@pytest.mark.parametrize("changes", [{}, LIMITS, {"robot.model": "single_integrator"}], ids=str)
def test_a_long_robot_passes_a_door_that_it_fits_lengthwise(changes):
    result = plan(DOOR, (3, 1, 1.57), (5.2, 1, 0), LONG | changes)
    assert 0.002 < result.certificate.upper_bound <= 0.01 and result.cost < 8


def test_a_footprint_that_is_not_convex_reaches_round_a_post():
    fork = [
        [0.6, 0.35],
        [-0.2, 0.35],
        [-0.2, -0.35],
        [0.6, -0.35],
        [0.6, -0.25],
        [0.1, -0.25],
        [0.1, 0.25],
        [0.6, 0.25],
    ]
    post = World.from_shapes([[0, 5], [0, 4]], [Box([3.35, 1.95], [3.45, 2.05])])
    assert plan(post, (1, 1, 0), (3, 2, 0), LONG | {"robot.footprint": fork}).status is Status.OK
    hull = LONG | {"robot.footprint": fork[:4]}
    assert plan(post, (1, 1, 0), (3, 2, 0), hull).status is Status.GOAL_OCCUPIED


def test_it_backs_out_of_a_dead_end_only_if_it_may():
    refused = plan(DEAD_END, (6.5, 3, 0), (1, 1, 3), LONG)
    assert refused.status is Status.NO_PATH and "robot.reverse" in refused.message
    assert twists(plan(DEAD_END, (6.5, 3, 0), (1, 1, 3), LONG | {"robot.reverse": True}).trajectory)[5, 0] < 0


def test_it_drives_on_to_turn_where_its_tail_has_room():
    aisle = World.from_shapes([[0, 8], [0, 6]], [Box([2, 2], [5, 2.6]), Box([2, 3.4], [5, 4])])
    trajectory = plan(aisle, (4, 3, 0), (3.5, 3, math.pi), LONG).trajectory
    assert trajectory.positions[:, 0].max() > 5.3


def test_a_goal_behind_is_turned_to_on_the_spot():
    burger = Settings().updated({"robot.model": "unicycle", "robot.speed": 0.17, "robot.max_turn_rate": 2.84})
    trajectory = Planner(burger.updated(QUIET)).plan(OPEN, Query((3, 3, 0), (2, 3))).trajectory
    sideways = int(np.argmax(np.abs(trajectory.yaws) > math.pi / 2))
    assert math.dist(trajectory.positions[sideways], (3, 3)) < 0.02 and trajectory.steps * 0.1 < 8


@pytest.mark.parametrize(("goal", "turn"), [((3, 3), 0.0), ((3, 3, 0.5), 0.0), ((3, 3, -2.0), 2.5)])
def test_a_goal_at_the_start_is_at_most_a_turn(goal, turn):
    trajectory = plan(OPEN, (3, 3, 0.5), goal, LONG | LIMITS).trajectory
    assert np.ptp(trajectory.positions, axis=0).max() < 1e-9 and np.ptp(trajectory.yaws) == pytest.approx(
        turn
    )


@pytest.mark.parametrize("goal", [(7, 3), (3, 5), (1, 3)])
def test_a_moving_start_is_continued(goal):
    trajectory = plan(OPEN, (3, 3, 0), goal, LONG | LIMITS, velocity=(0.45, 0.0)).trajectory
    assert twists(trajectory)[0] == pytest.approx([0.45, 0, 0], abs=0.05)


def test_a_robot_in_a_wall_is_told_how_far_to_move():
    for changes, body in (
        (LONG, "footprint"),
        ({"robot.model": "unicycle", "robot.radius": 0.3}, "robot.radius 0.3 m"),
    ):
        settings = Settings().updated(changes)
        refusal = Planner(settings).plan(DOOR, Query((3.75, 1.0), (1, 1), heading=0.0))
        assert refusal.status is Status.START_OCCUPIED and body in refusal.message
        advised = json.loads("[" + refusal.message.partition(", to (")[2].partition(")")[0] + "]")
        assert Planner(settings).plan(DOOR, Query(advised, (1, 1), heading=0.0)).status is Status.OK


def test_unknown_cells_under_a_footprint_are_free():
    world = World.from_grid(room((1.2, 1.8, 2.2, 2.2), value=-1))
    assert Planner(Settings().updated(LONG)).plan(world, Query((2, 2, 0), (5, 2))).cost == pytest.approx(
        3, 1e-3
    )


def test_a_heading_too_uncertain_for_the_linear_model_is_refused():
    refusal = plan(OPEN, (1, 1, 0), (5, 5), LONG | {"noise.yaw_bias": 0.5})
    assert refusal.status is Status.TOO_RISKY and "linear model" in refusal.message


@pytest.mark.parametrize(
    "footprint",
    [
        "[[0.2, 0.1], [-0.2, 0.1], [0, -0.1]]",
        [[0.2, 0.1], [-0.2, 0.1], [0, -0.1]],
        [0.2, 0.1, -0.2, 0.1, 0, -0.1],
    ],
)
def test_a_footprint_may_be_rows_a_flat_list_or_text(footprint):
    assert Settings().updated({"robot.footprint": footprint}).robot.footprint == (
        0.2,
        0.1,
        -0.2,
        0.1,
        0,
        -0.1,
    )


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"robot.footprint": "[[0.2, 0.1], [0.3]"}, "list of x and y"),
        ({"robot.footprint": [0, 0, 1, 1, 2]}, "pairs of x and y"),
        ({"robot.footprint": [0, 0, 1, 1, 2, 2]}, "no area"),
        ({"robot.footprint": [0, 0, 1, 1, 1, 0, 0, 1]}, "crosses itself"),
        ({"robot.footprint": [math.nan, 0, 1, 1, 1, 0]}, "finite"),
        ({"noise.offset": 0.1, "robot.model": "double_integrator"}, "noise.offset needs"),
        ({"robot.delay": 2.0}, "Raise robot.dt"),
    ],
)
def test_settings_that_cannot_be_certified_are_refused(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        Planner(Settings().updated(changes)).model(2)


def test_a_result_keeps_its_yaws_and_certifies_again(tmp_path, capsys):
    path, saved = str(ROOT / "scenarios/jackal_doors.yaml"), str(tmp_path / "result.json")
    assert main(["plan", path, "-o", saved, "--json", "--plot", str(tmp_path / "plan.png")]) == 0
    planned = json.loads(capsys.readouterr().out)
    assert len(planned["trajectory"]["yaws"]) == len(planned["trajectory"]["positions"])
    assert main(["certify", path, saved, "--json", "--alpha", "0.02", "--seed", "1"]) == 0
    risks = [
        each["certificate"]["collision_probability"]
        for each in (planned, json.loads(capsys.readouterr().out))
    ]
    assert risks[1] == pytest.approx(risks[0], rel=0.25)


@pytest.mark.parametrize(
    ("poses", "cause"),
    [
        ([[1, 1, 0]] * 4 + [[1, 1.05, 0]], "sideways"),
        ([[1, 1, 0]] * 4 + [[0.95, 1, 0]], "reverses"),
        ([[1, 1, 0], [1.001, 1, 0]], "robot.delay"),
        ([[1, 1, 0]] * 4 + [[1, 1, 0.5]], "limits"),
    ],
)
def test_poses_that_the_base_cannot_drive_get_no_certificate(poses, cause):
    case = load_scenario(ROOT / "scenarios/jackal_doors.yaml")
    with pytest.raises(InvalidInput, match=cause):
        certify_path(case.world, poses, case.settings)
    assert certify_path(case.world, poses, case.settings, resample=True).holds


def test_a_sampled_curve_is_driven_through_and_a_corner_is_turned_at(tmp_path, capsys):
    angles = np.linspace(0, math.pi / 2, 40)
    curve = np.column_stack([2 + np.sin(angles), 3 - np.cos(angles)])
    (tmp_path / "s.yaml").write_text("world: {bounds: [[0, 8], [0, 6]]}\nrobot: {model: unicycle}")
    (tmp_path / "p.json").write_text(json.dumps({"trajectory": {"positions": [*curve.tolist(), [4, 3]]}}))
    assert main(["certify", str(tmp_path / "s.yaml"), str(tmp_path / "p.json"), "--resample", "--json"]) == 0
    trajectory = json.loads(capsys.readouterr().out)["trajectory"]
    positions, speeds = np.array(trajectory["positions"]), np.linalg.norm(trajectory["velocities"], axis=1)
    assert speeds[(positions[:, 0] > 2.1) & (positions[:, 1] < 2.85)].min() > 0.4
    assert np.sum(np.linalg.norm(positions - [3, 3], axis=1) < 0.005) > 5


@pytest.mark.parametrize(("room_aside", "status"), [(0.02, Status.TOO_RISKY), (0.3, Status.OK)])
def test_a_start_that_may_face_any_way_is_refused_at_once_only_if_every_yaw_is_risky(room_aside, status):
    walls = [Box([0, 0], [3, 2.75 - room_aside]), Box([0, 3.25 + room_aside], [3, 6])]
    result = plan(World.from_shapes([[0, 8], [0, 6]], walls), (2, 3), (6, 3), LONG | {"alpha": 1e-4})
    assert result.status is status
    assert status is Status.OK or "at the start" in result.message


def test_a_door_that_is_too_narrow_for_alpha_is_refused_without_a_search_over_headings(monkeypatch):
    monkeypatch.setattr("mcmp_ros.planning.pose.seeds.HeadingSearch", None)
    narrow = World.from_grid(room((3.0, 0.0, 3.1, 1.7), (3.0, 2.3, 3.1, 4.0)))
    noisy = LONG | {"noise.initial": 9e-4, "noise.process": 9e-4, "noise.measurement": 2e-4}
    refusal = plan(narrow, (1.5, 2, 0), (5, 2, 0), noisy | {"alpha": 1e-6})
    assert refusal.status is Status.TOO_RISKY and "near (" in refusal.message


def test_unknown_space_limits_the_speed_and_not_the_acceleration():
    fast = LONG | LIMITS | {"robot.speed": 1.8, "robot.max_speed": 2.0, "lidar.range": 3.0}
    settings = Settings().updated(fast)
    trajectory = Planner(settings).plan(no_map(0, 0, 20, 6), Query((2, 3, 0), (18, 3, 0))).trajectory
    speeds, sight = twists(trajectory)[:, 0], 3.0 - math.hypot(0.9, 0.25)
    top = speeds.max()
    assert top * (settings.mission.handover_lead + 0.35) + top**2 / (2 * 1.0) < sight < 5 * top
    assert np.diff(speeds).max() / trajectory.dt > 0.5


def beside_a_corridor(width, other_way):
    """A long corridor straight ahead, and a wide one whose wall is `other_way` from it."""
    blocks = [Box([3, -1], [13, 2 - width / 2]), Box([3, 2 + width / 2], [13, 2 + other_way])]
    return World.from_shapes([[0, 16], [0, 7]], blocks)


@pytest.mark.parametrize(("other_way", "resumed"), [(3.0, 1), (0.35, 0)])
def test_a_route_with_a_bottleneck_is_taken_up_again_only_if_it_may_be_cheaper(
    monkeypatch, other_way, resumed
):
    routes, persist = [], PoseExploration._persist
    monkeypatch.setattr(pose_shaping, "_is_stuck", lambda reached, allowed: reached[-1] > 3 * allowed)
    monkeypatch.setattr(PoseExploration, "_persist", lambda *args: routes.append(persist(*args)))
    result = plan(beside_a_corridor(0.5, other_way), (1, 2.1, 0), (15, 2.1, 0), ROUND | {"alpha": 1e-6})
    assert len(routes) == resumed and result.trajectory.positions[:, 1].max() > 2 + other_way


def test_a_route_that_is_postponed_by_mistake_still_gives_its_plan(monkeypatch):
    query = beside_a_corridor(0.52, 3.0), (1, 2.1, 0), (15, 2.1, 0), ROUND | {"alpha": 0.01}
    usual = plan(*query)
    monkeypatch.setattr(pose_shaping, "_is_stuck", lambda *_: True)
    assert usual.cost < 14.1 and plan(*query).cost == pytest.approx(usual.cost, rel=1e-3)


@pytest.mark.parametrize(
    ("reached", "is_stuck"), [([9, 9], False), ([9, 9, 8], True), ([90, 90, 9], False), ([2, 2, 2], False)]
)
def test_a_route_is_stuck_when_far_too_many_crossings_stop_falling(reached, is_stuck):
    assert pose_shaping._is_stuck(reached, 1.0) is is_stuck
