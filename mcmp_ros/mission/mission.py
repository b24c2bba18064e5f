"""The mission's inputs, and which job runs in which state. α bounds the whole trip to a goal."""

import contextlib
import math
from dataclasses import replace

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.mission import execution, starting, switching
from mcmp_ros.mission.context import Context
from mcmp_ros.mission.map_memory import IN_SIGHT
from mcmp_ros.mission.recovery.retries import Retries
from mcmp_ros.mission.recovery.table import Failure
from mcmp_ros.mission.replanning import Plans, Purpose, Submit
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.start_filter import PoseEstimate, StartFilter
from mcmp_ros.mission.starting import GRACE, NO_MAP
from mcmp_ros.mission.states import AT_REST, INACTIVE, RUNNING, Event, State
from mcmp_ros.mission.trip import Trip
from mcmp_ros.mission.updates import Counts, MissionUpdate, Phase
from mcmp_ros.mission.yielding import passing
from mcmp_ros.perception.localisation.localiser import LOST_DEVIATION
from mcmp_ros.perception.perception import Percept
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Outline, Settings
from mcmp_ros.tracking.clock import ClockWatch
from mcmp_ros.tracking.reference import Report
from mcmp_ros.world.coverage import Coverage
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.world import World

__all__ = ["GRACE", "NO_MAP", "Mission"]

_PAUSED = "The clock stands still. The mission goes on when it runs again."


