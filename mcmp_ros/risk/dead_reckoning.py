"""The risk of a short move on the wheels alone, for a robot that is known to touch nothing where it stands.

The obstacles' places err, but by the same amount all through the move. The wheels err only as they
move. So a move that only gains clearance is safe, however near the robot begins.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.risk.bound import upper_bound
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import MAX_PARTICLES
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.polyline import arc_lengths, lengths
from mcmp_ros.world.se2 import motions_between
from mcmp_ros.world.world import World

_STRIDE, _FINEST = 0.03, 0.01  # m that the outline moves between two simulated poses, and at first
_BATCH = 4000
_PLAUSIBLE = 0.05  # The least share of the errors that must leave the robot clear where it stands.
_WIDENINGS = (1.0, 2.0, 4.0, 8.0)
_PRECISION = 0.25  # Of the level: the bound that no contact at all would give.


class Surroundings(NamedTuple):
    """Obstacles, among which the robot's pose has that `covariance`."""

    world: World
    covariance: Floats


def certified_part(
    model: MobileBase, poses: Floats, surroundings: Sequence[Surroundings], level: float, error_share: float,
    seed: int,
) -> Certificate | None:  # fmt: skip
    """For as many of the first steps of `poses` as stay within `level`, if any.

    The risk only grows along the way, so one set of samples may also choose where to end.
    """
    random, body, confidence = np.random.default_rng(seed), model.footprint, model.settings.confidence
    arcs = arc_lengths(poses * [1.0, 1.0, body.outer_radius])
    steps = np.append(
        np.unique(np.minimum(arcs // _FINEST, 4 + arcs // _STRIDE)[:-1], return_index=True)[1], len(poses) - 1
    )
    steps = np.delete(steps, -2) if len(steps) > 2 and np.ptp(arcs[steps[-2:]]) < _STRIDE / 2 else steps
    roots = [_plausible_root(each, poses[0], body, random) for each in surroundings]
    if any(root is None for root in roots):
        return None
    failure, counts, total = error_share * (1 - confidence), np.zeros(len(steps) - 1), 0
    if upper_bound(np.array([1.0, 0.0]), np.array([0.0, MAX_PARTICLES]), failure) > level:
        return None
    wanted = min((2 - math.log(failure)) / (_PRECISION * level), MAX_PARTICLES)
    while total < wanted and len(counts):
        motions = _erring_motions(model, poses, steps[: len(counts) + 1], random)
        firsts = np.min(
            [
                _first_contacts(
                    world, body, poses[steps], _clear_starts(world, poses[0], body, root, random), motions
                )
                for (world, _), root in zip(surroundings, roots, strict=True)
                if root is not None
            ],
            axis=0,
        )
        counts, total = counts + np.bincount(firsts, minlength=len(counts) + 1)[:-1], total + _BATCH
        counts = counts[np.cumsum(counts) <= level * total + 4 * math.sqrt(level * total)]
    for count in range(len(counts), 0, -1):
        hits = counts[:count].sum()
        if (bound := upper_bound(np.array([1.0, 0.0]), np.array([hits, total - hits]), failure)) <= level:
            risks = np.bincount(steps[:count], counts[:count] / total, steps[count]).astype(float)
            return Certificate(
                level, hits / total, math.sqrt(hits) / total, bound, confidence, total, seed, risks
            )
    return None


def _plausible_root(
    surroundings: Surroundings, start: Floats, body: Footprint, random: np.random.Generator
) -> Floats | None:
    """Of the covariance. One that would have the robot inside an obstacle is refuted, and widened."""
    root = np.linalg.cholesky(surroundings.covariance + 1e-12 * np.eye(3))
    for widening in _WIDENINGS:
        wider = root * [[widening], [widening], [1.0]]
        if (
            _is_clear(surroundings.world, start + random.standard_normal((400, 3)) @ wider.T, body).mean()
            > _PLAUSIBLE
        ):
            return wider
    return None


def _is_clear(world: World, poses: Floats, body: Footprint) -> Flags:
    return ~world.overlaps(poses, body)


def _clear_starts(
    world: World, start: Floats, body: Footprint, root: Floats, random: np.random.Generator
) -> Floats:
    room = world.gaps(start[None], body, 1.0) * _is_clear(world, start[None], body)
    starts = np.zeros((0, 3))
    while len(starts) < _BATCH:
        errors = random.standard_normal((_BATCH + _BATCH // 10, 3)) @ root.T
        is_clear = _displacements(errors, body) < room
        is_clear[~is_clear] = _is_clear(world, start + errors[~is_clear], body)
        starts = np.vstack([starts, start + errors[is_clear]])
    return starts[:_BATCH]


def _displacements(offsets: Floats, body: Footprint) -> Floats:
    """The most by which each offset of the pose moves any point of the outline."""
    return lengths(offsets[:, :2]) + body.reach * np.abs(offsets[:, 2])


def _erring_motions(model: MobileBase, poses: Floats, steps: Integers, random: np.random.Generator) -> Floats:
    """For each stride between the `steps`, and each particle: ahead, leftward and the turn.

    The errors are the model's own, but for those of standing still.
    """
    noise, plant, motions = model.settings.noise, model.plant, motions_between(poses[: steps[-1] + 1])
    pushes = np.array([*[np.linalg.eigvalsh(plant.intensity[:2, :2])[-1]] * 2, plant.intensity[2, 2]])
    pushes += 2 * noise.slip_time * np.array([noise.slip, noise.slip, noise.yaw_slip]) ** 2
    durations = np.add.reduceat(plant.dt * plant.growth(motions) * motions.any(axis=1), steps[:-1])
    scales = 1 + noise.scale * random.standard_normal((_BATCH, 2))[:, [0, 0, 1]]
    walks = np.sqrt(durations[:, None, None] * pushes) * random.standard_normal((len(durations), _BATCH, 3))
    return motions_between(poses[steps])[:, None] * scales + walks


def _first_contacts(
    world: World, body: Footprint, nominal: Floats, starts: Floats, motions: Floats
) -> Integers:
    """The stride in which each particle first touches, or else the number of strides."""
    firsts, poses = np.full(_BATCH, len(motions)), starts
    # Only a particle that gets as far from a nominal pose as that has room can touch anything.
    rooms = world.gaps(nominal, body, 1.0)
    for stride, (ahead, leftward, turn) in enumerate(motions.transpose(0, 2, 1)):
        chords = (ahead + 1j * leftward) * np.exp(1j * (poses[:, 2] + turn / 2)) * np.sinc(turn / math.tau)
        ends = poses + np.column_stack([chords.real, chords.imag, turn])
        strayed = _displacements(ends - nominal[stride + 1], body)
        moved = np.abs(chords) + body.reach * np.abs(turn)
        suspects = np.flatnonzero((strayed + moved >= rooms[stride + 1]) & (firsts > stride))
        firsts[suspects[world.overlaps(poses[suspects], body, ends[suspects])]] = stride
        poses = ends
    return firsts
