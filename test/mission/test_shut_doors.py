"""When a way is shut the robot tries another, waits, looks again, and at last says what blocks it."""

import re

import pytest
import shapely
from support.real_lidars import round_robot
from support.scanning import Scene
from support.scanning_cases import mapped, walled

from mcmp_ros import Planner, Query, Settings

# Two rooms, with a door at each end of the wall between them. A block hides each door from the other.
ROOMS = walled(
    6.0, 7.0, (3.0, 1.4, 3.15, 5.6), (3.0, 0.0, 3.15, 0.4), (3.0, 6.6, 3.15, 7.0), (1.0, 2.4, 3.0, 4.6)
)
WORLD = mapped(ROOMS)
NEAR, FAR = shapely.box(3.0, 0.4, 3.1, 1.4), shapely.box(3.0, 5.6, 3.1, 6.6)
START, GOAL = (1.0, 1.0, 0.0), (5.0, 1.5)


def places_in(message):
    return [shapely.Point(float(x), float(y)) for x, y in re.findall(r"near \((.+?), (.+?)\)", message)]


def test_it_takes_the_other_door():
    trip = round_robot(WORLD, ROOMS | NEAR, START, GOAL).finish()
    assert trip.phase == "arrived" and not trip.touched and trip.track[1].max() > 5.6


def test_it_waits_for_a_door_that_opens_again():
    run = round_robot(mapped(ROOMS | FAR), ROOMS | FAR | NEAR, START, GOAL)
    assert not run.until(lambda: run.navigator.phase == "failed", patience=45.0)
    run.scene = Scene(ROOMS | FAR)
    assert run.until(lambda: run.navigator.phase == "driving", patience=2.5)
    assert run.finish().phase == "arrived"


def test_it_goes_back_to_look_at_a_door_that_is_out_of_view():
    run = round_robot(WORLD, ROOMS | NEAR | FAR, START, GOAL)
    assert run.until(lambda: run.pose[1] > 3.9)
    run.scene = Scene(ROOMS | FAR)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


def test_between_two_shut_doors_it_gives_up_says_why_and_takes_the_next_goal():
    run = round_robot(WORLD, ROOMS | NEAR | FAR, START, GOAL, told={"mission.retry_time": 6.0})
    trip = run.finish()
    assert trip.phase == "failed" and "the map lacks" in trip.message and "wide" not in trip.message
    assert (NEAR | FAR).distance(places_in(trip.message)[0]) < 0.3
    run.navigator.set_goal((0.8, 6.0))
    assert run.finish().phase == "arrived"


@pytest.mark.parametrize(("width", "words"), [(0.3, "a gap of 0.3"), (0.0, "no opening")])
def test_a_refusal_tells_a_narrow_gap_of_the_map_from_none(width, words):
    narrowed = ROOMS | FAR | shapely.box(3.0, 0.4 + width, 3.1, 1.4)
    plan = Planner(Settings().updated({"robot.radius": 0.22})).plan(mapped(narrowed), Query(START[:2], GOAL))
    assert plan.status == "no_path" and words in plan.message
    assert [each.distance(shapely.Point(3.05, 0.55)) < 0.1 for each in places_in(plan.message)] == [
        True
    ] * bool(width)


@pytest.mark.parametrize("opens", [True, False])
def test_it_waits_a_while_before_a_long_detour(opens):
    run = round_robot(WORLD, ROOMS, START, GOAL, told={"mission.retry_time": 4.0})
    assert run.until(lambda: run.pose[0] > 1.3)
    run.scene = Scene(ROOMS | NEAR)
    assert run.until(lambda: "longer" in run.navigator.message, patience=3.0)
    assert not run.until(lambda: run.navigator.phase != "waiting", patience=6.0)
    run.scene = Scene(ROOMS) if opens else run.scene
    trip = run.finish()
    assert trip.phase == "arrived" and (trip.track[1].max() < 2.0) == opens


def test_it_turns_round_to_look_at_a_door_beside_it():
    run = round_robot(
        mapped(ROOMS | FAR),
        ROOMS | FAR | NEAR,
        (1.2, 0.9, 0.0),
        (2.3, 0.9, 3.0),
        truth={"lidar.field_of_view": 3.2},
    )
    assert run.finish().phase == "arrived"
    run.navigator.set_goal(GOAL)
    assert not run.until(lambda: run.navigator.phase != "waiting", patience=3.0)
    run.scene = Scene(ROOMS | FAR)
    trip = run.finish()
    assert trip.phase == "arrived" and not trip.touched


def test_while_nothing_changes_it_searches_ever_more_rarely():
    run = round_robot(mapped(ROOMS | FAR), ROOMS | FAR, START, GOAL)
    assert run.until(lambda: run.navigator.phase == "driving" and run.now > 0.5)
    run.scene = Scene(ROOMS | FAR | NEAR)
    assert run.until(lambda: run.navigator.phase == "failed", patience=90.0)
    assert run.now > 60 and 5 < run.navigator._loop.mission.counts.replans < 25
