"""What a mission keeps about the trip to one goal."""

import math
from dataclasses import dataclass, field

from mcmp_ros.mission.encounters import Yielding
from mcmp_ros.mission.recovery.retries import Retries
from mcmp_ros.mission.replanning import Search
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.planning.query import Plan


@dataclass(eq=False)
class Trip:
    goal: Goal
    start_time: float
    retries: Retries
    stops: int = 0
    stops_at_shortcut: float = math.inf  # How many it had when it last switched to a cheaper plan.
    has_had_plan: bool = False
    is_patient: bool = False  # It waits out a refusal: it has had a plan, or a cause that may pass.
    has_rechecked_goal: bool = False  # It has stopped there, since the localiser has it elsewhere.
    goal_has_moved: bool = False
    creeps: bool = False  # It has had to slow down in a tight place, so later plans do too.
    has_legs: bool = False  # Other goals share its α.
    unfinished: ActivePlan | None = None  # A plan that was stopped with only its final turn left.
    cost_to_go: float = math.inf  # By the last plan to the goal, from where the robot left it.
    detour_time: float = math.inf  # When it first found only a much longer way.
    look_round: Goal | None = None  # A whole turn on the spot, which comes before the goal.
    refusal: Plan | None = None  # Of the last ordinary search, while an escape is looked for.
    refused: Search | None = None  # The last, if it found the way blocked.
    refused_since: float = math.inf  # When the first search began that has failed since the last plan.
    yielding: Yielding = field(default_factory=Yielding)

    @property
    def target(self) -> Goal:
        """Where plans lead for now."""
        return self.look_round or self.yielding.lay_by or self.goal

    @property
    def is_open_ended(self) -> bool:
        """Whether any number of further plans may have to share what is left of α."""
        return self.goal_has_moved or self.has_legs or self.stops > 1
