"""What the mission's jobs share, and the ways in which any of them can end a plan."""

import math
from dataclasses import replace

from mcmp_ros.errors import Status
from mcmp_ros.mission.encounters import Encounter, Encounters
from mcmp_ros.mission.map_memory import MapMemory
from mcmp_ros.mission.recovery.speed_scale import SpeedScale
from mcmp_ros.mission.recovery.table import RECOVERIES, Action, Failure
from mcmp_ros.mission.replanning import Plans, Purpose, Replanner, Search, Submit, risk_levels
from mcmp_ros.mission.risk_budget import LOWEST_RISK
from mcmp_ros.mission.robot_state import RobotState
from mcmp_ros.mission.schedule import PlanSchedule
from mcmp_ros.mission.states import INACTIVE, RUNNING, Event, State, StateMachine
from mcmp_ros.mission.trip import Trip
from mcmp_ros.mission.updates import Counts, MissionUpdate, Phase
from mcmp_ros.planning.escape import Whereabouts
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.planning.route_planner import RouteQuery
from mcmp_ros.risk.dynamic_obstacles.prediction import NOBODY
from mcmp_ros.settings import Outline, Settings, policy_of
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.world.world import World

NO_SENSOR = "The robot has no range sensor, so the certificate does not cover anything that the map lacks."
_SETTING_OFF = 0.3  # s that a start from rest loses
_ROUNDING = 1e-6  # s by which times that are sums of steps may fall short


