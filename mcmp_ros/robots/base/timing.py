"""Timing a path of poses so that the commands for it, lag and delay included, keep the limits."""

import math
from collections.abc import Callable

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import kernel
from mcmp_ros.robots.base.closed_loop import check_pose_steps
from mcmp_ros.robots.base.paths import on_spline, without_sliding
from mcmp_ros.robots.base.wheels import Wheels, decayed
from mcmp_ros.robots.motion_limits import MotionLimits
from mcmp_ros.world.polyline import arc_lengths, lengths
from mcmp_ros.world.se2 import motions_between

_SAMPLES, _FINER = 4, 4  # between two knots, and between two samples to measure the way
_BENDING = 0.7  # Of an acceleration limit: the most that the path's own curvature may use.
_TRIES, _SLOWER = 35, 0.9
_COMMAND_TOLERANCE = 1.03  # The nominal limits have the feedback's headroom above them.

SpeedLimit = Callable[[Floats], Floats]
"""The top speed at each pose of a path."""


def timed_poses(
    knots: Floats, limits: MotionLimits, wheels: Wheels, twist: Floats | None, slides: bool,
    speed_limit: SpeedLimit | None = None, pace: SpeedLimit | None = None,
) -> Floats | None:  # fmt: skip
    """One pose per step along the spline of `knots`, from `twist` or from rest, to rest.

    None if the robot is too fast to follow the path's beginning. Only a holonomic base `slides`.
    The `pace` is the share of the top speed and turn rate at each pose.
    """
    knots = knots[np.r_[True, np.abs(np.diff(knots, axis=0)).max(axis=1, initial=0.0) > 1e-9]]
    if len(knots) == 1:
        return knots
    # Knots lie unevenly, which is no reason to slow down. So the samples are an even time apart.
    fine = np.linspace(0, len(knots) - 1, _FINER * _SAMPLES * (len(knots) - 1) + 1)
    arcs = arc_lengths(on_spline(knots, fine) * [1.0, 1.0, limits.speed / limits.turn_rate])
    arcs *= (len(fine) // _FINER) / arcs[-1]
    samples = on_spline(knots, np.interp(np.arange(len(fine) // _FINER + 1), arcs, fine))
    motions = motions_between(samples) * [1.0, slides, 1.0]
    strides, bends = _sizes(motions), _sizes(np.diff(motions, axis=0))
    strides = np.maximum(np.vstack([strides[:1], strides]), np.vstack([strides, strides[-1:]]))
    bends = np.pad(bends, ((1, 1), (0, 0)))
    speeds = np.array([limits.speed, limits.turn_rate])
    # Without a stated limit, a change of speed still takes a step, or as long as the wheels do.
    accelerations = np.minimum(
        [limits.acceleration, limits.turn_acceleration], speeds / max(limits.dt, wheels.lag / 2)
    )
    with np.errstate(divide="ignore"):
        fastest = np.minimum(0.995 * speeds / strides, np.sqrt(_BENDING * accelerations / bends)).min(axis=1)
    if pace:
        fastest = np.minimum(fastest, pace(samples) * (speeds / np.maximum(strides, 1e-12)).min(axis=1))
    if speed_limit:
        fastest = np.minimum(fastest, speed_limit(samples) / np.maximum(strides[:, 0], 1e-12))
    first = 0.0
    if twist is not None:
        size = np.array([math.hypot(*twist[:2]), abs(twist[2])]) / speeds
        first = float(size @ (strides[0] / speeds) / np.sum((strides[0] / speeds) ** 2))
    caution = np.ones(len(samples))
    for _ in range(_TRIES):
        rates = np.minimum(fastest, 1e6) * caution
        _accelerate(strides, bends, 0.97 * accelerations * caution[:, None] ** 2, first, rates)
        if rates[0] < 0.9 * first:
            return None
        commanded, reached = _progress(rates, wheels, moving=first > 0)
        poses = on_spline(knots, np.interp(reached, arcs, fine))
        poses = poses if slides else without_sliding(poses)
        broken = broken_steps(poses, limits, wheels, moving=first > 0)
        if len(broken) == 0:
            return np.vstack([poses[[0] * (wheels.start_steps * (first == 0))], poses])
        slowed = np.zeros(len(samples), dtype=bool)
        for step in broken:
            since, until = reached[max(step - 1, 0)], commanded[min(step + 2, len(commanded) - 1)]
            slowed[int(since) : math.ceil(until) + 1] = True
        caution[slowed] *= _SLOWER
    return None


def _sizes(changes: Floats) -> Floats:
    return np.column_stack([lengths(changes[:, :2]), np.abs(changes[:, 2])])


def _progress(rates: Floats, wheels: Wheels, moving: bool) -> tuple[Floats, Floats]:
    """The sample that the commands, and that the lagging wheels, have reached at each step."""
    dt, durations = wheels.dt, 2 / (rates[:-1] + rates[1:])
    times = np.concatenate([[0.0], np.cumsum(durations)])
    check_pose_steps(times[-1] / dt)
    kept = math.exp(-dt / wheels.lag) if wheels.lag else 0.0
    lead = moving * dt * kept / (1 - kept)
    ticks = np.minimum(lead + dt * np.arange(math.ceil((times[-1] + 4 * wheels.lag) / dt) + 1), times[-1])
    cell = np.minimum(np.searchsorted(times, ticks, side="right") - 1, len(durations) - 1)
    elapsed = ticks - times[cell]
    commanded = cell + elapsed * (rates[cell] + np.diff(rates)[cell] * elapsed / (2 * durations[cell]))
    reached = np.r_[0.0, decayed(np.zeros(1), kept, (1 - kept) * commanded[1:, None])[:, 0]]
    return commanded, reached * (len(durations) / reached[-1])


def broken_steps(poses: Floats, limits: MotionLimits, wheels: Wheels, moving: bool) -> Floats:
    """The poses near which the motion, or the commands for it, break a limit."""
    twists = motions_between(poses) / limits.dt
    twists = np.vstack([twists[:1].sum(axis=0) * moving, twists, np.zeros((1, 3))])
    commands = twists + wheels.lag * np.gradient(twists, limits.dt, axis=0)
    speeds = np.array([limits.speed, limits.turn_rate])
    if moving:  # A start that is too fast may slow down.
        speeds = np.maximum(speeds, np.minimum.accumulate(_sizes(twists)))
    changes = np.array([limits.acceleration, limits.turn_acceleration]) * limits.dt
    broken = np.any(_sizes(twists) > speeds, axis=1) | np.any(
        _sizes(commands) > _COMMAND_TOLERANCE * speeds, axis=1
    )
    broken[1:] |= np.any(_sizes(np.diff(twists, axis=0)) > changes, axis=1)
    broken[1:] |= np.any(_sizes(np.diff(commands, axis=0)) > _COMMAND_TOLERANCE * changes, axis=1)
    return np.clip(np.flatnonzero(broken[3 * moving :]) + 3 * moving - 1, 0, len(poses) - 1)


@kernel
def _accelerate(strides: Floats, bends: Floats, accelerations: Floats, first: float, rates: Floats) -> None:
    """Lower `rates`, in samples per second, to what can be reached from `first` and stopped from in time."""
    last = len(rates) - 1
    rates[0], rates[last] = first, 0.0
    for sweep in range(2 * last):
        here, there = (sweep, sweep + 1) if sweep < last else (2 * last - sweep, 2 * last - sweep - 1)
        gain = math.inf
        for axis in range(2):
            left = max(
                accelerations[here, axis] - bends[here, axis] * rates[here] ** 2,
                0.2 * accelerations[here, axis],
            )
            gain = min(gain, 2 * left / max(strides[here, axis], 1e-12))
        reachable = math.sqrt(rates[here] ** 2 + gain)
        if sweep < last and there < last:  # A start that is too fast slows down as quickly as it can.
            rates[there] = max(
                min(rates[there], reachable),
                math.sqrt(max(rates[here] ** 2 - gain, 0.0)) * (first > 0 and sweep < 8),
            )
        else:
            rates[there] = min(rates[there], reachable)
