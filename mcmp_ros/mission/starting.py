"""Setting off from rest: when to search, and what to do when there is no plan."""

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.replanning import MAY_PASS, Purpose, Search, query_from
from mcmp_ros.mission.states import Event
from mcmp_ros.planning.query import Plan
from mcmp_ros.world.world import World

GRACE = 1.0  # s that a new goal waits for a map or odometry that may be on its way
NO_MAP = "No map has arrived. Publish a nav_msgs/OccupancyGrid on `map`."
_AVERAGING = 1.0  # s after a stop within which the robot's place may still become surer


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
            end = context.stop if trip.has_had_plan else context.give_up
            end(error.status, str(error))
        return
    belief = robot.start_filter.belief(estimate)
    context.search(
        world, query_from(estimate, trip.goal.position, belief, context.settings.robot), Purpose.START
    )


def take_result(context: Context, search: Search, plan: Plan, world: World) -> None:
    """Set off on `plan`, or else turn to make room, wait or give up."""
    if plan.status is Status.OK:
        _set_off(context, search, plan, world)
    elif not (plan.status in MAY_PASS and _turn_to_make_room(context, world)):
        was_unsure = search.start_time < context.robot.rest_time + _AVERAGING
        may_pass = context.trip.has_had_plan or (was_unsure and plan.status in MAY_PASS)
        (context.stop if may_pass else context.give_up)(plan.status, plan.message)


def _set_off(context: Context, search: Search, plan: Plan, world: World) -> None:
    """A plan that no longer fits the robot or the map is searched for again."""
    moved = context.has_tracker and progress.has_left_start(context.robot.start_filter.estimate, search.query)
    if not moved and context.adopt(search, plan, world):
        context.machine.fire(Event.PLAN_FOUND)
    else:
        context.machine.fire(Event.NO_PLAN)


def _turn_to_make_room(context: Context, world: World) -> bool:
    """Start turning on the spot, if that makes room for a start that has none."""
    start_filter = context.robot.start_filter
    if not start_filter.estimate or context.trip.has_turned or not context.has_tracker:
        return False
    belief = start_filter.belief(start_filter.estimate)
    pose = context.model.roomier_pose(world, start_filter.estimate, belief)
    if pose is None or not context.schedule.adopt_turn(pose, belief, world, context.alpha, context.now):
        return False
    context.trip.has_turned = True
    context.machine.fire(Event.TURN_NEEDED)
    context.announce()
    return True
