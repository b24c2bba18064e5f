"""Trips of the loop among changing maps, people, lost poses and moving goals, for tests and a benchmark.

Contact is judged here, on the true track and against what was truly there, without the package's geometry.
"""

import itertools
import math
from concurrent.futures import Future
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from support.rooms import CELL, GOAL, START, room

from mcmp_ros import Grid, Planner, Settings, World
from mcmp_ros.mission.loop import Loop
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.sim.campaign import MemoizedPlanner
from mcmp_ros.sim.robot import SimulatedRobot

DT = 0.1
SLALOM = (2.0, 0.0, 2.2, 2.2), (3.8, 1.8, 4.0, 4.0)
TIPS = (2.0, 2.2, 2.2, 2.25), (3.8, 1.75, 4.0, 1.8)
PERSON = 0.25  # m in radius
BATCH = 25  # trips that share a planner seed and a start heading, and so their first plan


@lru_cache(maxsize=512)
def world_of(boxes, person=None):
    cells = room(*boxes).cells
    if person:
        y, x = (np.indices(cells.shape) + 0.5) * CELL
        cells[np.hypot(x - person[0], y - person[1]) <= PERSON + CELL / math.sqrt(2)] = 100
    return World.from_grid(Grid(cells, CELL))


def cell_at(point):
    left, bottom = np.floor(np.asarray(point) / CELL) * CELL
    return (left, bottom, left + CELL, bottom + CELL)


class Steady:
    """The slalom, with a goal behind it that needs a final turn. Subclasses disturb the trip."""

    alpha, walls, start_is_known = 0.01, SLALOM, True

    def __init__(self, rng):
        self.rng = rng

    def shown(self, now, robot):
        return world_of(SLALOM)

    def person(self, now):
        return None

    def has_odometry(self, now):
        return True

    def goal_at(self, step):
        """The mission's method to call, with the place and the yaw."""
        return None if step else ("begin", GOAL, -2.0)

    def is_over(self, now):
        return True


class Flicker(Steady):
    """Both walls' tips are truly there. Each is on the map or not, by chance, five times a second."""

    walls = SLALOM + TIPS

    def shown(self, now, robot):
        if round(now / DT) % 2 == 0:
            self._world = world_of(SLALOM + tuple(tip for tip in TIPS if self.rng.random() < 0.5))
        return self._world


class FalseCell(Steady):
    """A cell appears under the body for 0.2 to 3 s: in one trip of five before the first plan."""

    def __init__(self, rng):
        self.begins, self.lasts = max(0.0, rng.uniform(-3.0, 12.0)), rng.uniform(0.2, 3.0)
        self._offset, self._cell = rng.uniform(-0.12, 0.12, 2), None

    def shown(self, now, robot):
        if not self.begins <= now < self.begins + self.lasts:
            return world_of(SLALOM)
        self._cell = self._cell or cell_at(robot.position + self._offset)
        return world_of((*SLALOM, self._cell))


class Crossing(Steady):
    """A person, on the map, crosses between the walls at 1 m/s and stops for nobody."""

    def __init__(self, rng):
        self.crosses, self._direction = rng.uniform(1.0, 9.0), rng.choice([-1, 1])
        self.crosses = round(self.crosses / 0.05) * 0.05  # So that their maps repeat.

    def person(self, now):
        y = round(2.0 + self._direction * (now - self.crosses), 3)
        return (3.0, y) if -PERSON < y < 4 + PERSON else None

    def shown(self, now, robot):
        return world_of(SLALOM, self.person(now))


class LostOdometry(Steady):
    """No pose comes for 0.6 to 3 s, from before the first plan to the end of the final turn."""

    def __init__(self, rng):
        self.begins, self.lasts = rng.uniform(-0.5, 12.5), rng.uniform(0.6, 3.0)
        self.start_is_known = self.begins > 0

    def has_odometry(self, now):
        return not self.begins <= now < self.begins + self.lasts


