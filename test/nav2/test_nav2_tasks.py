"""What Nav2's actions do to a robot, without ROS."""

import math

import numpy as np
import pytest
from support.rooms import GOAL, PILLAR, START, WALL, distance_to, room
from support.tasking import ROBOTS, Robot, goals, planner_for, polyline

from mcmp_ros import InvalidInput, Status, World
from mcmp_ros.nav2 import codes
from mcmp_ros.nav2.keepout import with_keepout
from mcmp_ros.nav2.lifecycle import AFTER_COMMAND, AFTER_TRANSITION, Lifecycle, Stage
from mcmp_ros.nav2.paths import judge_path, plan_path
from mcmp_ros.nav2.runner import PREEMPTED
from mcmp_ros.nav2.speed_limits import SpeedMask
from mcmp_ros.nav2.tasks import Manoeuvre, Navigation, Waypoints
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.surfaces import surfaces_of

CANCELLED = Plan(Status.CANCELLED, "Cancelled.")
CORRIDOR = (0.0, 0.0, 6.0, 1.8), (0.0, 2.25, 6.0, 4.0)
IN_CORRIDOR = (1.0, 2.025), (5.0, 2.025)


def off_path(track, path):
    return np.linalg.norm(np.array(track)[:, None, :2] - path[:, :2], axis=2).min(axis=1).max()


@pytest.mark.parametrize("kind", ROBOTS)
def test_a_given_path_is_kept_to_where_a_shorter_one_exists(kind):
    robot, path = Robot(robot=kind), polyline((1.04, 2.03), (1.6, 3.0), (2.6, 3.0), (2.6, 2.0), yaw=1.0)
    robot.follow(path)
    assert robot.finish().status == "ok" and len(robot.plans) == 1
    assert off_path(robot.track, path) < 0.08 and robot.nearest((2.6, 3.0)) < 0.08
    assert robot.pose == pytest.approx(path[-1], abs=0.06)


def test_a_path_that_is_too_risky_is_refused_and_nothing_moves():
    robot = Robot(PILLAR)
    task = robot.follow(polyline(START, (2.0, 2.46), (4.0, 2.46)))  # 1 cm clear of the pillar
    outcome = robot.finish()
    assert outcome.status == "too_risky" and "does not certify" in outcome.message
    assert max(robot.speeds) == 0 and not task.has_driven and codes.PATH_REFUSED.of(outcome.status) == 103


def test_a_path_far_from_the_robot_is_refused():
    robot = Robot()
    robot.follow(polyline((3.0, 1.0), (4.0, 1.0)))
    assert "2.24 m from the path" in robot.finish().message and max(robot.speeds) == 0


def test_a_loop_is_driven_once_even_if_the_robot_is_stopped_on_its_way_back():
    robot, path = Robot(), polyline(START, (2.5, 2.0), START, yaw=math.pi)
    robot.follow(path)
    while not (robot.nearest((2.5, 2.0)) < 0.1 and robot.pose[0] < 2.0):
        robot.run(0.1)
    robot.mission.interrupt("A fault.", robot.now)
    since = len(robot.track)
    assert robot.run(0.2).runner.valid_route
    assert robot.finish().status == "ok" and math.dist(robot.pose[:2], START) < 0.05
    assert np.array(robot.track)[since:, 0].max() < 2.0


def test_a_path_that_becomes_blocked_stops_the_robot_and_fails_soon():
    robot = Robot()
    task = robot.follow(polyline(START, GOAL))
    robot.run(1.0).show(PILLAR)
    assert robot.run(0.2).runner.valid_route is None
    outcome = robot.finish()
    assert robot.now < 10 and distance_to(PILLAR, np.array(robot.track)[:, :2]) > 0.5
    assert task.has_driven and codes.PATH_BLOCKED.of(outcome.status) == 106


def test_the_replans_of_a_tree_share_one_alpha_and_do_not_stop_the_robot():
    robot, spent = Robot(*CORRIDOR, pose=(*IN_CORRIDOR[0], 0.0), alpha=0.1), []
    while robot.pose[0] < 4.0:
        robot.follow(polyline(tuple(robot.pose[:2]), IN_CORRIDOR[1]))
        spent.append(robot.run(1.0).mission.spent)
    assert robot.finish().status == "ok" and robot.outcomes[:-1] == [PREEMPTED] * (len(spent) - 1)
    assert len(robot.plans) > 4 and robot.mission.counts.stops == 0 and min(robot.speeds[15:60]) > 0.35
    assert np.all(np.diff(spent) > 0) and robot.mission.spent == robot.mission.risk_total <= 0.1
    robot.follow(polyline(IN_CORRIDOR[1], (5.5, 2.025)))
    assert robot.mission.spent == 0


