"""Brakes for what the lidar shows, and for what it cannot, without waiting for the planner."""

import math
from abc import abstractmethod

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.perception import Perception
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.stopping import StoppingTrajectory
from mcmp_ros.world.polyline import arc_lengths, interpolated
from mcmp_ros.world.se2 import difference, placed, seen_from

_TOUCHING = 0.003  # m
_ROOM_TO_TURN = 0.1  # m beyond the body's reach, that a robot stops short of an obstacle
_LONGEST_LOOK = 400  # steps
_AT_THE_START = 0.05  # m


class _RangeCheck(SafetyCheck):
    """Looks along the way that the robot needs to stop, if it ran on until the next scan."""

    def __init__(self, model: MobileBase, perception: Perception) -> None:
        self._perception, self._body = perception, model.footprint
        self._dt = model.settings.robot.dt
        self._spacing = max(0.01, min(self._body.outer_radius / 3, 0.1))

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        if self._perception.source.latest is None or not stopping.steps_to_go:
            return None
        return self._look(stopping, self._perception.pose_at(stopping.now))

    @abstractmethod
    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None: ...

    def _poses(self, stopping: StoppingTrajectory, pose: Floats) -> tuple[Floats, int]:
        """Poses ahead of a robot at `pose`, and how many of them it takes to stop.

        The robot keeps its present offset from the plan until there. It has lost that a body's length later.
        """
        last, body = stopping.reach(math.ceil(self._perception.source.period / self._dt - 0.1)), self._body
        planned = stopping.ahead[: max(last, _LONGEST_LOOK) + 1]
        arcs, beyond = arc_lengths(planned * [1.0, 1.0, body.reach]), body.outer_radius + _ROOM_TO_TURN
        braking = np.linspace(0, arcs[last], 2 + int(arcs[last] / self._spacing))
        further = np.arange(arcs[last] + self._spacing, min(arcs[last] + beyond, arcs[-1]), self._spacing)
        stations = np.concatenate([braking, further])
        kept = np.clip(1 - (stations - arcs[last]) / beyond, 0.0, 1.0)
        poses = interpolated(stations, arcs, planned) + kept[:, None] * difference(pose, planned[0])
        return poses, len(braking)

    def _outside(self, points: Floats, pose: Floats) -> Floats:
        """Those that the body does not touch already."""
        return points[self._body.distances(seen_from(pose, points)) > _TOUCHING]


class ObstacleCheck(_RangeCheck):
    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None:
        perception, body, poses = self._perception, self._body, self._poses(stopping, pose)[0]
        assert perception.source.latest
        returns = placed(perception.pose_at(perception.source.latest.time), perception.standing_returns)
        points = np.concatenate([returns, perception.memory.obstacles])
        places, reach = poses[:, 0] + 1j * poses[:, 1], body.outer_radius + _TOUCHING
        points = points[np.abs(points - places[0]) < np.abs(places - places[0]).max() + reach]
        local = (points[:, None] - places) * np.exp(-1j * poses[:, 2])
        near = np.nonzero(np.abs(local) < reach)
        if len(near[0]) == 0:
            return None
        met = self._outside(points[near[0][body.distances(local[near]) <= _TOUCHING]], pose)
        if len(met) == 0:
            return None
        return StopReason(f"The lidar shows an obstacle in the way, at {_nearest(met, pose)}.")


class UnseenSpaceCheck(_RangeCheck):
    """Unknown cells count as free only once a scan has crossed them."""

    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None:
        perception, body, world = self._perception, self._body, self._perception.world
        if world is None or world.grid is None or not world.has_unknown_space:
            return None
        poses, count = self._poses(stopping, pose)
        rim = np.exp(1j * np.linspace(0, math.tau, 16, endpoint=False))
        outline, (x, y, yaw) = body.divided @ [1, 1j] if body.reach else body.radius * rim, poses[1:count].T
        swept = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * outline
        if len(unseen := self._outside(perception.seen.unseen(swept.ravel(), world.grid), pose)) == 0:
            return None
        if abs(stopping.ahead[0] - stopping.motion.states[0]).max() < _AT_THE_START:
            perception.memory.suspect(unseen, stopping.now)  # Otherwise the next plan would be the same.
        return StopReason(
            f"The robot could not stop short of {_nearest(unseen, pose)}, which it has not seen."
        )


def _nearest(points: Floats, pose: Floats) -> str:
    point = points[np.abs(points - complex(*pose[:2])).argmin()]
    return f"({point.real:.2f}, {point.imag:.2f})"