class Mission:
    """The planner's half of the loop: it supervises one robot, one goal at a time.

    In each pass call `keep_time`, give it what has come, and call `update`.
    Not thread-safe: one thread calls it, and only the searches run elsewhere.
    """

    def __init__(
        self, settings: Settings, planner: Plans, submit: Submit, dimension: int, first_id: int = 1,
        lost_deviation: float = LOST_DEVIATION, pause_timeout: float = 0.0,
    ) -> None:  # fmt: skip
        self._context = Context(settings, planner, submit, dimension, first_id, lost_deviation)
        self._clock = ClockWatch(pause_timeout)

    def update(self, world: World | None, now: float) -> list[MissionUpdate]:
        """Decide what is due, and return what must be published, in order."""
        context = self._at(now)
        # Without a tracker no refusal is waited out, so it must be about the map as it is.
        context.world = world and context.maps.update(world, now, remembers=self.has_tracker)
        context.hear_of_movers()
        if self.state in RUNNING and (fault := context.robot.localiser_fault):
            context.fail(Failure.INPUT_INTERRUPTED, fault.status, str(fault))
        elif self.state in RUNNING and self._clock.paused:
            context.fail(Failure.INPUT_INTERRUPTED, Status.CANCELLED, _PAUSED)
        if self.state in RUNNING:
            execution.follow(context)
        may_switch = context.robot.is_tracking and not context.is_escaping
        if self.state in RUNNING and context.settings.movers.alpha and may_switch:
            passing.note_progress(context)
            passing.stop_in_good_time(context)
        if self.state in RUNNING and context.world:
            execution.review(context, context.world)
        if self.state in INACTIVE and (learnt := context.proposed) is not None:
            with contextlib.suppress(InvalidInput):  # The next trip says why it cannot be used.
                context.use(learnt)  # One-shot plans are for the robot as it is now known.
        if self.state in AT_REST:
            context.watch_standstill()
        self._collect_search()
        if self.state is State.WAITING:
            starting.search_when_due(context, context.world)
        elif context.is_escaping:
            pass
        elif self.state is State.REPLANNING:
            switching.seek_replacement(context)
        elif self.state is State.DRIVING and context.is_due(context.trip.retries.search_time):
            context.trip.retries.search_later(now)
            self._reconsider()
            self._collect_search()
        if self.state is State.DRIVING and len(context.encounters.movers) and may_switch:
            switching.mind_movers(context)
        self._collect_search()
        if self.state in RUNNING and context.is_due(context.renewal_time):
            context.announce()
        outbox, context.outbox = context.outbox, []
        return outbox

    def begin(self, goal: Goal, now: float, has_legs: bool = False, keeps_budget: bool = False) -> None:
        """Start a trip with a fresh α. The goal in force, sent again, keeps its trip and its budget.

        A trip that `has_legs` spares its α for later ones, each of which `keeps_budget`.
        """
        context = self._at(now)
        in_stream = self.active and not context.trip.has_had_plan
        if not self.active:
            context.machine.fire(Event.GOAL)
        elif context.trip.goal.is_close_to(goal) and (self.has_tracker or in_stream):
            context.renewal_time = -math.inf
            return
        elif in_stream:
            context.report(Phase.REPLACED, Status.CANCELLED, "A newer goal replaced this one.")
        if self.state in RUNNING and not (context.robot.is_tracking or self.has_tracker):
            context.end_plan()
        preempts = context.replanner.may_preempt
        context.replanner.start_over(in_stream or keeps_budget)
        if preempts:
            context.drop_search()
        if not keeps_budget:
            context.speed_scale.forgive(now)
            context.schedule.open_budget(self.searching)
            if context.settings.movers.alpha:  # The tracker keeps that account, and must hear of it.
                context.renewal_time = -math.inf
        if self.state not in RUNNING:
            context.maps.doubt_the_map(False)
        context.trip = Trip(goal, now, Retries(context.settings, now), has_legs=has_legs)
        context.check_plan_is_current()

    def limit_speed(self, share: float, now: float) -> None:
        """Replace the plan by one at that share of the top speed. That takes a RoutePlanner."""
        context = self._at(now)
        context.speed_share = share
        if self.active:
            context.trip.goal = replace(context.trip.goal)  # A plan is current only for the very same goal.
            context.drop_search()
            if self.state in RUNNING:
                context.trip.retries.search_now(now)
            context.check_plan_is_current()

    def interrupt(self, message: str, now: float) -> None:
        """Stop the robot, for a reason of the caller's, and go on from rest."""
        if self.state in RUNNING:
            self._at(now).fail(Failure.PLAN_VOID, Status.CANCELLED, message)

    def move_goal(self, goal: Goal, now: float) -> bool:
        """Go on to `goal` with the same budget, also after the trip has arrived or failed.

        The first goal of all starts a trip. After a cancel it returns False, and only `begin` helps.
        """
        context = self._at(now)
        if self.state is State.CANCELLED:
            return False
        if self.state is State.IDLE:
            self.begin(goal, now)
        elif self.state is State.FAILED or not context.trip.goal.is_close_to(goal):
            trip, search = context.trip, context.replanner.search
            trip.goal, trip.goal_has_moved = goal, True
            if not self.active:
                context.machine.fire(Event.GOAL)
                trip.start_time, trip.retries = now, Retries(context.settings, now)
            elif self.state is State.REPLANNING:
                trip.retries.search_now(now)
            elif search and search.purpose is Purpose.IMPROVE:
                context.drop_search()
            context.check_plan_is_current()
        return True

    def abort(self, status: Status, message: str, now: float) -> None:
        """Stop the robot and give the goal up."""
        self._at(now).end_trip(Event.CANCEL, status, message)

    def assume(self, learnt: dict[str, float]) -> None:
        """Before any trip: certify for these settings, until the tracker has learnt others."""
        self._context.use(learnt)

    def set_footprint(self, outline: Outline) -> None:
        """A checked one. The next `update` certifies the running plan for it."""
        if outline != self._context.schedule.recertifier.outline:
            self._context.set_footprint(outline)

    def keep_time(self, now: float) -> str:
        """Call it before each pass's inputs. If the clock has jumped back, it resets and returns why."""
        if not self._clock.jumped_back(now):
            return ""
        self.reset(reason := "The clock jumped back. Send the goal again.", now)
        return reason

    def reset(self, message: str, now: float) -> None:
        """Give the goal up and forget the robot's state: its times or its frame no longer apply."""
        if self.active:
            self.abort(Status.CANCELLED, message, now)
        self._context.robot.forget()
        self._context.maps.forget()

    def observe(self, odometry: Odometry, now: float) -> bool:
        """Take the localiser's sample, and tell whether it counts."""
        return self._context.robot.observe(odometry, now)

    def refuse(self, problem: McmpError) -> None:
        """Note a sample of the localiser's that could not be read or placed."""
        self._context.robot.refuse(problem)

    def perceive(self, percept: Percept, now: float) -> None:
        """Take what the tracker has made of its scans."""
        self._context.robot.perceive(percept, now)
        estimate = self.start_filter.estimate
        self._context.maps.see(percept.returns, estimate.position if estimate else None)

    def expire_returns(self, now: float) -> None:
        """Plan without what the lidar saw some time ago, away from the robot. It may be gone."""
        self._context.maps.expire_returns(now - IN_SIGHT)

    def hear(self, report: Report, now: float) -> None:
        self._context.robot.hear(report, now)

    def pose_estimate(self, now: float, since: float = -math.inf) -> PoseEstimate:
        """Where the robot is, measured no earlier than `since`. Raises McmpError if that is not known."""
        return self._context.robot.estimate(now, since)

    @property
    def state(self) -> State:
        return self._context.state

    @property
    def active(self) -> bool:
        return self.state not in INACTIVE

    @property
    def ahead(self) -> Trajectory | None:
        """What is left of the running plan, even if that is void further on or leads to an earlier goal."""
        schedule = self._context.schedule
        return schedule.plan.trajectory.after(schedule.step) if schedule.plan else None

    @property
    def searching(self) -> bool:
        return self._context.replanner.search is not None

    @property
    def has_tracker(self) -> bool:
        return self._context.has_tracker

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards this goal."""
        return self._context.schedule.spent

    @property
    def risk_imposed(self) -> float:
        """What changes of the map have added on this trip, where no action could avoid it."""
        return self._context.schedule.imposed

    @property
    def risk_total(self) -> float:
        """What all trips have spent, and what was imposed on them."""
        return self._context.schedule.total

    @property
    def mover_risk_spent(self) -> float:
        """What this trip has spent of movers.alpha."""
        return self._context.schedule.mover_account.spent

    @property
    def speed_remark(self) -> str:
        """Why the robot drives slowly, if it does."""
        return self._context.speed_scale.remark

    @property
    def returns(self) -> Returns | None:
        """What the lidar has found to differ from the map."""
        return self._context.maps.returns

    @property
    def world(self) -> World | None:
        """The map as the sensors have corrected it, at the last update."""
        return self._context.world

    @property
    def believed_returns(self) -> Returns | None:
        """Those of them that have not expired."""
        return self._context.maps.believed()

    @property
    def coverage(self) -> Coverage | None:
        return self._context.robot.coverage

    @property
    def counts(self) -> Counts:
        return self._context.counts

    @property
    def model(self) -> RobotModel:
        return self._context.model

    @property
    def planner(self) -> Plans:
        """For the robot as it is now known."""
        return self._context.replanner.planner

    @property
    def start_filter(self) -> StartFilter:
        return self._context.robot.start_filter

    @property
    def alpha(self) -> float:
        """A change applies to the running trip."""
        return self._context.alpha

    @alpha.setter
    def alpha(self, alpha: float) -> None:
        self._context.alpha = alpha

    def _at(self, now: float) -> Context:
        self._context.now = now
        return self._context

    def _reconsider(self) -> None:
        switching.reconsider(self._context)

    def _collect_search(self) -> None:
        context, search, world = self._context, self._context.replanner.search, self._context.world
        if not search or not world or (self.state in RUNNING and switching.drop_if_late(context, search)):
            return
        if plan := context.replanner.collect():
            (switching if self.state in RUNNING else starting).take_result(context, search, plan, world)
