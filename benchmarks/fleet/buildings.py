"""True buildings: offices, warehouses, halls and the shared maps, each with furniture and bays."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from . import shared_maps
from .draws import pick
from .geometry import CELL, Body, Cells, Mask, Pose, block, cells_in, moved

_WALL = 0.15  # m
_RIM = 8  # solid cells round the building, so that a warped map still holds its outer walls
_LARGEST_FURNITURE = 4.0  # m²


@dataclass
class Building:
    name: str
    solid: Mask
    furniture: list[Cells] = field(default_factory=list)
    bays: list[Pose] = field(default_factory=list)  # in the mouth, facing in


def draw_building(rng: Generator, body: Body, generated_only: bool) -> Building:
    if rng.random() < 0.35 and not generated_only:
        name = pick(rng, shared_maps.NAMES)
        building = _enclosed(name, shared_maps.floor_plan(name, rng))
    else:
        layout = pick(rng, (offices, offices, aisles, hall))
        building = _enclosed(layout.__name__, layout(rng, body))
    building.furniture = free_standing(building.solid)
    for _ in range(3):
        _add_bay(building, rng, body)
    floor_area = (~building.solid).sum() * CELL**2
    for _ in range(round(floor_area * rng.uniform(0.02, 0.06) / (3 if building.furniture else 1))):
        cells = random_furniture(rng, building.solid)
        if cells is not None and not _blocks_a_bay(building, cells, body):
            building.solid[cells] = True
            building.furniture.append(cells)
    return building


def offices(rng: Generator, body: Body) -> Mask:
    """Rooms on both sides of a corridor. Some have a door to the next room too."""
    length, depth = rng.uniform(14, 24), rng.uniform(3.5, 5.5)
    corridor = max(rng.uniform(1.4, 2.4), 2 * body.radius + 0.5)
    solid = _floor(length, 2 * (depth + _WALL) + corridor)
    for room_y, wall_y in ((0.0, depth), (depth + corridor + 2 * _WALL, depth + corridor + _WALL)):
        solid[_area(0, wall_y, length, _WALL)] = True
        rooms = round(length / rng.uniform(3.8, 6))
        for x in np.arange(rooms) * length / rooms:
            door = max(2 * body.half_width + rng.uniform(0.3, 0.7), rng.uniform(0.7, 0.9))
            solid[_area(x + rng.uniform(0.4, length / rooms - door - 0.3), wall_y, door, _WALL)] = False
            solid[_area(x, room_y, _WALL, depth)] = x > 0
            if rng.random() < 0.35:
                solid[_area(x, room_y + rng.uniform(0.4, depth - door - 0.4), _WALL, door)] = False
    return solid


def aisles(rng: Generator, body: Body) -> Mask:
    """Identical racks, with a cross aisle at each end."""
    aisle = max(rng.uniform(1.4, 2.6), 2 * body.radius + 0.5)
    rack, length, racks = rng.uniform(0.6, 1.2), rng.uniform(6, 12), rng.integers(3, 6)
    near, far = rng.uniform(2.5, 6, 2)
    solid = _floor(near + length + far, racks * (rack + aisle) + aisle)
    for number in range(racks):
        solid[_area(near, aisle + number * (rack + aisle), length, rack)] = True
    return solid


def hall(rng: Generator, body: Body) -> Mask:
    """An open floor with pillars."""
    length, width, pitch = rng.uniform(14, 26), rng.uniform(10, 18), rng.uniform(5, 9)
    solid = _floor(length, width)
    for x in np.arange(pitch, length - 2, pitch):
        for y in np.arange(pitch, width - 2, pitch):
            solid[_area(x, y, 0.4, 0.4)] = True
    return solid


def random_furniture(rng: Generator, solid: Mask) -> Cells | None:
    """A pallet, cabinet or bin on free floor, if a place is found."""
    radius = rng.uniform(0.15, 0.35)
    piece = pick(rng, (block(1.2, 0.8), block(*rng.uniform(0.4, 1.2, 2)), Body(radius, radius, radius, True)))
    for _ in range(20):
        y, x = rng.random(2) * solid.shape * CELL
        pose = (x, y, pick(rng, (0.0, math.pi / 2, rng.uniform(0, math.pi))))
        if not piece.grown(CELL).touches(solid, pose):
            return cells_in(solid.shape, piece, pose)
    return None


def bay_depth(body: Body) -> float:
    return body.front + body.rear + 0.3


def _floor(length: float, width: float) -> Mask:
    return np.zeros((round(width / CELL), round(length / CELL)), dtype=bool)


def _area(x: float, y: float, along_x: float, along_y: float) -> tuple[slice, slice]:
    return np.s_[round(y / CELL) : round((y + along_y) / CELL), round(x / CELL) : round((x + along_x) / CELL)]


def _enclosed(name: str, solid: Mask) -> Building:
    """Only the largest connected floor is kept."""
    labels, _ = ndimage.label(~solid)
    floor = labels == np.bincount(labels.ravel(), minlength=2)[1:].argmax() + 1
    if floor.any():
        floor = floor[ndimage.find_objects(floor.astype(np.int8))[0]]
    return Building(name, np.ascontiguousarray(np.pad(~floor, _RIM, constant_values=True)))


def free_standing(solid: Mask) -> list[Cells]:
    """Pieces that are larger than a pillar, and small enough to be moved."""
    pieces = ndimage.value_indices(ndimage.label(solid)[0], ignore_value=0).values()
    return [cells for cells in pieces if 0.25 < len(cells[0]) * CELL**2 < _LARGEST_FURNITURE]


def _add_bay(building: Building, rng: Generator, body: Body) -> None:
    """Three walls that are 0.3 to 0.5 m wider than the body, with room to turn before them."""
    solid, depth, half_width = building.solid, bay_depth(body), body.half_width + rng.uniform(0.15, 0.25)
    outer, inner = Body(depth + 0.1, 0.0, half_width + 0.1), Body(depth, 0.1, half_width)
    site = Body(depth + 0.15, 2 * body.radius + 0.7, max(half_width + 0.15, body.radius + 0.35))
    for _ in range(40):
        y, x = (rng.random(2) * solid.shape * CELL).round(1) + CELL / 2
        mouth = (x, y, rng.integers(4) * math.pi / 2)
        walls = cells_in(solid.shape, outer, mouth)
        if not site.touches(solid, mouth) and not _blocks_a_bay(building, walls, body):
            solid[walls] = True
            solid[cells_in(solid.shape, inner, mouth)] = False
            building.bays.append(mouth)
            return


def _blocks_a_bay(building: Building, cells: Cells, body: Body) -> bool:
    x, y = cells[1].mean() * CELL, cells[0].mean() * CELL
    return any(math.dist(moved(bay, -body.radius)[:2], (x, y)) < body.radius + 1.4 for bay in building.bays)
