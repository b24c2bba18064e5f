"""A bounded store of roadmaps, keyed by everything they depend on."""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.roadmap.graph import Roadmap
from mcmp_ros.planning.roadmap.sampling import Layout, Samples
from mcmp_ros.planning.roadmap.steering import Steering
from mcmp_ros.world.returns import discs_added
from mcmp_ros.world.world import World

MAX_ROADMAPS = 6
MAX_BYTES = 200_000_000


class Recipe(NamedTuple):
    """What a roadmap depends on besides its world: the arguments of `Layout.of`, and the steering."""

    radius: float
    margin: float
    samples: int
    density: float
    seed: int
    steering: Steering | None


class RoadmapCache:
    """Thread-safe. A roadmap is the same whether it was built afresh or from that of a similar map."""

    def __init__(self) -> None:
        self._entries: OrderedDict[tuple[str, Recipe], tuple[World, Roadmap]] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._entries)

    def get(self, world: World, recipe: Recipe) -> Roadmap:
        key = (world.digest, recipe)
        with self._lock:
            if key in self._entries:
                self._entries.move_to_end(key)
                return self._entries[key][1]
            known = list(self._entries.values())
        roadmap = Roadmap.of(_samples(world, Layout.of(world, *recipe[:-1]), known), recipe.steering)
        with self._lock:
            self._entries[key] = (world, roadmap)
            while len(self) > MAX_ROADMAPS or (len(self) > 1 and self._bytes() > MAX_BYTES):
                self._entries.popitem(last=False)
        return roadmap

    def _bytes(self) -> int:
        return sum(
            roadmap.size + (0 if world.blocked is None else 2 * world.blocked.size)
            for world, roadmap in self._entries.values()
        )


def _samples(world: World, layout: Layout, known: list[tuple[World, Roadmap]]) -> Samples:
    for other, roadmap in reversed(known):
        if roadmap.samples.layout == layout:
            if other.digest == world.digest:
                return roadmap.samples
            changed = _changed_box(other, world)
            if changed is not None:
                return roadmap.samples.updated(world, changed)
    return Samples.of(world, layout)


def _changed_box(old: World, new: World) -> Floats | None:
    """A box around all that differs, if the two are maps of the same extent."""
    corners = np.zeros((0, 2)) if old.map.digest == new.map.digest else _changed_cells(old, new)
    if corners is None:
        return None
    for first, second in ((old.returns, new.returns), (new.returns, old.returns)):
        added = discs_added(first, second)
        corners = np.vstack([corners, added[:, :2] - added[:, 2:], added[:, :2] + added[:, 2:]])
    return np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1) if len(corners) else None


def _changed_cells(old: World, new: World) -> Floats | None:
    """The corners of a rectangle around them."""
    if old.grid is None or new.grid is None or old.blocked is None or new.blocked is None:
        return None
    if not old.grid.lines_up_with(new.grid):
        return None
    differs = old.blocked != new.blocked
    rows, columns = np.flatnonzero(differs.any(axis=1)), np.flatnonzero(differs.any(axis=0))
    return new.grid.to_world(
        np.array([[x, y] for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)])
    )
