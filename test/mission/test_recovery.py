"""Waiting for what may pass, moved goals, and the risk that is spent and imposed meanwhile."""

import math

import numpy as np
import pytest
from support import disturbances
from support.disturbances import SLALOM, cell_at
from support.rooms import GOAL, PILLAR, START, WALL, room
from test_mission import DT, Trip
from test_navigator import Base

from benchmarks.fleet.draws import Options
from benchmarks.fleet.scene import draw_scene
from benchmarks.fleet.shift import Driver
from mcmp_ros import Status, World
from mcmp_ros.mission.map_memory import MapMemory
from mcmp_ros.mission.replanning import Purpose, risk_levels
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.updates import Phase
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.settings import Settings
from mcmp_ros.world.returns import Returns


def show(base, *boxes):
    base.navigator.set_world(World.from_grid(room(*boxes)))
    return base


def heading_for(goal, *boxes, yaw=None, **options):
    base = Base(*boxes, **options)
    base.navigator.set_goal(goal, yaw)
    return base


@pytest.mark.parametrize("model", ["omnidirectional", "unicycle"])
@pytest.mark.parametrize("kind", ["Flicker", "FalseCell", "Crossing", "LostOdometry", "Leader"])
def test_a_disturbed_trip_that_nothing_touched_arrives_within_alpha(kind, model):
    trouble = getattr(disturbances, kind)
    for trip in disturbances.trips(trouble, model, 2):
        assert (trip.arrived or trip.touched) and 0 < trip.spent <= trouble.alpha


def test_a_false_cell_under_the_body_is_imposed_and_waited_out():
    steady, base = heading_for(GOAL, *SLALOM), heading_for(GOAL, *SLALOM).run(5.0)
    navigator, spent = base.navigator, base.navigator.risk_spent
    show(base, *SLALOM, cell_at(base.pose[:2])).run(2.0)
    assert (navigator.phase, navigator.status, base.twist) == ("waiting", "start_occupied", (0, 0, 0))
    assert navigator.risk_imposed > 0.9 and spent <= navigator.risk_spent < 1.1 * spent
    assert show(base, *SLALOM).finish() == steady.finish() == "arrived"
    assert steady.navigator.risk_imposed == 0 and navigator.risk_spent <= 0.01


def test_what_walks_into_a_waiting_robot_is_imposed():
    base = heading_for(GOAL).run(1.0)
    assert show(base, WALL).run(2.0).navigator.phase == "waiting" and base.navigator.risk_imposed < 1e-6
    assert show(base, WALL, cell_at(base.pose[:2])).run(0.1).navigator.risk_imposed > 0.9


def test_a_stop_at_a_corner_leaves_the_chosen_risk_spent():
    """The change is beside the way to rest and adds nothing to it, so the corner's risk is all chosen."""
    probe = heading_for(GOAL, *SLALOM).run(0.1)
    riskiest = int(probe.navigator.plan.certificate.risk_by_step[:40].argmax())
    base = heading_for(GOAL, *SLALOM).run(riskiest * DT)
    chosen = probe.run(riskiest * DT + DT).navigator.risk_spent
    before, ahead = base.navigator.risk_spent, cell_at(probe.run(0.7).pose[:2])
    assert show(base, *SLALOM, ahead).run(0.1).navigator.phase == "waiting"
    assert base.navigator.risk_spent >= chosen > before and base.navigator.risk_imposed < chosen - before


def test_a_false_cell_on_the_first_map_is_waited_out_and_a_wall_is_not():
    base = heading_for(GOAL, cell_at((1.06, 2.06))).run(4.0)
    assert (base.navigator.phase, base.navigator.status) == ("waiting", "start_occupied")
    assert show(base).finish() == "arrived"
    walled = heading_for(GOAL, (0.7, 0.0, 1.3, 4.0)).run(1.5).navigator
    assert (walled.phase, walled.status) == ("failed", "start_occupied")


def test_a_door_that_has_just_closed_is_waited_for():
    base = show(Base().run(1.0), WALL)
    base.navigator.set_goal(GOAL)
    assert (base.run(12.0).navigator.phase, base.navigator.status) == ("waiting", "no_path")
    assert show(base).finish() == "arrived"


