"""One closed-loop mission: the loop on a simulated robot."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import Status
from mcmp_ros.mission import switching
from mcmp_ros.mission.loop import Loop
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import Plans, run_inline
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.updates import Counts, Phase
from mcmp_ros.perception.sources.scan import Scan
from mcmp_ros.planning.query import Plan
from mcmp_ros.settings import Settings
from mcmp_ros.sim.crowd import Crowd
from mcmp_ros.sim.lidar import SimulatedLidar
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.sim.scene import Scene
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.world import World

Timeline = Sequence[tuple[float, World]]
"""Worlds with the times from which they hold, starting at 0."""
Scenes = Sequence[tuple[float, Scene]]
_Entry = TypeVar("_Entry")

_PATIENCE = 10  # times the first plan's steps, after which a mission counts as not arrived
_HALVINGS = 12  # of the step in which a contact lies


class NaiveMission(Mission):
    """For comparison: adopts every replan from the robot's estimate, each with a fresh α."""

    _forgotten = 0.0

    @property
    def spent(self) -> float:
        return self._forgotten + self._context.schedule.spent

    def _reconsider(self) -> None:
        context = self._context
        plan, handover = context.schedule.running, context.handover_step
        self._forgotten += plan.spent_at(handover)
        context.schedule.plan = replace(plan, spent_before=plan.spent_before - plan.spent_at(handover))
        switching.search_from_estimate(context, handover)


class Moment(NamedTuple):
    """A step that the `loop` has taken, with the robot's true `pose` and the `scans` that it got."""

    time: float
    loop: Loop
    pose: Floats
    scans: list[Scan]


Watch = Callable[[Moment], None]


class Touch(NamedTuple):
    """The first contact of a trip: seconds into it, and the position and the yaw then."""

    time: float
    position: Floats
    yaw: float


class Meetings(NamedTuple):
    """A trip's first `contact` with a mover in motion, and whether it `was_bumped` while it stood."""

    crowd: Crowd
    contact: Touch | None
    was_bumped: bool
    spent: float  # of movers.alpha


@dataclass(frozen=True, eq=False)
class Episode:
    """`track` is the true path, one row per step, and `yaws` are the body's.

    `plans` are those that were adopted.
    """

    track: Floats
    yaws: Floats
    contact: Touch | None
    phase: Phase
    status: Status
    spent: float
    counts: Counts
    steps: int
    saturated_steps: int
    imposed: float
    message: str
    plans: list[Plan]
    meetings: Meetings | None = None

    @property
    def arrived(self) -> bool:
        return self.phase is Phase.ARRIVED and self.contact is None


def run_episode(
    settings: Settings, planner: Plans, worlds: Timeline, start: Floats, heading: float, goal: Floats,
    rng: np.random.Generator, policy: type[Mission] = Mission, scenes: Scenes = (),
    crowd: Crowd | None = None, watch: Watch | None = None,
) -> Episode:  # fmt: skip
    """Drive from a true start scattered about `start`. Searches take no time, and messages none either.

    `worlds` are the robot's maps. `scenes` are what its lidar sees and its body touches; by default the same.
    A robot without a lidar is told where the `crowd` is.
    """
    scenes = scenes or [(since, Scene(world)) for since, world in worlds]
    dt, mission = settings.robot.dt, policy(settings, planner, run_inline, worlds[0][1].dimension)
    loop, model = Loop(mission), mission.model
    tracker, robot = loop.tracking.tracker, SimulatedRobot(settings, start, heading, rng)
    robot.scatter_about(start)
    lidar = SimulatedLidar(settings.lidar, rng, crowd) if settings.lidar.range else None
    # The tracker takes the first sample, but the plan starts at `start`, as surely as noise.initial says.
    loop.tracking.set_map(worlds[0][1])
    loop.tracking.observe(robot.odometry(0.0, dt), 0.0)
    mission.start_filter.assume(0.0, start, heading)
    position, yaw = model.end("The goal", goal)
    loop.request(partial(mission.begin, Goal.asked(position, yaw, settings.mission)))

    track, yaws, last_step = [robot.position.copy()], [robot.yaw], np.inf
    motions = []  # The base's x, y, speed and turn rate.
    plans: dict[tuple[int, int], Plan] = {}
    for step in itertools.count():
        now = step * dt
        poses = [robot.odometry(now, dt)] if step else []
        scans = lidar.scans(_in_force(scenes, now), now, robot.pose) if lidar else []
        detections = crowd.detections(now, rng) if crowd and not lidar else []
        if crowd:
            truth = robot.truth(now)
            motions.append([*truth.position, np.linalg.norm(truth.velocity), truth.turn_rate])
        if step > last_step and mission.active:
            mission.abort(Status.TIMEOUT, "The simulation ran out of patience.", now)
        command = loop.step(_in_force(worlds, now), now, poses, scans, detections * bool(model.spec.movers))
        if watch:
            watch(Moment(now, loop, robot.pose, scans))
        if plan := loop.plan:
            plans.setdefault((mission.counts.switches, mission.counts.stops), plan)
            if last_step == np.inf:
                last_step = step + _PATIENCE * (plan.require()[0].steps + settings.mission.retry_time / dt)
        if not (mission.active or tracker.is_steering) and robot.is_at_rest:
            break
        robot.advance(command, dt, driving=tracker.is_steering)
        track.append(robot.position.copy())
        yaws.append(robot.yaw)

    driven, turned, monitor = np.array(track), np.unwrap(yaws), tracker.monitor
    way, contact = np.column_stack([driven, turned]) if settings.robot.has_heading else driven, None
    if (when := _first_contact(way, dt, scenes, model.body)) is not None:
        contact = Touch(when * dt, _between(driven, when), float(_between(turned, when)))
    meetings = None
    if crowd:
        places, rates = np.hsplit(np.array(motions), 2)
        time, was_bumped = crowd.touches(settings.robot, np.column_stack([places, turned]), rates)
        hit = (
            None
            if time is None
            else Touch(time, _between(driven, time / dt), float(_between(turned, time / dt)))
        )
        meetings = Meetings(crowd, hit, was_bumped, mission.mover_risk_spent)
    return Episode(
        driven, turned, contact, loop.phase,
        loop.news.status, mission.spent, mission.counts, monitor.steps, monitor.saturated_steps,
        mission.risk_imposed, loop.news.message, list(plans.values()), meetings,
    )  # fmt: skip


def _in_force(timeline: Sequence[tuple[float, _Entry]], time: float) -> _Entry:
    return next(entry for since, entry in reversed(timeline) if since <= time)


def _first_contact(track: Floats, dt: float, scenes: Scenes, body: float | Footprint) -> float | None:
    """In steps from the start, with their fraction."""
    firsts = np.searchsorted(np.arange(len(track)) * dt, [since for since, _ in scenes]).tolist()
    for (_, scene), first, last in zip(scenes, firsts, [*firsts[1:], len(track)], strict=True):
        stretch = track[first : last + 1]
        if len(stretch) and scene.collides(stretch, body):
            step = next(i for i in range(len(stretch)) if scene.collides(stretch[i : i + 2], body))
            clear, touching = float(step), step + 1.0
            for _ in range(_HALVINGS):
                middle = (clear + touching) / 2
                if scene.collides(np.array([stretch[step], _between(stretch, middle)]), body):
                    touching = middle
                else:
                    clear = middle
            return first + clear
    return None


def _between(rows: Floats, place: float) -> Floats:
    """Linear interpolation, by row number."""
    row = int(place)
    return rows[row] + (place - row) * (rows[min(row + 1, len(rows) - 1)] - rows[row])
