"""Depth cameras, and the table tops and pallets that only they can see."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.random import Generator

from .draws import Draws, pick
from .geometry import CELL, Body, Floats, Mask, Pose, block, cells_in, centres, moved
from .goals import Spot, is_clear_of
from .reach import Reach

_WALL_HEIGHT = 2.5  # m
_COLUMNS, _ROWS = 64, 48
_NOTICE = 1.0  # m more than other furniture keeps from a start or a goal, for the camera to see it in time


class Points(NamedTuple):
    """In the base frame, as the robot's description has the camera."""

    stamp: float
    points: Floats
    origin: tuple[float, float, float]


class Heights(NamedTuple):
    """From where to where each solid cell is filled. A lidar does not see the `hidden` ones."""

    low: Floats
    high: Floats
    hidden: Mask

    @classmethod
    def of_walls(cls, shape: tuple[int, ...]) -> "Heights":
        return cls(np.zeros(shape), np.full(shape, _WALL_HEIGHT), np.zeros(shape, bool))


@dataclass(frozen=True)
class Camera:
    origin: tuple[float, float, float]
    robot_height: float
    field_of_view: float
    pitch: float  # rad, downwards
    pitch_error: float
    nearest: float
    reach: float
    noise: float  # m at 1 m. It grows with the square of the range.
    period: float

    @cached_property
    def _rays(self) -> Floats:
        half = math.tan(self.field_of_view / 2)
        left, up = np.meshgrid(
            np.linspace(-half, half, _COLUMNS), np.linspace(-half, half, _ROWS) * _ROWS / _COLUMNS
        )
        rays = np.column_stack([np.ones(left.size), left.ravel(), up.ravel()])
        return rays / np.linalg.norm(rays, axis=1)[:, None]

    def look(self, solid: Mask, heights: Heights, time: float, pose: Pose, rng: Generator) -> Points:
        x, y, yaw = moved(pose, *self.origin[:2])
        cos, sin = math.cos(yaw), math.sin(yaw)
        true = _pitched(self._rays, self.pitch + self.pitch_error) @ [
            [cos, sin, 0],
            [-sin, cos, 0],
            [0, 0, 1],
        ]
        ranges = _cast(solid, heights.low, heights.high, x, y, self.origin[2], true, self.reach)
        ranges[(ranges < self.nearest) | (ranges > self.reach)] = math.nan
        ranges += self.noise * ranges**2 * rng.standard_normal(len(ranges))
        return Points(time, self.origin + ranges[:, None] * _pitched(self._rays, self.pitch), self.origin)


def draw_camera(draws: Draws, body: Body) -> Camera | None:
    """It looks ahead from between knee and hip height, on a robot that is too tall for a table."""
    rng = draws.stream("camera")
    if "cameras" in draws.without or rng.random() > 0.35:
        return None
    height = rng.uniform(0.35, 0.9)
    return Camera(
        (body.front - 0.03, 0.0, height), max(height + 0.1, 0.85), math.radians(pick(rng, (70, 87, 87))),
        pitch=math.radians(25 * (height - 0.35)), pitch_error=math.radians(rng.uniform(-1.5, 1.5)),
        nearest=rng.uniform(0.2, 0.4), reach=rng.uniform(3.5, 6.0), noise=rng.uniform(0.002, 0.005),
        period=pick(rng, (0.1, 0.2)),
    )  # fmt: skip


def furnish(draws: Draws, solid: Mask, heights: Heights, body: Body, spots: list[Spot]) -> None:
    """Put a table or a low pallet on the way to most goals, where it leaves a way round. No map has them."""
    reach = Reach(solid, body, spots[0].gate)
    for index, (start, goal) in enumerate(pairwise(spots)):
        rng, route = draws.stream("table", index), reach.route(start.gate, goal.gate)
        for _ in range(6):
            is_table, size = rng.random() < 0.7, (rng.uniform(0.8, 1.6), rng.uniform(0.6, 0.9))
            pose = (*(pick(rng, route) + rng.normal(0, 0.3, 2)), rng.uniform(0, math.pi))
            cells, filled = cells_in(solid.shape, block(*size), pose), solid.copy()
            if block(*size).touches(solid, pose) or not is_clear_of(
                centres(cells), spots, body.grown(_NOTICE)
            ):
                continue
            filled[cells] = True
            if all(
                map((after := Reach(filled, body, spots[0].gate)).includes, (spot.gate for spot in spots))
            ):
                solid[cells], heights.hidden[cells], reach = True, True, after
                heights.low[cells], heights.high[cells] = (0.70, 0.74) if is_table else (0.0, 0.14)
                for corner in block(*size).grown(-0.12).outline(pose) if is_table else ():
                    leg = int(corner[1] / CELL), int(corner[0] / CELL)
                    heights.low[leg], heights.hidden[leg] = 0.0, False
                break


def _pitched(rays: Floats, pitch: float) -> Floats:
    cos, sin = math.cos(pitch), math.sin(pitch)
    return rays @ [[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]]


@njit(cache=True)
def _cast(
    solid: Mask, low: Floats, high: Floats, x: float, y: float, z: float, rays: Floats, reach: float
) -> Floats:
    """Each unit ray's distance to the floor, or to the filled part of a solid cell."""
    ranges = np.full(len(rays), np.inf)
    for ray, (dx, dy, dz) in enumerate(rays):
        column, row, enters, floor = math.floor(x / CELL), math.floor(y / CELL), 0.0, z / max(-dz, 1e-9)
        per_column, per_row = CELL / max(abs(dx), 1e-12), CELL / max(abs(dy), 1e-12)
        next_column = (column + 1 - x / CELL if dx > 0 else x / CELL - column) * per_column
        next_row = (row + 1 - y / CELL if dy > 0 else y / CELL - row) * per_row
        ranges[ray], slowness = floor, 1 / (dz + 1e-12)
        while enters < min(floor, reach) and 0 <= row < solid.shape[0] and 0 <= column < solid.shape[1]:
            leaves = min(next_column, next_row)
            if solid[row, column]:
                one, other = (low[row, column] - z) * slowness, (high[row, column] - z) * slowness
                if max(enters, min(one, other)) <= min(leaves, max(one, other)):
                    ranges[ray] = max(enters, min(one, other))
                    break
            if next_column < next_row:
                column, next_column = column + (1 if dx > 0 else -1), next_column + per_column
            else:
                row, next_row = row + (1 if dy > 0 else -1), next_row + per_row
            enters = leaves
    return ranges
