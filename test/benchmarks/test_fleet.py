"""The fleet trial's simulator, draws and report. Nothing here plans a path."""

import ast
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import shapely

from benchmarks import fleet
from benchmarks.fleet import events, record, shift
from benchmarks.fleet.draws import FAMILIES, Options
from benchmarks.fleet.geometry import CELL, Body, cast, centres
from benchmarks.fleet.lidars import Lidar
from benchmarks.fleet.product import ProductError, State
from benchmarks.fleet.reach import Reach, length
from benchmarks.fleet.report import cause, report, shortcomings
from benchmarks.fleet.scene import draw_scene
from benchmarks.fleet.simulator import Simulator
from benchmarks.fleet.trips import CONTACT, EXCEPTION, FALSE_ARRIVAL, GAVE_UP, TIMED_OUT, Run, Shift, Trip

DISC, CART = Body(0.2, 0.2, 0.2, is_round=True), Body(0.6, 0.3, 0.2)
ALL_TROUBLES = Options(goals=2, generated_only=True)
NO_TROUBLE = replace(ALL_TROUBLES, without=FAMILIES)


def scattered_cells() -> tuple[np.ndarray, shapely.Geometry]:
    solid = np.pad(np.random.default_rng(0).random((60, 80)) < 0.004, 1, constant_values=True)
    rows, columns = np.nonzero(solid)
    return solid, shapely.union_all(shapely.box(*(CELL * np.array([columns, rows, columns + 1, rows + 1]))))


def two_rooms(door: float) -> np.ndarray:
    solid = np.pad(np.zeros((80, 160), dtype=bool), 2, constant_values=True)
    solid[:, 80:83] = True
    solid[30 : 30 + round(door / CELL), 80:83] = False
    return solid


def shift_of(*trips: Trip) -> Shift:
    return Shift(Run(1, 1, Options(without=("doors",))), 7, {}, list(trips))


def good_trip(number: int = 1, **changes: object) -> Trip:
    return replace(Trip(number, seconds=30, held=10, driven=8, ideal=16, risk_spent=1e-3), **changes)


def test_rays_end_where_shapely_says() -> None:
    solid, shape = scattered_cells()
    xs, ys, angles = np.random.default_rng(1).uniform([0.1, 0.1, -4], [4, 3, 4], (300, 3)).T.copy()
    for x, y, angle, found in zip(xs, ys, angles, cast(solid, xs, ys, angles, 2.0), strict=True):
        hit = shapely.LineString([(x, y), (x + 2 * math.cos(angle), y + 2 * math.sin(angle))]) & shape
        assert found == pytest.approx(math.inf if hit.is_empty else hit.distance(shapely.Point(x, y)))


@pytest.mark.parametrize("body", [DISC, CART])
def test_contacts_are_those_that_shapely_finds(body: Body) -> None:
    solid, shape = scattered_cells()
    poses = np.random.default_rng(2).uniform([0.1, 0.1, -4], [4, 3, 4], (1000, 3)).tolist()
    if body.is_round:
        expected = [shape.distance(shapely.Point(pose[:2])) <= body.radius for pose in poses]
    else:
        expected = [shape.intersects(shapely.Polygon(body.outline(pose))) for pose in poses]
    assert [body.touches(solid, pose) for pose in poses] == expected
    assert 100 < sum(expected) < 900


@pytest.mark.parametrize("is_newest_first", [False, True])
def test_each_beam_is_cast_at_its_own_time(is_newest_first: bool) -> None:
    lidar = Lidar(10.0, 360, 0.2, 0.0, 10.0, is_newest_first=is_newest_first)
    scan = lidar.scan(
        two_rooms(0),
        0.2,
        lambda times: np.array([2 + times, 2 + 0 * times, 0 * times]),
        np.random.default_rng(0),
    )
    assert scan.stamp == pytest.approx(0.0)
    assert scan.ranges[0] == pytest.approx(1.9 + 0.2 * is_newest_first, abs=1e-3)


@pytest.mark.parametrize("body", [DISC, CART])
@pytest.mark.parametrize(("door", "passes"), [(0.0, False), (0.4, False), (0.7, True)])
def test_a_goal_is_reachable_only_through_a_door_that_is_wide_enough(
    body: Body, door: float, passes: bool
) -> None:
    assert Reach(two_rooms(door), body, (2.0, 2.0)).includes((6.0, 2.0, 0.0)) == passes


def test_a_long_body_cannot_take_a_bend_that_a_disc_of_its_width_can() -> None:
    solid = np.ones((140, 140), dtype=bool)
    solid[2:60, 2:60] = solid[24:38, 60:114] = solid[24:130, 100:114] = False
    beyond = (5.35, 5.0, math.pi / 2)
    assert Reach(solid, DISC).includes(beyond)
    assert not Reach(solid, CART).includes(beyond)


