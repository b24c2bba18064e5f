"""Setting off from rest: when to search, and what to do when there is no plan."""

import math
from dataclasses import replace

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.recovery.table import Action, Failure
from mcmp_ros.mission.refusals import (
    MAY_BE_THE_START,
    moves_clear_first,
    wait_or_give_up,
    waits_before_detour,
    would_be_refused_again,
)
from mcmp_ros.mission.replanning import Purpose, Search, query_from
from mcmp_ros.mission.risk_budget import AT_GOAL, Goal
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.mission.states import INACTIVE, Event
from mcmp_ros.mission.yielding import giving_way
from mcmp_ros.planning.query import Plan
from mcmp_ros.world.world import World

GRACE = 1.0  # s that a new goal waits for a map or odometry that may be on its way
NO_MAP = "No map has arrived. Publish a nav_msgs/OccupancyGrid on `map`."


def search_when_due(context: Context, world: World | None) -> None:
    trip, robot = context.trip, context.robot
    if not giving_way.may_search(context) or not context.is_due(
        max(trip.retries.search_time, robot.rest_time)
    ):
        return
    if (learnt := context.proposed) is not None:
        try:
            context.use(learnt)
        except InvalidInput as error:
            context.fail(
                Failure.MODEL_UNUSABLE, Status.TOO_RISKY, f"{error} The robot has measured {learnt}."
            )
        if context.state in INACTIVE or not context.is_due(robot.rest_time):
            return
    try:
        if world is None:
            raise McmpError(NO_MAP, Status.NO_MAP)
        estimate = robot.estimate(context.now, since=robot.rest_time)
    except McmpError as error:
        if context.now > max(trip.start_time, robot.rest_time) + GRACE:
            waits = trip.is_patient or (world is not None and context.has_tracker)
            context.fail(Failure.INPUT_LATE if waits else Failure.INPUT_MISSING, error.status, str(error))
        return
    if would_be_refused_again(context, world, estimate):
        return
    goal = trip.target
    if _is_back_at_goal(context, estimate) or math.dist(estimate.position, goal.position) < AT_GOAL:
        goal = replace(goal, position=estimate.position)
    if not trip.has_had_plan:
        world = context.world = context.maps.stand_at(estimate.position, estimate.heading)
    query = query_from(estimate, goal, robot.start_filter.belief(estimate), context.model)
    context.search(world, query, Purpose.ESCAPE if trip.retries.action is Action.ESCAPE else Purpose.START)


def take_result(context: Context, search: Search, plan: Plan, world: World) -> None:
    """Set off on `plan`, or else wait or give up."""
    if plan.status is Status.OK and search.purpose is Purpose.ESCAPE:
        if not search.goal.is_reached_by(trajectory := plan.require()[0]):
            search.goal = Goal(trajectory.positions[-1], trajectory.yaw_at(-1))
        _set_off(context, search, plan, world)
    elif search.goal is context.trip.look_round and plan.status is not Status.OK:
        context.trip.look_round = None
        context.machine.fire(Event.NO_PLAN)
    elif plan.status is Status.OK:
        if not (
            moves_clear_first(context, search, plan)
            or waits_before_detour(context, search, plan)
            or giving_way.holds_back(context, plan.require()[0])
        ):
            _set_off(context, search, plan, world)
    elif (
        search.is_fenced and plan.status in MAY_BE_THE_START
    ) or search.goal is context.trip.yielding.lay_by:
        context.maps.expire_returns(context.trip.start_time)
        giving_way.wait_for_the_way(context)
    else:
        wait_or_give_up(context, search, plan)


def _set_off(context: Context, search: Search, plan: Plan, world: World) -> None:
    """A plan that no longer fits the robot or the map is searched for again."""
    estimate = context.robot.start_filter.estimate
    moved = context.has_tracker and progress.has_left_start(estimate, search.query)
    if not (moved or context.robot.localiser_fault) and context.adopt(search, plan, world):
        context.maps.set_off()
        context.machine.fire(Event.PLAN_FOUND)
        context.check_plan_is_current()
    else:
        context.machine.fire(Event.NO_PLAN)


def _is_back_at_goal(context: Context, estimate: PoseEstimate) -> bool:
    """Whether the robot was stopped at its goal and is still there, so that it need only turn."""
    trip, plan = context.trip, context.trip.unfinished
    if not plan or plan.goal is not trip.goal or estimate.velocity is not None:
        return False
    short = math.dist(estimate.position, plan.trajectory.positions[-1])
    if estimate.is_matched and short > context.settings.lidar.goal_radius / 3:
        return False
    return not progress.missed_goal(estimate, plan, context.settings, context.now)