def test_a_retry_and_its_recovery_keep_the_alpha_but_another_trip_does_not():
    robot, path = Robot(*CORRIDOR, pose=(*IN_CORRIDOR[0], 0.0), alpha=0.1), polyline(*IN_CORRIDOR)
    robot.follow(path)
    robot.run(3.0).runner.stop(CANCELLED, robot.now)
    spent, x = robot.run(2.0).mission.spent, robot.pose[0]
    assert spent > 0 and robot.runner.budget(path[-1, :2], robot.now) == 0.1 - spent
    robot.start(Manoeuvre(robot.mission, robot.now, 0.0, back=0.3, speed=0.15))
    since = len(robot.speeds)
    assert robot.finish().status == "ok" and robot.pose[0] == pytest.approx(x - 0.3, abs=0.02)
    assert max(robot.speeds[since:]) <= 0.15
    robot.follow(path)
    assert robot.mission.spent > spent
    robot.runner.stop(CANCELLED, robot.now)
    robot.follow(path[:50])
    assert robot.mission.spent == 0


def test_the_same_path_again_keeps_the_plan():
    robot, path = Robot(), polyline(START, (3.0, 2.0))
    robot.follow(path)
    robot.run(1.0).follow(path[3:])
    assert robot.runner.valid_route.given is path
    assert robot.finish().status == "ok" and len(robot.plans) == 1


def test_a_spin_is_certified_and_may_go_all_the_way_round():
    robot = Robot()
    robot.start(Manoeuvre(robot.mission, robot.now, 0.0, turn=-7.0))
    assert robot.finish().status == "ok" and robot.pose == pytest.approx([*START, -7.0], abs=0.03)
    robot.start(Manoeuvre(robot.mission, robot.now, 0.5, turn=3.0))
    assert codes.SPIN.of(robot.finish().status) == 701
    cramped = Robot(*CORRIDOR, pose=(*IN_CORRIDOR[0], 0.0))
    cramped.start(Manoeuvre(cramped.mission, cramped.now, 0.0, turn=1.57))
    assert codes.SPIN.of(cramped.finish().status) == 703 and cramped.pose[2] == 0


def test_poses_on_the_way_are_passed_in_motion_within_one_alpha():
    robot = Robot()
    robot.start(Navigation(goals((2.5, 2.8, 3.0), (4.0, 2.8, 3.0), (5.0, 1.5, -1.0))))
    assert robot.run(1.0).runner.progress.distance == pytest.approx(4.5, abs=0.3)
    assert robot.finish().status == "ok" and robot.pose == pytest.approx([5.0, 1.5, -1.0], abs=0.05)
    assert max(robot.nearest((2.5, 2.8)), robot.nearest((4.0, 2.8))) < 0.4
    assert min(robot.speeds[25:80]) > 0.2 and robot.mission.spent == robot.mission.risk_total


def test_waypoints_loop_and_those_that_cannot_be_reached_are_listed():
    robot = Robot(PILLAR, robot="disc")
    task = robot.start(Waypoints(goals((2.0, 2.0), (3.0, 2.0), (2.0, 2.6)), 1, 1, 1.0, False))
    assert robot.finish().status == "ok" and robot.nearest((2.0, 2.0)) < 0.03
    assert [(index, why.status) for index, why in task.missed] == [(1, "goal_occupied")] * 2
    assert math.dist(robot.pose[:2], (2.0, 2.6)) < 0.03 and robot.mission.spent == robot.mission.risk_total
    robot.start(Waypoints(goals((3.0, 2.0), (1.0, 1.0)), 0, 0, 0.0, True))
    assert "Waypoint 0 was missed" in robot.finish().message and robot.pose[1] > 2.5
    with pytest.raises(InvalidInput, match="goal_index"):
        Waypoints(goals(GOAL), 1, 0, 0.0, False)


