"""Nav2's error code for each failure. A behaviour tree decides by it whether to try a recovery."""

from collections.abc import Mapping
from dataclasses import dataclass

from mcmp_ros.errors import Status


@dataclass(frozen=True)
class Codes:
    """Those of one action: `unknown`, or that plus the offset of a status."""

    unknown: int
    offsets: Mapping[Status, int]

    def of(self, status: Status) -> int:
        return 0 if status is Status.OK else self.unknown + self.offsets.get(status, 0)


_PLANNING = {
    Status.TF_ERROR: 2,
    Status.NO_STATE: 2,
    Status.START_OUTSIDE_MAP: 3,
    Status.GOAL_OUTSIDE_MAP: 4,
    Status.START_OCCUPIED: 5,
    Status.GOAL_OCCUPIED: 6,
    Status.TIMEOUT: 7,
    Status.NO_MAP: 7,
    Status.NO_PATH: 8,
    Status.TOO_RISKY: 8,
}
_BLOCKED = (Status.START_OCCUPIED, Status.NO_PATH, Status.TOO_RISKY)
_UNPLACED = dict.fromkeys((Status.TF_ERROR, Status.NO_STATE, Status.START_OUTSIDE_MAP), 2)
_FOLLOWING = _UNPLACED | {Status.INVALID_INPUT: 3, Status.TIMEOUT: 7, Status.NO_MAP: 7}

TO_POSE, THROUGH_POSES = Codes(200, _PLANNING), Codes(300, _PLANNING)
NO_VIAPOINTS_GIVEN = 309
PATH_REFUSED = Codes(100, _FOLLOWING | dict.fromkeys(_BLOCKED, 3))  # INVALID_PATH
PATH_BLOCKED = Codes(100, _FOLLOWING | dict.fromkeys(_BLOCKED, 6))  # NO_VALID_CONTROL
WAYPOINTS = Codes(600, {})
SPIN = Codes(700, _UNPLACED | {Status.TIMEOUT: 1} | dict.fromkeys(_BLOCKED, 3))
BACK_UP = Codes(710, _UNPLACED | {Status.TIMEOUT: 1, Status.INVALID_INPUT: 3} | dict.fromkeys(_BLOCKED, 4))
DRIVE_ON_HEADING = Codes(
    720, _UNPLACED | {Status.TIMEOUT: 1, Status.INVALID_INPUT: 4} | dict.fromkeys(_BLOCKED, 3)
)
SMOOTH_PATH = Codes(500, {Status.TIMEOUT: 2, Status.INVALID_INPUT: 5} | dict.fromkeys(_BLOCKED, 3))
