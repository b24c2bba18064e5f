"""The map's surfaces that the lidar has not found. They may have gone, or be glass or a drawn barrier."""

import numpy as np
from scipy.spatial import KDTree

from mcmp_ros.arrays import Floats
from mcmp_ros.perception.localisation.comparison import Comparison
from mcmp_ros.robots.base.localisability import VANISHED_RADIUS
from mcmp_ros.world.se2 import as_rows

SPACING = 0.04  # m between the points that stand for them near the robot
_MOST_POINTS = 10_000


class MissingSurfaces:
    """Those that beams have passed through are `vanished`. They are also `unconfirmed` within the `horizon`,
    and so are those `at_hand` that the lidar cannot look at. Each stays until a return is found at it."""

    def __init__(self, at_hand: float, horizon: float) -> None:
        self._at_hand, self._horizon = at_hand, horizon
        self.forget()

    def forget(self) -> None:
        self.vanished = self.unconfirmed = self._suspected = np.zeros(0, complex)

    def observe(self, comparison: Comparison, remembered: Floats) -> None:
        """Take a scan, and the points that earlier ones have shown. It takes two in a row to pass a surface."""
        view, origin = comparison.view, comparison.origin
        unseen = view.points[view.is_out_of_view & (view.distances < self._at_hand)]
        if not (view.is_passed.any() or len(unseen) or len(self.vanished) or len(self.unconfirmed)):
            return
        seen = np.concatenate(
            [comparison.points, remembered[np.abs(remembered - origin) < 2 * self._at_hand]]
        )
        tree = KDTree(as_rows(seen), balanced_tree=False)

        def unfound(points: Floats) -> Floats:
            gates = comparison.gates(np.abs(points - origin))
            return points[tree.query(as_rows(points), distance_upper_bound=gates.max(initial=0.0))[0] > gates]

        passed = unfound(view.points[view.is_passed])
        keys, before = _keys(passed, VANISHED_RADIUS), self._suspected
        passed, self._suspected = passed[np.isin(keys, before)], keys
        near = np.append(passed[np.abs(passed - origin) < self._horizon], unseen)
        self.vanished = unfound(_joined(self.vanished, passed, VANISHED_RADIUS * 2 / 3))
        self.unconfirmed = unfound(_joined(self.unconfirmed, near, SPACING))


def _keys(points: Floats, spacing: float) -> Floats:
    return np.round(points / spacing)


def _joined(known: Floats, more: Floats, spacing: float) -> Floats:
    """With one point for each square of that `spacing`."""
    points = np.concatenate([known, more])
    return points[np.sort(np.unique(_keys(points, spacing), return_index=True)[1])][-_MOST_POINTS:]
