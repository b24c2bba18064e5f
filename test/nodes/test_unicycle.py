"""The nodes for a robot that is planned with its outline and its heading."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PolygonStamped
from shapely import MultiPoint, Polygon, affinity, box
from support.rig import LOCKSTEP, Rig, pose, positions
from support.rooms import START, room

from mcmp_ros.nodes.messages.plans import yaws_of

OUTLINE = [[0.2, 0.15], [-0.6, 0.15], [-0.6, -0.15], [0.2, -0.15]]
POSTS = (2.4, 0.0, 2.5, 1.7), (2.4, 2.3, 2.5, 4.0)  # The door is 0.6 m wide, and the robot 0.8 m long.
LATE_STEPS = 3
ROBOT = {
    "robot.model": "unicycle", "footprint": str(OUTLINE), "robot.speed": 0.6, "robot.max_speed": 1.0,
    "robot.max_acceleration": 2.0, "robot.max_turn_rate": 2.0, "robot.delay": 0.1 * LATE_STEPS,
    "noise.process": 2e-5, "noise.heading": 1e-4, "noise.measurement": 1e-5, "noise.initial": 1e-4,
    "planner.samples": 400, "mission.replan_period": 3.0,
}  # fmt: skip


def body_at(position, yaw):
    return affinity.translate(affinity.rotate(Polygon(OUTLINE), yaw, (0, 0), use_radians=True), *position)


def turn_between(first, second):
    return abs(math.remainder(first - second, math.tau))


@pytest.fixture(scope="module")
def _nodes(ros, tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("unicycle"), ROBOT | LOCKSTEP, robot=False).run_in_lockstep()
    rig.start("watched_planner", "watched_tracker")
    yield rig
    assert not rig.close()
    for node in rig.processes:
        assert "kernel" not in rig.log(node).partition("Ready.")[2], node


@pytest.fixture
def rig(_nodes):
    _nodes.late_steps = LATE_STEPS
    _nodes.reset()
    yield _nodes
    _nodes.cancel()
    _nodes.stopped()


def test_the_goals_yaw_can_be_left_open(make_rig):
    rig = make_rig(ROBOT | {"use_final_approach_orientation": True})
    rig.start("planner").show(room())
    goal = pose(START[0] + 1.0, START[1], 2.0)
    for path in (rig.ask(goal)[0], rig.stamped(rig.paths, rig.send(goal, status="ok"))):
        assert np.abs(yaws_of(path)).max() < 0.05


def test_a_long_robot_that_obeys_late_passes_a_door_lengthwise_and_ends_at_the_goals_yaw(rig):
    """Case 30, with the delay declared."""
    markers, outlines = rig.markers(), rig.record(PolygonStamped, "published_footprint")
    rig.move_to(1.3, 1.5, 1.5)
    rig.drive((3.6, 2.2, 2.0), room(*POSTS)).arrival()
    assert math.dist(rig.base.position, (3.6, 2.2)) < 0.05 and turn_between(rig.base.yaw, 2.0) < 0.05
    bodies = [body_at(*each) for each in zip(rig.base.track, rig.base.yaws, strict=False)]
    assert min(body.distance(box(*post)) for body in bodies for post in POSTS) > 0.01
    assert all(each["mission"] != "waiting" for each in rig.certificates)
    assert not any(command.linear.y for command in rig.commands) and "assumptions" not in rig.log("tracker")

    path = rig.paths[0]
    planned = [body_at(*each) for each in zip(positions(path), yaws_of(path), strict=True)]
    drawn = next(found for each in markers if (found := [m for m in each.markers if m.ns == "footprint"]))
    assert len(drawn) > 3
    for marker in drawn:
        shape = Polygon([(point.x, point.y) for point in marker.points])
        assert min(shape.hausdorff_distance(body) for body in planned) < 1e-6
    standing = MultiPoint([(point.x, point.y) for point in outlines[-1].polygon.points]).convex_hull
    assert standing.hausdorff_distance(bodies[-1]) < 0.02


def test_get_plan_starts_and_ends_at_the_yaws_given(rig):
    rig.show(room(*POSTS))
    for start, first in (((1.2, 2.5, 3.0), 3.0), (None, 0.0)):
        path, certificate = rig.ask((3.6, 2.0, -2.5), start)
        yaws = yaws_of(path)
        assert certificate["status"] == "ok" and np.abs(np.diff(yaws)).max() <= 0.2
        assert turn_between(yaws[0], first) < 1e-6 and turn_between(yaws[-1], -2.5) < 1e-6
    assert rig.ask((2.45, 2.0, 0.0))[1]["status"] == "ok"
    assert rig.ask((2.45, 2.0, math.pi / 2))[1]["status"] == "goal_occupied"


def test_unknown_cells_under_the_body_are_free_for_get_plan(rig):
    rig.show(room((0.5, 1.9, 1.1, 2.1), value=-1))
    assert rig.ask((2.0, 2.0), start=None)[1]["status"] == "ok"


def test_a_robot_deep_in_a_wall_is_told_how_to_get_out(rig):
    rig.show(room((0.0, 0.0, 0.75, 4.0)))
    rig.send((3.0, 2.0), status="start_occupied")
    rig.until(lambda: any("Move the robot" in each["message"] for each in rig.certificates), "advice")
    rig.stays_at_rest(3)


def test_a_goal_behind_is_turned_to(rig):
    rig.move_to(3.0, 2.0)
    rig.drive(pose(2.2, 2.0, math.pi)).arrival()
    assert math.dist(rig.base.position, (2.2, 2.0)) < 0.05 and turn_between(rig.base.yaw, math.pi) < 0.05
    assert min(command.linear.x for command in rig.commands) > -0.05
    assert max(abs(y - 2.0) for _, y in rig.base.track) < 0.3
