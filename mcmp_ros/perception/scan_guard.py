"""Brakes for what the lidar shows, and for what it cannot, without waiting for the planner."""

import math
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.polyline import arc_lengths, interpolated
from mcmp_ros.control.robots.mobile_base import MobileBase
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.perception.perception import Perception
from mcmp_ros.perception.poses import difference, placed, seen_from

_TOUCHING = 0.003  # m
_ROOM_TO_TURN = 0.1  # m beyond the body's reach, that a robot stops short of an obstacle
_LONGEST_LOOK = 400  # steps


class Objection(NamedTuple):
    """`unseen` has the points that the robot cannot see, if those are the `reason`."""

    reason: str
    unseen: Floats | None = None


class ScanGuard:
    """Looks along the way that the robot needs to stop, if it ran on until the next scan."""

    def __init__(self, model: MobileBase, perception: Perception) -> None:
        self._model, self._perception, body = model, perception, model.footprint
        self._steps_to_scan = math.ceil(model.settings.lidar.period / model.settings.robot.dt - 1e-6)
        self._spacing = max(0.01, min(body.outer_radius / 3, 0.1))
        rim = np.exp(1j * np.linspace(0, math.tau, 16, endpoint=False))
        self._outline = body.divided @ [1, 1j] if body.reach else body.radius * rim

    def objection(self, trajectory: Trajectory, step: int, now: float) -> Objection | None:
        """Why the robot must brake instead of running `step`, if it must."""
        perception, body = self._perception, self._model.footprint
        sweep, world = perception.sweep, perception.world
        if sweep is None or world is None or step >= trajectory.steps:
            return None
        pose = perception.pose_at(now)
        ahead = trajectory.between(step, min(step + _LONGEST_LOOK, trajectory.steps))
        last = min(self._model.last_step_reached(ahead, self._steps_to_scan - 1), ahead.steps)
        poses, stopping = self._poses(ahead.states, last, pose)

        returns = placed(perception.pose_at(sweep.time), perception.standing_returns)
        points = np.concatenate([returns, perception.memory.obstacles])
        places = poses[:, 0] + 1j * poses[:, 1]
        reach = body.outer_radius + _TOUCHING
        points = points[np.abs(points - places[0]) < np.abs(places - places[0]).max() + reach]
        local = (points[:, None] - places) * np.exp(-1j * poses[:, 2])
        near = np.nonzero(np.abs(local) < reach)
        if len(near[0]):
            met = points[near[0][body.distances(local[near]) <= _TOUCHING]]
            if len(met := met[body.distances(seen_from(pose, met)) > _TOUCHING]):
                return Objection(f"The lidar shows an obstacle in the way, at {_nearest(met, places[0])}.")

        if world.grid is not None and world.has_unknown_space:
            swept = places[1:stopping, None] + np.exp(1j * poses[1:stopping, 2:]) * self._outline
            unseen = perception.seen.unseen(swept.ravel(), world.grid)
            if len(unseen := unseen[body.distances(seen_from(pose, unseen)) > _TOUCHING]):
                where = _nearest(unseen, places[0])
                return Objection(f"The robot could not stop short of {where}, which it has not seen.", unseen)
        return None

    def _poses(self, planned: Floats, last: int, pose: Floats) -> tuple[Floats, int]:
        """Poses ahead of a robot at `pose`, and how many of them it takes to stop, at step `last`.

        The robot keeps its present offset from the plan until there. It has lost that a body's length later.
        """
        body = self._model.footprint
        arcs = arc_lengths(planned * [1.0, 1.0, body.reach])
        beyond = body.outer_radius + _ROOM_TO_TURN
        stopping = np.linspace(0, arcs[last], 2 + int(arcs[last] / self._spacing))
        further = np.arange(arcs[last] + self._spacing, min(arcs[last] + beyond, arcs[-1]), self._spacing)
        stations = np.concatenate([stopping, further])
        kept = np.clip(1 - (stations - arcs[last]) / beyond, 0.0, 1.0)
        return interpolated(stations, arcs, planned) + kept[:, None] * difference(pose, planned[0]), len(
            stopping
        )


def _nearest(points: Floats, place: complex) -> str:
    point = points[np.abs(points - place).argmin()]
    return f"({point.real:.2f}, {point.imag:.2f})"
