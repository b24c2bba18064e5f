"""The simple moves that take a base from a tight place to one where it can turn."""

import math
from collections.abc import Iterator

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.base.paths import respaced
from mcmp_ros.world.polyline import arc_lengths
from mcmp_ros.world.se2 import motions_between, placed
from mcmp_ros.world.world import World

LONGEST = 2.5  # m
_STRIDE = 0.025  # m
_TRAIL_STRIDES, _TRAIL_METRIC = round(LONGEST / _STRIDE), np.array([1.0, 1.0, 0.3])
_CURVATURES = (0.15, 0.4, 1.0, 2.5, 6.0)  # 1/m
_DIRECTIONS = 8
_MOST_LOST = 0.3  # Of the clearance at the start, or of an ample one, anywhere on the way.
_LEAST_GAIN = 0.03  # m. Less is the roughness of a wall.
_LOSS_COST = 2.0  # m that are worth driving to keep all of the clearance


def escapes(world: World, model: MobileBase, start: Floats, ample: float, trail: Floats) -> list[Floats]:
    """Paths of poses, the best first. Each ends with `ample` room to turn, or else where it has the most.

    The `trail` has the motions by which the robot came.
    """
    body, ranked = model.footprint, list[tuple[float, Floats]]()
    for motions in _moves(model, trail):
        poses = _driven(start, motions)
        gaps = world.gaps(poses, body, ample)
        count = int(np.append(gaps < gaps[0] - max(_MOST_LOST * gaps[0], _LEAST_GAIN), True).argmax())
        rooms = (
            world.clearance(poses[:count, :2], body.outer_radius + ample) - body.outer_radius + gaps[:count]
        )
        end = int((rooms >= rooms.max() - 1e-6).argmax())
        if rooms[end] >= min(rooms[0] + _LEAST_GAIN, 2 * ample - 1e-6) and end:
            effort = arc_lengths(poses[: end + 1] * [1.0, 1.0, body.outer_radius])[-1]
            loss = (gaps[0] - gaps[:end].min()) / max(gaps[0], _LEAST_GAIN)
            shortfall = (2 * ample - rooms[end]) / ample
            ranked.append((effort + _LOSS_COST * loss + LONGEST * shortfall, poses[: end + 1]))
    return [poses for _, poses in sorted(ranked, key=lambda each: each[0])]


def can_leave(world: World, model: MobileBase, pose: Floats, room: float) -> bool:
    """Whether it has that `room` to turn there, or at the end of a simple move."""
    ends = [pose, *(poses[-1] for poses in escapes(world, model, pose, room, np.zeros((0, 3))))]
    return bool(world.clearance(np.array(ends)[:, :2]).max() > model.footprint.outer_radius + room / 2)


def extended(trail: Floats, poses: Floats) -> Floats:
    """The motions of the way back, with those along `poses`. What a robot has backed over is dropped."""
    for motion in motions_between(respaced(poses, _TRAIL_METRIC, _STRIDE))[-_TRAIL_STRIDES:]:
        if len(trail) and np.abs(motion + trail[-1]).max() < _STRIDE / 4:
            trail = trail[:-1]
        elif motion.any():
            trail = np.vstack([trail[1 - _TRAIL_STRIDES :], motion])
    return trail


def _moves(model: MobileBase, trail: Floats) -> Iterator[Floats]:
    """Rows of ahead, leftward and turn: lines and arcs, a turn on the spot and a line, and the way back."""
    strides, may_back = round(LONGEST / _STRIDE), model.may_back_out
    for gear in (1, -1)[: 1 + may_back]:
        for curvature in (0.0, *_CURVATURES, *(-each for each in _CURVATURES)):
            motions = np.tile([gear * _STRIDE, 0.0, curvature * _STRIDE], (strides, 1))
            motions[np.cumsum(np.abs(motions[:, 2])) > math.pi / 2, 2] = 0.0
            yield motions
    line, turning = np.tile([_STRIDE, 0.0, 0.0], (strides, 1)), _STRIDE / model.footprint.outer_radius
    for angle in np.linspace(-math.pi, math.pi, _DIRECTIONS + 1).tolist():
        if model.kinematics.is_holonomic and 0 < abs(angle) < math.pi:
            yield line[:, :1] * [math.cos(angle), math.sin(angle), 0.0]
        if count := math.ceil(abs(angle) / turning):
            yield np.vstack([np.tile([0.0, 0.0, angle / count], (count, 1)), line])
    if may_back and len(trail):
        yield -trail[::-1] * [1.0, model.kinematics.is_holonomic, 1.0]


def _driven(start: Floats, motions: Floats) -> Floats:
    yaws = np.append(0.0, np.cumsum(motions[:, 2]))
    chords = (motions[:, 0] + 1j * motions[:, 1]) * np.exp(0.5j * (yaws[:-1] + yaws[1:]))
    places = placed(start, np.append(0.0, np.cumsum(chords)))
    return np.column_stack([places.real, places.imag, start[2] + yaws])