def test_the_shortest_way_is_close_to_the_straight_line_on_open_floor() -> None:
    route = Reach(two_rooms(0), DISC, (2.0, 2.0)).route((0.625, 0.625), (3.425, 1.325))
    assert 1 <= length(route) / math.hypot(2.8, 0.7) < 1.03


def test_a_seed_gives_one_scene_and_a_family_that_is_left_out_changes_no_other() -> None:
    first, again = draw_scene(5, ALL_TROUBLES), draw_scene(5, ALL_TROUBLES)
    assert (first.description(), first.spots) == (again.description(), again.spots)
    assert np.array_equal(first.map.cells, again.map.cells)
    exact = draw_scene(5, replace(ALL_TROUBLES, without=("map-errors",)))
    assert exact.description() == first.description() | {"map": "faultless"} != first.description()
    assert exact.spots == first.spots
    assert np.array_equal((exact.map.cells != 0) | (first.heights.high < 1), first.building.solid)


@pytest.mark.parametrize("seed", range(4))
def test_goals_are_free_and_stay_reachable_and_nothing_appears_too_near(seed: int) -> None:
    scene = draw_scene(seed, ALL_TROUBLES)
    simulator, body, goals = Simulator(scene), scene.robot.body, scene.spots[1:]
    for kind in (events.DroppedBox, events.ShutDoor):
        event = kind(np.random.default_rng(seed), simulator, goals, 0.0)
        event.update()
        if event.cells:
            distances = np.hypot(*(centres(event.cells) - simulator.base.pose[:2]).T)
            assert distances.min() > simulator.stopping_distance
        event.finish()
    reach = Reach(simulator.solid, body, scene.spots[0].gate)
    assert np.array_equal(simulator.solid, simulator.floor)
    assert all(reach.includes(spot.gate) and not body.touches(simulator.solid, spot.pose) for spot in goals)


@pytest.mark.parametrize(
    ("command", "phase", "outcome", "rescues"),
    [
        ((0.2, 0.0, 0.0), "driving", CONTACT, [True, True]),
        ((0.0, 0.0, 0.0), "arrived", FALSE_ARRIVAL, [False, True]),
        ((0.0, 0.0, 0.0), "failed", GAVE_UP, [False, True]),
        ((0.0, 0.0, 0.0), "waiting", TIMED_OUT, [False, True]),
        (None, "driving", EXCEPTION, [True, True]),
    ],
)
def test_a_bad_navigator_is_found_out(
    monkeypatch: pytest.MonkeyPatch, command: tuple | None, phase: str, outcome: str, rescues: list[bool]
) -> None:
    class BadProduct:
        def __init__(self, *_: object) -> None:
            self.set_goal = self.cancel = lambda *_: None

        def step(self, *_: object) -> tuple:
            if command is None:
                raise ProductError("IndexError: 3")
            return command, State(phase)

    monkeypatch.setattr(shift, "Product", BadProduct)
    trips = shift.drive_shift(Run(0, 1, NO_TROUBLE), 1).trips
    assert [trip.outcome for trip in trips] == [outcome] * 2
    assert [trip.is_rescued for trip in trips] == rescues


def test_only_one_file_imports_the_package_and_only_its_public_names() -> None:
    imports = set()
    for path in Path(fleet.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imports |= {(path.name, each.name) for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                imports.add((path.name, "." * node.level + (node.module or "")))
    ours = {each for each in imports if each[1].startswith(("mcmp_ros", "benchmarks", "test", ".."))}
    assert ours == {("product.py", "mcmp_ros")}


def test_the_report_passes_good_trips_and_fails_each_kind_of_bad_one() -> None:
    good = [good_trip(number) for number in range(1, 201)]
    assert "1.25" in report([shift_of(*good)])
    assert not shortcomings([shift_of(*good, good_trip(201, outcome=CONTACT))])
    for bad, reason in (
        ([good_trip(201, outcome=CONTACT)] * 3, "more contacts"),
        ([good_trip(201, outcome=FALSE_ARRIVAL)], "false"),
        ([good_trip(201, outcome=GAVE_UP)] * 3, "arrive"),
        ([good_trip(201, outcome=GAVE_UP, is_rescued=True)], "rescued"),
    ):
        text = report([shift_of(*good, *bad)])
        assert reason in text.splitlines()[-1]
        assert "--replay 7:201" in text and "--without doors" in text


def test_causes_that_differ_only_in_numbers_are_one() -> None:
    one, other = (good_trip(message=f"Risk {risk} at {x} m.") for risk, x in (("2e-05", -1.5), ("0.3", 12)))
    assert cause(one) == cause(other)


def test_a_record_survives_a_line_that_was_cut_short(tmp_path: Path) -> None:
    path, finished = tmp_path / "run.jsonl", shift_of(good_trip())
    record.append(path, finished)
    path.write_text(path.read_text() + path.read_text()[:40])
    assert record.read(path) == [finished]
    record.append(path, finished)
    assert record.read(path) == [finished] * 2
