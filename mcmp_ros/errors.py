"""The outcomes of a planning attempt, and the errors that carry them."""

from enum import Enum

from mcmp_ros.arrays import Floats


class Status(str, Enum):
    """How an attempt ended. The values are those of the JSON result and the ROS certificate."""

    OK = "ok"
    INVALID_INPUT = "invalid_input"
    NO_MAP = "no_map"
    NO_STATE = "no_state"
    TF_ERROR = "tf_error"
    START_OUTSIDE_MAP = "start_outside_map"
    GOAL_OUTSIDE_MAP = "goal_outside_map"
    START_OCCUPIED = "start_occupied"
    GOAL_OCCUPIED = "goal_occupied"
    NO_PATH = "no_path"
    TOO_RISKY = "too_risky"
    TIMEOUT = "timeout"
    CANCELLED = "cancelled"

    def __str__(self) -> str:
        return self.value


class McmpError(Exception):
    """Base of the package's errors. The message says what to do; `status` names the failure."""

    def __init__(self, message: str, status: Status = Status.INVALID_INPUT) -> None:
        super().__init__(message)
        self.status = status


class InvalidInput(McmpError, ValueError):
    """A file, setting or argument cannot be used. The message names it and its value."""


class PlanningFailed(McmpError):
    """The input was valid, and no certified plan came of it.

    `where` is the place that is to blame, and `least_risk` the lowest that was reached, if they are known.
    """

    def __init__(
        self, message: str, status: Status, where: Floats | None = None, least_risk: float = 0.0
    ) -> None:
        super().__init__(message, status)
        self.where, self.least_risk = where, least_risk
