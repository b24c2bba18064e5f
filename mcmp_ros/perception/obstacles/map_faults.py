"""The map's surfaces that the lidar has not found. They may have gone, or be glass or a drawn barrier."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.perception.obstacles.surroundings import Surroundings
from mcmp_ros.robots.base.localisability import VANISHED_RADIUS
from mcmp_ros.world.returns import Returns
from mcmp_ros.world.se2 import as_rows
from mcmp_ros.world.world import World

_SPACING = 0.04  # m between the points that stand for them near the robot
_OBLONG = 1.5  # The ratio of its axes from which an ellipse is not taken for a disc.
_MOST_POINTS = 10_000
_TRACKING_ERROR = 0.01  # m, which any certificate allows for already


class MapFaults:
    """Those that beams have passed through are `vanished`. They are also `unconfirmed` within the memory's
    horizon, and so are those at hand that the lidar cannot look at. Each stays until some sensor
    has a return at it, or the map loses it.
    """

    def __init__(self, surroundings: Surroundings, alpha: float) -> None:
        self._surroundings, self._memory = surroundings, surroundings.memory
        self._deviations = -ndtri(min(alpha, 0.5) / 10)
        self.forget()

    def forget(self) -> None:
        self.vanished = self.unconfirmed = self._suspected = np.zeros(0, complex)
        self._margins, self._axis, self._thickness = np.zeros(2), 1 + 0j, 0.0
        self._placed_for = 0.0  # The thickness of the walls.

    def set_map(self, world: World) -> None:
        """Drop those that a new map no longer has."""
        self.vanished, self.unconfirmed = (
            points[world.clearance(as_rows(points), VANISHED_RADIUS) < VANISHED_RADIUS]
            for points in (self.vanished, self.unconfirmed)
        )

    def added_to(self, returns: Returns, covariance: Floats, thickness: float) -> Returns:
        """For a pose of that `covariance` in the map. Small changes are left out, to spare certificates.

        Each unconfirmed point stands for an ellipse, as a row of discs. Along an aisle that is long and thin.
        """
        variances, axes = np.linalg.eigh(covariance[:2, :2])
        margins = self._deviations * (np.sqrt(variances + _TRACKING_ERROR**2) - _TRACKING_ERROR)
        margins, axis = np.maximum(margins, 0.75 * _SPACING), complex(*axes[:, 1])
        is_turned = np.ptp(self._margins) * abs((axis / self._axis).imag) > _TRACKING_ERROR
        if is_turned or not np.all((0.6 * self._margins < margins) & (margins <= self._margins)):
            self._margins, self._axis = 1.15 * margins, axis
        if abs(thickness - self._thickness) >= _TRACKING_ERROR:
            self._thickness = thickness
        (narrow, wide), unconfirmed = self._margins.tolist(), self.unconfirmed
        if wide < _OBLONG * narrow:
            narrow = wide
        else:
            shifts = np.linspace(-1, 1, 1 + 2 * math.ceil(wide / narrow)) * (wide - narrow) * self._axis
            unconfirmed = _joined(unconfirmed, (unconfirmed[:, None] + shifts).ravel(), _SPACING)
        return replace(
            returns, vanished=as_rows(self.vanished), unconfirmed=as_rows(unconfirmed), margin=narrow,
            thickness=self._thickness, keepout_margin=wide,
        )  # fmt: skip

    def observe(self, comparison: Comparison) -> None:
        """Take a scan. Two in a row must pass a surface."""
        view, origin = comparison.view, comparison.origin
        unseen = comparison.true_places(view.is_out_of_view & (view.distances < self._memory.at_hand))
        if abs(comparison.thickness - self._placed_for) > _SPACING / 2:  # Those at hand are placed anew.
            self._placed_for = comparison.thickness
            self.unconfirmed = self.unconfirmed[np.abs(self.unconfirmed - origin) > self._memory.at_hand]
        if not (view.is_passed.any() or len(unseen) or len(self.vanished) or len(self.unconfirmed)):
            return
        remembered = self._surroundings.obstacles
        seen = np.concatenate(
            [comparison.points, remembered[np.abs(remembered - origin) < 2 * self._memory.at_hand]]
        )
        tree = KDTree(as_rows(seen), balanced_tree=False)

        def unfound(points: Floats) -> Floats:
            gates = comparison.gates(np.abs(points - origin))
            return points[tree.query(as_rows(points), distance_upper_bound=gates.max(initial=0.0))[0] > gates]

        passed = unfound(view.points[view.is_passed])
        keys, before = _keys(passed, VANISHED_RADIUS), self._suspected
        passed, self._suspected = passed[np.isin(keys, before)], keys
        near = np.append(passed[np.abs(passed - origin) < self._memory.horizon], unseen)
        self.vanished = unfound(_joined(self.vanished, passed, VANISHED_RADIUS * 2 / 3))
        self.unconfirmed = unfound(_joined(self.unconfirmed, near, _SPACING))


def _keys(points: Floats, spacing: float) -> Floats:
    return np.round(points / spacing)


def _joined(known: Floats, more: Floats, spacing: float) -> Floats:
    """With one point for each square of that `spacing`."""
    points = np.concatenate([known, more])
    return points[np.sort(np.unique(_keys(points, spacing), return_index=True)[1])][-_MOST_POINTS:]
