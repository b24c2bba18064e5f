"""Timing a geometric path within limits on speed and acceleration."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel, subkernel
from mcmp_ros.limits import check_steps
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.polyline import arc_lengths, evenly_sampled, interpolated, waypoints
from mcmp_ros.world.vectors import Vector, between, lifted, minus, norm, row

_ALONG = 0.68  # Of the acceleration limit, along the path and across it: together just within the limit.


@dataclass(frozen=True, eq=False)
class Timer:
    """Turns paths that begin at `origin` into single-integrator trajectories that begin at `start`.

    A robot that starts with a `velocity` brakes towards `origin` while it sets off along the path. The two
    motions add up, so it keeps its speed where the path goes straight on. `tolerance` is how far a corner may
    be cut, m.
    """

    limits: MotionLimits
    start: Floats
    velocity: Floats | None
    tolerance: float

    @cached_property
    def origin(self) -> Floats:
        return self.start + self._braking().sum(axis=0) * self.limits.dt

    @property
    def deepest_cut(self) -> float:
        """How far the steps may cut a corner of the path, m."""
        limits = self.limits
        if math.isinf(limits.acceleration):
            return self.tolerance
        return min(limits.acceleration * limits.dt, 2 * limits.speed) * limits.dt / 4

    def trajectory(self, path: Floats) -> Trajectory | None:
        """None if no timing was found that keeps the limits."""
        limits, braking = self.limits, self._braking()
        for attempt in range(12):
            if math.isinf(limits.acceleration):
                positions = waypoints(path, limits.speed * limits.dt, self.tolerance)
            else:
                positions = self._profiled(path, 0.85**attempt)
            if len(braking) == 0:
                trajectory = Trajectory.through(positions, limits.dt)
                if limits.admit(trajectory):
                    return trajectory
                continue
            for delay in np.unique(np.linspace(1, len(braking), 8).astype(int)):
                velocities = np.zeros((max(len(braking), delay + len(positions) - 1) + 1, len(self.start)))
                velocities[: len(braking)] = braking
                velocities[delay : delay + len(positions) - 1] += np.diff(positions, axis=0) / limits.dt
                visited = self.start + (np.cumsum(velocities, axis=0) - velocities) * limits.dt
                visited[-1] = path[-1]
                trajectory = Trajectory(limits.dt, visited, velocities)
                if limits.admit(trajectory):
                    return trajectory
        return None

    def _braking(self) -> Floats:
        """Velocities, from the first, that come to rest in a straight line."""
        if self.velocity is None:
            return np.zeros((0, len(self.start)))
        steps = np.linalg.norm(self.velocity) / (_ALONG * self.limits.acceleration * self.limits.dt)
        check_steps(float(steps))
        return np.linspace(1, 0, max(1, math.ceil(steps)), endpoint=False)[:, None] * self.velocity

    def _profiled(self, path: Floats, share: float) -> Floats:
        """Positions from rest to rest, as fast as `share` of the limits allows."""
        limits, length = self.limits, arc_lengths(path)[-1]
        check_steps(length / (limits.speed * limits.dt))
        if length < 1e-9:
            return path[[0, -1]]
        points, spacing = evenly_sampled(path, limits.speed * limits.dt / 4)
        speeds = np.full(len(points), limits.speed)
        _slow_for_acceleration(
            lifted(points), spacing, limits.dt, min(share * _ALONG * limits.acceleration, 1e9), speeds
        )

        durations = 2 * spacing / (speeds[:-1] + speeds[1:])
        times = np.concatenate([[0.0], np.cumsum(durations)])
        check_steps(times[-1] / limits.dt)
        ticks = np.linspace(0, times[-1], math.ceil(times[-1] / limits.dt) + 1)
        cell = np.minimum(np.searchsorted(times, ticks, side="right") - 1, len(durations) - 1)
        elapsed = ticks - times[cell]
        mean_speed = speeds[cell] + np.diff(speeds)[cell] * elapsed / (2 * durations[cell])
        positions = interpolated(cell * spacing + mean_speed * elapsed, arc_lengths(path), path)
        positions[-1] = path[-1]
        return positions


@subkernel
def _point_at(points: Floats, where: float) -> Vector:
    """Continues straight on beyond the ends."""
    i = min(max(int(where), 0), len(points) - 2)
    return between(row(points, i), row(points, i + 1), where - i)


@kernel
def _slow_for_acceleration(
    points: Floats, spacing: float, dt: float, acceleration: float, speeds: Floats
) -> None:
    last = len(points) - 1
    for i in range(1, last):
        speed, here = speeds[i], row(points, i)
        while True:
            reach = speed * dt / spacing
            bend = minus(minus(_point_at(points, i + reach), here), minus(here, _point_at(points, i - reach)))
            if not norm(bend) > acceleration * dt * dt:
                break
            speed *= 0.9
        if speed < speeds[i]:  # The steps on both sides of a corner must be slow throughout.
            for j in range(max(0, i - int(reach) - 1), min(last, i + int(reach) + 1) + 1):
                speeds[j] = min(speeds[j], speed)
    speeds[0] = min(speeds[0], acceleration * dt / 4)
    speeds[last] = min(speeds[last], acceleration * dt / 4)
    for i in range(last):
        speeds[i + 1] = min(speeds[i + 1], math.sqrt(speeds[i] ** 2 + 2 * acceleration * spacing))
    for i in range(last, 0, -1):
        speeds[i - 1] = min(speeds[i - 1], math.sqrt(speeds[i] ** 2 + 2 * acceleration * spacing))
