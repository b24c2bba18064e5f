"""A scan beside the map, from one pose: what agrees, what is new, and what has gone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.perception.localisation.matching import Pairing, Target, paired
from mcmp_ros.perception.localisation.scan_model import DECISIVE, Outcomes, ScanModel
from mcmp_ros.perception.sources.deskewing import SURELY_SEEN, DeskewedScan
from mcmp_ros.robots.base.localisability import FARTHEST, surface_lengths
from mcmp_ros.world.se2 import as_rows, placed, placed_point, seen_from
from mcmp_ros.world.surfaces import Surfaces

_FAN, _STEP = np.linspace(-math.pi, math.pi, 360, endpoint=False, retstep=True)
_BLIND = 0.15  # rad without a reading
_CORNER = 1.5  # times as far from the true corner as a wall is from the true wall
_APART = 4.0  # standard deviations


def map_target(surfaces: Surfaces, model: ScanModel) -> Target:
    def nearest(points: Floats, origin: complex, reaches: Floats) -> tuple[Floats, Floats]:
        partners, normals = surfaces.nearest(points, origin, reaches)
        return partners, normals if model.has_frontier_walls else normals * ~surfaces.is_frontier(
            partners, normals
        )

    return Target(nearest, surfaces.cell)


@dataclass(frozen=True, eq=False)
class MapView:
    """The `points` of the map's surfaces that are in line of sight, all round, at their `distances`.

    Each stands for one of `lengths`. Beams have gone well through one that `is_passed`.
    """

    points: Floats
    normals: Floats
    distances: Floats
    lengths: Floats
    is_frontier: Flags
    is_passed: Flags
    is_out_of_view: Flags
    fan: Floats  # The range of each ray to a drawn wall, or else infinite.


@dataclass(frozen=True, eq=False)
class Comparison:
    deskewed: DeskewedScan
    pose: Floats
    thickness: float
    surfaces: Surfaces
    model: ScanModel

    @cached_property
    def origin(self) -> complex:
        return placed_point(self.pose, self.deskewed.origin)

    @cached_property
    def points(self) -> Floats:
        return placed(self.pose, self.deskewed.returns)

    @cached_property
    def pairs(self) -> Pairing:
        """A frontier counts as a wall here."""
        deskewed, target = self.deskewed, Target(self.surfaces.nearest, self.surfaces.cell)
        variances = self.model.variances(deskewed.ranges) + deskewed.noise**2
        return paired(
            target, self.model, self.points, self.origin, self.thickness, variances, deskewed.spacing
        )

    @cached_property
    def is_at_frontier(self) -> Flags:
        normals = self.pairs.normals
        return self.surfaces.is_frontier(
            self.points - (self.pairs.residuals - self.thickness) * normals, normals
        )

    @cached_property
    def is_beyond(self) -> Flags:
        """Which returns are where the map has seen nothing."""
        return self.surfaces.is_unknown(self.points)

    @cached_property
    def unmapped_share(self) -> float:
        """Of the returns: those that no surface explains, and that are where the map has seen nothing."""
        return float(self.is_beyond @ (1 - self.pairs.agreement) / max(len(self.points), 1))

    @cached_property
    def agreeing(self) -> Floats:
        """The length of the map's walls that each return stands for."""
        return (
            self.pairs.lengths * self.pairs.agreement * (self.model.has_frontier_walls | ~self.is_at_frontier)
        )

    @cached_property
    def view(self) -> MapView:
        deskewed, origin = self.deskewed, self.origin
        reach = SURELY_SEEN * min(deskewed.reach, FARTHEST)
        ranges, offsets, normals = self.surfaces.hits(
            np.array([[origin.real, origin.imag, 0.0]]), _FAN, reach
        )
        met = np.isfinite(fan := ranges[0])
        offsets, normals, points = offsets[0, met], normals[0, met], origin + offsets[0, met]
        # A surface may lie that much deeper than it is drawn, and be hidden there.
        depths = np.array([[0.0], [0.5], [1.0]]) * self.gates(distances := fan[met])
        probes, nearer, _, gaps = deskewed.bracket(seen_from(self.pose, points - depths * normals))
        is_looked_at = (gaps < 3 * deskewed.spacing) & (probes > deskewed.range_min)
        is_frontier, is_passed = (
            self.surfaces.is_frontier(points, normals),
            np.logical_and.reduce(is_looked_at & (nearer > probes)),
        )
        fan[np.flatnonzero(met)[is_frontier]] = math.inf
        is_out_of_view = (gaps[0] > _BLIND) | (probes[0] <= deskewed.range_min)
        return MapView(
            points,
            normals,
            distances,
            surface_lengths(offsets, normals, _STEP),
            is_frontier,
            is_passed,
            is_out_of_view,
            fan,
        )

    @cached_property
    def outcomes(self) -> Outcomes:
        """What ends where the map has seen nothing is no evidence, unless the beam passed a wall first."""
        view, deskewed, pairs = self.view, self.deskewed, self.pairs
        ray = np.floor((np.angle(self.points - self.origin) + math.pi) / _STEP).astype(int)
        walls = np.maximum(view.fan.take(ray, mode="wrap"), view.fan.take(ray + 1, mode="wrap"))
        has_passed = deskewed.ranges > walls + self.gates(deskewed.ranges)
        # Each beam counts for no more than the first surface that it meets.
        lengths = np.minimum(deskewed.ranges, walls) * deskewed.spacing
        unexplained = (1 - pairs.agreement) * np.minimum(lengths, pairs.lengths)
        both, is_new = unexplained[has_passed].sum(), ~(has_passed | self.is_beyond)
        gone = max(view.lengths[view.is_passed & ~view.is_frontier].sum() - both, 0.0)
        return Outcomes(self.agreeing.sum(), unexplained[is_new].sum(), gone, both)

    @cached_property
    def score(self) -> float:
        return self.model.score(self.outcomes)

    def teach(self, elapsed: float) -> None:
        """Let the model learn from it. The sizes take a scan that surely fits."""
        pairs, deskewed, model = self.pairs, self.deskewed, self.model
        if self.score > DECISIVE:
            model.learn_sizes(deskewed.ranges, pairs.squares, self.agreeing, deskewed.noise, elapsed)
            model.learn_shares(self.outcomes, elapsed)
        walls = pairs.lengths * pairs.agreement
        model.learn_frontier(
            walls[self.is_at_frontier].sum(), (pairs.lengths - walls)[self.is_beyond].sum(), elapsed
        )

    def true_places(self, chosen: Flags) -> Floats:
        """Of those points of the `view`. A wall lies deeper by the thickness, and a drawn line has none."""
        points, depths = self.view.points[chosen], max(self.thickness, 0.0) * self.view.normals[chosen]
        grid = self.surfaces.grid
        return points - depths * (grid.values_at(as_rows(points - 2 * depths)) != 0) if grid else points

    def gates(self, distances: Floats) -> Floats:
        """How far from a mapped surface at those distances a return may be, and be of it."""
        variances = self.model.variances(distances) + self.deskewed.noise**2
        return _CORNER * (max(self.thickness, 0.0) + self.surfaces.cell) + _APART * np.sqrt(variances)
