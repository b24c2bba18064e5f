"""A robot's outline in the plane."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.errors import InvalidInput
from mcmp_ros.world.shapes import Polygon

_DIVISIONS = 10  # of the outline, at least
_PROBES = (1 - np.cos(np.linspace(0, math.pi, 41))) / 2  # Along each edge, densest at its ends.


class Footprint(NamedTuple):
    """A polygon in the base frame, grown by `radius`. A disc has one vertex, at the origin.

    `outline` runs anticlockwise, and ends with its first vertex again. `divided` is the same with long edges
    cut short. `anchors` has for each vertex the origin if the way there lies within the body, or else the
    vertex itself. `box` is the corners of a box around the polygon, and `reach` its farthest distance.
    """

    outline: Floats
    divided: Floats
    anchors: Floats
    box: Floats
    radius: float
    reach: float

    @classmethod
    def disc(cls, radius: float) -> "Footprint":
        return cls(np.zeros((2, 2)), np.zeros((1, 2)), np.zeros((1, 2)), np.zeros((2, 2)), float(radius), 0.0)

    @classmethod
    def polygon(cls, vertices: ArrayLike) -> "Footprint":
        """Raises InvalidInput for an outline that crosses itself."""
        corners = Polygon(vertices).vertices
        corners = corners[np.any(corners != np.roll(corners, 1, axis=0), axis=1)]
        spokes = corners[:, None] * np.linspace(0.01, 0.99, 50)[:, None]
        visible = np.array([_encloses(corners, spoke).all() for spoke in spokes])
        reach = float(np.linalg.norm(corners, axis=1).max())
        outline = np.vstack([corners, corners[:1]])
        sizes = np.linalg.norm(np.diff(outline, axis=0), axis=1)
        counts = np.r_[0, np.cumsum(np.ceil(_DIVISIONS * sizes / sizes.sum() - 1e-9))]
        divided = np.column_stack([np.interp(np.arange(counts[-1] + 1), counts, axis) for axis in outline.T])
        box = np.array([corners.min(axis=0), corners.max(axis=0)])
        return cls(outline, divided, corners * ~visible[:, None], box, 0.0, reach)

    @property
    def outer_radius(self) -> float:
        """Of the disc about the origin that covers the body."""
        return self.reach + self.radius

    @property
    def inner_radius(self) -> float:
        """Of the disc about the origin that the body covers."""
        corners, edges = self.outline[:-1], np.diff(self.outline, axis=0)
        if not (self.reach and _encloses(corners, np.zeros((1, 2)))[0]):
            return self.radius
        shares = np.clip(-(corners * edges).sum(axis=1) / (edges * edges).sum(axis=1), 0, 1)
        return self.radius + float(np.linalg.norm(corners + shares[:, None] * edges, axis=1).min())

    @property
    def half_width(self) -> float:
        """How far the body reaches to its narrower side."""
        sideways = self.outline[:, 1]
        return self.radius + max(0.0, float(min(sideways.max(), -sideways.min())))

    def grown(self, margin: float) -> "Footprint":
        return self._replace(radius=self.radius + float(margin))

    def rocked(self, angle: float) -> "Footprint":
        """All that it covers while it turns by up to a small `angle` either way."""
        if not (angle and self.reach):
            return self
        corners = self.outline[:-1] @ [1, 1j]
        edges, points = np.roll(corners, -1) - corners, []
        for corner, arriving, leaving in zip(corners, np.roll(edges, 1), edges, strict=True):
            # An edge moves outward by turning away from the foot of its perpendicular through the origin.
            before, after = (math.copysign(angle, -(corner / edge).real) for edge in (arriving, leaving))
            points += [corner * np.exp(1j * turn) for turn in ((before, after) if before <= after else (0,))]
            if 0.01 < (foot := -(corner / leaving).real) < 0.99:
                points.append(corner + foot * leaving)
        try:
            rocked = Footprint.polygon(np.column_stack([np.real(points), np.imag(points)]))
        except InvalidInput:  # A narrow notch has closed.
            return self.grown(angle * self.reach)
        return rocked.grown(self.radius + self._uncovered(rocked, angle))

    def _uncovered(self, rocked: "Footprint", angle: float) -> float:
        """How far the turning outline still gets outside `rocked`."""
        corners = self.outline @ [1, 1j]
        along = corners[:-1] + np.outer(_PROBES, np.diff(corners))
        points = np.outer(np.exp(1j * angle * np.linspace(-1, 1, 5)), along).ravel()
        return 1.05 * float(rocked.distances(points).max())  # The farthest point may lie between two probes.

    def distances(self, points: Floats) -> Floats:
        """From the body to points x + iy of the base frame. Within its polygon that is -`radius`."""
        return np.maximum(self.signed_distances(points), -self.radius)

    def signed_distances(self, points: Floats) -> Floats:
        """The same, but negative by their depth within the body."""
        if not self.reach:
            return np.abs(points) - self.radius
        corners = self.outline @ [1, 1j]
        rays, edges = points[:, None] - corners[:-1], np.diff(corners)
        distances = np.abs(rays - (rays / edges).real.clip(0, 1) * edges).min(axis=1)
        inside = np.angle((rays - edges) * rays.conj()).sum(axis=1) > np.pi
        return np.where(inside, -distances, distances) - self.radius

    def spaced(self, poses: Floats, most: int) -> Integers:
        """Which `poses` to draw it at: the ends, and between them about its own size apart."""
        moved = np.linalg.norm(np.diff(poses, axis=0) * [1.0, 1.0, 2 * self.reach], axis=1)
        arcs = np.r_[0.0, np.cumsum(moved)]
        count = int(min(most, 2 + arcs[-1] / max(1.2 * self.outer_radius, 1e-3)))
        return np.unique(np.searchsorted(arcs, np.linspace(0, arcs[-1], count)))

    def placed(self, poses: Floats) -> Floats:
        """The outline at each x, y and yaw, as (poses, vertices + 1, 2)."""
        points = poses[:, :1] + 1j * poses[:, 1:2] + np.exp(1j * poses[:, 2:]) * (self.outline @ [1, 1j])
        return np.stack([points.real, points.imag], axis=-1)


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]


def _encloses(corners: Floats, points: Floats) -> Floats:
    """By the angle that the outline turns through, seen from each point."""
    rays = corners - points[:, None]
    following = np.roll(rays, -1, axis=1)
    return np.arctan2(_cross(rays, following), (rays * following).sum(axis=2)).sum(axis=1) > np.pi