@pytest.mark.parametrize("kind", ["unicycle", "disc"])
def test_a_speed_zone_is_entered_slowly_and_left_at_speed(kind):
    robot = Robot(robot=kind, pose=(0.5, 2.0, 0.0))
    robot.runner.speed_limits.masks = (SpeedMask(room((2.6, 0.0, 3.0, 4.0), value=70), 100.0, -1.0, True),)
    robot.start(Navigation(goals((5.5, 2.0))))
    assert robot.finish().status == "ok"
    x, speeds = np.array(robot.track)[:, 0], np.array(robot.speeds)
    assert 0.1 < speeds[(x > 2.6) & (x < 3.0)].max() < 0.16 and speeds[x > 3.0].max() > 0.45


def test_a_requested_limit_holds_within_two_seconds():
    robot = Robot()
    robot.start(Navigation(goals(GOAL)))
    assert robot.run(2.0).speeds[-1] > 0.45
    robot.runner.speed_limits.requested = (0.2, False)
    assert 0.1 < max(robot.run(4.0).speeds[-20:]) <= 0.2
    robot.runner.speed_limits.requested = (0.0, False)
    assert robot.run(4.0).speeds[-1] > 0.45


def test_a_keepout_zone_blocks_the_body_and_is_not_seen_by_the_lidar():
    world, cells = World.from_grid(room(PILLAR)), np.zeros((10, 10), np.int8)
    cells[2, 3], cells[5, 5] = 100, 99
    kept = with_keepout(world, [Grid(cells, 0.12, (0.5, 0.5, 0.0)), room((5.0, 1.0, 5.5, 1.5))])
    rows, columns = np.nonzero((kept.blocked > world.blocked)[:, :60])
    assert (set(rows), set(columns)) == ({14, 15, 16, 17}, {17, 18, 19})
    assert (kept.blocked > world.blocked)[:, 60:].sum() == 100 and kept.collides(
        [(4.5, 1.2), (5.9, 1.2)], 0.1
    )
    assert surfaces_of(kept) is surfaces_of(world)


def test_keepout_stays_unseen_when_the_cells_under_the_robot_are_freed():
    world = World.from_grid(room((1.0, 1.0, 1.2, 1.2), value=-1))
    freed = with_keepout(world, [room(WALL)]).with_free_disc((1.1, 1.1), 0.2)
    assert not freed.contains([(1.1, 1.1)])[0] and surfaces_of(freed) is surfaces_of(world)


def test_a_planned_path_goes_through_its_poses_and_can_be_followed():
    robot, query = Robot(PILLAR), MissionQuery(START, (*GOAL, 0.5), heading=0.0)
    plan = plan_path(robot.planner, robot.world, query, goals((3.0, 3.0)), 0.01, lambda: False)
    assert plan.certificate.upper_bound <= 0.0075
    robot.follow(plan.trajectory.states)
    assert robot.finish().status == "ok" and robot.nearest((3.0, 3.0)) < 0.05
    assert robot.now < 1.2 * plan.trajectory.steps * 0.1 + 1.0
    refused = plan_path(robot.planner, robot.world, query, goals((3.0, 2.0)), 0.01, lambda: False)
    assert codes.THROUGH_POSES.of(refused.status) == 306 and "pose 0" in refused.message


def test_a_path_is_judged_from_where_the_robot_is():
    world, path = World.from_grid(room(PILLAR)), polyline(START, GOAL)
    verdicts = [
        judge_path(planner_for("unicycle"), world, path, robot, 0.01, lambda: False).status
        for robot in (None, np.array([2.0, 2.1]), np.array([4.0, 3.5]))
    ]
    assert verdicts == ["too_risky", "too_risky", "ok"]


def test_the_lifecycle_takes_each_call_twice_and_none_after_a_shutdown():
    lifecycle = Lifecycle(autostart=False)
    assert not lifecycle.is_active and not lifecycle.enter(AFTER_TRANSITION.get(99))
    assert all(lifecycle.enter(AFTER_TRANSITION[each]) for each in (1, 1, 3, 3)) and lifecycle.is_active
    assert lifecycle.enter(AFTER_COMMAND[1]) and lifecycle.stage is Stage.INACTIVE
    assert lifecycle.enter(AFTER_COMMAND[4]) and not lifecycle.enter(AFTER_COMMAND[0])


@pytest.mark.parametrize("kind", ROBOTS)
def test_a_path_that_goes_nowhere_ends_at_its_yaw(kind):
    robot = Robot(robot=kind)
    for poses in ([[*START, 0.0]], [[*START, 0.0], [*START, 0.0], [*START, 0.4]], [[1.0, 2.3, 0.0]]):
        robot.follow(np.array(poses))
        assert robot.finish().status == "ok" and robot.pose == pytest.approx(poses[-1], abs=0.06)
