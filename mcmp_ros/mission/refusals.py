"""Whether a search that found no plan is worth repeating. A trip that has been under way always waits."""

import math
import re

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.map_memory import IN_SIGHT
from mcmp_ros.mission.recovery.table import Action, Failure
from mcmp_ros.mission.replanning import Purpose, Search
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.planning.pose.escapes import LONGEST
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route import Route
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.world.se2 import seen_from
from mcmp_ros.world.world import World

MAY_BE_THE_START = (Status.TOO_RISKY, Status.NO_PATH, Status.START_OCCUPIED)
_BLOCKED = (*MAY_BE_THE_START, Status.GOAL_OCCUPIED)
_LEVEL = re.compile(r"alpha = [\d.]*\d(e-\d+)?")
_LEAST_ROOM = 0.03  # m
_AVERAGING = 0.99  # s at rest within which the robot's place may still become surer
_NEAR = 4.0  # standard deviations of the start, beyond the robot's reach
_SAME_PLACE = 0.15  # m
_SPECKS = 0.1  # m of surface, which may come and go by noise
_DEAR = 0.5  # Of the budget.
_ANGLES = np.linspace(0, math.tau, 17)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


def wait_or_give_up(context: Context, search: Search, refusal: Plan) -> None:
    """Stop the robot. Give up at once only on a goal that has had no plan, for a cause that will stay."""
    trip, maps = context.trip, context.maps
    if _looks_for_a_way_out(context, search, refusal):
        return
    if search.purpose is Purpose.ESCAPE and trip.refusal:
        refusal, search.purpose = trip.refusal, Purpose.START
    trip.is_patient = trip.is_patient or (context.has_tracker and _map_may_clear(context, search, refusal))
    # A roadmap that took longer than planner.time_budget is finished meanwhile.
    trip.is_patient |= context.has_tracker and refusal.status is Status.TIMEOUT
    is_outdated, is_blocked = search.goal is not trip.target, refusal.status in _BLOCKED
    if is_blocked:
        is_outdated |= maps.expire_returns(trip.start_time)
        is_outdated = is_outdated or (search.purpose is Purpose.START and maps.doubt_the_map(True))
    if is_outdated:
        failure = Failure.REFUSAL_OUTDATED
    elif is_blocked and trip.retries.is_time_to_look(context.now) and _may_have_gone(context, refusal):
        failure, trip.look_round = Failure.WAY_STAYS_SHUT, _look_round(context, search)
    elif trip.is_patient or _start_may_improve(context, search, refusal):
        failure = Failure.REFUSAL_MAY_PASS
    else:
        failure = Failure.REFUSAL_STANDS
    trip.refused_since = min(trip.refused_since, search.start_time)
    trip.refused = search if failure is Failure.REFUSAL_MAY_PASS and is_blocked else None
    context.fail(
        failure, refusal.status, _in_the_users_numbers(refusal.message, search.budget, context.alpha)
    )


def moves_clear_first(context: Context, search: Search, plan: Plan) -> bool:
    """Rather than spend most of the budget on setting off, try once for a slow move that costs less."""
    trajectory, certificate = plan.require()
    risk = certificate.upper_bound - (certificate.sliver.risk if certificate.sliver else 0.0)
    if context.trip.refusal or search.goal.route or risk < _DEAR * search.budget or not trajectory.steps:
        return False
    riskiest = trajectory.positions[int(certificate.risk_by_step.argmax())]
    refusal = Plan(Status.TOO_RISKY, "To set off from here takes most of alpha.", blocked_at=riskiest)
    is_looking = _looks_for_a_way_out(context, search, refusal)
    context.trip.is_patient |= is_looking
    return is_looking


def would_be_refused_again(context: Context, world: World, estimate: PoseEstimate) -> bool:
    """While nothing that the sensors showed has gone, each pause between searches doubles the wait."""
    trip = context.trip
    if not (trip.refused and world.returns and context.has_tracker):
        return False
    last, retries = trip.refused, trip.retries
    is_same = (
        last.goal is trip.target
        and last.outline == context.schedule.recertifier.outline
        and last.budget >= context.alpha - context.schedule.spent
        and context.now - last.start_time < last.start_time - trip.refused_since
        and retries.action is Action.WAIT
        and retries.has_time(context.now)
        and not retries.is_time_to_look(context.now)
        and not context.maps.has_changed_since(last.start_time)
        and not progress.has_left_start(estimate, last.query)
    )
    if not (is_same and last.world.returns):
        return False
    then = last.world.returns.unmapped
    apart = KDTree(world.returns.points).query(then.points, distance_upper_bound=_SAME_PLACE)[0]
    return bool(2 * then.radii[np.isinf(apart)].sum() < _SPECKS)


def waits_before_detour(context: Context, search: Search, plan: Plan) -> bool:
    """A way that has just been shut may open. Before a long detour, wait half as long as that adds."""
    trip, running, patience = context.trip, context.schedule.plan, context.policy.retry_time
    if running and running.goal is search.goal:
        trip.cost_to_go = context.model.cost(running.trajectory.after(search.handover_step))
    if (
        search.goal is not trip.goal
        or not search.world.returns
        or search.world.has_unknown_space
        or trip.goal_has_moved
    ):
        return False
    longer = (context.model.cost(plan.require()[0]) - trip.cost_to_go) / context.model.limits.speed
    if not 0 < patience < longer / 2 or context.now >= trip.detour_time + min(longer / 2, 2 * patience):
        trip.detour_time = math.inf
        return False
    trip.detour_time = min(trip.detour_time, context.now)
    trip.retries.forget_stops()
    message = f"Something has shut the way, and the other takes {longer:.0f} s longer. Waiting a while first."
    context.fail(Failure.LONG_DETOUR, Status.NO_PATH, message)
    return True


