"""Following the robot along the running plan, and checking that plan against the map."""

import math

import numpy as np

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.recovery.table import Failure
from mcmp_ros.mission.recovery.wheel_check import NOT_FOLLOWING
from mcmp_ros.mission.risk_budget import AT_GOAL
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.mission.states import Event
from mcmp_ros.mission.updates import Phase
from mcmp_ros.mission.yielding import giving_way
from mcmp_ros.planning.endpoints import place
from mcmp_ros.robots.base.tuning import speed_within_latency
from mcmp_ros.tracking.reference import Activity, Report
from mcmp_ros.world.surfaces import is_blank
from mcmp_ros.world.world import World

_SURELY = 2.5  # standard deviations
_UNDER_WAY = 5.0  # s of driving on one plan after which earlier stops are forgotten
_GETTING_ON = 2.0  # s at robot.speed. That far from a stop it is forgotten too, however many plans it took.


def follow(context: Context) -> None:
    """Advance to the step that the robot has reached, and stop it if it is not running the plan."""
    if context.robot.report and context.has_tracker:
        _follow_tracker(context, context.robot.report)
    elif context.robot.is_tracking:
        context.fail(
            Failure.TRACKER_SILENT,
            Status.NO_STATE,
            "The tracker has fallen silent. Check that it runs, and its link.",
        )
    else:
        _follow_odometry(context)


def review(context: Context, world: World) -> None:
    """Stop the robot, at once or at the hand-over, if `world` or a lower α has voided its plan."""
    schedule, alpha = context.schedule, context.alpha
    stop_step, next_stop_step = schedule.running.stop_step, schedule.next and schedule.next.stop_step
    if void := schedule.review(world, alpha, context.handover_step if context.robot.is_tracking else None):
        news = "What the lidar shows, the map" if world.returns else "The map"
        context.fail(
            Failure.PLAN_VOID,
            Status.TOO_RISKY,
            f"{news} or alpha has changed. The plan now brings the risk to {min(1.0, void.total):.3g}, "
            f"above alpha {alpha:g}, with most near {place(void.riskiest)}. Stopping to replan.",
        )
    elif schedule.running.stop_step != stop_step:
        context.drop_search()
        context.check_plan_is_current()
        context.renewal_time = -math.inf
    elif schedule.next and schedule.next.stop_step != next_stop_step:
        context.renewal_time = -math.inf


def _follow_tracker(context: Context, report: Report) -> None:
    schedule = context.schedule
    if not schedule.holds(report.plan_id):
        if context.robot.is_tracking or context.now - schedule.adoption_time > 2 * context.policy.lease:
            context.fail(
                Failure.TRACKER_SILENT,
                Status.TIMEOUT,
                "The tracker is not running the plan. Check its topics.",
            )
    elif report.activity is Activity.REFUSED:
        context.fail(Failure.PLAN_REFUSED, Status.INVALID_INPUT, report.reason)
    elif report.activity is Activity.MISSED:
        context.replanner.lengthen_lead()
        context.fail(Failure.PLAN_LATE, Status.TIMEOUT, report.reason)
    else:
        if report.plan_id != schedule.running.plan_id:
            schedule.hand_over()
            context.machine.fire(Event.HANDED_OVER)
            context.check_plan_is_current()
        _advance(context, report)


def _advance(context: Context, report: Report) -> None:
    schedule, plan = context.schedule, context.schedule.running
    context.robot.is_tracking = True
    schedule.step = progress.reported_step(report, context.now - context.robot.report_time, plan)
    schedule.linger(report.lingered)
    error = math.hypot(*report.estimate[: plan.deviation.dimension])
    if report.activity is Activity.STOPPED:
        context.fail(Failure.TRACKER_STOPPED, Status.NO_STATE, f"The tracker stopped. {report.reason}")
    elif report.activity is Activity.HELD:
        context.fail(Failure.BASE_HELD, Status.NO_STATE, f"{report.reason} {NOT_FOLLOWING}")
    elif report.activity is Activity.YIELDED:
        context.yield_to_mover(f"The tracker stopped. {report.reason}")
    elif report.activity is Activity.STRAYED:
        _stray(context, report.reason)
    elif report.refutation and progress.has_left_tube(report, plan, context.model.spec.footprint.reach):
        cause = f"{report.refutation} {context.robot.wheels.explain(error)}".strip()
        _stray(context, f"The robot has left the tube that was certified. {cause}")
    elif progress.has_left_model(report, plan):
        cause = context.robot.wheels.explain(error) or NOT_FOLLOWING
        _stray(context, f"The robot is farther from its path than the noise model allows. {cause}")
    elif report.activity is Activity.ARRIVED:
        _finish(context, report.reason)
    elif context.is_escaping or context.trip.look_round:
        pass  # That is no headway yet.
    elif _gains_by_stopping(context):
        context.fail(
            Failure.MODEL_OUTDATED, Status.CANCELLED, "Stopping, to go on at the speed now known to be safe."
        )
    elif (schedule.step - plan.wait) * plan.trajectory.dt > _UNDER_WAY or _has_got_on(context):
        context.trip.retries.forget_stops()


def _stray(context: Context, message: str) -> None:
    if context.proposed is not None:
        failure = Failure.MODEL_OUTDATED
    elif context.robot.wheels.has_never_moved:
        failure = Failure.BASE_NOT_MOVING
    else:
        failure = Failure.MODEL_VIOLATED
    context.fail(failure, Status.TOO_RISKY, message)


