"""What the mission's jobs share, and the ways in which any of them can end a plan."""

import math
from dataclasses import replace

from mcmp_ros.control.reference import policy_of
from mcmp_ros.errors import Status
from mcmp_ros.mission.replanning import Plans, Purpose, Replanner, Search, Submit
from mcmp_ros.mission.risk_budget import LOWEST_RISK
from mcmp_ros.mission.robot_model import RobotModel
from mcmp_ros.mission.robot_state import RobotState
from mcmp_ros.mission.schedule import PlanSchedule
from mcmp_ros.mission.states import INACTIVE, RUNNING, Event, State, StateMachine
from mcmp_ros.mission.trip import Trip
from mcmp_ros.mission.updates import Counts, MissionUpdate, Phase
from mcmp_ros.planning.query import MissionQuery, Plan
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World

_ROUNDING = 1e-6  # s by which times that are sums of steps may fall short
_SPENT = "An obstacle that appears too near to stop for does that at once. Send the goal again to go on."


class Context:
    """`trip` is set from the first goal on, and `schedule.plan` in the RUNNING states."""

    trip: Trip

    def __init__(
        self, settings: Settings, planner: Plans, submit: Submit, dimension: int, first_id: int
    ) -> None:
        lqg = planner.lqg(dimension)
        self.settings, self.policy, self.alpha = settings, policy_of(settings), settings.alpha
        self.machine = StateMachine()
        self.model, self.robot = RobotModel(settings.robot, lqg), RobotState(settings, lqg.model)
        self.schedule = PlanSchedule(settings, self.model, first_id)
        self.replanner = Replanner(settings, planner, submit)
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
    def handover_step(self) -> int:
        """The first step of the running plan at which another could take over."""
        return max(self.schedule.step + self.replanner.lead_steps, self.schedule.running.wait)

    def is_due(self, time: float) -> bool:
        return self.now >= time - _ROUNDING

    def search(self, world: World, query: MissionQuery, purpose: Purpose, handover: int = 0) -> None:
        """Look for a plan within what will be left of α at `handover`."""
        budget = self.alpha - self.schedule.spent_by(handover, self.alpha)
        if budget >= LOWEST_RISK:
            self.counts.replans += self.trip.has_had_plan
            query = replace(query, error_share=self.schedule.confidence.take())
            self.replanner.launch(world, query, purpose, budget, handover, self.now)
            if purpose is Purpose.START:
                self.machine.fire(Event.SEARCH_STARTED)
        elif purpose is not Purpose.IMPROVE:
            self.give_up(Status.TOO_RISKY, f"The mission has spent all of alpha {self.alpha:g}. {_SPENT}")

    def adopt(self, search: Search, plan: Plan, world: World) -> bool:
        """Publish the `plan` that `search` found, unless a change of map or α has voided it meanwhile."""
        trip = self.trip
        if not self.schedule.adopt(
            plan, search, trip.goal, world, self.alpha, self.robot.is_tracking, self.now
        ):
            return False
        trip.has_had_plan, trip.has_turned, trip.search_time = (
            True,
            False,
            self.now + self.policy.replan_period,
        )
        self.announce()
        return True

    def check_plan_is_current(self) -> None:
        """Call for a replacement if the running plan is void further on, or leads to an earlier goal."""
        if self.state is State.DRIVING:
            plan = self.schedule.running
            if plan.goal is not self.trip.goal or plan.stop_step is not None:
                self.machine.fire(Event.PLAN_OUTDATED)

    def drop_search(self) -> None:
        self.replanner.drop()
        if self.state is State.PLANNING:
            self.machine.fire(Event.NO_PLAN)

    def end_plan(self, event: Event = Event.STOPPED) -> None:
        """Let go of a plan that is not moving the robot."""
        self.drop_search()
        self.schedule.close(self.alpha)
        self.robot.is_tracking = False
        self.machine.fire(event)

    def stop(self, status: Status, message: str) -> None:
        """Stop the robot, and try again from rest until the trip's deadline."""
        trip = self.trip
        if self.state in RUNNING:
            self._brake()
            trip.search_time = self.robot.rest_time
            trip.deadline = min(trip.deadline, self.now + self.policy.retry_time)
        else:
            self.drop_search()
            trip.search_time = self.now + self.policy.replan_period
        if self.now >= trip.deadline:
            self.machine.fire(Event.GAVE_UP)
        self.report(Phase.FAILED if self.state in INACTIVE else Phase.WAITING, status, message)

    def give_up(self, status: Status, message: str, event: Event = Event.GAVE_UP) -> None:
        """Stop the robot, and end the trip."""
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
        self.outbox.append(MissionUpdate(phase, Plan(status, message), self.alpha, self.schedule.spent))

    def _brake(self) -> None:
        moving = self.robot.is_tracking or self.has_tracker
        self.schedule.close(self.alpha, braking=moving)
        self.robot.rest_time = self.now + self.model.settling_time * moving
        self.counts.stops += 1
        self.end_plan()