class Context:
    """`trip` is set from the first goal on, and `schedule.plan` in the RUNNING states."""

    trip: Trip

    def __init__(
        self,
        settings: Settings,
        planner: Plans,
        submit: Submit,
        dimension: int,
        first_id: int,
        lost_deviation: float,
    ) -> None:
        self.model = planner.model(dimension)
        self.settings, self.policy, self.alpha = settings, policy_of(settings), settings.alpha
        self._stated, self.learnt = settings, dict[str, float]()
        self.machine = StateMachine()
        self.robot, self.speed_scale = RobotState(settings, self.model, lost_deviation), SpeedScale()
        self.schedule = PlanSchedule(settings, self.model, first_id)
        self.replanner = Replanner(settings, planner, submit)
        self.maps, self.encounters = MapMemory(self.model), Encounters(self.model)
        self.world: World | None = None  # What `maps` has made of the newest map.
        self.speed_share = 1.0
        self.counts = Counts()
        self.outbox: list[MissionUpdate] = []
        self.now = self.renewal_time = -math.inf

    @property
    def state(self) -> State:
        return self.machine.state

    @property
    def has_tracker(self) -> bool:
        return self.robot.has_tracker(self.now)

    @property
    def is_escaping(self) -> bool:
        """Whether the running plan is a slow move on the wheels alone. No other takes over from that."""
        return bool(self.schedule.plan and self.schedule.plan.trajectory.is_dead_reckoned)

    @property
    def handover_step(self) -> int:
        """The first step of the running plan at which another could take over."""
        return max(self.schedule.step + self.replanner.lead_steps, self.schedule.running.wait)

    def is_due(self, time: float) -> bool:
        return self.now >= time - _ROUNDING

    def use(self, learnt: dict[str, float]) -> None:
        """Certify for these settings from now on. No plan may be running. Raises InvalidInput."""
        settings = self._stated.updated(learnt)
        planner = self.replanner.planner.for_robot(settings)
        model = planner.model(self.model.dimension)
        if self.now < self.robot.rest_time + self.policy.replan_period:  # Its wheels may still turn.
            self.robot.rest_time += max(0.0, model.settling_time - self.model.settling_time)
        self.settings, self.model, self.replanner.planner, self.learnt = settings, model, planner, learnt
        self.schedule.use(model, learnt)
        self.robot.start_filter.use(model)
        movers, self.encounters = self.encounters.movers, Encounters(model)
        self.encounters.movers, self.encounters.spent = movers, self.schedule.mover_account.spent

    def set_footprint(self, outline: Outline) -> None:
        """The gains do not depend on the body, so a plan may be running. The next review certifies it."""
        self._stated = self._stated.updated({"robot.footprint": outline})
        self.use(self.learnt)
        self.maps.model, self.schedule.recertifier.outline = self.model, outline
        self.renewal_time = -math.inf

    @property
    def proposed(self) -> dict[str, float] | None:
        """What the tracker has learnt, if that is not in use yet."""
        learnt = self.robot.report.learnt if self.robot.report else None
        return None if learnt == self.learnt else learnt

    def search(
        self,
        world: World,
        query: MissionQuery,
        purpose: Purpose,
        handover: int = 0,
        encounter: Encounter | None = None,
    ) -> None:
        """Look for a plan within what will be left of α at `handover`, round movers that are in the way."""
        budget = self.alpha - self.schedule.spent_by(handover, self.alpha)
        if budget >= LOWEST_RISK:
            self.counts.replans += self.trip.has_had_plan
            query = replace(
                query, error_share=self.schedule.confidence.take(), speed_scale=self.speed_scale.share,
                coverage=self.robot.coverage, creeps=self.trip.creeps,
            )  # fmt: skip
            route = self.trip.target.route
            if purpose is Purpose.ESCAPE:
                whereabouts = Whereabouts(self.maps.returns, self.schedule.trail)
                query = replace(RouteQuery.of(query, route, self.speed_share), whereabouts=whereabouts)
            elif route or self.speed_share < 1:
                query = RouteQuery.of(query, route, self.speed_share)
            # What a sensor has yet to show will need its share too.
            is_open_ended = self.trip.is_open_ended or self.settings.movers.alpha > 0 or bool(world.returns)
            is_exploring = (
                bool(world.returns and len(world.returns.points)) and world.has_unknown_space and not route
            )
            levels = risk_levels(
                budget, self.alpha, self.policy.reserve, purpose, is_open_ended, is_exploring
            )
            fenced = (
                world
                if route or purpose is Purpose.ESCAPE
                else self.encounters.fenced(world, query, encounter, self.trip.yielding.is_cramped)
            )
            search = Search(
                fenced, query, self.trip.target, purpose, budget, handover, self.now, fenced is not world,
                self.schedule.recertifier.outline,
            )  # fmt: skip
            self.replanner.launch(search, levels)
            if self.state is State.WAITING:
                self.machine.fire(Event.SEARCH_STARTED)
        elif purpose is not Purpose.IMPROVE:
            self.fail(
                Failure.BUDGET_SPENT,
                Status.TOO_RISKY,
                f"The mission has spent all of alpha {self.alpha:g}. Send the goal again to go on.",
            )

    def adopt(self, search: Search, plan: Plan, world: World) -> bool:
        """Publish the `plan` that `search` found, unless a change of map or α has voided it meanwhile."""
        remarks = plan.message, self.speed_scale.remark, NO_SENSOR * (not self.settings.lidar.range)
        trip, plan = self.trip, replace(plan, message=" ".join(filter(None, remarks)))
        if not self.schedule.adopt(plan, search, world, self.alpha, self.robot.is_tracking, self.now):
            return False
        if search.goal is trip.goal or trip.goal_has_moved:
            trip.has_had_plan = trip.is_patient = True
        trip.yielding.has_no_detour = False
        trip.yielding.is_cramped &= search.is_fenced
        trip.unfinished, trip.creeps = None, search.query.creeps
        trip.refusal, trip.refused, trip.refused_since = None, None, math.inf
        trip.is_patient |= search.purpose is Purpose.ESCAPE
        trip.retries.note_plan(self.now)
        self.announce()
        return True

    def hear_of_movers(self) -> None:
        """Take them, and what they have cost, from the tracker's last report."""
        report, schedule, encounters = self.robot.report, self.schedule, self.encounters
        if report and report.mover_account.trip == schedule.mover_account.trip:
            schedule.mover_account = schedule.mover_account.joined(report.mover_account)
        encounters.movers = report.movers if report and self.has_tracker else NOBODY
        encounters.spent = schedule.mover_account.spent

    def watch_standstill(self) -> None:
        """Count the risk that the newest map imposes on a robot that has been stopped."""
        start_filter = self.robot.start_filter
        if self.world and self.schedule.is_unwatched(self.world):
            estimate = start_filter.estimate
            rests = estimate is not None and estimate.time > self.robot.rest_time
            at_rest = (estimate, start_filter.belief(estimate)) if estimate and rests else None
            self.schedule.watch(self.world, self.alpha, at_rest)

    def check_plan_is_current(self) -> None:
        """Call for a replacement if the running plan is void further on, or leads to an earlier goal."""
        if self.state is State.DRIVING:
            plan = self.schedule.running
            if plan.goal is not self.trip.target or plan.stop_step is not None:
                self.machine.fire(Event.PLAN_OUTDATED)
                self.trip.retries.search_now(self.now)

    def drop_search(self) -> None:
        self.replanner.drop()
        if self.state is State.PLANNING:
            self.machine.fire(Event.NO_PLAN)

    def end_plan(self, event: Event = Event.STOPPED) -> None:
        """Let go of a plan that is not moving the robot."""
        self.drop_search()
        self.schedule.close(self.alpha)
        self.robot.is_tracking, self.trip.look_round = False, None
        self.machine.fire(event)

    def fail(self, failure: Failure, status: Status, message: str) -> None:
        """Do what the table of recoveries says."""
        action, retries = RECOVERIES[failure], self.trip.retries
        if action is Action.SLOW_DOWN and not self.speed_scale.note_violation(message, self.now):
            action, share = Action.GIVE_UP, self.speed_scale.share
            message = (
                f"The robot leaves its model even at {share:.0%} of robot.speed, so no certificate holds. "
                f"{message}"
            )
        if action is Action.GIVE_UP:
            self.end_trip(Event.GAVE_UP, status, message)
        elif action is Action.CARRY_ON:
            retries.search_later(self.now)
            self.announce(remark=message)
        elif action is Action.REPLAN:
            self.end_plan()
            retries.forget_stops()
            retries.schedule(action, self.now, None, None)
        else:
            self._stop(action, status, message)

    def yield_to_mover(self, message: str) -> None:
        """Stop, and search again only once the way that it was going is clear."""
        trajectory = self.schedule.running.trajectory
        rest = min(self.schedule.at_rest_by(self.schedule.step), trajectory.steps)
        self.trip.yielding.held = trajectory.after(rest).delayed(math.ceil(_SETTING_OFF / trajectory.dt))
        self.fail(Failure.DYNAMIC_OBSTACLE, Status.TOO_RISKY, message)

    def end_trip(self, event: Event, status: Status, message: str) -> None:
        """Stop the robot, and give the goal up."""
        if self.state in RUNNING:
            self._brake()
        self.replanner.drop()
        self.machine.fire(event)
        self.report(Phase.FAILED, status, message)

    def announce(self, phase: Phase = Phase.DRIVING, remark: str = "") -> None:
        """Publish the newest plan, which renews the tracker's lease."""
        self.renewal_time = self.now + min(self.policy.replan_period, self.policy.lease / 2)
        self.outbox.append(self.schedule.update(phase, self.alpha, self.now, remark))

    def report(self, phase: Phase, status: Status, message: str) -> None:
        """Publish why there is no plan."""
        schedule, plan = self.schedule, Plan(status, message)
        self.outbox.append(
            MissionUpdate(
                phase,
                plan,
                self.alpha,
                schedule.spent,
                None,
                schedule.imposed,
                schedule.total,
                schedule.mover_account,
            )
        )

    def _stop(self, action: Action, status: Status, message: str) -> None:
        robot, rest_time = self.robot, None
        if self.state in RUNNING:
            self._brake()
            rest_time = robot.rest_time
        else:
            self.drop_search()
        estimate = robot.start_filter.estimate
        if not self.trip.retries.schedule(
            action, self.now, rest_time, estimate.position if estimate else None
        ):
            self.machine.fire(Event.GAVE_UP)
        self.report(Phase.FAILED if self.state in INACTIVE else Phase.WAITING, status, message)

    def _brake(self) -> None:
        trip, plan, moving = self.trip, self.schedule.running, self.robot.is_tracking or self.has_tracker
        if self.robot.is_tracking and plan.goal is trip.goal and plan.has_only_to_turn(self.schedule.step):
            trip.unfinished = trip.unfinished or plan
        if plan.goal is trip.goal:
            trip.cost_to_go = self.model.cost(plan.trajectory.after(self.schedule.step))
        trip.stops += 1
        self.counts.stops += 1
        self.robot.rest_time = self.now + self._stopping_time() * moving
        self.schedule.close(self.alpha, braking=moving)
        self.watch_standstill()
        self.end_plan()

    def _stopping_time(self) -> float:
        """A tracker that runs the plan brakes along it, so the end of that is known."""
        robot, schedule, report = self.settings.robot, self.schedule, self.robot.report
        if (
            not (self.robot.is_tracking and self.has_tracker and report)
            or report.activity is Activity.STRAYED
        ):
            return self.model.settling_time
        braking = self.model.braking(schedule.running.trajectory, schedule.step)
        known = ((braking.steps if braking else 0) + 2) * robot.dt + robot.delay + robot.lag
        return min(known, self.model.settling_time)
