"""Which cell values are obstacles. Between 0 and 100 a costmap has inflation, a SLAM map probabilities."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcmp_ros.arrays import Flags

OCCUPIED = 100
_INSCRIBED = 99
_LIKELY = 50


class Reading(NamedTuple):
    """Cells from `occupied_from` on are obstacles. `remark` says why, where the map left a choice."""

    occupied_from: int
    remark: str = ""


def reading_of(cells: NDArray[np.int8], occupied_from: int = 0) -> Reading:
    """The threshold that was asked for, or with 0 the one that follows from the map."""
    if occupied_from or not np.any((cells > 0) & (cells < OCCUPIED)):
        return Reading(occupied_from or OCCUPIED)
    if _is_inflation(cells):
        return Reading(
            OCCUPIED,
            "The map is taken for a costmap: values from 1 to 99 are inflation, and only 100 is an obstacle. "
            "If they are probabilities, set world.occupied_from.",
        )
    return Reading(
        _LIKELY,
        f"The map is taken to hold probabilities: cells of {_LIKELY} or more are obstacles. "
        "If it is a costmap, set world.occupied_from to 100.",
    )


def _is_inflation(cells: NDArray[np.int8]) -> bool:
    """Whether lethal cells explain every high value, as Nav2's inflation layer would have put them there.

    That rings each with inscribed cells, and lets the cost fall with the distance alike in all directions.
    A wall of probabilities reaches away from its surest cells in one direction only.
    """
    from scipy import ndimage  # Slow to import, and most maps never get here.

    lethal = cells >= OCCUPIED
    if not lethal.any():
        return False
    low, core, rounding = (cells >= 0) & (cells < _LIKELY), lethal, 0.5  # cells
    if not np.any(ndimage.binary_dilation(lethal) & (cells >= 0) & (cells < _INSCRIBED)):
        core, rounding = cells >= _INSCRIBED, 1.5
        if not np.array_equal(_connected(lethal, core | (cells < 0)) & core, core):
            return False
    high = (cells >= _LIKELY) & ~core
    if not high.any():
        return True
    distance = ndimage.distance_transform_edt(~core)
    return not np.any(distance[low] <= max(1.0 * (core is lethal), distance[high].max() - rounding))


def _connected(seeds: Flags, region: Flags) -> Flags:
    """The parts of `region` that hold a seed."""
    from scipy import ndimage

    labels, count = ndimage.label(region, np.ones((3, 3)))
    seeded = np.zeros(count + 1, dtype=bool)
    seeded[labels[seeds]] = True
    return seeded[labels]
