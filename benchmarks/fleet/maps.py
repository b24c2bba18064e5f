"""The map that the robot is given: warped, thickened and out of date, as one from SLAM is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from .buildings import Building, random_furniture
from .draws import Draws, Trouble, pick
from .geometry import CELL, Body, Cells, Mask, Pose, centres
from .goals import Spot, is_clear_of
from .reach import Reach

_WAVES = 4


@dataclass(frozen=True)
class MapErrors:
    warp: float = 0.0  # m, the largest displacement
    thickening: int = 0  # cells on each side
    raggedness: float = 0.0  # share of the cells along a surface that are marked too
    changed_furniture: float = 0.0  # share


class Map:
    """`cells` is as in nav_msgs/OccupancyGrid. What lies behind a surface is unknown."""

    def __init__(self, draws: Draws, solid: Mask, errors: MapErrors) -> None:
        """Of a building that was `solid` when it was mapped."""
        self.errors, rng = errors, draws.stream("warp")
        self._waves = math.tau / rng.uniform(10, 30, _WAVES) * np.exp(1j * rng.uniform(0, math.tau, _WAVES))
        self._phases = rng.uniform(0, math.tau, _WAVES)
        self._sways = np.exp(1j * rng.uniform(0, math.tau, _WAVES))
        rows, columns = np.indices(solid.shape)
        points = (columns + 0.5 + 1j * (rows + 0.5)) * CELL
        self._sways *= self.errors.warp / abs(self._displacement(points[::10, ::10])).max()

        true = points - self._displacement(points - self._displacement(points))
        solid = ndimage.map_coordinates(
            solid, [true.imag / CELL - 0.5, true.real / CELL - 0.5], order=0, mode="nearest"
        )
        solid = ndimage.distance_transform_edt(~solid) <= self.errors.thickening
        is_marked = draws.stream("ragged").random(solid.shape) < self.errors.raggedness
        solid |= ndimage.binary_dilation(solid) & is_marked
        is_hidden = ndimage.distance_transform_edt(solid) > 2 + self.errors.thickening
        self.cells: NDArray[np.int8] = np.select([is_hidden, solid], [-1, 100], 0).astype(np.int8)

    def pose_of(self, true: Pose) -> Pose:
        """Where a true pose lies on this map."""
        points = complex(*true[:2]) + np.array([0, 0.1 * np.exp(1j * true[2])])
        here, ahead = points + self._displacement(points)
        return float(here.real), float(here.imag), float(np.angle(ahead - here))

    def _displacement(self, points: NDArray[np.complex128]) -> NDArray[np.complex128]:
        return np.sin((points[..., None] * self._waves.conj()).real + self._phases) @ self._sways


def warp(rng: Generator) -> dict[str, Any]:
    return {"warp": rng.triangular(0.01, 0.04, 0.15)}


def thick_walls(rng: Generator) -> dict[str, Any]:
    return {"thickening": pick(rng, (1, 1, 1, 2))}


def ragged_walls(rng: Generator) -> dict[str, Any]:
    return {"raggedness": rng.uniform(0.05, 0.3)}


def changed_furniture(rng: Generator) -> dict[str, Any]:
    return {"changed_furniture": rng.uniform(0.05, 1 / 3)}


TROUBLES = (
    Trouble("map-errors", 0.7, warp),
    Trouble("map-errors", 0.4, thick_walls),
    Trouble("map-errors", 0.5, ragged_walls),
    Trouble("map-errors", 0.7, changed_furniture),
)


def draw_map(draws: Draws, building: Building, body: Body, spots: list[Spot]) -> Map:
    errors = draws.spoil(MapErrors(), TROUBLES)
    return Map(
        draws, _as_mapped(draws.stream("furniture"), building, errors.changed_furniture, body, spots), errors
    )


def _as_mapped(rng: Generator, building: Building, share: float, body: Body, spots: list[Spot]) -> Mask:
    """The building before some furniture came, moved or went. Every goal could be reached then too."""
    solid, pieces = building.solid.copy(), building.furniture
    former: list[Cells | None] = []
    for index in rng.permutation(len(pieces))[: int(share * len(pieces))]:
        change = pick(rng, ("come", "moved", "gone"))
        if change == "gone":
            former.append(random_furniture(rng, building.solid))
            continue
        solid[pieces[index]] = False
        if change == "moved":
            shifts = zip(pieces[index], rng.integers(-16, 17, 2), solid.shape, strict=True)
            former.append(tuple(np.clip(cells + shift, 0, size - 1) for cells, shift, size in shifts))
    kept = [cells for cells in former if cells is not None and is_clear_of(centres(cells), spots, body)]
    while kept:
        before = solid.copy()
        for cells in kept:
            before[cells] = True
        reach = Reach(before, body, spots[0].gate)
        if all(reach.includes(spot.gate) for spot in spots):
            return before
        kept = kept[: len(kept) // 2]
    return solid
