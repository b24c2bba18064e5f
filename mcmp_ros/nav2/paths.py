"""Paths for a client to look at, or to send back: planning them, and judging them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission.replanning import Plans, Purpose, risk_levels
from mcmp_ros.mission.risk_budget import LOWEST_RISK, Goal
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.planning.route import Route, rest_of
from mcmp_ros.planning.route_planner import RouteQuery
from mcmp_ros.world.world import World


def plan_path(
    planner: Plans, world: World, query: MissionQuery, via: Sequence[Goal], budget: float,
    cancelled: Callable[[], bool],
) -> Plan:  # fmt: skip
    """By way of `via`. Like a mission's plan it leaves `mission.reserve` of `budget` unless it must not."""
    settings = planner.model(world.dimension).settings
    levels = risk_levels(max(budget, LOWEST_RISK), budget, settings.mission.reserve, Purpose.START, False)
    for level in levels:
        each = replace(query, alpha=level, error_share=1 / len(levels))
        plan = _through(planner, world, each, via, cancelled) if via else planner.plan(world, each, cancelled)
        if plan.status is not Status.TOO_RISKY:
            break
    return plan


def _through(
    planner: Plans,
    world: World,
    query: MissionQuery,
    via: Sequence[Goal],
    cancelled: Callable[[], bool],
) -> Plan:
    """The legs only give the route. The certificate is for all of it, driven in one go."""
    assert query.alpha
    leg, parts = replace(query, alpha=query.alpha / (len(via) + 1)), []
    for index, goal in enumerate([*(each.position for each in via), query.goal]):
        plan = planner.plan(world, replace(leg, goal=goal), cancelled)
        if plan.status is Status.TOO_RISKY:  # This leg may need more than its share.
            plan = planner.plan(world, replace(leg, goal=goal, alpha=query.alpha), cancelled)
        if plan.trajectory is None:
            return replace(plan, message=f"On the way to pose {index}: {plan.message}")
        parts.append(plan.trajectory.states)
        *place, yaw = parts[-1][-1].tolist()
        leg = replace(leg, start=place, heading=yaw, belief=None, coverage=None)
    route = Route(np.vstack(parts), planner.model(2).spec.kinematics)
    return replace(planner.plan(world, RouteQuery.of(query, route), cancelled), message="")


def judge_path(
    planner: Plans, world: World, poses: Floats, robot: Floats | None, budget: float,
    cancelled: Callable[[], bool],
) -> Plan:  # fmt: skip
    """The plan for `poses`, from the one that is nearest to the `robot`. Raises InvalidInput."""
    route = Route(poses, planner.model(2).spec.kinematics)
    if robot is not None:
        route.advance(robot, None)
    start = route.ahead[0] if robot is None else rest_of(route.ahead, robot, None, np.inf)[0]
    query = MissionQuery(start[:2], poses[-1], heading=float(start[2]), alpha=max(budget, LOWEST_RISK))
    return planner.plan(world, RouteQuery.of(query, route), cancelled)