class Leader(Steady):
    """The goal, sent five times a second, runs round the slalom and back. The robot cuts the corners."""

    alpha, speed, method = 0.1, 1.0, "move_goal"
    _THERE = ((1.2, 3.2), (2.9, 3.2), (3.1, 0.8), (5.2, 0.8), (5.2, 3.2))
    _WAY = np.array(_THERE + _THERE[-2::-1] + ((1.0, 0.8),))
    _ARCS = np.r_[0, np.cumsum(np.linalg.norm(np.diff(_WAY, axis=0), axis=1))]

    def goal_at(self, step):
        if step % 2 == 0 and not self.is_over((step - 2) * DT):
            place = [np.interp(step * DT * self.speed, self._ARCS, axis) for axis in self._WAY.T]
            return self.method if step else "begin", place, None
        return None

    def is_over(self, now):
        return now * self.speed >= self._ARCS[-1]


class SlowSearches:
    """Searches that take `delay` seconds of simulated time each."""

    def __init__(self, delay):
        self._delay, self._now, self._jobs = delay, 0.0, []

    def submit(self, job):
        self._jobs.append((self._now + self._delay, job, future := Future()))
        self.advance(self._now)
        return future

    def advance(self, now):
        self._now = now
        while self._jobs and self._jobs[0][0] <= now + 1e-9:
            _, job, future = self._jobs.pop(0)
            future.set_result(job())


@dataclass
class Result:
    arrived: bool
    touched: bool
    spent: float
    imposed: float
    total: float
    stops: int
    switches: int
    set_off: float
    duration: float
    message: str


def _gap(points, trouble, now):
    gaps = [np.linalg.norm(points - points.clip(box[:2], box[2:]), axis=1).min() for box in trouble.walls]
    gaps += [points.min(), (np.array([6.0, 4.0]) - points).min()]
    if person := trouble.person(now):
        gaps.append(np.linalg.norm(points - person, axis=1).min() - PERSON)
    return min(gaps)


def drive(trouble, settings, planner, heading, rng, delay=0.0):
    robot, searches = SimulatedRobot(settings, np.array(START), heading, rng), SlowSearches(delay)
    robot.scatter_about(np.array(START))
    mission = Mission(settings, planner, searches.submit, 2)
    loop, touched, set_off, shares = Loop(mission), False, math.inf, np.linspace(0, 1, 6)[:, None]
    for step in itertools.count():
        now, body = step * DT, robot.position.copy()
        poses = [robot.odometry(now, DT)] * trouble.has_odometry(now)
        if step == 0 and trouble.start_is_known:
            loop.tracking.observe(poses.pop(), now)
            mission.start_filter.assume(now, np.array(START), heading)
        if request := trouble.goal_at(step):
            method, place, yaw = request
            loop.request(partial(getattr(mission, method), Goal(np.array(place), yaw)))
        searches.advance(now)
        command = loop.step(trouble.shown(now, robot), now, poses)
        has_ended = loop.phase in ("arrived", "failed") and trouble.is_over(now - 3 * DT)
        if (has_ended and robot.is_at_rest) or now > 120:
            break
        is_steered = loop.tracking.tracker.is_steering
        set_off = min(set_off, now) if is_steered else set_off
        robot.advance(command, DT, driving=is_steered)
        touched |= _gap(body + shares * (robot.position - body), trouble, now) <= settings.robot.radius
    return Result(
        loop.phase == "arrived", touched, mission.spent, mission.risk_imposed, mission.risk_total,
        mission.counts.stops, mission.counts.switches, set_off, now, loop.news.message,
    )  # fmt: skip


def trips(kind, model, count, changes=(), delay=0.0, seed=0):
    """The results of `count` trips with default settings but for `changes`."""
    settings = Settings(alpha=kind.alpha).updated({"robot.model": model, **dict(changes)})
    shared = Planner(settings)
    for index in range(count):
        if index % BATCH == 0:
            rng, planner = np.random.default_rng([seed, index]), MemoizedPlanner(shared)
            heading, seeded = rng.uniform(-math.pi, math.pi), settings.updated({"planner.seed": 1000 * index})
        yield drive(kind(rng), seeded, planner, heading, rng, delay)
