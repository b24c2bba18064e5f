"""The trial's own check of where a body can go: a lattice of poses, joined by forward moves and turns."""

import heapq
import math

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import ndimage

from .geometry import CELL, Body, Floats, Mask, Pose

PITCH = 2 * CELL
MARGIN = 0.1  # m from the outline to the centre of any solid cell, on a pose of the lattice

_QUARTER = [(1, 0), (2, 1), (1, 1), (1, 2)]
_HALF = _QUARTER + [(-y, x) for x, y in _QUARTER]
_MOVES = np.array(_HALF + [(-x, -y) for x, y in _HALF])
HEADINGS = np.arctan2(_MOVES[:, 1], _MOVES[:, 0]) % math.tau
_TURN_STEPS = 4  # yaws that are checked from one heading to the next
_YAWS = np.interp(np.arange(16 * _TURN_STEPS) / _TURN_STEPS, np.arange(17), [*HEADINGS, math.tau])


class Reach:
    """What the body can drive to, from the place with room to turn that is nearest to `origin`.

    A body is taken to be as long behind as ahead. So every route can also be driven back, facing forwards.
    Without an origin it starts on the largest open floor.
    """

    def __init__(self, solid: Mask, body: Body, origin: tuple[float, ...] | None = None) -> None:
        self.clearance = ndimage.distance_transform_edt(~solid)[::2, ::2] * CELL
        surface = solid & ~ndimage.binary_erosion(solid, border_value=1)
        fits = _fits(surface, self.clearance, max(body.front, body.rear), body.half_width, body.is_round)
        roomy = fits.all(axis=2) & (self.clearance > body.radius + 0.25)
        self.poses = np.zeros((*roomy.shape, len(HEADINGS)), dtype=bool)
        if roomy.any():
            if origin is None:
                labels, _ = ndimage.label(roomy)
                first = np.argwhere(labels == np.bincount(labels.ravel())[1:].argmax() + 1)[0]
            else:
                first = _nearest(roomy, origin)
            _flood(fits, self.poses, first[0], first[1])
        self.places = self.poses.any(axis=2)
        self.roomy = roomy & self.places

    def includes(self, pose: Pose) -> bool:
        """For a pose of the lattice."""
        heading = np.cos(HEADINGS - pose[2]).argmax()
        return bool(self.poses[int(pose[1] / PITCH), int(pose[0] / PITCH), heading])

    def nearest_place(self, point: tuple[float, ...], is_roomy: bool = False) -> tuple[float, float]:
        return position(_nearest(self.roomy if is_roomy else self.places, point))

    def distances(self, point: tuple[float, ...]) -> Floats:
        """The length of the shortest way to each place."""
        return _dijkstra(self.places, *_nearest(self.places, point))[0]

    def route(self, start: tuple[float, ...], end: tuple[float, ...]) -> Floats:
        """The shortest way as points. It is at most 3% longer than one in any directions."""
        _, moves = _dijkstra(self.places, *_nearest(self.places, end))
        cells = [_nearest(self.places, start)]
        while (move := moves[tuple(cells[-1])]) >= 0:
            cells.append(cells[-1] - _MOVES[move, ::-1])
        return np.array([start[:2], *map(position, cells), end[:2]])


def position(cell: NDArray[np.intp]) -> tuple[float, float]:
    return float(cell[1] * PITCH + CELL / 2), float(cell[0] * PITCH + CELL / 2)


def length(route: Floats) -> float:
    return float(np.hypot(*np.diff(route, axis=0).T).sum())


def _nearest(mask: Mask, point: tuple[float, ...]) -> NDArray[np.intp]:
    cells = np.argwhere(mask)
    return cells[np.hypot(*(cells * PITCH + CELL / 2 - point[1::-1]).T).argmin()]


@njit(cache=True)
def _fits(surface: Mask, clearance: Floats, half_length: float, half_width: float, is_round: bool) -> Mask:
    """For each place and each of the yaws."""
    half_turn = len(_YAWS) // 2
    fits = np.zeros((*clearance.shape, len(_YAWS)), dtype=np.bool_)
    along, across = half_length + MARGIN, half_width + MARGIN
    radius = across if is_round else math.hypot(along, across)
    span, cos, sin = math.ceil(radius / CELL), np.cos(_YAWS), np.sin(_YAWS)
    for row, column in np.ndindex(*clearance.shape):
        if clearance[row, column] < min(along, across):
            continue
        fits[row, column] = True
        if clearance[row, column] >= radius:
            continue
        for near_row in range(max(0, 2 * row - span), min(surface.shape[0], 2 * row + span + 1)):
            for near_column in range(max(0, 2 * column - span), min(surface.shape[1], 2 * column + span + 1)):
                if surface[near_row, near_column]:
                    x, y = (near_column - 2 * column) * CELL, (near_row - 2 * row) * CELL
                    for k in range(half_turn):
                        if abs(x * cos[k] + y * sin[k]) < along and abs(y * cos[k] - x * sin[k]) < across:
                            fits[row, column, k] = fits[row, column, k + half_turn] = False
    return fits


@njit(cache=True)
def _flood(fits: Mask, reached: Mask, first_row: int, first_column: int) -> None:
    reached[first_row, first_column, 0] = True
    pending = [(first_row, first_column, 0)]
    while pending:
        row, column, heading = pending.pop()
        yaw = heading * _TURN_STEPS
        for turn in (-1, 0, 1):
            to_row, to_column, to_heading = row, column, (heading + turn) % len(_MOVES)
            if turn == 0:
                to_row, to_column = row + _MOVES[heading, 1], column + _MOVES[heading, 0]
            if not (0 <= to_row < fits.shape[0] and 0 <= to_column < fits.shape[1]):
                continue
            is_new = not reached[to_row, to_column, to_heading]
            for step in range(1, _TURN_STEPS + 1):
                is_new = is_new and fits[to_row, to_column, (yaw + turn * step) % len(_YAWS)]
            if is_new:
                reached[to_row, to_column, to_heading] = True
                pending.append((to_row, to_column, to_heading))


@njit(cache=True)
def _dijkstra(places: Mask, first_row: int, first_column: int) -> tuple[Floats, NDArray[np.int8]]:
    """Each place's distance, and the move that led to it."""
    distances, moves = np.full(places.shape, np.inf), np.full(places.shape, -1, dtype=np.int8)
    distances[first_row, first_column] = 0.0
    lengths, queue = PITCH * np.hypot(_MOVES[:, 0], _MOVES[:, 1]), [(0.0, first_row, first_column)]
    while queue:
        distance, row, column = heapq.heappop(queue)
        if distance > distances[row, column]:
            continue
        for move in range(len(_MOVES)):
            to_row, to_column, total = (
                row + _MOVES[move, 1],
                column + _MOVES[move, 0],
                distance + lengths[move],
            )
            is_inside = 0 <= to_row < places.shape[0] and 0 <= to_column < places.shape[1]
            if is_inside and places[to_row, to_column] and total < distances[to_row, to_column]:
                distances[to_row, to_column], moves[to_row, to_column] = total, move
                heapq.heappush(queue, (total, to_row, to_column))
    return distances, moves