def _in_the_users_numbers(message: str, budget: float, alpha: float) -> str:
    """The planner takes the share of the budget that it is given for alpha."""
    left = f"the {budget:.3g} that this trip has left of alpha {alpha:g}"
    return _LEVEL.sub(f"alpha = {alpha:.3g}" if f"{budget:.3g}" == f"{alpha:.3g}" else left, message)


def _may_have_gone(context: Context, refusal: Plan) -> bool:
    """Leave out what is out of sight. Tells if there was any, or if the way is shut by what may move."""
    maps, where = context.maps, refusal.blocked_at
    has_expired = maps.expire_returns(context.now - IN_SIGHT)
    return has_expired or (
        where is not None and maps.is_changing(context.now, where, 2 * context.settings.robot.planning_radius)
    )


def _look_round(context: Context, search: Search) -> Goal | None:
    """What is at hand stays believed, so the robot turns if that brings some of it into view."""
    believed, coverage, heading = context.maps.believed(), context.robot.coverage, search.query.heading
    if (
        not (believed and coverage and search.purpose is Purpose.START)
        or heading is None
        or context.trip.goal.route
    ):
        return None
    pose, unmapped = np.append(search.query.start, heading), believed.unmapped
    old = seen_from(pose, unmapped.points[unmapped.times < context.now - IN_SIGHT] @ [1, 1j])
    if not np.any(coverage.fullest.covers(np.abs(old) + 0j) > coverage.fullest.covers(old)):
        return None
    turn = Route(
        np.array([pose, pose + np.array([0.0, 0.0, math.tau])]), context.model.spec.kinematics, is_exact=True
    )
    return Goal(pose[:2], heading, turn)


def _looks_for_a_way_out(context: Context, search: Search, refusal: Plan) -> bool:
    if not (context.trip.retries.has_time(context.now) and _is_hemmed_in(context, search, refusal)):
        return False
    context.trip.refusal = refusal
    context.fail(Failure.HEMMED_IN, refusal.status, "The robot has too little room, and looks for a way out.")
    return True


def _is_hemmed_in(context: Context, search: Search, refusal: Plan) -> bool:
    """Whether the place where a base stands may be to blame."""
    model, query = context.model, search.query
    is_standing = search.purpose is Purpose.START and context.has_tracker and query.velocity is None
    if not (is_standing and isinstance(model, MobileBase) and refusal.status in MAY_BE_THE_START):
        return False
    start, near = np.asarray(query.start, float), _near_start(context, search) + _LEAST_ROOM
    if refusal.blocked_at is not None:
        away = math.dist(refusal.blocked_at, start)
        if away < model.inner_radius or away > LONGEST / 2 + near:
            return away < model.inner_radius
    return bool(search.world.clearance(start)[0] < near)


def _start_may_improve(context: Context, search: Search, refusal: Plan) -> bool:
    """Whether the start was in motion, or from a position that had not been averaged yet."""
    if refusal.status not in MAY_BE_THE_START:
        return False
    if search.world.returns and search.start_time < context.trip.start_time + _AVERAGING:
        return True  # The lidar's points and its own description settle too.
    if search.purpose is not Purpose.START or search.start_time < context.robot.rest_time + _AVERAGING:
        return True
    is_fresh = search.start_time < context.robot.start_filter.averaging_since + _AVERAGING
    is_cramped = search.world.clearance(search.query.start)[0] < _near_start(context, search)
    return context.has_tracker and is_fresh and is_cramped and refusal.status is not Status.NO_PATH


def _map_may_clear(context: Context, search: Search, refusal: Plan) -> bool:
    """Whether the map is changing where it matters, or has a speck at the robot that may be a false cell."""
    maps, status, start = context.maps, refusal.status, np.asarray(search.query.start, float)
    if status is Status.GOAL_OCCUPIED:
        return maps.is_changing(context.now, search.goal.position, context.settings.robot.planning_radius)
    if status not in MAY_BE_THE_START:
        return False
    if maps.is_changing(
        context.now,
        start if status is Status.START_OCCUPIED else None,
        context.settings.robot.planning_radius,
    ):
        return True
    near = _near_start(context, search)
    return status is not Status.NO_PATH and _has_speck(
        search.world, start, near, context.settings.robot.planning_radius
    )


def _near_start(context: Context, search: Search) -> float:
    assert search.query.belief
    variance = search.query.belief.covariance.diagonal()[: search.world.dimension].max()
    return context.settings.robot.planning_radius + _NEAR * math.sqrt(variance)


def _has_speck(world: World, point: Floats, near: float, size: float) -> bool:
    """Whether the nearest obstacle is `near`, and a circle of at most the radius `size` goes round it."""
    gaps, directions = world.surface_gaps(point, point, near)
    if world.dimension != 2 or gaps[0] >= near:
        return False
    nearest, cell = point + gaps[0] * directions[0], world.grid.resolution if world.grid else 0.0
    return any(
        not world.collides(nearest + radius * _CIRCLE, 0.0) for radius in {1.5 * cell, size / 2, size} - {0}
    )