def test_a_goal_waits_for_the_first_pose():
    base = heading_for((2.0, 2.0)).run(3.0, sensing=False)
    assert (base.navigator.phase, base.navigator.status) == ("waiting", "no_state")
    assert base.finish() == "arrived"


def test_the_turn_to_the_goals_yaw_goes_on_after_a_stop():
    base = heading_for((1.5, 2.0), yaw=3.0).run(0.5)
    assert base.run(1.0, sensing=False).navigator.phase == "waiting" and 0 < base.pose[2] < 2
    assert base.finish() == "arrived" and base.pose == pytest.approx([1.5, 2.0, 3.0], abs=0.05)


def test_unknown_cells_under_the_body_stay_free_on_later_maps():
    def first_map(*boxes):
        grid = room(*boxes)
        grid.cells[37:43, 17:23] = -1
        return World.from_grid(grid)

    base = heading_for(GOAL)
    base.navigator.set_world(first_map())
    base.run(0.2).navigator.set_world(first_map((5.0, 3.5, 5.2, 3.7)))
    assert base.run(0.1).navigator.phase == "driving" and base.finish() == "arrived"
    assert base.navigator.risk_imposed == 0


def test_stop_after_stop_neither_drains_the_budget_nor_renews_it():
    trip, spent = Trip(*SLALOM), [0.0]
    while trip.mission.active and trip.now < 60:
        trip.run(1.0).mission.interrupt("Stop.", trip.now)
        spent.append(trip.mission.spent)
    assert trip.updates[-1].phase is Phase.ARRIVED and trip.mission.counts.stops > 8
    assert spent == sorted(spent) and 0 < spent[-1] < 0.0075


def test_a_restart_does_not_charge_again_for_where_the_robot_stands():
    trip = Trip(WALL, changes={"alpha": 0.1})
    trip.go((2.9 - 0.255, 2.0))
    assert trip.finish().phase is Phase.ARRIVED
    trip.run(3.0).mission.move_goal(Goal(np.array(START)), trip.now)
    moved = trip.run(DT).updates[-1].plan.certificate
    trip.mission.abort(Status.CANCELLED, "", trip.now)
    trip.position, trip.commands = np.array([2.9 - 0.255, 2.0]), []
    trip.run(3.0).go(START)
    assert moved.upper_bound < 0.5 * trip.run(DT).updates[-1].plan.certificate.collision_probability


def test_an_open_ended_trip_keeps_a_budget_however_many_plans_spend_theirs():
    budget = 1.0
    for _ in range(1000):
        budget -= risk_levels(budget, 1.0, 0.25, Purpose.REPLACE, True)[0]
    assert budget > 1e-3 and risk_levels(budget, 1.0, 0.25, Purpose.REPLACE, True)[-1] == budget


def test_a_moved_goal_keeps_its_budget_and_a_new_one_adds_to_the_total():
    base = heading_for((3.0, 1.0), *SLALOM)
    navigator = base.navigator
    assert base.finish() == "arrived"
    first = navigator.risk_spent
    navigator.move_goal(GOAL)
    assert base.finish() == "arrived" and 0.005 < first < navigator.risk_spent == navigator.risk_total <= 0.01
    first = navigator.risk_spent
    navigator.set_goal(START)
    assert navigator.risk_spent == 0 and base.finish() == "arrived"
    assert navigator.risk_total == pytest.approx(first + navigator.risk_spent) and navigator.risk_total > 0.01


def test_a_goal_that_moves_into_an_obstacle_stops_nothing_and_after_a_cancel_starts_nothing():
    base = heading_for((2.0, 3.5), PILLAR).run(0.5)
    base.navigator.move_goal((3.0, 2.0))
    assert any(base.run(0.5).twist)
    base.navigator.cancel()
    base.navigator.move_goal(GOAL)
    assert base.run(1.0).twist == (0, 0, 0) and base.navigator.phase == "failed"


