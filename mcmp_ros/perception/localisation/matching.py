"""Point-to-line matching of a scan to the scan that the map would give (Censi, 2008)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.sources.deskewing import DeskewedScan
from mcmp_ros.robots.base.localisability import (
    dependable,
    gradients,
    information,
    precisions,
    surface_lengths,
)
from mcmp_ros.settings import LidarSettings
from mcmp_ros.world.se2 import as_rows, difference, placed, seen_from
from mcmp_ros.world.surfaces import Surfaces

TRACKING = (1.0, 0.4, 0.0)
SEARCHING = (1.0, 1.0, 1.0, 0.7, 0.7, 0.5, 0.3, 0.15, 0.0, 0.0)
"""The share of the seed's uncertainty that each round of a match allows for."""

_FAN = np.linspace(-math.pi, math.pi, 720, endpoint=False)
_MOST_POINTS = 400
_RECAST = 0.12  # m that the pose may move before the map is looked at anew
_ALONG = 0.08  # m along a surface from a return to its partner, beyond the spacing of the beams
_SURELY_SEEN = 0.8  # Of the range.
_WIDEST_GATE = 1.5  # m


@dataclass(frozen=True, eq=False)
class Match:
    """`information` is about `pose`, in one look. The next three are lengths of surface, m.

    Returns are `agreeing` with the map or `unexplained` by it. Some of the map is `missing`, as beams pass
    through it, and in `hidden_share` of all directions it is hidden. `found` and `not_found` are points of
    the agreeing and the missing surface.
    """

    pose: Floats
    information: Floats
    agreeing: float
    unexplained: float
    missing: float
    hidden_share: float
    found: Floats
    not_found: Floats

    @property
    def misfit(self) -> float:
        return self.unexplained + self.missing

    @property
    def score(self) -> float:
        return self.agreeing - 2 * self.missing


class _View(NamedTuple):
    """The map as seen from `origin`."""

    origin: complex
    points: Floats
    normals: Floats
    tree: KDTree


class Matcher:
    def __init__(self, surfaces: Surfaces, lidar: LidarSettings) -> None:
        self._surfaces, self._lidar = surfaces, lidar
        self._gate = 3 * lidar.noise + 2 * lidar.map_error + surfaces.cell / 2

    def match(
        self, deskewed: DeskewedScan, seed: Floats, seed_covariance: Floats, prior: Floats,
        covariance: Floats, rounds: Sequence[float],
    ) -> Match:  # fmt: skip
        """From a `seed`. Where the scan says little, the `prior` decides."""
        stride = math.ceil(len(deskewed.returns) / _MOST_POINTS) or 1
        returns, pose, precision = deskewed.returns[::stride], seed, np.linalg.inv(covariance)
        view, known = self._view(deskewed, pose), np.zeros((3, 3))
        inliers, lengths = (
            np.zeros(len(returns), dtype=bool),
            np.abs(returns - deskewed.origin) * deskewed.spacing * stride,
        )
        for share in rounds:
            if abs(placed(pose, np.array(deskewed.origin)) - view.origin) > _RECAST:
                view = self._view(deskewed, pose)
            if len(view.points) == 0 or len(returns) == 0:
                break
            points = placed(pose, returns)
            distances, partners = view.tree.query(as_rows(points))
            normals, offsets = view.normals[partners], points - complex(pose[0], pose[1])
            residuals = ((points - view.points[partners]) * normals.conj()).real
            slopes, along = gradients(offsets, normals), gradients(offsets, 1j * normals)
            across_gate, along_gate = (
                np.minimum(3 * share * np.sqrt(((each @ seed_covariance) * each).sum(axis=1)), _WIDEST_GATE)
                for each in (slopes, along)
            )
            gates, beams = self._gate + across_gate, points - view.origin
            lengths = surface_lengths(beams, normals, deskewed.spacing * stride)
            reaches = gates + along_gate + _ALONG + surface_lengths(beams, normals, _FAN[1] - _FAN[0])
            inliers = (np.abs(residuals) < gates) & (distances < reaches)
            tukey = inliers * (1 - (residuals / gates) ** 2) ** 2
            weights = tukey * precisions(lengths, self._lidar, self._surfaces.cell)
            weighted = slopes.T * weights
            fitted = np.linalg.solve(weighted @ slopes + 1e-6 * np.eye(3), -weighted @ residuals)
            known = information(offsets, normals, weights, self._surfaces)
            pose = pose + np.linalg.solve(
                known + precision, known @ fitted + precision @ difference(prior, pose)
            )
        found, known = placed(pose, returns[inliers]), dependable(known, self._lidar, self._surfaces.cell)
        agreeing, unexplained = float(lengths[inliers].sum()), float(lengths[~inliers].sum())
        return self._verdict(deskewed, view, pose, known, agreeing, unexplained, found)

    def _view(self, deskewed: DeskewedScan, pose: Floats) -> _View:
        origin = complex(placed(pose, np.array(deskewed.origin)))
        hits = self._surfaces.hits(np.array([[origin.real, origin.imag, 0.0]]), _FAN, deskewed.reach + 0.5)
        met = np.isfinite(hits.ranges)
        points = origin + hits.offsets[met]
        return _View(origin, points, hits.normals[met], KDTree(as_rows(points), balanced_tree=False))

    def _verdict(
        self, deskewed: DeskewedScan, view: _View, pose: Floats, known: Floats, agreeing: float,
        unexplained: float,
        found: Floats,
    ) -> Match:  # fmt: skip
        offsets = view.points - view.origin
        distances, nearer, farther, gaps = deskewed.bracket(seen_from(pose, view.points))
        lengths = surface_lengths(offsets, view.normals, _FAN[1] - _FAN[0])
        facing = np.abs((offsets * view.normals.conj()).real) / np.maximum(np.abs(offsets), 1e-9)
        looked_at = (gaps < 3 * deskewed.spacing) & (distances < _SURELY_SEEN * deskewed.reach)
        looked_at &= distances > deskewed.range_min + self._gate
        is_missing = looked_at & ((nearer - distances) * facing > 1.5 * self._gate)
        is_hidden = looked_at & ((distances - farther) * facing > 1.5 * self._gate)
        share = (
            np.count_nonzero(is_hidden)
            * (_FAN[1] - _FAN[0])
            / max(len(deskewed.bearings) * deskewed.spacing, 1e-9)
        )
        missing = float(lengths[is_missing].sum())
        return Match(pose, known, agreeing, unexplained, missing, share, found, view.points[is_missing])
