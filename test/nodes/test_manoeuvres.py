"""What planner and tracker do together before a start and after a stop: setting off, turning and braking."""

import math
import signal

import numpy as np
import pytest
from support.rig import LOCKSTEP, NEAR
from support.rooms import START, WALL, distance_to, room


@pytest.mark.parametrize("cause", ["sent a stop", "has been silent"])
def test_a_heavy_robot_is_braked_to_rest(make_rig, cause):
    rig = make_rig({"robot.speed": 0.7, "robot.max_acceleration": 0.9})
    rig.start("planner", "tracker").drive((19.0, 2.0), room(size=(20.0, 4.0)))
    rig.until(lambda: rig.base.twist.linear.x > 0.6, "speed")
    rig.cancel() if cause == "sent a stop" else rig.exit_status("planner", signal.SIGKILL)
    rig.stopped(cause)
    rig.stays_at_rest()
    last = np.trim_zeros([command.linear.x for command in rig.commands], "b")[-1]
    assert abs(last) < 0.3  # A plain stop would drop from 0.6 or more to zero.
    assert rig.base.position[0] < 12.0 and abs(rig.base.position[1] - 2.0) < NEAR


def test_a_robot_unsure_of_its_place_sets_off_within_its_limits(make_rig):
    limits = {"robot.max_speed": 0.6, "robot.max_acceleration": 0.55}
    rig, goal = (
        make_rig(limits | {"noise.initial": 0.04} | LOCKSTEP, robot=False).run_in_lockstep(),
        (2.0, 2.0),
    )
    rig.start("planner", "tracker").show(room())
    rig.send(goal, status="ok")
    rig.base.position = rig.base.position + np.array([0.0, 0.2])  # One deviation of its start.
    rig.arrival()
    assert math.dist(rig.base.position, goal) < NEAR and np.abs(rig.base.yaws).max() < 0.1
    assert {state["saturated_steps"] for state in rig.states} == {"0"}


def test_a_differential_drive_that_faces_a_wall_turns_before_it_leaves(make_rig):
    rig = make_rig({"robot.model": "unicycle"})
    rig.base.place(2.44, 2.0, 0.0)
    rig.start("planner", "tracker").show(room(WALL))
    rig.send((*START, math.pi), status="ok")
    rig.arrival()
    assert math.dist(rig.base.position, START) < NEAR
    first = next(each for each in rig.commands if abs(each.linear.x) + abs(each.angular.z) > 0.05)
    assert abs(first.linear.x) < 0.01 and distance_to(WALL, rig.base.track) > 0.4