@pytest.mark.parametrize("method", ["begin", "move_goal"])
def test_a_stream_of_goals_does_not_starve_slow_searches(method):
    trip = Trip(delay=0.25)
    for count in range(25):
        getattr(trip.mission, method)(Goal(np.array([5.0, 2.0 + 0.05 * count])), trip.now)
        trip.run(0.2)
        assert count < 4 or trip.commands[-1].any()
    assert trip.plans >= 4 and trip.finish().phase is Phase.ARRIVED
    assert math.dist(trip.position, (5.0, 3.2)) < 1e-6


def test_only_cells_that_flicker_are_held_and_only_for_a_while():
    memory, wall, tip = MapMemory(robot_model(Settings(), 2)), SLALOM[0], disturbances.TIPS[0]

    def held(now, point, *boxes):
        return memory.update(World.from_grid(room(wall, *boxes)), now).contains(point)[0]

    assert held(0.0, (3.0, 2.0), tip, PILLAR) and not held(0.2, (3.0, 2.0)) and held(0.3, (2.1, 2.22))
    assert held(0.4, (3.0, 2.0), PILLAR) and held(0.6, (3.0, 2.0)) and held(3.5, (3.0, 2.0))
    assert not held(3.7, (3.0, 2.0)) and not held(3.8, (2.1, 2.22))


def test_without_a_tracker_a_goal_is_planned_on_the_map_as_it_is():
    trip = Trip(tracking=False)
    for boxes in ([WALL], [], [WALL], []):
        trip.show(*boxes)
        trip.run(DT)
    trip.go((5.0, 1.0))
    assert trip.run(DT).updates[-1].phase is Phase.DRIVING


def test_tips_that_flicker_in_turn_cost_one_replan():
    trip, step = Trip(*SLALOM, disturbances.TIPS[0]).run(0.2), 0
    while trip.mission.active and trip.now < 30:
        step += 1
        trip.show(*SLALOM, disturbances.TIPS[step % 2])
        trip.run(0.2)
    assert (trip.updates[-1].phase, trip.plans, trip.mission.counts.stops) == (Phase.ARRIVED, 2, 0)


@pytest.mark.parametrize("is_corrected", [True, False])
def test_a_correction_of_the_localiser_is_not_blamed_on_the_motors(is_corrected):
    base = heading_for(GOAL).run(1.0)
    while base.navigator.phase == "driving":
        if is_corrected:
            base.pose = base.pose + np.array([0.0, 0.08, 0.0])
        else:
            base.pose, base.twist = np.array([1.5, 2.0, 0.0]), (0, 0, 0)
        base.run(0.1)
    message = base.navigator.message
    assert ("localiser has corrected" in message, "check its motors" in message) == (
        is_corrected,
        not is_corrected,
    )


def test_a_refusal_names_the_budget_as_what_is_left_of_alpha():
    base = heading_for(GOAL, *SLALOM).run(4.0)
    navigator = show(base, *SLALOM, (3.8, 0.0, 4.0, 1.3)).run(3.0).navigator
    assert navigator.status == "too_risky"
    assert f"the {0.01 - navigator.risk_spent:.3g} that this trip has left of alpha 0.01" in navigator.message


def test_an_old_obstacle_stays_believed_once_the_robot_has_gone_to_look():
    memory = MapMemory(robot_model(Settings(), 2))
    old = Returns(np.array([[8.0, 0.0]]), np.zeros(1), np.zeros(1), np.full(1, 0.01))

    def believed_at(*places):
        for x in places:
            memory.see(old, np.array([x, 0.0]))
        return len(memory.believed().points)

    assert believed_at(0.0) == 1 and memory.expire_returns(5.0) and believed_at(0.1, 3.0) == 0
    assert believed_at(*np.linspace(3, 7.5, 50)) == 1 and believed_at(*np.linspace(7.5, 0, 50)) == 1
    assert memory.expire_returns(10.0) and believed_at(0.0) == 0


def test_a_robot_that_is_unsure_of_its_place_in_a_long_aisle_sets_off():
    """No shape of its path is safe enough at first, so the shaping does not settle."""
    options = Options(generated_only=True)
    assert Driver(draw_scene(3511712879, options), options).drive_next()[0].outcome == "arrived"
