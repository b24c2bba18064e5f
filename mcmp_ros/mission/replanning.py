"""A mission's searches, run by an executor so that the mission can go on supervising."""

import logging
import math
import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from enum import Enum, auto
from typing import Protocol

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief, Lqg
from mcmp_ros.control.start_filter import PoseEstimate
from mcmp_ros.errors import McmpError, Status
from mcmp_ros.mission.risk_budget import LOWEST_RISK, next_seed
from mcmp_ros.planning.query import MissionQuery, Plan, Query
from mcmp_ros.settings import RobotSettings, Settings
from mcmp_ros.world.world import World

MAY_PASS = (Status.TOO_RISKY, Status.NO_PATH, Status.START_OCCUPIED)  # With a surer start, or from rest.
_LONGEST_LEAD = 8.0  # times mission.handover_lead

Submit = Callable[[Callable[[], Plan]], "Future[Plan]"]
"""Runs a job, at once or on another thread."""


class Plans(Protocol):
    """What a mission needs of a Planner."""

    def plan(self, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan: ...

    def lqg(self, dimension: int) -> Lqg: ...


class Purpose(Enum):
    START = auto()  # No plan is running.
    REPLACE = auto()  # The running plan is void, or leads to an earlier goal.
    IMPROVE = auto()  # The running plan goes on if nothing comes of it.


def run_inline(job: Callable[[], Plan]) -> "Future[Plan]":
    """The Submit of a simulation, where a search takes no time."""
    future: Future[Plan] = Future()
    future.set_result(job())
    return future


def query_from(estimate: PoseEstimate, goal: Floats, belief: Belief, robot: RobotSettings) -> MissionQuery:
    """The query that starts at the robot, with a measured velocity cut to the nominal top speed."""
    velocity = estimate.velocity
    if velocity is not None:
        velocity = velocity * min(1.0, robot.speed / float(np.linalg.norm(velocity)))
    goal = Drive(robot, len(goal)).aim(estimate.position, estimate.heading, goal)
    return MissionQuery(estimate.position, goal, velocity, estimate.heading, belief=belief)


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


class Search:
    """Looks for a plan within `budget` that leaves the share `reserve`; a needed plan may use it all."""

    def __init__(
        self, planner: Plans, submit: Submit, world: World, query: MissionQuery, purpose: Purpose,
        budget: float, reserve: float, handover_step: int, start_time: float,
    ) -> None:  # fmt: skip
        self.world, self.query, self.purpose, self.handover_step = world, query, purpose, handover_step
        self.start_time = start_time
        self._cancelled = threading.Event()
        may_use_reserve = reserve > 0 and purpose is not Purpose.IMPROVE
        each_try = replace(query, error_share=query.error_share / (1 + may_use_reserve))

        def within(risk: float) -> Plan:
            if self._cancelled.is_set():
                return Plan(Status.CANCELLED, "The search was cancelled.")
            return _guarded(
                planner, world, replace(each_try, alpha=max(risk, LOWEST_RISK)), self._cancelled.is_set
            )

        def job() -> Plan:
            plan = within(budget * (1 - reserve))
            if query.cost_to_beat is not None and plan.cost is not None and plan.cost >= query.cost_to_beat:
                return Plan(Status.CANCELLED, "Nothing is clearly cheaper than the running plan.")
            return within(budget) if plan.status is Status.TOO_RISKY and may_use_reserve else plan

        self._future = submit(job)

    def cancel(self) -> None:
        self._cancelled.set()

    def result(self) -> Plan | None:
        """The outcome, or None while the search runs."""
        return self._future.result() if self._future.done() else None


class Replanner:
    """Runs one `search` at a time, each on fresh samples, and learns how much lead a replacement needs."""

    def __init__(self, settings: Settings, planner: Plans, submit: Submit) -> None:
        self.search: Search | None = None
        self._settings, self._planner, self._submit = settings, planner, submit
        self._seed, self._lead = settings.planner.seed, settings.mission.handover_lead

    @property
    def lead_steps(self) -> int:
        return max(3, math.ceil(self._lead / self._settings.robot.dt - 1e-6))

    def lengthen_lead(self) -> bool:
        """Double the lead, and tell whether it could still grow."""
        before = self._lead
        self._lead = min(2 * before, _LONGEST_LEAD * self._settings.mission.handover_lead)
        return self._lead > before

    def launch(
        self, world: World, query: MissionQuery, purpose: Purpose, budget: float, handover: int, now: float
    ) -> None:
        self.drop()
        query, self._seed = replace(query, seed=self._seed), next_seed(self._seed)
        reserve = self._settings.mission.reserve
        self.search = Search(
            self._planner, self._submit, world, query, purpose, budget, reserve, handover, now
        )

    def drop(self) -> None:
        if self.search:
            self.search.cancel()
        self.search = None

    def start_over(self) -> None:
        """Make ready for a new goal."""
        self.drop()
        self._seed = self._settings.planner.seed
        self._lead = max(self._settings.mission.handover_lead, self._lead / 2)
