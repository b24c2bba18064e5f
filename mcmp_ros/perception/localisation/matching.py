"""Point-to-line matching of a scan to surfaces (Censi, 2008), with the weights of the scan model."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.scan_model import ScanModel
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import gradients, information, precisions, surface_lengths
from mcmp_ros.world.se2 import as_rows, placed, placed_point

UNKNOWNS = 5
"""A match finds x, y, yaw, a change of the sweep's time, and how much too thick the walls are drawn."""

_MOST_POINTS, _MOST_ROUNDS = 150, 10
_REACH, _LONGEST_REACH = 5.0, 1.5  # standard deviations, and m, within which a partner is looked for
_NARROWING = 0.6  # Of the seed's uncertainty, from round to round.
_CHANCE = 0.03  # Of the returns that fit nothing.
_SETTLED = 0.5  # standard deviations of the seed


class Target(NamedTuple):
    """`nearest` is as `Surfaces.nearest`, but a normal's length is the chance that its surface is real.

    `cell` is the step in which the surfaces are drawn, m.
    """

    nearest: Callable[[Floats, complex, Floats], tuple[Floats, Floats]]
    cell: float


class Pairing(NamedTuple):
    """For each return: the `normals` of its partner, how far it is in front of that, and the probability that
    it is of that surface. `squares` are the squared distances in deviations, and `lengths` are of surface."""

    normals: Floats
    residuals: Floats
    squares: Floats
    agreement: Floats
    lengths: Floats


class Match(NamedTuple):
    """`estimate` has the UNKNOWNS. About the seed, the scan gives them this `information` and `pull`."""

    estimate: Floats
    information: Floats
    pull: Floats


def point_target(places: Floats, normals: Floats, cell: float) -> Target:
    """Of points that the lidar has seen. Each counts only from the side that its normal faces."""
    tree = KDTree(as_rows(places), balanced_tree=False)
    places, normals = np.append(places, 0), np.append(normals, 0)

    def nearest(points: Floats, origin: complex, reaches: Floats) -> tuple[Floats, Floats]:
        partners = tree.query(as_rows(points), distance_upper_bound=reaches.max(initial=0.0))[1]
        faces = ((origin - points) * normals[partners].conj()).real > 0
        return places[partners], normals[partners] * np.abs(normals[partners]) * faces

    return Target(nearest, cell)


def paired(
    target: Target, model: ScanModel, points: Floats, origin: complex, thickness: float, variances: Floats,
    spacing: float,
) -> Pairing:  # fmt: skip
    """For `points` that beams `spacing` apart have met, and whose distances have these `variances`."""
    slack = abs(thickness) + target.cell
    partners, normals = target.nearest(
        points, origin, np.minimum(slack + _REACH * np.sqrt(variances), _LONGEST_REACH)
    )
    reality = np.abs(normals)
    normals = np.divide(normals, reality, out=np.ones_like(normals), where=reality > 0)
    apart = (points - partners) * normals.conj()
    residuals = apart.real + thickness
    squares = residuals**2 / variances + apart.imag**2 / (variances + slack**2)
    lengths = surface_lengths(points - origin, normals, spacing)
    return Pairing(normals, residuals, squares, reality * model.agreement(squares, variances), lengths)


def match(
    deskewed: DeskewedScan, target: Target, model: ScanModel, seed: Floats, covariance: Floats
) -> Match:
    """From a `seed` of that `covariance`, which decides where the scan says little.

    The first rounds pair returns as loosely as the seed is uncertain.
    """
    stride = math.ceil(len(deskewed.returns) / _MOST_POINTS) or 1
    returns, spacing = deskewed.returns[::stride], deskewed.spacing * stride
    ahead, leftward, turning = deskewed.twist.tolist()
    skews = deskewed.phases[deskewed.is_return][::stride] * (
        complex(ahead, leftward) + 1j * turning * returns
    )
    of_map, noise = model.variances(deskewed.ranges[::stride]), deskewed.noise
    spreads = covariance.diagonal() * [0.5, 0.5, 1.0, 1.0, 1.0]
    unsure = spreads[[0, 1, 4]].sum() + spreads[2] * np.abs(returns) ** 2 + spreads[3] * np.abs(skews) ** 2
    estimate, precision, share = seed, np.linalg.inv(covariance), 1.0
    for left in range(_MOST_ROUNDS, 0, -1):
        pose, turn = estimate[:3], np.exp(1j * estimate[2])
        points, origin = placed(pose, returns + estimate[3] * skews), placed_point(pose, deskewed.origin)
        loose = of_map + share**2 * unsure
        pairs = paired(target, model, points, origin, estimate[4], loose + noise**2, spacing)
        precise = precisions(pairs.lengths, of_map, noise)
        weights = pairs.agreement * model.weights(pairs.squares) * precise
        directions, slopes = (
            np.stack([pairs.normals, 1j * pairs.normals]),
            np.zeros((2, len(points), UNKNOWNS)),
        )
        slopes[..., :3] = gradients(points - complex(pose[0], pose[1]), directions)
        slopes[..., 3], slopes[0, :, 4] = (turn * skews * directions.conj()).real, 1.0
        weighted = slopes[0].T * weights
        likeliest = estimate - np.linalg.solve(
            weighted @ slopes[0] + 1e-6 * precision, weighted @ pairs.residuals
        )
        # Some of what the map lacks lies at a mapped surface by chance, and may seem to tell anything.
        chance = np.abs(slopes[0] + 1j * slopes[1]).T ** 2 @ (_CHANCE * (1 - pairs.agreement) * precise)
        known = information(slopes[0], slopes[1], weights, target.cell, np.diag(chance))
        pull = known @ (likeliest - seed)
        step = seed + np.linalg.solve(known + precision, pull) - estimate
        estimate = estimate + step
        if share == 0:
            break
        share = 0.0 if left == 2 or step @ precision @ step < (share * _SETTLED) ** 2 else _NARROWING * share
    return Match(estimate, known, pull)
