"""Takes layers off a map's obstacles without opening a way through any."""

import numpy as np

from mcmp_ros.arrays import Flags

_RING = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])


def thinned(blocked: Flags, layers: int) -> Flags:
    """Only simple points go (Yokoi et al., 1975), so a line stays a line, and a post stays a cell."""
    cells = np.pad(blocked, 1, constant_values=True)
    for _ in range(layers):
        is_inner = cells[:-2, 1:-1] & cells[2:, 1:-1] & cells[1:-1, :-2] & cells[1:-1, 2:]
        rim = np.argwhere(cells[1:-1, 1:-1] > is_inner) + 1
        # Cells of one parity are no neighbours, so they can go together.
        for parity in range(4):
            row, column = rim[rim % 2 @ [2, 1] == parity].T
            free = ~cells[row[:, None] + _RING[:, 0], column[:, None] + _RING[:, 1]]
            sides = free[:, ::2]
            is_simple = (sides > (free[:, 1::2] & np.roll(sides, -1, axis=1))).sum(axis=1) == 1
            cells[row[is_simple], column[is_simple]] = False
    return np.ascontiguousarray(cells[1:-1, 1:-1])