def _gains_by_stopping(context: Context) -> bool:
    """Whether what has been learnt allows so much more speed that a stop to take it over pays."""
    learnt, model, schedule = context.proposed, context.model, context.schedule
    if not learnt or learnt.get("noise.latency", math.inf) >= context.settings.noise.latency:
        return False
    ahead = schedule.running.trajectory.steps - schedule.step
    saved = (
        ahead * model.limits.dt * (1 - speed_within_latency(context.settings) / context.settings.robot.speed)
    )
    return saved > 2 * model.settling_time


def _has_got_on(context: Context) -> bool:
    """Whether both the plan and the localiser have the robot well away from where it was stopped."""
    stop, estimate, schedule = (
        context.trip.retries.stopped_at,
        context.robot.start_filter.estimate,
        context.schedule,
    )
    if stop is None or estimate is None:
        return False
    places = estimate.position, schedule.running.trajectory.positions[schedule.step]
    return min(math.dist(stop, each) for each in places) > _GETTING_ON * context.settings.robot.speed


def _follow_odometry(context: Context) -> None:
    """Without a tracker the robot keeps no timetable, so only its place on the path counts."""
    schedule, plan = context.schedule, context.schedule.running
    try:
        step = progress.nearest_step(context.robot.estimate(context.now).position, plan, schedule.step)
    except McmpError as error:
        context.fail(Failure.INPUT_LATE, error.status, str(error))
        return
    if step is None:
        context.fail(Failure.OFF_PATH, Status.TOO_RISKY, "The robot has left its path.")
        return
    schedule.step = step
    if np.array_equal(plan.trajectory.positions[step], plan.trajectory.positions[-1]):
        _arrive(context, "")


def _finish(context: Context, remark: str) -> None:
    """The tracker has run out of steps, which a robot that never moved does too."""
    estimate, plan = context.robot.start_filter.estimate, context.schedule.running
    if miss := progress.missed_goal(estimate, plan, context.settings, context.now):
        cause = context.robot.wheels.explain(miss) or NOT_FOLLOWING
        _stray(context, f"The robot ended {miss:.2f} m from its goal. {cause}")
        context.trip.unfinished = None
    elif estimate is None and context.settings.lidar.range and context.robot.problem:
        context.fail(Failure.INPUT_LATE, Status.NO_STATE, str(context.robot.problem))
    elif (
        estimate
        and plan.goal is context.trip.goal
        and (turn := progress.missed_yaw(estimate, plan, context.settings))
    ):
        context.fail(
            Failure.SHORT_OF_GOAL,
            Status.TOO_RISKY,
            f"The robot faces {turn:.2f} rad from its goal. Going on.",
        )
    elif estimate and estimate.is_matched and plan.goal is context.trip.goal:
        _finish_by_scans(context, estimate, remark)
    else:
        context.robot.rest_time = context.now
        _arrive(context, remark)


def _finish_by_scans(context: Context, estimate: PoseEstimate, remark: str) -> None:
    """After a blind stretch a plan may end well off its goal, and the scans may know that, or nothing."""
    end, radius = context.schedule.running.trajectory.positions[-1], context.settings.lidar.goal_radius
    short = math.dist(estimate.position, end)
    uncertainty = _SURELY * math.sqrt(np.linalg.eigvalsh(estimate.covariance)[-1])
    trip, localised = context.trip, context.robot.localised
    apart = math.dist(localised.position, end) if localised else 0.0
    if apart > radius and context.world and is_blank(context.world):
        remark = (
            f"The localiser has the robot {apart:.2f} m from its goal, and the scans have drifted from it."
        )
    if short + uncertainty > radius:
        if short > max(uncertainty / 4, AT_GOAL) or (apart > radius and not trip.has_rechecked_goal):
            context.fail(
                Failure.SHORT_OF_GOAL,
                Status.TOO_RISKY,
                f"The robot may be {max(short, apart):.2f} m from its goal. Going on.",
            )
            trip.unfinished, trip.has_rechecked_goal = None, apart > radius
            return
        remark = (
            f"The lidar sees so little of the map here that the robot may be {short + uncertainty:.2f} m off."
        )
        if apart > radius:
            context.fail(
                Failure.LOST_AT_GOAL,
                Status.NO_STATE,
                f"The robot is lost at its goal. {remark} The localiser has it {apart:.2f} m away. "
                "Correct its pose, or raise lidar.goal_radius.",
            )
            return
    context.robot.rest_time = context.now
    _arrive(context, remark)


def _arrive(context: Context, remark: str) -> None:
    schedule, plan = context.schedule, context.schedule.running
    schedule.step, schedule.next = plan.trajectory.steps, None
    if plan.goal is context.trip.goal:
        context.speed_scale.forgive(context.now, context.trip.start_time)
        context.announce(Phase.ARRIVED, remark)
        context.end_plan(Event.GOAL_REACHED)
    else:
        if not (context.is_escaping or context.trip.look_round):
            context.trip.retries.forget_stops()
        context.end_plan()
        context.trip.retries.search_now(context.now)
        if plan.goal is context.trip.yielding.lay_by:
            giving_way.reach_lay_by(context)
