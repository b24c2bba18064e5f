"""Small maps for the tests of missions and nodes."""

import numpy as np

from mcmp_ros.world.grid import Grid

CELL = 0.05
START, GOAL = (1.0, 2.0), (5.0, 2.0)
PILLAR = (2.7, 1.7, 3.3, 2.3)  # between START and GOAL, with as much room above as below
WALL = (2.9, 0.0, 3.1, 4.0)


def room(*boxes, value=100, size=(6.0, 4.0), origin=(0.0, 0.0, 0.0)):
    """A free grid with `value` in each (left, bottom, right, top), in metres from its own corner."""
    cells = np.zeros((round(size[1] / CELL), round(size[0] / CELL)), np.int8)
    for box in boxes:
        left, bottom, right, top = (round(edge / CELL) for edge in box)
        cells[bottom:top, left:right] = value
    return Grid(cells, CELL, origin)


def distance_to(box, positions):
    """How close any of `positions` comes to a box."""
    positions = np.asarray(positions)
    return np.linalg.norm(positions - positions.clip(box[:2], box[2:]), axis=1).min()
