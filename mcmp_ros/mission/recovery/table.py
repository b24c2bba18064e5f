"""What follows each failure. docs/architecture.md shows the table."""

from enum import Enum, auto


class Action(Enum):
    """All but the first two stop the robot. A trip that does not get on within mission.retry_time fails."""

    CARRY_ON = auto()  # With the running plan, and search again after mission.replan_period.
    REPLAN = auto()  # Let go of a plan that moves nothing, and search at once.
    RETRY = auto()  # Search as soon as the robot is at rest.
    ESCAPE = auto()  # The same, but for a slow move to where there is room.
    LOOK_AGAIN = auto()  # The same, but without what is out of sight. The time to retry begins anew.
    WAIT = auto()  # As RETRY, but one that stood already waits for mission.replan_period.
    SETTLE = auto()  # Wait, and then give the scans and the localiser time to settle on a pose.
    SLOW_DOWN = auto()  # Wait, and go on at half the speed. The third time, give up.
    GIVE_UP = auto()


class Failure(Enum):
    TRACKER_SILENT = auto()  # It has fallen silent, or never took the plan.
    TRACKER_STOPPED = auto()  # For a safety check, or for want of odometry.
    PLAN_REFUSED = auto()  # The tracker has another robot's description.
    PLAN_LATE = auto()  # A plan missed its start or its hand-over.
    PLAN_VOID = auto()  # The map, alpha, the speed limit or the robot's luck has changed.
    OFF_PATH = auto()  # A robot that others drive has left the path.
    MODEL_OUTDATED = auto()  # The tracker has learnt a truer or a much faster one.
    MODEL_VIOLATED = auto()  # The robot has left it, and no other explains that.
    MODEL_UNUSABLE = auto()  # The errors that were learnt leave the base no room to drive.
    BASE_NOT_MOVING = auto()  # Neither its pose nor its twist has ever shown motion.
    BASE_HELD = auto()  # For all of mission.retry_time.
    DYNAMIC_OBSTACLE = auto()
    INPUT_INTERRUPTED = auto()  # The localiser is at fault, or the clock stands still.
    INPUT_LATE = auto()  # There is no map or pose, and one may come.
    INPUT_MISSING = auto()  # The same, for a goal that has nothing to wait for.
    SHORT_OF_GOAL = auto()
    LOST_AT_GOAL = auto()
    MOVED_GOAL_REFUSED = auto()  # The goal's new place has no plan.
    REFUSAL_OUTDATED = auto()  # No plan was found, for a goal or obstacles that no longer hold.
    HEMMED_IN = auto()  # No plan was found from a place with little room.
    WAY_STAYS_SHUT = auto()  # No plan has been found for a while, and what is out of sight may have gone.
    LONG_DETOUR = auto()  # The way has been shut, and to wait a while costs less than the other.
    REFUSAL_MAY_PASS = auto()
    REFUSAL_STANDS = auto()
    BUDGET_SPENT = auto()


RECOVERIES = {
    Failure.TRACKER_SILENT:     Action.WAIT,
    Failure.TRACKER_STOPPED:    Action.WAIT,
    Failure.PLAN_REFUSED:       Action.GIVE_UP,
    Failure.PLAN_LATE:          Action.WAIT,
    Failure.PLAN_VOID:          Action.WAIT,
    Failure.OFF_PATH:           Action.REPLAN,
    Failure.MODEL_OUTDATED:     Action.WAIT,
    Failure.MODEL_UNUSABLE:     Action.GIVE_UP,
    Failure.BASE_NOT_MOVING:    Action.WAIT,
    Failure.BASE_HELD:          Action.GIVE_UP,
    Failure.MODEL_VIOLATED:     Action.SLOW_DOWN,
    Failure.DYNAMIC_OBSTACLE:   Action.WAIT,
    Failure.INPUT_INTERRUPTED:  Action.SETTLE,
    Failure.INPUT_LATE:         Action.WAIT,
    Failure.INPUT_MISSING:      Action.GIVE_UP,
    Failure.SHORT_OF_GOAL:      Action.SETTLE,
    Failure.LOST_AT_GOAL:       Action.GIVE_UP,
    Failure.MOVED_GOAL_REFUSED: Action.CARRY_ON,
    Failure.REFUSAL_OUTDATED:   Action.RETRY,
    Failure.HEMMED_IN:          Action.ESCAPE,
    Failure.WAY_STAYS_SHUT:     Action.LOOK_AGAIN,
    Failure.LONG_DETOUR:        Action.WAIT,
    Failure.REFUSAL_MAY_PASS:   Action.WAIT,
    Failure.REFUSAL_STANDS:     Action.GIVE_UP,
    Failure.BUDGET_SPENT:       Action.GIVE_UP,
}  # fmt: skip
