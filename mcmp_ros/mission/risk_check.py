"""When bad luck takes a robot off its plan, and what that costs the risk budget."""

from dataclasses import dataclass

from mcmp_ros.mission.risk_budget import LOWEST_RISK, ActivePlan

_FAR_ABOVE = 25.0  # times the remaining budget
_ALARMING = 0.25
HORIZON = 3.0  # s past the hand-over. The tracker's estimate says little about later steps.


def stop_threshold(alpha: float) -> float:
    """The risk ahead, judged from the tracker's estimate, at which the robot is stopped."""
    return _ALARMING + (1 - _ALARMING) * alpha


def replan_threshold(budget: float, alpha: float) -> float:
    """The same risk at which it is taken off a plan that is within `budget`, by a replan or a stop."""
    return min(_FAR_ABOVE * max(budget, LOWEST_RISK), stop_threshold(alpha))


@dataclass(frozen=True, eq=False)
class RiskCheck:
    """A check of `plan` up to `last_step`, which took off it the robots whose risk was above `threshold`."""

    plan: ActivePlan
    last_step: int
    threshold: float

    def switching_risk(self, step: int, budget: float) -> float:
        """What the mission sets aside for those robots if it leaves the plan at `step`.

        Each got `budget` for itself, paid for by risk of the plan that will now never be charged. By Markov's
        inequality, their share is at most that risk over the threshold.
        """
        uncharged = self.plan.spent_at(self.last_step) - self.plan.spent_at(step)
        return max(budget, 0.0) * max(uncharged, 0.0) / self.threshold
