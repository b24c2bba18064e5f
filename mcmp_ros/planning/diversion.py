"""When bad luck takes a robot off its plan, and what that costs the mission's ledger."""

from mcmp_ros.planning.ledger import LOWEST_RISK

_FAR_ABOVE = 25.0  # times the remaining budget
_ALARMING = 0.25


def alarming(alpha: float) -> float:
    """The risk ahead, judged from the tracker's estimate, at which the robot is stopped."""
    return _ALARMING + (1 - _ALARMING) * alpha


def intolerable(budget: float, alpha: float) -> float:
    """The same risk at which it is taken off a plan that is within `budget`, by a replan or a stop."""
    return min(_FAR_ABOVE * max(budget, LOWEST_RISK), alarming(alpha))


def toll(budget: float, alpha: float) -> float:
    """What a hand-over sets aside for the robots that were taken off the old plan.

    Each got `budget` for itself, paid for by risk of the old plan that will now never be charged. By Markov's
    inequality, their share is at most `budget` over the intolerable risk.
    """
    return max(budget, 0.0) ** 2 / intolerable(budget, alpha)
