"""A mission's searches, run by an executor so that the mission can go on supervising."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission.risk_budget import LOWEST_RISK, Goal, next_seed
from mcmp_ros.mission.start_filter import PoseEstimate
from mcmp_ros.planning.query import MissionQuery, Plan, Query
from mcmp_ros.robots.lqg import Belief
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Outline, Settings
from mcmp_ros.world.world import World

_LONGEST_LEAD = 8.0  # times mission.handover_lead
_OPEN_ENDED_SHARE = 0.25
_WIDEST_GAP = 6.0  # between the risks that a search tries in turn, as a ratio
_HOPELESS = 3.0  # times a risk. If the last try came no lower, that risk is not tried.

Submit = Callable[[Callable[[], Plan]], "Future[Plan]"]
"""Runs a job, at once or on another thread."""


class Plans(Protocol):
    """What a mission needs of a Planner."""

    def plan(self, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan: ...

    def model(self, dimension: int) -> RobotModel: ...

    def for_robot(self, settings: Settings) -> "Plans": ...


class Purpose(Enum):
    START = auto()  # No plan is running.
    ESCAPE = auto()  # The same, and the robot has too little room for an ordinary one.
    REPLACE = auto()  # The running plan is void, or leads to an earlier goal.
    IMPROVE = auto()  # The running plan goes on if nothing comes of it.


def run_inline(job: Callable[[], Plan]) -> "Future[Plan]":
    """The Submit of a simulation, where a search takes no time."""
    future: Future[Plan] = Future()
    future.set_result(job())
    return future


def query_from(estimate: PoseEstimate, goal: Goal, belief: Belief, model: RobotModel) -> MissionQuery:
    """The query that starts at the robot, with a measured velocity cut to the nominal top speed."""
    velocity, robot = estimate.velocity, model.settings.robot
    if velocity is not None:
        velocity = velocity * min(1.0, robot.speed / float(np.linalg.norm(velocity)))
    heading = model.at_rest(estimate.position, estimate.heading).yaw_at(0)
    return MissionQuery(estimate.position, goal.end, velocity, heading, belief=belief)


def _guarded(planner: Plans, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan:
    """`planner.plan`, with any exception turned into a failed plan, so that every request has an answer."""
    try:
        return planner.plan(world, query, cancelled)
    except Exception as error:
        return failure(error)


def failure(error: Exception) -> Plan:
    if isinstance(error, McmpError):
        return Plan(error.status, str(error))
    logging.getLogger("mcmp_ros").error("The planner raised an exception.", exc_info=error)
    return Plan(Status.INVALID_INPUT, f"Internal error, {error!r}. Please report it with the node's log.")


def risk_levels(
    budget: float,
    alpha: float,
    reserve: float,
    purpose: Purpose,
    is_open_ended: bool,
    is_exploring: bool = False,
) -> list[float]:
    """The risks that a search tries in turn. Only a needed plan may use the reserve, and only if it must.

    Plans that each took a fixed share of the budget would shrink it geometrically. On an open-ended trip the
    share falls with the budget, so after n plans about 1/n of α is left. A robot that `is_exploring` has
    more obstacles to come, so it would rather stop than spend much on a swerve.
    """
    levels = [budget * (1 - reserve)]
    if is_open_ended or purpose is Purpose.ESCAPE:
        ratio = alpha / (_OPEN_ENDED_SHARE * budget)
        levels = [levels[0] / ratio, *[levels[0] / math.sqrt(ratio)] * (ratio > _WIDEST_GAP), *levels]
    if is_exploring and purpose in (Purpose.REPLACE, Purpose.IMPROVE):
        return [min(levels[0], _OPEN_ENDED_SHARE * budget)]
    return levels[:1] if purpose is Purpose.IMPROVE else levels + [budget] * (reserve > 0)


@dataclass(eq=False)
class Search:
    """Looks for a plan to `goal` within `budget`, which takes over at `handover_step`."""

    world: World
    query: MissionQuery
    goal: Goal
    purpose: Purpose
    budget: float
    handover_step: int
    start_time: float
    is_fenced: bool = False  # Its `world` has rings round movers.
    outline: Outline | None = None  # The body that it is for, if that is not the stated one.
    _cancelled: threading.Event = field(init=False, default_factory=threading.Event)
    _due: threading.Event = field(init=False, default_factory=threading.Event)
    _future: "Future[Plan]" = field(init=False)

    def start(self, planner: Plans, submit: Submit, levels: Sequence[float]) -> None:
        """A base strays more the faster it is, so a start is at last tried slowly in the tight places."""
        noise, creeps = planner.model(self.world.dimension).settings.noise, self.query.creeps
        tries = [(risk, creeps) for risk in levels]
        if self.purpose is Purpose.START and (noise.latency or noise.rolling) and not creeps:
            tries += [(risk, True) for risk in dict.fromkeys((levels[0], levels[-1]))]
        each_try = replace(
            self.query, error_share=self.query.error_share / len(tries), is_due=self._due.is_set
        )

        def job() -> Plan:
            least_risks = dict[bool, float]()
            for risk, creeps in tries:
                if least_risks.get(creeps, 0.0) > _HOPELESS * risk or 1.0 in least_risks.values():
                    continue
                if self._cancelled.is_set():
                    return Plan(Status.CANCELLED, "The search was cancelled.")
                query = self.query = replace(each_try, alpha=max(risk, LOWEST_RISK), creeps=creeps)
                plan = _guarded(planner, self.world, query, self._cancelled.is_set)
                if plan.status is not Status.TOO_RISKY:
                    break
                least_risks[creeps] = plan.least_risk
            if query.cost_to_beat is not None and plan.cost is not None and plan.cost >= query.cost_to_beat:
                return Plan(Status.CANCELLED, "Nothing is clearly cheaper than the running plan.")
            return plan

        self._future = submit(job)

    def hurry(self) -> None:
        """A plan that comes in time is worth more than a safer one that does not."""
        self._due.set()

    def cancel(self) -> None:
        self._cancelled.set()

    def result(self) -> Plan | None:
        """The outcome, or None while the search runs."""
        return self._future.result() if self._future.done() else None


class Replanner:
    """Runs one `search` at a time, each on fresh samples, and learns how much lead a replacement needs."""

    def __init__(self, settings: Settings, planner: Plans, submit: Submit) -> None:
        self.search: Search | None = None
        self._settings, self.planner, self._submit = settings, planner, submit
        self._seed, self._lead = settings.planner.seed, settings.mission.handover_lead
        self._has_preempted = False  # A new goal has cancelled a search, and none has finished since.

    @property
    def lead_steps(self) -> int:
        return max(3, math.ceil(self._lead / self._settings.robot.dt - 1e-6))

    @property
    def may_preempt(self) -> bool:
        """Never two needed searches in a row, or a stream of goals would let none finish."""
        return not (self.search and self.search.purpose is not Purpose.IMPROVE and self._has_preempted)

    def lengthen_lead(self) -> bool:
        """Double the lead, and tell whether it could still grow."""
        before = self._lead
        self._lead = min(2 * before, _LONGEST_LEAD * self._settings.mission.handover_lead)
        return self._lead > before

    def launch(self, search: Search, levels: Sequence[float]) -> None:
        self.drop()
        search.query, self._seed = replace(search.query, seed=self._seed), next_seed(self._seed)
        search.start(self.planner, self._submit, levels)
        self.search = search

    def collect(self) -> Plan | None:
        """The outcome of the search, once, or None while it runs."""
        plan = self.search.result() if self.search else None
        if plan:
            self.search, self._has_preempted = None, False
        return plan

    def drop(self) -> None:
        if self.search:
            self.search.cancel()
        self.search = None

    def start_over(self, in_stream: bool) -> None:
        """Make ready for a new goal, which is `in_stream` if it replaces one that had no plan yet."""
        self._has_preempted = in_stream and (self._has_preempted or self.search is not None)
        if not in_stream:
            self._seed = self._settings.planner.seed
            self._lead = max(self._settings.mission.handover_lead, self._lead / 2)
