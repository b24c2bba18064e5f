"""What each of Nav2's actions asks of a mission."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import InvalidInput, Status
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.states import AT_REST, State
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route import Route
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.se2 import rotated

_PATH_PATIENCE = 3.0  # s. A tree that replans every second has sent another path by then.
REFUSALS = (Status.TOO_RISKY, Status.NO_PATH, Status.START_OCCUPIED, Status.INVALID_INPUT)
_FARTHEST_MANOEUVRE = 100.0  # m and rad


class Task(ABC):
    """It drives to its `goals` within one α, and has got to the one at `index`."""

    speed_share = 1.0

    def __init__(self, goals: Sequence[Goal]) -> None:
        if not goals:
            raise InvalidInput("The list of poses is empty.")
        self.goals, self.index = goals, 0
        self.has_driven = False  # On this α, which an earlier task may have opened.

    def start(self, mission: Mission, now: float, keeps_budget: bool) -> None:
        mission.begin(self.goals[self.index], now, len(self.goals) > 1, keeps_budget)

    @abstractmethod
    def outcome(self, mission: Mission, news: Plan, now: float) -> Plan | None:
        """Call it after each update of the mission, with its latest `news`. None while the task goes on."""

    def distance(self, mission: Mission, position: Floats) -> float:
        """Along the running plan, and from there in straight lines, m."""
        ahead = mission.ahead if mission.state is State.DRIVING else None
        later = (goal.position for goal in self.goals[self.index :])
        return float(arc_lengths(np.vstack([ahead.positions if ahead else position, *later]))[-1])

    def _go_on(self, mission: Mission, now: float, index: int) -> None:
        self.index = index
        mission.begin(self.goals[index], now, has_legs=True, keeps_budget=True)


def _ending(mission: Mission, news: Plan) -> Plan | None:
    if mission.active:
        return None
    return Plan(Status.OK, news.message) if mission.state is State.ARRIVED else news


class Navigation(Task):
    """To the last goal. It passes the others at any yaw, and makes for the next before it would brake."""

    def __init__(self, goals: Sequence[Goal]) -> None:
        super().__init__([*(Goal(goal.position) for goal in goals[:-1]), *goals[-1:]])

    def outcome(self, mission: Mission, news: Plan, now: float) -> Plan | None:
        if self.index < len(self.goals) - 1 and (mission.state is State.ARRIVED or _will_brake(mission)):
            self._go_on(mission, now, self.index + 1)
        return _ending(mission, news)


def _will_brake(mission: Mission) -> bool:
    ahead, model = mission.ahead, mission.model
    if ahead is None or mission.state is not State.DRIVING:
        return False
    return ahead.steps * ahead.dt <= model.settings.mission.handover_lead + 1.5 * model.settling_time


class Waypoints(Task):
    """It stops at each for `pause` seconds, and goes round `loops` more times. `missed` has the refusals."""

    def __init__(
        self, goals: Sequence[Goal], first: int, loops: int, pause: float, stops_on_failure: bool
    ) -> None:
        super().__init__(goals)
        if first >= len(goals):
            raise InvalidInput(f"goal_index is {first}, and there are only {len(goals)} waypoints.")
        self.index, self._pause, self._stops_on_failure = first, pause, stops_on_failure
        self.missed: list[tuple[int, Plan]] = []
        self._later = (step % len(goals) for step in range(first + 1, (loops + 1) * len(goals)))
        self._resume_time: float | None = None
        self._is_round_trip, self._misses_in_a_row = loops > 0, 0

    def start(self, mission: Mission, now: float, keeps_budget: bool) -> None:
        mission.begin(self.goals[self.index], now, self._is_round_trip or len(self.goals) > 1, keeps_budget)

    def outcome(self, mission: Mission, news: Plan, now: float) -> Plan | None:
        if mission.active or mission.state is State.CANCELLED:
            return _ending(mission, news)
        if self._resume_time is None:
            has_failed = mission.state is State.FAILED
            self._misses_in_a_row = (self._misses_in_a_row + 1) * has_failed
            self._resume_time = now + self._pause * (not has_failed)
            self.missed += [(self.index, news)] * has_failed
            if has_failed and (self._stops_on_failure or self._misses_in_a_row > len(self.goals)):
                return Plan(news.status, f"Waypoint {self.index} was missed. {news.message}")
        if now < self._resume_time:
            return None
        self._resume_time = None
        if (index := next(self._later, None)) is None:
            return Plan(Status.OK)
        self._go_on(mission, now, index)
        return None


class PathFollowing(Task):
    """It gives up soon on a path that is refused, since the sender may have another."""

    def __init__(self, goal: Goal) -> None:
        super().__init__([goal])
        self._refused_since = math.inf

    @classmethod
    def along(cls, route: Route, has_final_yaw: bool = True) -> "PathFollowing":
        x, y, yaw = route.given[-1]
        return cls(Goal(np.array([x, y]), float(yaw) if has_final_yaw else None, route))

    @property
    def route(self) -> Route | None:
        return self.goals[0].route

    def outcome(self, mission: Mission, news: Plan, now: float) -> Plan | None:
        ahead = mission.ahead
        if self.route and ahead and mission.state is State.DRIVING:
            has_yaw = self.route.is_oriented or not mission.model.spec.kinematics.is_holonomic
            self.route.advance(ahead.positions[0], ahead.yaw_at(0) if has_yaw else None)
        is_refused = mission.state in AT_REST and news.status in REFUSALS
        self._refused_since = min(self._refused_since, now) if is_refused else math.inf
        if now - self._refused_since > _PATH_PATIENCE + mission.model.settling_time:
            return news
        return _ending(mission, news)

    def distance(self, mission: Mission, position: Floats) -> float:
        if self.route and mission.state is not State.DRIVING:
            return float(arc_lengths(self.route.ahead[:, :2])[-1])
        return super().distance(mission, position)


class Manoeuvre(Task):
    """A tree's recovery from where the robot stands: `turn` on the spot, or `back` up at `speed`.

    A negative `back` leads ahead. It may take `allowance` seconds, or with 0 any time. Raises McmpError.
    """

    def __init__(
        self, mission: Mission, now: float, allowance: float, turn: float = 0.0, back: float = 0.0,
        speed: float = 0.0,
    ) -> None:  # fmt: skip
        if not all(abs(value) <= _FARTHEST_MANOEUVRE for value in (turn, back, speed)):
            raise InvalidInput(f"Angle, distance and speed must be at most {_FARTHEST_MANOEUVRE:g} in size.")
        model, estimate = mission.model, mission.pose_estimate(now)
        yaw = estimate.heading
        end = estimate.position + rotated(np.array([-back, 0.0]), yaw)
        poses = np.array([[*estimate.position, yaw], [*end, yaw + turn]])
        super().__init__([Goal(end, yaw + turn, Route(poses, model.spec.kinematics, is_exact=True))])
        self._following, self._deadline = PathFollowing(self.goals[0]), now + (allowance or math.inf)
        self.speed_share = min(1.0, speed / model.limits.speed) or 1.0

    @property
    def share_done(self) -> float:
        route = self.goals[0].route
        assert route
        return route.reached / max(1, route.reached + len(route.ahead) - 1)

    def outcome(self, mission: Mission, news: Plan, now: float) -> Plan | None:
        late = Plan(Status.TIMEOUT, "time_allowance is over.") if now > self._deadline else None
        return self._following.outcome(mission, news, now) or late
