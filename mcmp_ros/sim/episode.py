"""One closed-loop mission: the nodes' own Mission and Tracker, on a simulated robot and without ROS."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.tracker import Tracker
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import Plans, run_inline
from mcmp_ros.mission.risk_budget import ActivePlan, Goal
from mcmp_ros.mission.updates import Counts, MissionUpdate, Phase
from mcmp_ros.settings import Settings
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.world.world import World

Timeline = Sequence[tuple[float, World]]
"""Worlds with the times from which they hold, starting at 0."""

_PATIENCE = 10  # times the first plan's steps, after which a mission counts as not arrived


class NaiveMission(Mission):
    """For comparison: adopts every replan from the robot's estimate, each with a fresh α."""

    _forgotten = 0.0

    @property
    def spent(self) -> float:
        return self._forgotten + self._legs.spent

    def _reconsider(self, leg: ActivePlan) -> None:
        handover = self._handover_step()
        self._forgotten += leg.spent_at(handover)
        self._legs.leg = replace(leg, spent_before=leg.spent_before - leg.spent_at(handover))
        self._branch_from_estimate(leg, handover)


@dataclass(frozen=True, eq=False)
class Episode:
    """`track` is the true path of the certified disc, and `contact` its position on first touching."""

    track: Floats
    contact: Floats | None
    last: MissionUpdate
    spent: float
    counts: Counts
    steps: int
    saturated_steps: int

    @property
    def arrived(self) -> bool:
        return self.last.phase is Phase.ARRIVED and self.contact is None


def run_episode(
    settings: Settings, planner: Plans, worlds: Timeline, start: Floats, heading: float, goal: Floats,
    rng: np.random.Generator, policy: type[Mission] = Mission,
) -> Episode:  # fmt: skip
    """Drive from a true start scattered about `start`. Searches take no time, and messages none either."""
    dt, dimension = settings.robot.dt, len(start)
    mission, tracker = (
        policy(settings, planner, run_inline, dimension),
        Tracker(settings, planner.lqg(dimension)),
    )
    robot = SimulatedRobot(settings, start, heading, rng)
    robot.scatter_about(start)
    mission.start_filter.assume(0.0, start, heading)
    mission.hear(tracker.report(), 0.0)
    mission.begin(Goal(goal), 0.0)
    track, updates, last_step = [robot.point], list[MissionUpdate](), np.inf
    for step in itertools.count():
        now = step * dt
        odometry = robot.odometry(now, dt)
        tracker.observe(odometry)
        if step:
            mission.observe(odometry)
        for update in mission.update(_world_at(worlds, now), now):
            if update.reference:
                tracker.receive(update.reference, now)
                allowance = _PATIENCE * (update.reference.trajectory.steps + settings.mission.retry_time / dt)
                last_step = last_step if updates else allowance
            elif update.stops:
                tracker.brake("The planner sent a stop.")
            updates.append(update)
        if not (mission.active or tracker.is_steering) or step > last_step:
            break
        command = tracker.tick(now)
        mission.hear(tracker.report(), now)
        robot.advance(command, dt, driving=tracker.is_steering)
        track.append(robot.point)
    driven, monitor = np.array(track), tracker.monitor
    contact = _first_contact(driven, dt, worlds, settings.robot.planning_radius)
    return Episode(
        driven, contact, updates[-1], mission.spent, mission.counts, monitor.steps, monitor.saturated_steps
    )


def _world_at(worlds: Timeline, time: float) -> World:
    return next(world for since, world in reversed(worlds) if since <= time)


def _first_contact(track: Floats, dt: float, worlds: Timeline, radius: float) -> Floats | None:
    firsts = np.searchsorted(np.arange(len(track)) * dt, [since for since, _ in worlds]).tolist()
    for (_, world), first, last in zip(worlds, firsts, [*firsts[1:], len(track)], strict=True):
        stretch = track[first : last + 1]
        if len(stretch) and world.collides(stretch, radius):
            return next(stretch[i] for i in range(len(stretch)) if world.collides(stretch[i : i + 2], radius))
    return None
