"""Setting off from rest: when to search, and what to do when there is no plan."""

from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.replanning import Purpose, Search, query_from
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.states import Event
from mcmp_ros.mission.waiting import MAY_BE_THE_START, wait_or_give_up
from mcmp_ros.planning.query import Plan
from mcmp_ros.world.world import World

GRACE = 1.0  # s that a new goal waits for a map or odometry that may be on its way
NO_MAP = "No map has arrived. Publish a nav_msgs/OccupancyGrid on `map`."


def search_when_due(context: Context, world: World | None) -> None:
    trip, robot = context.trip, context.robot
    if not context.is_due(max(trip.search_time, robot.rest_time)):
        return
    try:
        if world is None:
            raise McmpError(NO_MAP, Status.NO_MAP)
        estimate = robot.estimate(context.now, since=robot.rest_time)
    except McmpError as error:
        if context.now > max(trip.start_time, robot.rest_time) + GRACE:
            waits = trip.is_patient or (world is not None and context.has_tracker)
            (context.stop if waits else context.give_up)(error.status, str(error))
        return
    if _resume_final_turn(context, estimate, world):
        return
    if not trip.has_had_plan:
        world = context.world = context.maps.stand_at(context.model.body_centre(estimate))
    query = query_from(
        estimate, trip.goal.position, robot.start_filter.belief(estimate), context.settings.robot
    )
    context.search(world, query, Purpose.START)


def take_result(context: Context, search: Search, plan: Plan, world: World) -> None:
    """Set off on `plan`, or else turn to make room, wait or give up."""
    if plan.status is Status.OK:
        _set_off(context, search, plan, world)
    elif not (plan.status in MAY_BE_THE_START and _turn_to_make_room(context, world)):
        wait_or_give_up(context, search, plan)


def _set_off(context: Context, search: Search, plan: Plan, world: World) -> None:
    """A plan that no longer fits the robot or the map is searched for again."""
    moved = context.has_tracker and progress.has_left_start(context.robot.start_filter.estimate, search.query)
    if not moved and context.adopt(search, plan, world):
        context.maps.set_off()
        context.machine.fire(Event.PLAN_FOUND)
        context.check_plan_is_current()
    else:
        context.machine.fire(Event.NO_PLAN)


def _resume_final_turn(context: Context, estimate: PoseEstimate, world: World) -> bool:
    """Only turn, if the robot was stopped at its goal and is still there."""
    trip, plan = context.trip, context.trip.unfinished
    if not plan or plan.goal is not trip.goal or estimate.velocity is not None:
        return False
    if progress.missed_goal(estimate, plan, context.model, context.settings, context.now):
        return False
    return _turn(context, trip.goal, estimate, world, "Turning on the spot, to the goal's yaw.")


def _turn_to_make_room(context: Context, world: World) -> bool:
    """Start turning on the spot, if that makes room for a start that has none."""
    trip, start_filter = context.trip, context.robot.start_filter
    estimate = start_filter.estimate
    if not estimate or trip.has_turned or not context.has_tracker:
        return False
    pose = context.model.roomier_pose(world, estimate, start_filter.belief(estimate))
    message = "Turning on the spot, to make room for setting off."
    trip.has_turned = pose is not None and _turn(context, pose, estimate, world, message)
    return trip.has_turned


def _turn(context: Context, goal: Goal, estimate: PoseEstimate, world: World, message: str) -> bool:
    centre, belief = context.model.body_centre(estimate), context.robot.start_filter.belief(estimate)
    if not context.schedule.adopt_turn(goal, centre, belief, world, context.alpha, context.now, message):
        return False
    context.machine.fire(Event.TURN_NEEDED)
    context.announce()
    return True
