"""When to replan, whether to switch and when to stop, so that α bounds the whole trip to a goal."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.control.course import Activity, Course, Report, fingerprint
from mcmp_ros.control.drive import Odometry
from mcmp_ros.control.locator import Fix, Locator
from mcmp_ros.control.lqg import Belief
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.planning import progress
from mcmp_ros.planning.bulletin import Bulletin, Phase, Tally
from mcmp_ros.planning.ledger import LOWEST_RISK, Auditor, Goal, Leg, next_seed
from mcmp_ros.planning.query import Plan, Query
from mcmp_ros.planning.replanning import Plans, Purpose, Search, Submit, query_from
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

GRACE = 1.0  # s that a new goal waits for a map or odometry that may be on its way
NO_MAP = "No map has arrived. Publish a nav_msgs/OccupancyGrid on `map`."
NO_STATE = "There is no recent odometry. Publish nav_msgs/Odometry on `odom`, stamped by this node's clock."
_FAR_ABOVE = 3.0  # times the remaining budget
_ALARMING = 0.25
_LONGEST_LEAD = 8.0  # times mission.handover_lead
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
        self.locator = Locator(settings, dimension)
        self.odometry_problem: McmpError | None = None
        self.tally = Tally()
        self._settings, self._policy, self._planner, self._submit = (
            settings,
            settings.mission,
            planner,
            submit,
        )
        self._lqg, self._fingerprint = planner.lqg(dimension), fingerprint(settings)
        self._auditor = Auditor(settings, self._lqg)
        self._stopping = progress.stopping_steps(settings.robot)
        self._plan_id, self._seed, self._lead = (
            first_id - 1,
            settings.planner.seed,
            self._policy.handover_lead,
        )
        self._goal: Goal | None = None
        self._leg: Leg | None = None
        self._next: Leg | None = None  # published, and waiting for its hand-over
        self._search: Search | None = None
        self._report: Report | None = None
        self._outbox: list[Bulletin] = []
        self._step, self._spent = 0, 0.0  # `_spent` counts only while there is no leg
        self._answered = self._tracked = False
        self._now = self._heard = self._at_rest = self._begun = self._adopted = self._announced = -math.inf
        self._due, self._give_up = -math.inf, math.inf

    @property
    def active(self) -> bool:
        return self._goal is not None

    @property
    def searching(self) -> bool:
        return self._search is not None

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards this goal."""
        return max(0.0, self._leg.spent_at(self._step)) if self._leg else self._spent

    def observe(self, odometry: Odometry) -> None:
        self.locator.observe(odometry, driven=self._tracked or odometry.time < self._at_rest)
        self.odometry_problem = None

    def hear(self, report: Report, now: float) -> None:
        self._report, self._heard = report, now

    def fix(self, now: float) -> Fix:
        """Where the robot is. Raises McmpError if that is not known."""
        fix = self.locator.fix
        if fix is None or now - fix.time > max(self._policy.lease, self._policy.odometry_timeout):
            raise self.odometry_problem or McmpError(NO_STATE, Status.NO_STATE)
        return fix

    def begin(self, goal: Goal, now: float) -> None:
        """Start a mission with a fresh α. The goal in force, sent again, keeps its mission and its budget."""
        self._now = now
        same = (
            self._goal and self._goal.yaw == goal.yaw and np.array_equal(self._goal.position, goal.position)
        )
        if same and (self.has_tracker() or not self._answered):
            self._announced = -math.inf
            return
        if self._goal and not self._answered:
            self._tell(Phase.REPLACED, Plan(Status.CANCELLED, "A newer goal replaced this one."))
        self._drop_search()
        if self._leg and self.has_tracker():
            earlier = self.spent
            self._leg = replace(self._leg, spent_before=self._leg.spent_before - earlier)
            self._next = self._next and replace(self._next, spent_before=self._next.spent_before - earlier)
        else:
            self._leg = self._next = None
        self._goal, self._spent, self._answered, self._begun = goal, 0.0, False, now
        self._due, self._give_up, self._seed = now, math.inf, self._settings.planner.seed
        self._lead = max(self._policy.handover_lead, self._lead / 2)

    def abort(self, status: Status, message: str, now: float) -> None:
        """Stop the robot and give the goal up."""
        self._now = now
        self._halt(status, message, final=True)

    def interrupt(self, message: str, now: float) -> None:
        """Stop the robot, and go on from rest when that is possible."""
        self._now = now
        if self._leg:
            self._halt(Status.CANCELLED, message)

    def reset(self, message: str, now: float) -> None:
        """Give the goal up and forget the robot's state: its times or its frame no longer apply."""
        if self._goal:
            self.abort(Status.CANCELLED, message, now)
        self.locator.fix = self._report = None
        self._heard = self._at_rest = -math.inf

    def update(self, world: World | None, now: float) -> list[Bulletin]:
        """Decide what is due, and return what must be published, in order."""
        self._now = now
        if self._leg:
            self._follow(self._leg)
        if self._leg and world:
            self._review(self._leg, world)
        self._collect(world)
        if self._goal and not self._leg:
            if not self._search and now >= max(self._due, self._at_rest) - _EARLY:
                self._start(self._goal, world)
        elif self._leg and not self._next:
            self._look_ahead(self._leg)
        self._collect(world)
        if (
            self._leg
            and now - self._announced >= min(self._policy.replan_period, self._policy.lease / 2) - _EARLY
        ):
            self._announce(self._next or self._leg, Phase.DRIVING)
        outbox, self._outbox = self._outbox, []
        return outbox

    # Where the robot is.

    def has_tracker(self) -> bool:
        return self._now - self._heard <= self._policy.lease

    def _follow(self, leg: Leg) -> None:
        report = self._report
        if report is None or not self.has_tracker():
            if self._tracked:
                self._halt(
                    Status.NO_STATE, "The tracker has fallen silent. Check that it runs, and its link."
                )
            else:
                self._follow_odometry(leg)
            return
        ours = report.plan_id == leg.plan_id or (self._next and report.plan_id == self._next.plan_id)
        if not ours:
            if self._now - self._adopted > 2 * self._policy.lease:
                self._halt(Status.TIMEOUT, "The tracker is not running the plan. Check its topics.")
            return
        if report.activity is Activity.REFUSED:
            self._halt(Status.INVALID_INPUT, report.reason, final=True)
            return
        if report.activity is Activity.MISSED:
            self._lengthen_lead()
            self._halt(Status.TIMEOUT, report.reason)
            return
        if self._next and report.plan_id == self._next.plan_id:
            leg = self._leg = self._next
            self._next = None
        self._tracked, self._step = True, progress.reported_step(report, self._now - self._heard, leg)
        if report.activity is Activity.STOPPED:
            self._halt(Status.NO_STATE, f"The tracker stopped. {report.reason}")
        elif report.activity is Activity.ARRIVED:
            self._arrive(leg, report.reason)
        elif progress.has_left_model(report, leg):
            self._halt(Status.TOO_RISKY, "The robot is farther from its path than the noise model allows.")
        elif self._step * leg.trajectory.dt > _UNDER_WAY:
            self._give_up = math.inf

    def _follow_odometry(self, leg: Leg) -> None:
        """Without a tracker the robot keeps no timetable, so only its place on the path counts."""
        try:
            step = progress.nearest_step(self.fix(self._now).position, leg, self._step)
        except McmpError as error:
            self._halt(error.status, str(error))
            return
        if step is None:
            self._spent, self._leg, self._due = self.spent, None, self._now
            self._give_up = self._now + self._policy.retry_time
            self._drop_search()
            return
        self._step = step
        if np.array_equal(leg.trajectory.positions[step], leg.trajectory.positions[-1]):
            self._arrive(leg, "")

    def _arrive(self, leg: Leg, remark: str) -> None:
        self._step = leg.trajectory.steps
        if leg.goal is self._goal:
            self._announce(replace(leg, message=remark or leg.message), Phase.ARRIVED)
            self._drop_search()
            self._goal = None
        self._spent, self._leg, self._next, self._tracked = self.spent, None, None, False

    # Whether the plan still fits the budget.

    def _review(self, leg: Leg, world: World) -> None:
        step, alpha, audit = self._step, self.alpha, self._auditor
        if self._next:
            handover = self._next.handover_step
            leg = self._leg = audit.updated(leg, world, step, alpha, handover + self._stopping)
            if self._next.world is not world:
                self._next = audit.updated(
                    replace(self._next, spent_before=leg.spent_at(handover)), world, 0, alpha
                )
            if self._next.total > alpha:
                self._stop_at_once(leg, self._next)
        elif leg.stop_step is not None:
            leg = self._leg = audit.updated(leg, world, step, alpha, leg.stop_step + self._stopping)
            if leg.total > alpha:
                self._stop_at_once(leg, leg)
        else:
            void = self._leg = audit.updated(leg, world, step, alpha)
            if void.total <= alpha:
                return
            handover = self._handover_step()
            stretch = audit.recertified(void, world, step, alpha, handover + self._stopping)
            if not self._tracked or handover >= leg.trajectory.steps or stretch.total > alpha:
                self._stop_at_once(stretch, void)
                return
            self._drop_search()
            self._leg, self._announced = replace(stretch, stop_step=handover), -math.inf

    def _stop_at_once(self, leg: Leg, void: Leg) -> None:
        self._leg = self._auditor.recertified(
            leg, leg.world, self._step, self.alpha, self._step + self._stopping
        )
        self._halt(
            Status.TOO_RISKY,
            f"The plan now brings the mission's risk to {min(1.0, void.total):.3g}, above alpha "
            f"{self.alpha:g}. Stopping to look for another.",
        )

    # Searches.

    def _start(self, goal: Goal, world: World | None) -> None:
        try:
            if world is None:
                raise McmpError(NO_MAP, Status.NO_MAP)
            fix = self.fix(self._now)
            if fix.time < self._at_rest:
                raise self.odometry_problem or McmpError(NO_STATE, Status.NO_STATE)
        except McmpError as error:
            if self._now > max(self._begun, self._at_rest) + GRACE:
                self._halt(error.status, str(error))
            return
        belief = self.locator.belief(fix, restart=self._answered and self.has_tracker())
        query = query_from(fix, goal.position, belief, self._settings.robot.speed)
        self._launch(world, query, Purpose.START, self.alpha - self._spent)

    def _look_ahead(self, leg: Leg) -> None:
        """Look for a replacement that is needed, and once a period for a better one."""
        needed = leg.goal is not self._goal or leg.stop_step is not None
        if needed and self._tracked and not self._search:
            handover = self._handover_step() if leg.stop_step is None else leg.stop_step
            if handover < leg.trajectory.steps:
                self._branch(leg, handover, leg.deviation.belief_at(handover), Purpose.REPLACE)
            else:  # The plan ends before another could take over.
                self._halt(Status.CANCELLED, "Stopping, to start for the new goal from rest.")
        elif needed and not self.has_tracker():
            self._leg = None
        elif not needed and self._now >= self._due - _EARLY:
            self._due = self._now + self._policy.replan_period
            self._reconsider(leg)

    def _reconsider(self, leg: Leg) -> None:
        """Judge the rest of the plan from what the tracker knows now, then look for a cheaper one."""
        handover = self._handover_step() if self._tracked else self._step
        budget = max(self.alpha - leg.spent_at(handover), LOWEST_RISK)
        known = self._known(leg)
        if known:
            step, belief = known
            risk = self._auditor.conditional(leg, step, belief, _FAR_ABOVE * budget)
            if risk.collision_probability > _ALARMING + (1 - _ALARMING) * self.alpha:
                self._halt(
                    Status.TOO_RISKY,
                    f"From where the robot is, going on has a risk of {risk.collision_probability:.2g}.",
                )
                return
            if not self._search and risk.risk_by_step[handover - step :].sum() > _FAR_ABOVE * budget:
                self._branch_from_estimate(leg, handover)
                return
        if not self._search and handover < leg.trajectory.steps and (self._tracked or not self.has_tracker()):
            cost = leg.trajectory.after(handover).cost(self._settings.robot.effort_weight)
            belief = leg.deviation.belief_at(handover)
            self._branch(leg, handover, belief, Purpose.IMPROVE, cost * (1 - self._policy.switch_gain))

    def _known(self, leg: Leg) -> tuple[int, Belief] | None:
        """The tracker's latest step, and the belief of one who knows its estimate there."""
        report = self._report
        if not report or report.plan_id != leg.plan_id or report.step >= leg.trajectory.steps:
            return None
        return report.step, Belief.known(leg.deviation.gains.filter_covariance[report.step], report.estimate)

    def _branch_from_estimate(self, leg: Leg, handover: int) -> None:
        known = self._known(leg)
        if known and handover < leg.trajectory.steps:
            step, belief = known
            ahead = self._lqg.deviation(leg.trajectory.steps - step, belief)
            self._branch(leg, handover, ahead.belief_at(handover - step), Purpose.IMPROVE)

    def _branch(
        self, leg: Leg, handover: int, belief: Belief, purpose: Purpose, cost_to_beat: float | None = None
    ) -> None:
        """Search from the nominal state that `leg` has at `handover`."""
        assert self._goal
        start, velocity = leg.trajectory.positions[handover], leg.trajectory.velocities[handover]
        heading = progress.heading_at(leg, handover, self._settings.robot)
        query = Query(start, self._goal.position, velocity, heading, belief, cost_to_beat=cost_to_beat)
        self._launch(leg.world, query, purpose, self.alpha - self._spent_by(leg, handover), handover)

    def _spent_by(self, leg: Leg, handover: int) -> float:
        return leg.spent_at(handover)

    def _launch(self, world: World, query: Query, purpose: Purpose, budget: float, handover: int = 0) -> None:
        if budget < LOWEST_RISK:
            if purpose is not Purpose.IMPROVE:
                message = f"The mission has spent all of alpha {self.alpha:g}. Send the goal again to go on."
                self._halt(Status.TOO_RISKY, message, final=True)
            return
        self.tally.replans += self._answered
        query, self._seed = replace(query, seed=self._seed), next_seed(self._seed)
        self._search = Search(
            self._planner, self._submit, world, query, purpose, budget, self._policy.reserve, handover
        )

    def _collect(self, world: World | None) -> None:
        """Act on the search's result, or on its being too late for the hand-over."""
        search = self._search
        if not search or not world:
            return
        if self._leg and self._tracked and self._step + self._lead_steps() // 3 > search.handover_step:
            self._drop_search()
            self._lengthen_lead()
            if self._leg.stop_step is not None:
                self._halt(
                    Status.TIMEOUT, "The plan is void, and no replacement was found in time. Stopping."
                )
            return
        plan = search.result()
        if plan is None:
            return
        self._search = None
        if plan.status is Status.OK:
            self._adopt(plan, search, world)
        elif search.purpose is not Purpose.IMPROVE:
            # A moving start can be the whole trouble, so those failures get another try from rest.
            may_pass = self._leg and plan.status in (Status.TOO_RISKY, Status.NO_PATH, Status.START_OCCUPIED)
            self._halt(plan.status, plan.message, final=not (self._answered or may_pass))

    def _adopt(self, plan: Plan, search: Search, world: World) -> None:
        assert self._goal
        trajectory, certificate = plan.require()
        incumbent, handover = self._leg, search.handover_step
        if incumbent and not self._tracked and (self.has_tracker() or self._step > handover):
            return
        leg = Leg(
            self._plan_id + 1, self._goal, trajectory, self._lqg.deviation(trajectory.steps, search.query.belief),
            search.world, certificate, self._spent_by(incumbent, handover) if incumbent else self._spent,
            plan.message, search.query.heading,
        )  # fmt: skip
        leg = self._auditor.updated(leg, world, 0, self.alpha)
        if leg.total > self.alpha:  # The map or α changed meanwhile. A needed search is run again.
            return
        self._plan_id, self._answered, self._adopted = leg.plan_id, True, self._now
        self._due = self._now + self._policy.replan_period
        self.tally.switches += incumbent is not None
        if incumbent and self._tracked:
            leg = self._next = replace(leg, continues=incumbent.plan_id, handover_step=handover)
        else:
            self._leg, self._step = leg, 0
        self._announce(leg, Phase.DRIVING)

    def _drop_search(self) -> None:
        if self._search:
            self._search.cancel()
        self._search = None

    def _lead_steps(self) -> int:
        return max(3, math.ceil(self._lead / self._settings.robot.dt - _EARLY))

    def _handover_step(self) -> int:
        return self._step + self._lead_steps()

    def _lengthen_lead(self) -> None:
        self._lead = min(2 * self._lead, _LONGEST_LEAD * self._policy.handover_lead)

    # What is published.

    def _halt(self, status: Status, message: str, final: bool = False) -> None:
        """Stop the robot. A mission that was under way tries again from rest, for `retry_time`."""
        self._drop_search()
        if self._leg:
            moving = self._tracked or self.has_tracker()
            self._spent = max(0.0, self._leg.spent_at(self._step + self._stopping * moving))
            self._at_rest = self._now + progress.settling_time(self._settings.robot) * moving
            self._due, self._give_up = self._at_rest, min(self._give_up, self._now + self._policy.retry_time)
            self.tally.stops += 1
        else:
            self._due = self._now + self._policy.replan_period
            final = final or not self._answered
        self._leg, self._next, self._tracked = None, None, False
        if final or self._now >= self._give_up:
            self._goal = None
        self._tell(Phase.WAITING if self._goal else Phase.FAILED, Plan(status, message))

    def _announce(self, leg: Leg, phase: Phase) -> None:
        step = 0 if leg is self._next else self._step
        steps_ahead = leg.handover_step - self._step if leg is self._next else 0
        rest = leg.remainder(step, self.alpha, self._settings.robot.effort_weight)
        course = Course(
            leg.plan_id, self._fingerprint, self._now + steps_ahead * leg.trajectory.dt, rest.require()[0],
            leg.deviation.gains.filter_covariance[step], step, leg.continues, leg.handover_step, leg.stop_step,
            leg.goal.yaw,
        )  # fmt: skip
        self._announced = self._now
        self._outbox.append(Bulletin(phase, rest, self.alpha, max(0.0, leg.spent_at(step)), course))

    def _tell(self, phase: Phase, plan: Plan) -> None:
        self._outbox.append(Bulletin(phase, plan, self.alpha, self.spent))
