"""Brakes for what the sensors show, and for what they cannot, without waiting for the planner."""

import math
from abc import abstractmethod

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.perception import Perception
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.regulator import Motion
from mcmp_ros.tracking.checks.check import SafetyCheck, StopReason
from mcmp_ros.tracking.stopping import StoppingTrajectory
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.polyline import arc_lengths, interpolated
from mcmp_ros.world.se2 import difference, motions_between, seen_from

_TOUCHING = 0.003  # m
_ROOM_TO_TURN = 0.1  # m beyond the body's reach, that a robot stops short of an obstacle
_LONGEST_LOOK = 400  # steps
_STRAYING = 0.025  # m by which the robot may be beside the space that its plan sweeps
_SOON = 0.5  # s


class _RangeCheck(SafetyCheck):
    """Looks along the way that the robot needs to stop, if it ran on until the next scan."""

    def __init__(self, model: MobileBase, perception: Perception) -> None:
        self._perception, self._dt = perception, model.settings.robot.dt

    @property
    def _body(self) -> Footprint:
        return self._perception.sensors.body

    def stop_reason(self, stopping: StoppingTrajectory) -> StopReason | None:
        if self._perception.latest is None or not stopping.steps_to_go:
            return None
        return self._look(stopping, self._perception.pose_at(stopping.now))

    @abstractmethod
    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None: ...

    def _poses(self, stopping: StoppingTrajectory, pose: Floats) -> tuple[Floats, int]:
        """Poses ahead of a robot at `pose`, and how many of them it takes to stop.

        The robot keeps its present offset from the plan until there. It has lost that a body's length later.
        """
        primary, body = self._perception.sensors.primary, self._body
        assert primary
        last = stopping.reach(math.ceil(primary.period / self._dt - 0.1))
        spacing = max(0.01, min(body.outer_radius / 3, 0.1))
        planned = stopping.ahead[: max(last, _LONGEST_LOOK) + 1]
        arcs, beyond = arc_lengths(planned * [1.0, 1.0, body.reach]), body.outer_radius + _ROOM_TO_TURN
        braking = np.linspace(0, arcs[last], 2 + int(arcs[last] / spacing))
        further = np.arange(arcs[last] + spacing, min(arcs[last] + beyond, arcs[-1]), spacing)
        stations = np.concatenate([braking, further])
        kept = np.clip(1 - (stations - arcs[last]) / beyond, 0.0, 1.0)
        poses = interpolated(stations, arcs, planned) + kept[:, None] * difference(pose, planned[0])
        return poses, len(braking)


class ObstacleCheck(_RangeCheck):
    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None:
        body, poses = self._body, self._poses(stopping, pose)[0]
        points = self._perception.obstacles(stopping.now)
        places, reach = poses[:, 0] + 1j * poses[:, 1], body.outer_radius + _TOUCHING
        points = points[np.abs(points - places[0]) < np.abs(places - places[0]).max() + reach]
        local = (points[:, None] - places) * np.exp(-1j * poses[:, 2])
        near = np.nonzero(np.abs(local) < reach)
        if len(near[0]) == 0:
            return None
        met = points[near[0][body.distances(local[near]) <= _TOUCHING]]
        met = met[body.distances(seen_from(pose, met)) > _TOUCHING]  # Not those that it touches already.
        if len(met) == 0:
            return None
        return StopReason(f"A sensor shows an obstacle in the way, at {_nearest(met, pose)}.")


class UnseenSpaceCheck(_RangeCheck):
    """The robot commits itself to no more unseen space than its certificate has been charged for."""

    _motion: Motion | None = None

    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None:
        seen, (poses, count) = self._perception.surroundings.seen, self._poses(stopping, pose)
        if stopping.motion is not self._motion:
            self._motion, self._entered = stopping.motion, set[complex]()
        unseen = seen.unseen_along(poses[:count], _STRAYING)
        self._entered.update(unseen.tolist())
        if len(unseen) == 0 or len(self._entered) * seen.cell**2 <= stopping.unseen_area:
            return None
        where = _nearest(seen.places_of(unseen), pose)
        return StopReason(f"The robot could not stop short of {where}, which it has not seen.")


class FailedSensorCheck(_RangeCheck):
    """A sensor that has failed takes its space with it, though one of another kind looks there."""

    def _look(self, stopping: StoppingTrajectory, pose: Floats) -> StopReason | None:
        sensors = self._perception.sensors
        if not sensors.faults(stopping.now):
            return None
        ahead = stopping.ahead[: stopping.reach(math.ceil(_SOON / self._dt)) + 1]
        course = complex(*motions_between(ahead)[:, :2].sum(axis=0))
        fault = sensors.unwatched(course / abs(course), stopping.now) if abs(course) > _STRAYING else ""
        return StopReason(fault) if fault else None


def _nearest(points: Floats, pose: Floats) -> str:
    point = points[np.abs(points - complex(*pose[:2])).argmin()]
    return f"({point.real:.2f}, {point.imag:.2f})"
