"""The legs that a mission has published, and whether they still fit its budget."""

from dataclasses import replace

from mcmp_ros.control.braking import last_step_reached
from mcmp_ros.control.lqg import Belief, Lqg
from mcmp_ros.control.reference import Reference, fingerprint
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.mission.diversion import RiskCheck
from mcmp_ros.mission.recertification import ConfidenceBudget, Recertifier
from mcmp_ros.mission.replanning import Search
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.settings import Settings
from mcmp_ros.world.world import World


class PlanSchedule:
    """`leg` is running and has reached `step`. `next` is published, and waits for its hand-over."""

    def __init__(self, settings: Settings, lqg: Lqg, first_id: int) -> None:
        self.leg: ActivePlan | None = None
        self.next: ActivePlan | None = None
        self.step = 0
        self.look: RiskCheck | None = None  # The latest.
        self.allowance = ConfidenceBudget()
        self.recertifier = Recertifier(settings, lqg, self.allowance)
        self._robot, self._lqg, self._fingerprint = settings.robot, lqg, fingerprint(settings)
        self._next_id = first_id
        self._spent = 0.0  # Counts only while there is no leg.

    @property
    def spent(self) -> float:
        """The certified risk of what has been driven towards the present goal."""
        return max(0.0, self.leg.spent_at(self.step)) if self.leg else self._spent

    def holds(self, plan_id: int) -> bool:
        return any(leg and leg.plan_id == plan_id for leg in (self.leg, self.next))

    def reach(self, plan_id: int) -> ActivePlan:
        """The leg `plan_id`, which is running from now on."""
        if self.next and self.next.plan_id == plan_id:
            self.leg, self.next = self.next, None
        assert self.leg
        return self.leg

    def at_rest_by(self, step: int) -> int:
        """The step of the running leg that the robot reaches if it is stopped at `step`."""
        assert self.leg
        return last_step_reached(self.leg.trajectory, step, self._robot)

    def open_account(self) -> None:
        """Count the risk from here on. Legs that are still to be driven are charged to the new goal."""
        if not self.leg:  # Otherwise the new mission rests on a certificate of the old one.
            self.allowance.renew()
        earlier, self._spent = self.spent, 0.0
        self.leg, self.next = (
            leg and replace(leg, spent_before=leg.spent_before - earlier) for leg in (self.leg, self.next)
        )

    def close(self, alpha: float, braking: bool = False) -> None:
        """Drop the legs, and charge what was driven and what a `braking` robot still covers."""
        if self.leg:
            self._spent = max(0.0, self.spent_by(self.at_rest_by(self.step) if braking else self.step, alpha))
        self.leg = self.next = None

    def adopt(
        self, plan: Plan, search: Search, goal: Goal, world: World, alpha: float, tracked: bool
    ) -> bool:
        """Take the `plan` that `search` found, unless a change of map or α has voided it meanwhile."""
        trajectory, certificate = plan.require()
        deviation = self._lqg.deviation(trajectory.steps, search.query.belief)
        leg = ActivePlan(
            self._next_id, goal, trajectory, deviation, search.world, certificate,
            self.spent_by(search.handover_step, alpha), plan.message, search.query.heading,
        )  # fmt: skip
        leg = self.recertifier.updated(leg, world, 0, alpha)
        if leg.total > alpha:
            return False
        self._next_id += 1
        if self.leg and tracked:
            self.next = replace(leg, continues=self.leg.plan_id, handover_step=search.handover_step)
        else:
            self.leg, self.step = leg, 0
        return True

    def adopt_pivot(self, pose: Goal, belief: Belief, world: World, alpha: float) -> bool:
        """Turn on the spot to `pose`, unless the body itself may be touching. The next plan pays for that."""
        standing = Trajectory.through(pose.position[None], self._robot.dt)
        blank = Certificate(alpha, 0.0, 0.0, 0.0, 0.0, 0, 0)
        leg = ActivePlan(
            self._next_id, pose, standing, self._lqg.deviation(0, belief), world, blank, self._spent,
            "Turning on the spot, to make room for setting off.", is_pivot=True,
        )  # fmt: skip
        leg = self.recertifier.recertified(leg, world, 0, alpha)
        if leg.total <= alpha:
            self.leg, self.step, self._next_id = leg, 0, self._next_id + 1
        return self.leg is not None

    def spent_by(self, step: int, alpha: float) -> float:
        """The risk spent, with any toll, when the robot leaves the running leg at `step`."""
        if not self.leg:
            return self._spent
        spent, look = self.leg.spent_at(step), self.look
        return spent + (
            look.toll(step, alpha - spent) if look and look.leg.plan_id == self.leg.plan_id else 0.0
        )

    def review(self, world: World, alpha: float, handover: int | None) -> ActivePlan | None:
        """Certify on `world`. If the robot must stop at once, return the leg that would take it over `alpha`.

        A void leg that is safe until `handover` gets that as its `stop_step`, and runs on meanwhile.
        """
        assert self.leg
        audit, step = self.recertifier, self.step
        if self.next:
            until = self.next.handover_step
            self.leg = audit.updated(self.leg, world, step, alpha, self.at_rest_by(until))
            if self.next.world is not world:
                charged = replace(self.next, spent_before=self.spent_by(until, alpha))
                self.next = audit.updated(charged, world, 0, alpha)
            newest = self.next
        else:
            last = None if self.leg.stop_step is None else self.at_rest_by(self.leg.stop_step)
            self.leg = newest = audit.updated(self.leg, world, step, alpha, last)
            if newest.total > alpha and last is None and handover is not None:
                stretch = audit.recertified(self.leg, world, step, alpha, self.at_rest_by(handover))
                if handover < stretch.trajectory.steps and stretch.total <= alpha:
                    self.leg = replace(stretch, stop_step=handover)
                    return None
        if newest.total <= alpha:
            return None
        self.leg = audit.recertified(self.leg, world, step, alpha, self.at_rest_by(step))
        return newest

    def update(self, phase: Phase, alpha: float, now: float, remark: str = "") -> MissionUpdate:
        """What is left of the newest leg, for the tracker and for the user."""
        leg = self.next or self.leg
        assert leg
        step, steps_ahead = (0, leg.handover_step - self.step) if self.next else (self.step, 0)
        rest = leg.remainder(step, alpha, self._robot.effort_weight)
        reference = Reference(
            leg.plan_id, self._fingerprint, now + steps_ahead * self._robot.dt, rest.require()[0],
            leg.deviation.gains.filter_covariance[step], step, leg.continues, leg.handover_step,
            leg.stop_step, leg.goal.yaw,
        )  # fmt: skip
        spent = max(0.0, leg.spent_at(step))
        return MissionUpdate(phase, replace(rest, message=remark or rest.message), alpha, spent, reference)
