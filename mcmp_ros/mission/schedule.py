"""The plans that a mission has published, and whether they still fit its budget."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.mission.recertification import ConfidenceBudget, Recertifier
from mcmp_ros.mission.replanning import Search
from mcmp_ros.mission.retiming import Retiming
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.mission.risk_check import RiskCheck
from mcmp_ros.mission.standstill import Standstill
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.planning.pose.escapes import extended
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.dynamic_obstacles.account import ContactAccount
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.reference import Reference
from mcmp_ros.world.world import World

_WORTH_EXCUSING = 0.05  # Of a plan's risk, in its first step.
_KEPT = 0.5  # Of the budget that a robot set off with. No stop takes it, so that the robot can go on.
_CLEARLY = 1.2  # times a bound, which is about as far as it is from its estimate
_SLIGHT_RISK = 0.1  # Beyond it the robot brakes in any case, so that a contact is slow.
_VOID_PLAN_SHARE = 0.25  # Of the spare budget, that a change may add to the way to the hand-over.


class PlanSchedule:
    """`plan` is running and has reached `step`. `next` is published, and waits for its hand-over.

    The `trail` has the motions of the last metres that were driven.
    """

    def __init__(self, settings: Settings, model: RobotModel, first_id: int) -> None:
        self.plan: ActivePlan | None = None
        self.next: ActivePlan | None = None
        self.step = 0
        self.adoption_time = -math.inf
        self.risk_check: RiskCheck | None = None  # The latest.
        self.confidence = ConfidenceBudget()
        self.recertifier = Recertifier(settings, model, self.confidence)
        self._robot, self._model, self._fingerprint = settings.robot, model, model.spec.fingerprint
        self._next_id, self._learnt = first_id, dict[str, float]()
        self.mover_account = ContactAccount(first_id)
        self._spent = 0.0  # Counts only while there is no plan.
        self._spent_earlier = 0.0  # By the trips before this one.
        self.imposed = 0.0
        self.trail = np.zeros((0, 3))
        self._standstill: Standstill | None = None  # Set while the robot is stopped on its way.

    @property
    def running(self) -> ActivePlan:
        """`plan`, for callers in a state that has one."""
        assert self.plan
        return self.plan

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards the present goal."""
        return max(0.0, self.plan.spent_at(self.step)) if self.plan else self._spent

    @property
    def total(self) -> float:
        """What all trips have spent, and what was imposed on them."""
        return self._spent_earlier + self.spent + self.imposed

    def use(self, model: RobotModel, learnt: dict[str, float]) -> None:
        self._model, self.recertifier.model, self._learnt = model, model, learnt

    def linger(self, steps: float) -> None:
        """What slows the robot imposes extra steps on it, each at the risk that the plan has there."""
        plan, step = self.running, min(self.step, self.running.trajectory.steps - 1)
        if steps > plan.lingered:
            added = (steps - plan.lingered) * (plan.spent_at(step + 1) - plan.spent_at(step))
            self.plan, self.imposed = replace(plan, lingered=steps), min(1.0, self.imposed + added)

    def holds(self, plan_id: int) -> bool:
        return any(plan and plan.plan_id == plan_id for plan in (self.plan, self.next))

    def hand_over(self) -> None:
        assert self.next
        self._leave_trail(self.next.handover_step)
        self.plan, self.next = self.next, None

    def at_rest_by(self, step: int) -> int:
        """The step of the running plan that the robot reaches if it is stopped at `step`."""
        return self._model.last_step_reached(self.running.trajectory, step)

    def open_budget(self, is_searching: bool) -> None:
        """Count the risk from here on. Plans that are still to be driven are charged to the new goal."""
        if not (self.plan or is_searching):  # Otherwise the new trip rests on a certificate of the old one.
            self.confidence.renew()
        earlier, self._spent_earlier = self.spent, self.total
        self._spent, self.imposed, self._standstill = 0.0, 0.0, None
        self.mover_account = ContactAccount(self.mover_account.trip + 1)
        self.plan, self.next = (
            plan and replace(plan, spent_before=plan.spent_before - earlier)
            for plan in (self.plan, self.next)
        )

    def close(self, alpha: float, braking: bool = False) -> None:
        """Drop the plans, and charge what was driven and what a `braking` robot still covers."""
        if plan := self.plan:
            last = min(self.at_rest_by(self.step), plan.trajectory.steps) if braking else self.step
            most, self._spent = alpha - _KEPT * (alpha - self._spent), max(0.0, self.spent_by(last, alpha))
            if braking:
                self._charge_braking(plan, alpha, most)
            self._leave_trail(last)
            is_escape = plan.trajectory.is_dead_reckoned  # It is known to touch nothing that it is near.
            self._standstill = None if is_escape else Standstill(plan, self.step, last, plan.world)
        self.plan = self.next = None

    def is_unwatched(self, world: World) -> bool:
        return self._standstill is not None and self._standstill.world is not world

    def watch(self, world: World, alpha: float, at_rest: tuple[PoseEstimate, Belief] | None) -> None:
        """Count what `world` imposes on a robot that has been stopped, and is braking or else `at_rest`."""
        standstill = self._standstill
        assert standstill
        if self.imposed >= 1:
            standstill.world = world
        elif at_rest is None:
            self.imposed += standstill.imposed_while_braking(world, self.recertifier, alpha)
        else:
            (estimate, belief), goal = at_rest, standstill.plan.goal
            pose = self._model.at_rest(estimate.position, estimate.heading)
            standing = self._standing(goal, pose, belief, standstill.world, alpha)
            self.imposed += standstill.imposed_at_rest(standing, world, self.recertifier, alpha)
        self.imposed = min(1.0, self.imposed)

    def adopt(
        self, found: Plan, search: Search, world: World, alpha: float, is_tracking: bool, now: float
    ) -> bool:
        """Take what `search` has `found`, unless a change of map or α has voided it meanwhile."""
        trajectory, certificate = found.require()
        deviation = self._model.deviation(trajectory, search.query.belief)
        plan = ActivePlan(
            self._next_id, search.goal, trajectory, deviation, search.world, certificate,
            self.spent_by(search.handover_step, alpha), found.message, outline=search.outline,
        )  # fmt: skip
        plan = self.recertifier.updated(plan, world, 0, alpha)
        if plan.total > alpha:
            return False
        if self.plan and is_tracking:
            self.next = replace(plan, continues=self.plan.plan_id, handover_step=search.handover_step)
        else:
            self.plan, self.step = self._without_standing_contact(plan, alpha), 0
        self._next_id, self.adoption_time, self._standstill = self._next_id + 1, now, None
        return True

    def adopt_retiming(self, timing: Retiming, handover: int, alpha: float, now: float) -> bool:
        """Go on from `handover` with that `timing`, unless to linger would take much of what is left of α."""
        running, trajectory, spent = self.running, timing.trajectory(), self.spent_by(handover, alpha)
        if (sliver := running.certificate.sliver) and sliver.risk_by_step[handover:].any():
            return False  # It is charged by the steps of the present timing.
        deviation = self._model.deviation(trajectory, running.deviation.belief_at(handover))
        if self._model.range_warning(deviation):
            return False
        plan = ActivePlan(
            self._next_id, running.goal, trajectory, deviation, running.world,
            replace(running.certificate, sliver=None), spent,
            running.message, running.plan_id, handover, retiming=timing, outline=running.outline,
        )  # fmt: skip
        plan = self.recertifier.recertified(plan, running.world, 0, alpha)
        if plan.total > min(alpha, running.total + _VOID_PLAN_SHARE * (alpha - running.total)):
            return False
        self.next, self._next_id, self.adoption_time = plan, self._next_id + 1, now
        return True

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
        recertifier, step, before = self.recertifier, self.step, self.running
        if self.next:
            until = self.next.handover_step
            self.plan = recertifier.updated(before, world, step, alpha, self.at_rest_by(until))
            if self.next.world is not world or self.next.outline != recertifier.outline:
                charged = replace(self.next, spent_before=self.spent_by(until, alpha))
                self.next = self._reviewed(charged, world, 0, alpha, handover and handover - step)
            newest = self.next
        else:
            self.plan = newest = self._reviewed(before, world, step, alpha, handover)
        if not self.next and self.running.certificate is not before.certificate:
            self.plan = newest = self._excused(self.running, before.total, alpha)
        if newest.total <= alpha:
            return None
        self.plan = before  # The way to rest is charged as it was chosen, and `watch` counts the rest.
        return newest

    def update(self, phase: Phase, alpha: float, now: float, remark: str = "") -> MissionUpdate:
        """What is left of the newest plan, for the tracker and for the user."""
        plan = self.next or self.plan
        assert plan
        step, steps_ahead = (0, plan.handover_step - self.step) if self.next else (self.step, 0)
        rest, sliver = plan.remainder(step, alpha, self._model), plan.certificate.sliver
        reference = Reference(
            plan.plan_id, self._fingerprint, now + steps_ahead * self._robot.dt, rest.require()[0],
            plan.deviation.gains.filter_covariance[step], step, plan.continues, plan.handover_step,
            plan.stop_step, mover_account=self.mover_account, learnt=self._learnt,
            unseen_area=sliver.area if sliver else 0.0, outline=plan.outline,
        )  # fmt: skip
        spent = max(0.0, plan.spent_at(step))
        rest = replace(rest, message=remark or rest.message)
        total = self._spent_earlier + spent + self.imposed
        return MissionUpdate(phase, rest, alpha, spent, reference, self.imposed, total, self.mover_account)

    def _leave_trail(self, step: int) -> None:
        if (trajectory := self.running.trajectory).yaws is not None:
            self.trail = extended(self.trail, trajectory.states[: step + 1])

    def _reviewed(
        self, plan: ActivePlan, world: World, step: int, alpha: float, handover: int | None
    ) -> ActivePlan:
        """`plan` on `world`: whole, or if that exceeds `alpha`, as far as `handover` where that does not."""
        if plan.trajectory.is_dead_reckoned:
            return self.recertifier.updated(plan, world, step, alpha)
        if plan.stop_step is not None:
            last = self._model.last_step_reached(plan.trajectory, plan.stop_step)
            return self.recertifier.updated(plan, world, step, alpha, last)
        whole = self.recertifier.updated(plan, world, step, alpha)
        if whole.total <= alpha or not handover or handover >= plan.trajectory.steps:
            return whole
        last = self._model.last_step_reached(plan.trajectory, handover)
        stretch, chosen = self.recertifier.recertified(plan, world, step, alpha, last), plan.spent_at(last)
        is_safe = stretch.total <= min(alpha, chosen + _VOID_PLAN_SHARE * (alpha - chosen))
        return replace(stretch, stop_step=handover) if is_safe else whole

    def _excused(self, plan: ActivePlan, chosen: float, alpha: float) -> ActivePlan:
        """What a change has added to the `chosen` total is imposed, if to brake is riskier still.

        That is so within a door. It is taken back as far as later changes undo it.
        """
        ahead, added = plan.certificate.upper_bound, max(plan.total - chosen, -plan.excused)
        if added > 0:
            is_void = chosen <= alpha < plan.total and plan.stop_step is None and ahead < _SLIGHT_RISK
            if not (is_void and _CLEARLY * ahead < self.recertifier.braking_risk(plan, self.step, alpha)):
                return plan
        self.imposed = min(max(self.imposed + added, 0.0), 1.0)
        if not added:
            return plan
        return replace(plan, spent_before=plan.spent_before - added, excused=plan.excused + added)

    def _charge_braking(self, plan: ActivePlan, alpha: float, most: float) -> None:
        """To linger beside a corner is riskier than to pass it. What goes beyond the `most` is imposed."""
        braking = self.recertifier.braking_risk(plan, self.step, alpha)
        total = max(max(0.0, self.spent_by(self.step, alpha)) + braking, self._spent)
        self._spent = min(total, max(most, plan.spent_at(self.step)))
        self.imposed = min(1.0, self.imposed + total - self._spent)

    def _standing(
        self, goal: Goal, pose: Trajectory, belief: Belief, world: World, alpha: float
    ) -> ActivePlan:
        """A plan of no steps, whose certificate is blank."""
        deviation, blank = self._model.deviation(pose, belief), Certificate(alpha, 0, 0, 0, 0, 0, 0)
        return ActivePlan(
            self._next_id, goal, pose, deviation, world, blank, self._spent, outline=self.recertifier.outline
        )

    def _without_standing_contact(self, plan: ActivePlan, alpha: float) -> ActivePlan:
        """A robot that touches something where it was stopped has been counted. Each restart would again."""
        standstill, whole = self._standstill, plan.certificate
        if not standstill or plan.trajectory.is_dead_reckoned:
            return plan
        if whole.risk_by_step[0] <= _WORTH_EXCUSING * whole.collision_probability:
            return plan
        certificate = self.recertifier.clear_of(standstill.world, plan, plan.world, alpha - plan.spent_before)
        is_lower = certificate.upper_bound < whole.upper_bound
        return replace(plan, certificate=certificate, certified_on=None) if is_lower else plan
