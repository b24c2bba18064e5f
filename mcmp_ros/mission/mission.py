"""When to replan, whether to switch and when to stop, so that α bounds the whole trip to a goal."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.control.braking import settling_time
from mcmp_ros.control.drive import Odometry
from mcmp_ros.control.lqg import Belief
from mcmp_ros.control.reference import Activity, Report, policy_of
from mcmp_ros.control.start_filter import PoseEstimate, StartFilter
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission import progress
from mcmp_ros.mission.diversion import RiskCheck, alarming, intolerable
from mcmp_ros.mission.pivot import pivot
from mcmp_ros.mission.replanning import Plans, Purpose, Replanner, Search, Submit, query_along, query_from
from mcmp_ros.mission.risk_budget import LOWEST_RISK, ActivePlan, Goal
from mcmp_ros.mission.schedule import PlanSchedule
from mcmp_ros.mission.updates import Counts, MissionUpdate, Phase
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

GRACE = 1.0  # s that a new goal waits for a map or odometry that may be on its way
NO_MAP = "No map has arrived. Publish a nav_msgs/OccupancyGrid on `map`."
NO_STATE = (
    "There is no recent odometry. Publish nav_msgs/Odometry on `odom`, stamped by this node's clock and "
    "less than mission.odometry_timeout late."
)
_NOT_FOLLOWING = "If it does not move, check its motors, the cmd_vel topic and enable_stamped_cmd_vel."
_SPENT = "An obstacle that appears too near to stop for does that at once. Send the goal again to go on."
_MAY_PASS = (Status.TOO_RISKY, Status.NO_PATH, Status.START_OCCUPIED)
_AVERAGING = 1.0  # s after a stop within which the robot's place may still become surer
_UNDER_WAY = 5.0  # s of driving after which earlier stops are forgotten
_EARLY = 1e-6  # s; times that are sums of steps fall short by rounding


class Mission:
    """Supervises one robot, one goal at a time. Feed it with `observe` and `hear`; call `update` often.

    Not thread-safe: one thread calls it, and only the searches run elsewhere.
    """

    def __init__(
        self, settings: Settings, planner: Plans, submit: Submit, dimension: int, first_id: int = 1
    ) -> None:
        self.alpha = settings.alpha
        self.start_filter = StartFilter(settings, planner.lqg(dimension).model)
        self.odometry_problem: McmpError | None = None
        self.counts = Counts()
        self._robot, self._policy, self._lqg = settings.robot, policy_of(settings), planner.lqg(dimension)
        self._settings = settings
        self._legs = PlanSchedule(settings, self._lqg, first_id)
        self._replanner = Replanner(settings, planner, submit)
        self._goal: Goal | None = None
        self._report: Report | None = None
        self._outbox: list[MissionUpdate] = []
        self._answered = False  # The goal has had a plan.
        self._tracked = False  # A tracker has reported on the running leg.
        self._now = self._heard = self._at_rest = self._begun = self._adopted = self._announced = -math.inf
        self._due, self._give_up = -math.inf, math.inf
        self._may_pivot = True  # Once for each start.
        self._unsure = False  # The search from rest began before the odometry had been averaged.

    @property
    def active(self) -> bool:
        return self._goal is not None

    @property
    def searching(self) -> bool:
        return self._replanner.search is not None

    @property
    def has_tracker(self) -> bool:
        return self._now - self._heard <= self._policy.lease

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards this goal."""
        return self._legs.spent

    def observe(self, odometry: Odometry) -> None:
        self.start_filter.observe(odometry, driven=self._tracked or odometry.time < self._at_rest)
        self.start_filter.has_been_tracked |= self._tracked
        self.odometry_problem = None

    def hear(self, report: Report, now: float) -> None:
        self._report, self._heard = report, now

    def fix(self, now: float, since: float = -math.inf) -> PoseEstimate:
        """Where the robot is, measured no earlier than `since`. Raises McmpError if that is not known."""
        fix, oldest = self.start_filter.fix, self._policy.odometry_timeout
        if not self.has_tracker:  # Only a tracker would stop on odometry that is older.
            oldest = max(oldest, self._policy.lease)
        if fix is None or fix.time < max(since, now - oldest):
            raise self.odometry_problem or McmpError(NO_STATE, Status.NO_STATE)
        return fix

    def begin(self, goal: Goal, now: float) -> None:
        """Start a mission with a fresh α. The goal in force, sent again, keeps its mission and its budget."""
        self._now, old = now, self._goal
        if old and old.is_close_to(goal) and (self.has_tracker or not self._answered):
            self._announced = -math.inf
            return
        if old and not self._answered:
            self._tell(Phase.REPLACED, Status.CANCELLED, "A newer goal replaced this one.")
        if not (self._tracked or self.has_tracker):
            self._legs.close(self.alpha)
        self._legs.open_account()
        self._replanner.start_over()
        self._may_pivot = True
        self._goal, self._answered, self._begun, self._due, self._give_up = goal, False, now, now, math.inf

    def abort(self, status: Status, message: str, now: float) -> None:
        """Stop the robot and give the goal up."""
        self._now = now
        self._halt(status, message, final=True)

    def interrupt(self, message: str, now: float) -> None:
        """Stop the robot, and go on from rest once time has passed."""
        self._now = now
        if self._legs.leg:
            self._halt(Status.CANCELLED, message)
            self._due = max(self._due, now + self._robot.dt)

    def reset(self, message: str, now: float) -> None:
        """Give the goal up and forget the robot's state: its times or its frame no longer apply."""
        if self._goal:
            self.abort(Status.CANCELLED, message, now)
        self.start_filter.forget()
        self._report = None
        self._heard = self._at_rest = -math.inf

    def update(self, world: World | None, now: float) -> list[MissionUpdate]:
        """Decide what is due, and return what must be published, in order."""
        self._now, legs = now, self._legs
        if legs.leg:
            self._follow(legs.leg)
        if legs.leg and world:
            self._review(legs.leg, world)
        self._collect(world)
        if self._goal and not legs.leg:
            if not self.searching and now >= max(self._due, self._at_rest) - _EARLY:
                self._start(self._goal, world)
        elif legs.leg and not (legs.next or legs.leg.is_pivot):
            self._look_ahead(legs.leg)
        self._collect(world)
        renewal = min(self._policy.replan_period, self._policy.lease / 2)
        if legs.leg and now - self._announced >= renewal - _EARLY:
            self._announce(Phase.DRIVING)
        outbox, self._outbox = self._outbox, []
        return outbox

    # Where the robot is, and whether its plan still holds.

    def _follow(self, leg: ActivePlan) -> None:
        report = self._report
        if report and self.has_tracker:
            self._follow_tracker(report)
        elif self._tracked:
            self._halt(Status.NO_STATE, "The tracker has fallen silent. Check that it runs, and its link.")
        else:
            self._follow_odometry(leg)

    def _follow_tracker(self, report: Report) -> None:
        legs = self._legs
        if not legs.holds(report.plan_id):
            if self._tracked or self._now - self._adopted > 2 * self._policy.lease:
                self._halt(Status.TIMEOUT, "The tracker is not running the plan. Check its topics.")
        elif report.activity is Activity.REFUSED:
            self._halt(Status.INVALID_INPUT, report.reason, final=True)
        elif report.activity is Activity.MISSED:
            self._replanner.lengthen_lead()
            self._halt(Status.TIMEOUT, report.reason)
        else:
            leg = legs.reach(report.plan_id)
            self._tracked, legs.step = True, progress.reported_step(report, self._now - self._heard, leg)
            if report.activity is Activity.STOPPED:
                self._halt(Status.NO_STATE, f"The tracker stopped. {report.reason}")
            elif progress.has_left_model(report, leg):
                message = f"The robot is farther from its path than the noise model allows. {_NOT_FOLLOWING}"
                self._halt(Status.TOO_RISKY, message)
            elif report.activity is Activity.ARRIVED:
                self._finish(leg, report.reason)
            elif (legs.step - leg.wait) * self._robot.dt > _UNDER_WAY:
                self._give_up = math.inf

    def _follow_odometry(self, leg: ActivePlan) -> None:
        """Without a tracker the robot keeps no timetable, so only its place on the path counts."""
        try:
            step = progress.nearest_step(self.fix(self._now).position, leg, self._legs.step)
        except McmpError as error:
            self._halt(error.status, str(error))
            return
        if step is None:
            self._replanner.drop()
            self._legs.close(self.alpha)
            self._due, self._give_up = self._now, self._now + self._policy.retry_time
            return
        self._legs.step = step
        if np.array_equal(leg.trajectory.positions[step], leg.trajectory.positions[-1]):
            self._arrive(leg, "")

    def _finish(self, leg: ActivePlan, remark: str) -> None:
        """The tracker has run out of steps, which a robot that never moved does too."""
        if miss := progress.missed_goal(self.start_filter.fix, leg, self._settings, self._now):
            self._halt(Status.TOO_RISKY, f"The robot ended {miss:.2f} m from its goal. {_NOT_FOLLOWING}")
        else:
            self._at_rest = self._now
            self._arrive(leg, remark)

    def _arrive(self, leg: ActivePlan, remark: str) -> None:
        self._legs.step, self._legs.next, self._tracked = leg.trajectory.steps, None, False
        self._replanner.drop()
        if leg.goal is self._goal:
            self._announce(Phase.ARRIVED, remark)
            self._goal = None
        self._legs.close(self.alpha)

    def _review(self, leg: ActivePlan, world: World) -> None:
        if void := self._legs.review(world, self.alpha, self._handover_step() if self._tracked else None):
            self._halt(
                Status.TOO_RISKY,
                f"The map or alpha has changed. The plan now brings the risk to {min(1.0, void.total):.3g}, "
                f"above alpha {self.alpha:g}, with most near {place(void.riskiest)}. Stopping to replan.",
            )
        elif self._legs.leg and self._legs.leg.stop_step != leg.stop_step:
            self._replanner.drop()
            self._announced = -math.inf

    # Searches.

    def _start(self, goal: Goal, world: World | None) -> None:
        try:
            if world is None:
                raise McmpError(NO_MAP, Status.NO_MAP)
            fix = self.fix(self._now, since=self._at_rest)
        except McmpError as error:
            if self._now > max(self._begun, self._at_rest) + GRACE:
                self._halt(error.status, str(error), final=not self._answered)
            return
        self._unsure = self._now < self._at_rest + _AVERAGING
        query = query_from(fix, goal.position, self.start_filter.belief(fix), self._robot)
        self._launch(world, query, Purpose.START)

    def _look_ahead(self, leg: ActivePlan) -> None:
        """RiskCheck for a replacement that is needed, and once a period for a better one."""
        if leg.goal is self._goal and leg.stop_step is None:
            if self._now >= self._due - _EARLY:
                self._due = self._now + self._policy.replan_period
                self._reconsider(leg)
        elif self._tracked and not self.searching:
            handover = self._handover_step() if leg.stop_step is None else leg.stop_step
            if handover < leg.trajectory.steps:
                self._branch(leg, handover, leg.deviation.belief_at(handover), Purpose.REPLACE)
            else:  # The plan ends before another could take over.
                self._halt(Status.CANCELLED, "Stopping, to start for the new goal from rest.")
        elif not self.has_tracker:
            self._legs.close(self.alpha)

    def _reconsider(self, leg: ActivePlan) -> None:
        """Judge the rest of the plan from what the tracker knows now, then look for a cheaper one."""
        handover = self._handover_step() if self._tracked else self._legs.step
        if (known := progress.known_state(self._report, leg)) and known[0] >= leg.wait:
            step, belief = known
            too_much = intolerable(self.alpha - leg.spent_at(handover), self.alpha)
            self._legs.look = RiskCheck(leg, too_much)
            risk = self._legs.recertifier.conditional(leg, step, belief, too_much)
            if risk.collision_probability > alarming(self.alpha):
                message = f"From where the robot is, going on has a risk of {risk.collision_probability:.2g}."
                self._halt(Status.TOO_RISKY, message)
                return
            if risk.risk_by_step[handover - step :].sum() > too_much:
                self._branch_from_estimate(leg, handover)
                return
        if not self.searching and handover < leg.trajectory.steps and (self._tracked or not self.has_tracker):
            cost = leg.trajectory.after(handover).cost(self._robot.effort_weight)
            belief = leg.deviation.belief_at(handover)
            self._branch(leg, handover, belief, Purpose.IMPROVE, cost * (1 - self._policy.switch_gain))

    def _branch_from_estimate(self, leg: ActivePlan, handover: int) -> None:
        known = progress.known_state(self._report, leg)
        if known and handover < leg.trajectory.steps:
            step, belief = known
            ahead = self._lqg.deviation(leg.trajectory.steps - step, belief)
            self._branch(leg, handover, ahead.belief_at(handover - step), Purpose.IMPROVE)

    def _branch(
        self,
        leg: ActivePlan,
        handover: int,
        belief: Belief,
        purpose: Purpose,
        cost_to_beat: float | None = None,
    ) -> None:
        assert self._goal
        query = query_along(leg, handover, self._goal.position, belief, self._robot, cost_to_beat)
        self._launch(leg.world, query, purpose, handover)

    def _launch(self, world: World, query: MissionQuery, purpose: Purpose, handover: int = 0) -> None:
        budget = self.alpha - self._legs.spent_by(handover, self.alpha)
        if budget >= LOWEST_RISK:
            self.counts.replans += self._answered
            query = replace(query, error_share=self._legs.allowance.take())
            self._replanner.launch(world, query, purpose, budget, handover)
        elif purpose is not Purpose.IMPROVE:
            message = f"The mission has spent all of alpha {self.alpha:g}. {_SPENT}"
            self._halt(Status.TOO_RISKY, message, final=True)

    def _collect(self, world: World | None) -> None:
        """Act on the search's result, or on its being too late for the hand-over."""
        search, leg = self._replanner.search, self._legs.leg
        if not search or not world:
            return
        if leg and self._tracked and self._legs.step + self._replanner.lead_steps // 3 > search.handover_step:
            self._replanner.drop()
            has_more_time = self._replanner.lengthen_lead()
            if leg.stop_step is not None or (search.purpose is Purpose.REPLACE and not has_more_time):
                self._halt(Status.TIMEOUT, "No replacement was found in time. Stopping, to plan from rest.")
        elif plan := search.result():
            self._replanner.drop()
            if plan.status is Status.OK:
                self._adopt(plan, search, world)
            elif search.purpose is Purpose.START and plan.status in _MAY_PASS and self._pivots(world):
                self._may_pivot, self._adopted = False, self._now
                self._announce(Phase.DRIVING)
            elif search.purpose is not Purpose.IMPROVE:
                # A moving or unsure start can be the whole trouble, so those get another try from rest.
                may_pass = (leg or self._unsure) and plan.status in _MAY_PASS
                self._halt(plan.status, plan.message, final=not (self._answered or may_pass))

    def _pivots(self, world: World) -> bool:
        """Start turning on the spot, if that makes room for a start that has none."""
        fix = self.start_filter.fix
        if not (fix and self._may_pivot and self.has_tracker):
            return False
        belief = self.start_filter.belief(fix)
        pose = pivot(world, fix, belief, self._robot)
        return pose is not None and self._legs.adopt_pivot(pose, belief, world, self.alpha)

    def _adopt(self, plan: Plan, search: Search, world: World) -> None:
        """A needed plan that is not taken is searched for again."""
        assert self._goal
        legs, replaces = self._legs, self._legs.leg is not None
        if replaces and not self._tracked and (self.has_tracker or legs.step > search.handover_step):
            return
        if not replaces and self.has_tracker and progress.has_left_start(self.start_filter.fix, search.query):
            return
        if legs.adopt(plan, search, self._goal, world, self.alpha, self._tracked):
            self._answered, self._adopted, self._due = True, self._now, self._now + self._policy.replan_period
            self._may_pivot = True
            self.counts.switches += replaces
            self._announce(Phase.DRIVING)

    def _handover_step(self) -> int:
        return max(self._legs.step + self._replanner.lead_steps, self._legs.leg.wait if self._legs.leg else 0)

    # What is published.

    def _halt(self, status: Status, message: str, final: bool = False) -> None:
        """Stop the robot. A mission that was under way tries again from rest, for `retry_time`."""
        self._replanner.drop()
        if self._legs.leg:
            moving = self._tracked or self.has_tracker
            self._legs.close(self.alpha, braking=moving)
            self._at_rest = self._due = self._now + settling_time(self._robot) * moving
            self._give_up = min(self._give_up, self._now + self._policy.retry_time)
            self.counts.stops += 1
        else:
            self._due = self._now + self._policy.replan_period
        self._tracked = False
        if final or self._now >= self._give_up:
            self._goal = None
        self._tell(Phase.WAITING if self._goal else Phase.FAILED, status, message)

    def _announce(self, phase: Phase, remark: str = "") -> None:
        self._announced = self._now
        self._outbox.append(self._legs.update(phase, self.alpha, self._now, remark))

    def _tell(self, phase: Phase, status: Status, message: str) -> None:
        self._outbox.append(MissionUpdate(phase, Plan(status, message), self.alpha, self.spent))
