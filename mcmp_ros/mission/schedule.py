"""The plans that a mission has published, and whether they still fit its budget."""

import math
from dataclasses import replace

from mcmp_ros.control.lqg import Belief
from mcmp_ros.control.reference import Reference, fingerprint
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.mission.recertification import ConfidenceBudget, Recertifier
from mcmp_ros.mission.replanning import Search
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.mission.risk_check import RiskCheck
from mcmp_ros.mission.robot_model import RobotModel
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World


class PlanSchedule:
    """`plan` is running and has reached `step`. `next` is published, and waits for its hand-over."""

    def __init__(self, settings: Settings, model: RobotModel, first_id: int) -> None:
        self.plan: ActivePlan | None = None
        self.next: ActivePlan | None = None
        self.step = 0
        self.adoption_time = -math.inf
        self.risk_check: RiskCheck | None = None  # The latest.
        self.confidence = ConfidenceBudget()
        self.recertifier = Recertifier(settings, model, self.confidence)
        self._robot, self._model, self._fingerprint = settings.robot, model, fingerprint(settings)
        self._next_id = first_id
        self._spent = 0.0  # Counts only while there is no plan.

    @property
    def running(self) -> ActivePlan:
        """`plan`, for callers in a state that has one."""
        assert self.plan
        return self.plan

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards the present goal."""
        return max(0.0, self.plan.spent_at(self.step)) if self.plan else self._spent

    def holds(self, plan_id: int) -> bool:
        return any(plan and plan.plan_id == plan_id for plan in (self.plan, self.next))

    def hand_over(self) -> None:
        self.plan, self.next = self.next, None

    def at_rest_by(self, step: int) -> int:
        """The step of the running plan that the robot reaches if it is stopped at `step`."""
        return self._model.last_step_reached(self.running.trajectory, step)

    def open_budget(self) -> None:
        """Count the risk from here on. Plans that are still to be driven are charged to the new goal."""
        if not self.plan:  # Otherwise the new mission rests on a certificate of the old one.
            self.confidence.renew()
        earlier, self._spent = self.spent, 0.0
        self.plan, self.next = (
            plan and replace(plan, spent_before=plan.spent_before - earlier)
            for plan in (self.plan, self.next)
        )

    def close(self, alpha: float, braking: bool = False) -> None:
        """Drop the plans, and charge what was driven and what a `braking` robot still covers."""
        if self.plan:
            self._spent = max(0.0, self.spent_by(self.at_rest_by(self.step) if braking else self.step, alpha))
        self.plan = self.next = None

    def adopt(
        self,
        found: Plan,
        search: Search,
        goal: Goal,
        world: World,
        alpha: float,
        is_tracking: bool,
        now: float,
    ) -> bool:
        """Take what `search` has `found`, unless a change of map or α has voided it meanwhile."""
        trajectory, certificate = found.require()
        deviation = self._model.deviation(trajectory, search.query.belief)
        plan = ActivePlan(
            self._next_id, goal, trajectory, deviation, search.world, certificate,
            self.spent_by(search.handover_step, alpha), found.message, search.query.heading,
        )  # fmt: skip
        plan = self.recertifier.updated(plan, world, 0, alpha)
        if plan.total > alpha:
            return False
        self._next_id, self.adoption_time = self._next_id + 1, now
        if self.plan and is_tracking:
            self.next = replace(plan, continues=self.plan.plan_id, handover_step=search.handover_step)
        else:
            self.plan, self.step = plan, 0
        return True

    def adopt_turn(self, pose: Goal, belief: Belief, world: World, alpha: float, now: float) -> bool:
        """Turn on the spot to `pose`, unless the body itself may be touching. The next plan pays for that."""
        standing = Trajectory.through(pose.position[None], self._robot.dt)
        blank = Certificate(alpha, 0.0, 0.0, 0.0, 0.0, 0, 0)
        plan = ActivePlan(
            self._next_id, pose, standing, self._model.deviation(standing, belief), world, blank, self._spent,
            "Turning on the spot, to make room for setting off.", is_turn=True,
        )  # fmt: skip
        plan = self.recertifier.recertified(plan, world, 0, alpha)
        if plan.total <= alpha:
            self.plan, self.step, self._next_id, self.adoption_time = plan, 0, self._next_id + 1, now
        return self.plan is not None

    def spent_by(self, step: int, alpha: float) -> float:
        """The risk spent, with any switching risk, when the robot leaves the running plan at `step`."""
        if not self.plan:
            return self._spent
        spent, check = self.plan.spent_at(step), self.risk_check
        was_checked = check and check.plan.plan_id == self.plan.plan_id
        return spent + (check.switching_risk(step, alpha - spent) if check and was_checked else 0.0)

    def review(self, world: World, alpha: float, handover: int | None) -> ActivePlan | None:
        """Certify on `world`. If the robot must stop at once, return the plan that would exceed `alpha`.

        A void plan that is safe until `handover` gets that as its `stop_step`, and runs on meanwhile.
        """
        assert self.plan
        recertifier, step = self.recertifier, self.step
        if self.next:
            until = self.next.handover_step
            self.plan = recertifier.updated(self.plan, world, step, alpha, self.at_rest_by(until))
            if self.next.world is not world:
                charged = replace(self.next, spent_before=self.spent_by(until, alpha))
                self.next = recertifier.updated(charged, world, 0, alpha)
            newest = self.next
        else:
            last = None if self.plan.stop_step is None else self.at_rest_by(self.plan.stop_step)
            self.plan = newest = recertifier.updated(self.plan, world, step, alpha, last)
            if newest.total > alpha and last is None and handover is not None:
                stretch = recertifier.recertified(self.plan, world, step, alpha, self.at_rest_by(handover))
                if handover < stretch.trajectory.steps and stretch.total <= alpha:
                    self.plan = replace(stretch, stop_step=handover)
                    return None
        if newest.total <= alpha:
            return None
        self.plan = recertifier.recertified(self.plan, world, step, alpha, self.at_rest_by(step))
        return newest

    def update(self, phase: Phase, alpha: float, now: float, remark: str = "") -> MissionUpdate:
        """What is left of the newest plan, for the tracker and for the user."""
        plan = self.next or self.plan
        assert plan
        step, steps_ahead = (0, plan.handover_step - self.step) if self.next else (self.step, 0)
        rest = plan.remainder(step, alpha, self._robot.effort_weight)
        reference = Reference(
            plan.plan_id, self._fingerprint, now + steps_ahead * self._robot.dt, rest.require()[0],
            plan.deviation.gains.filter_covariance[step], step, plan.continues, plan.handover_step,
            plan.stop_step, plan.goal.yaw,
        )  # fmt: skip
        spent = max(0.0, plan.spent_at(step))
        return MissionUpdate(phase, replace(rest, message=remark or rest.message), alpha, spent, reference)
