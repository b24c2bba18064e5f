"""Goals that come in a stream."""

import itertools
import math

import pytest
from geometry_msgs.msg import PoseStamped
from support.rig import NEAR, pose
from support.rooms import room


@pytest.fixture
def updates(stack):
    publisher = stack.node.create_publisher(PoseStamped, "goal_update", 10)
    stack.until(lambda: publisher.get_subscription_count(), "the planner to subscribe")
    yield publisher
    stack.node.destroy_publisher(publisher)


def test_a_moved_goal_keeps_its_budget_and_a_new_one_adds_to_the_total(stack, updates):
    stack.drive((1.5, 2.0), room((0.5, 2.35, 3.0, 2.5)))
    first = stack.arrival()
    stack.certificates.clear()
    updates.publish(pose(math.nan, 2.0))
    stack.logged("Ignoring a goal_update")
    updates.publish(pose(1.8, 1.9))
    moved = stack.arrival()
    assert math.dist(stack.base.position, (1.8, 1.9)) < NEAR
    assert float(stack.certificates[0]["risk_spent"]) >= float(first["risk_spent"]) > 0
    fresh = stack.send((1.8, 1.0), status="ok")
    assert float(fresh["risk_spent"]) == float(fresh["risk_imposed"]) == 0
    assert float(fresh["risk_total"]) == pytest.approx(float(moved["risk_total"]))
    assert float(moved["risk_total"]) >= float(moved["risk_spent"])
    assert {"risk_imposed", "risk_total"} <= stack.planner_states[-1].keys()
    stack.cancel()
    updates.publish(pose(2.0, 2.0))
    stack.logged("after a cancel")


@pytest.mark.parametrize("topic", ["goal_pose", "goal_update"])
def test_a_stream_faster_than_the_search_does_not_starve_it(stack, updates, topic):
    (stack.folder / "slow").touch()
    publisher, numbers = updates if topic == "goal_update" else stack.goals, itertools.count()
    start = stack.base.position
    stack.goals.publish(pose(4.0, 2.0))
    timer = stack.node.create_timer(
        0.1, lambda: publisher.publish(pose(4.0, 1.5 + next(numbers) % 20 * 0.05))
    )
    try:
        stack.until(lambda: math.dist(stack.base.position, start) > 0.2, "the robot to get going")
    finally:
        timer.cancel()
    publisher.wait_for_all_acked()
    stack.settle()
