"""What a lidar has found to differ from the map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.world.index import Index, build_index


@dataclass(frozen=True, eq=False)
class Returns:
    """Obstacles that the map lacks, as discs of `radius` about `points`, each last seen at one of `times`.

    `vanished` has points on the map's surfaces that the lidar has seen through.
    """

    points: Floats
    times: Floats
    radius: float
    vanished: Floats

    @property
    def is_empty(self) -> bool:
        return len(self.points) + len(self.vanished) == 0

    @property
    def pieces(self) -> Floats:
        centres = np.pad(self.points, ((0, 0), (0, 1)))
        return np.hstack([centres, centres, np.full((len(centres), 1), self.radius)])

    @cached_property
    def index(self) -> Index:
        return build_index(self.pieces, planar=True, enclosed=False)

    def is_like(self, other: "Returns") -> bool:
        """Whether both have the same places, whenever they were seen."""
        return np.array_equal(self.points, other.points) and np.array_equal(self.vanished, other.vanished)


def points_added(before: Returns | None, after: Returns | None) -> Floats:
    """The obstacles of `after` that `before` has not in just the same place."""
    if after is None or before is None:
        return np.zeros((0, 2)) if after is None else after.points
    return after.points[~np.isin(after.points @ [1, 1j], before.points @ [1, 1j])]
