"""Changing plans in motion: for one that is needed, or for one that is clearly better."""

import math

from mcmp_ros.errors import Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.encounters import Encounter
from mcmp_ros.mission.recovery.table import Failure
from mcmp_ros.mission.refusals import wait_or_give_up, waits_before_detour
from mcmp_ros.mission.replanning import Purpose, Search
from mcmp_ros.mission.risk_check import HORIZON, RiskCheck, replan_threshold, stop_threshold
from mcmp_ros.mission.states import Event
from mcmp_ros.mission.yielding import passing
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.world.world import World


def reconsider(context: Context) -> None:
    """Judge the next seconds from what the tracker knows now, then look for a cheaper one."""
    schedule, plan, alpha = context.schedule, context.schedule.running, context.alpha
    is_tracking = context.robot.is_tracking
    handover = context.handover_step if is_tracking else schedule.step
    if (known := progress.known_state(context.robot.report, plan, context.model)) and known[0] >= plan.wait:
        step, belief = known
        threshold = replan_threshold(alpha - plan.spent_at(handover), alpha)
        last = min(plan.trajectory.steps, handover + math.ceil(HORIZON / plan.trajectory.dt))
        schedule.risk_check = RiskCheck(plan, last, threshold)
        risk = schedule.recertifier.conditional(plan, step, last, belief, threshold)
        if risk.collision_probability > stop_threshold(alpha):
            message = f"From where the robot is, going on has a risk of {risk.collision_probability:.2g}."
            context.fail(Failure.PLAN_VOID, Status.TOO_RISKY, message)
            return
        if risk.risk_by_step[handover - step :].sum() > threshold:
            search_from_estimate(context, handover)
            return
    may_switch = handover < plan.trajectory.steps and (is_tracking or not context.has_tracker)
    # A short cut that has ended in a stop would look as good again from afar.
    if may_switch and not context.replanner.search and context.trip.stops <= context.trip.stops_at_shortcut:
        cost = context.model.cost(plan.trajectory.after(handover)) * (1 - context.policy.switch_gain)
        straight = math.dist(plan.trajectory.positions[handover], context.trip.target.position)
        if context.model.least_cost(straight) < cost:
            _search_from(context, handover, plan.deviation.belief_at(handover), Purpose.IMPROVE, cost)


def mind_movers(context: Context) -> None:
    """Steer round those in the way, or else time the path to pass them."""
    if context.replanner.search or context.handover_step >= context.schedule.running.trajectory.steps:
        return
    is_wanted, encounter = passing.wants_detour(context)
    if is_wanted and not context.trip.target.route:
        handover = context.handover_step
        belief = context.schedule.running.deviation.belief_at(handover)
        _search_from(context, handover, belief, Purpose.IMPROVE, encounter=encounter)
    else:
        passing.adapt_speed(context)


def search_from_estimate(context: Context, handover: int) -> None:
    """Look for a plan that suits where the tracker has the robot, and not where it was predicted to be."""
    plan = context.schedule.running
    known = progress.known_state(context.robot.report, plan, context.model)
    if known and handover < plan.trajectory.steps:
        step, belief = known
        ahead = plan.deviation.between(step, handover).given(belief)
        _search_from(context, handover, ahead.belief_at(handover - step), Purpose.IMPROVE)


def seek_replacement(context: Context) -> None:
    """Search from the hand-over. A plan that ends before that is left to end."""
    plan, trip = context.schedule.running, context.trip
    if context.robot.is_tracking and not context.replanner.search:
        handover = context.handover_step if plan.stop_step is None else plan.stop_step
        is_due = plan.stop_step is not None or context.is_due(trip.retries.search_time)
        if handover < plan.trajectory.steps and is_due:
            _search_from(context, handover, plan.deviation.belief_at(handover), Purpose.REPLACE)
    elif not context.has_tracker:
        context.end_plan()


def drop_if_late(context: Context, search: Search) -> bool:
    """Give up a search whose plan could not reach the tracker before its hand-over, and tell if it was."""
    replanner, schedule = context.replanner, context.schedule
    if not context.robot.is_tracking:
        return False
    if schedule.step + 2 * replanner.lead_steps // 3 >= search.handover_step:
        search.hurry()
    if schedule.step + replanner.lead_steps // 3 <= search.handover_step:
        return False
    context.drop_search()
    has_more_time = replanner.lengthen_lead()
    if schedule.running.stop_step is not None or (search.purpose is Purpose.REPLACE and not has_more_time):
        context.fail(
            Failure.PLAN_LATE,
            Status.TIMEOUT,
            "No replacement was found in time. Stopping, to plan from rest.",
        )
    return True


def take_result(context: Context, search: Search, plan: Plan, world: World) -> None:
    """Switch to `plan`. Without one that was needed, stop, unless the goal has only moved out of reach."""
    trip = context.trip
    if plan.status is Status.OK:
        if search.purpose is Purpose.IMPROVE or not waits_before_detour(context, search, plan):
            _switch(context, search, plan, world)
    elif search.purpose is Purpose.IMPROVE:
        if search.is_fenced and plan.status is not Status.CANCELLED:
            passing.note_no_detour(context)
    elif trip.goal_has_moved and trip.has_had_plan and context.schedule.running.stop_step is None:
        remark = f"Driving to where the goal was, since its new place has no plan ({plan.status})."
        context.fail(Failure.MOVED_GOAL_REFUSED, plan.status, remark)
        if search.goal is not trip.goal:
            trip.retries.search_now(context.now)
    else:
        wait_or_give_up(context, search, plan)


def _switch(context: Context, search: Search, plan: Plan, world: World) -> None:
    """A needed plan that is not taken is searched for again."""
    is_tracking = context.robot.is_tracking
    if not is_tracking and (context.has_tracker or context.schedule.step > search.handover_step):
        return
    if context.adopt(search, plan, world):
        context.counts.switches += 1
        if search.query.cost_to_beat is not None:
            context.trip.stops_at_shortcut = context.trip.stops
        context.machine.fire(Event.REPLACEMENT_FOUND)
        if not is_tracking:
            context.machine.fire(Event.HANDED_OVER)
            context.check_plan_is_current()


def _search_from(
    context: Context, handover: int, belief: Belief, purpose: Purpose, cost_to_beat: float | None = None,
    encounter: Encounter | None = None,
) -> None:  # fmt: skip
    """Search from the nominal state that the running plan has at `handover`."""
    plan, goal = context.schedule.running, context.trip.target.end
    rest = plan.trajectory.after(handover)
    query = MissionQuery(
        rest.positions[0], goal, rest.velocities[0], rest.yaw_at(0),
        belief=belief, cost_to_beat=cost_to_beat, committed=rest,
    )  # fmt: skip
    context.search(plan.world, query, purpose, handover, encounter)
