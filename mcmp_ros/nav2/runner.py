"""One task at a time: who pre-empts whom, and when α starts afresh."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.states import RUNNING, State
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.nav2.speed_limits import SpeedLimits
from mcmp_ros.nav2.tasks import REFUSALS, Manoeuvre, PathFollowing, Task
from mcmp_ros.planning.query import Plan
from mcmp_ros.planning.route import Route
from mcmp_ros.world.se2 import motion_between, wrapped

PREEMPTED = Plan(Status.CANCELLED, "A newer goal took over.")
_NO_NEWS = Plan(Status.OK)
_SAME_END = 0.5  # m


@dataclass(frozen=True, eq=False)
class Progress:
    """The robot's x, y and yaw, the seconds since the task began, and what is left in metres and seconds.

    `errors` are how far the robot is to the left of its plan, and how far it is turned from it.
    """

    task: Task
    pose: Floats
    speed: float
    elapsed: float
    distance: float
    duration: float
    stops: int
    errors: tuple[float, float]


class TaskRunner:
    """Call `update` after each update of the mission, on the mission's thread.

    A behaviour tree sends a new path for every replan and every retry, and nothing says that they are one
    trip. So a path keeps the α of one that it pre-empts, and of one to the same place that has just failed or
    been cancelled. So do the recoveries between the two.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission, self._policy = mission, mission.model.settings.mission
        self.speed_limits = SpeedLimits(mission)
        self.task: Task | None = None
        self.progress: Progress | None = None
        self._report: Callable[[Plan], None] = lambda outcome: None
        self._news, self._start_time, self._earlier_stops = _NO_NEWS, 0.0, 0
        self._open_end: Floats | None = None  # Of the path whose α is still open.
        self._open_until, self._has_driven = -math.inf, False

    def start(self, task: Task, report: Callable[[Plan], None], now: float) -> None:
        """`report` gets the outcome, once."""
        keeps_budget, running = self._keeps_budget(task, now), self.task
        self._finish(PREEMPTED, now)
        if isinstance(task, PathFollowing):
            self._open_end = task.goals[0].position
        elif not keeps_budget:
            self._open_end = None
        if (
            isinstance(task, PathFollowing)
            and isinstance(running, PathFollowing)
            and _is_remainder(task, running)
        ):
            task.goals = running.goals
        else:
            self._news = _NO_NEWS
            self.speed_limits.update(task.speed_share, now)
            task.start(self._mission, now, keeps_budget)
        task.has_driven = self._has_driven = self._has_driven and keeps_budget
        self.task, self._report = task, report
        self._start_time, self._earlier_stops = now, self._mission.counts.stops

    def stop(self, outcome: Plan, now: float) -> None:
        """Stop the robot, and end the task if there is one."""
        if self._mission.active:
            self._mission.abort(outcome.status, outcome.message, now)
        self._finish(outcome, now)

    def update(self, updates: Sequence[MissionUpdate], now: float) -> None:
        for update in updates:
            if update.phase is not Phase.REPLACED:
                self._news = update.plan
        task, mission = self.task, self._mission
        if task:
            task.has_driven = self._has_driven = task.has_driven or mission.state in RUNNING
            if outcome := task.outcome(mission, self._news, now):
                self.stop(outcome, now)
            else:
                self.progress = self._measure(task, now)
        self.speed_limits.update(self.task.speed_share if self.task else 1.0, now)

    @property
    def valid_route(self) -> Route | None:
        """The one that is being followed, unless it has been refused. A pause for odometry is no refusal."""
        task = self.task
        is_valid = self._news.status not in REFUSALS and self._mission.state is not State.REPLANNING
        return task.route if isinstance(task, PathFollowing) and is_valid else None

    def budget(self, end: Floats, now: float) -> float:
        """The risk that a path to `end` would have left, if it were sent now."""
        return self._mission.alpha - self._mission.spent * self._continues(end, now)

    def _keeps_budget(self, task: Task, now: float) -> bool:
        if isinstance(task, Manoeuvre):
            return self._open_end is not None and (self.task is not None or now < self._open_until)
        return isinstance(task, PathFollowing) and self._continues(task.goals[0].position, now)

    def _continues(self, end: Floats, now: float) -> bool:
        open_end = self._open_end
        if open_end is None or isinstance(self.task, PathFollowing):
            return open_end is not None
        return (self.task is not None or now < self._open_until) and math.dist(end, open_end) < _SAME_END

    def _finish(self, outcome: Plan, now: float) -> None:
        task, self.task, self.progress = self.task, None, None
        if task:
            self._open_until = now + self._policy.retry_time
            if outcome.status is Status.OK and isinstance(task, PathFollowing):
                self._open_end = None
            self._report(outcome)

    def _measure(self, task: Task, now: float) -> Progress | None:
        mission, estimate = self._mission, self._mission.start_filter.estimate
        if estimate is None:
            return None
        ahead, distance = mission.ahead, task.distance(mission, estimate.position)
        duration = distance / (mission.model.limits.speed * self.speed_limits.share)
        stops = mission.counts.stops - self._earlier_stops
        pose = np.append(estimate.position, estimate.heading)
        _, aside, turned = motion_between(ahead.states[0], pose).tolist() if ahead else (0.0, 0.0, 0.0)
        return Progress(
            task, pose,
            float(np.linalg.norm(ahead.velocities[0])) if ahead else 0.0, now - self._start_time, distance,
            max(duration, ahead.steps * ahead.dt if ahead else 0.0), stops, (aside, wrapped(turned)),
        )  # fmt: skip


def _is_remainder(task: PathFollowing, running: PathFollowing) -> bool:
    """Whether it is the running path again, less only what has been driven."""
    if not (task.route and running.route and running.route.ends_with(task.route.given)):
        return False
    return len(task.route.ahead) >= len(running.route.ahead)
