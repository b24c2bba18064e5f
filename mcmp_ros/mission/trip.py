"""What a mission keeps about the trip to one goal."""

import math
from dataclasses import dataclass

from mcmp_ros.mission.risk_budget import Goal


@dataclass(eq=False)
class Trip:
    goal: Goal
    start_time: float
    search_time: float  # When the next search is due.
    deadline: float = math.inf  # When a robot that has been stopped gives up.
    has_had_plan: bool = False
    has_turned: bool = False  # To make room, which it does once for each start.
