"""Roadmap nodes: an even spread over free space, and more along the middle of narrow passages."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.roadmap.passages import approaches, examine, surface_probes
from mcmp_ros.world.vectors import lifted
from mcmp_ros.world.world import World

_PROBES_PER_NODE = 3  # Each probe looks for a passage; the first third are nodes themselves.
_MAX_PROBES = 6_000_000
_DEFAULT_NODES = (2_000, 25_000)


def even_points(count: int, dimension: int, seed: int) -> Floats:
    """A randomly shifted Kronecker sequence in the unit cube, on the generalised golden ratio.

    It is as even as Halton's, and spares every command the import of scipy.stats.
    """
    ratio = 2.0
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / (dimension + 1))
    shift = np.random.default_rng(seed).random(dimension)
    points = shift + np.arange(count)[:, None] * ratio ** -np.arange(1.0, dimension + 1)
    return points - np.floor(points)


@dataclass(frozen=True)
class Layout:
    """All that decides the nodes, besides obstacles. Passages up to `margin` beyond the radius are narrow."""

    bounds: tuple[tuple[float, float], ...]
    count: int
    radius: float
    margin: float
    seed: int

    @classmethod
    def of(
        cls, world: World, radius: float, margin: float, samples: int, density: float, seed: int
    ) -> "Layout":
        """About `samples` × `density` free nodes; without `samples`, as many as the world calls for."""
        volume = float(np.prod(np.diff(world.bounds)))
        if world.grid is not None and world.blocked is not None:
            free = (world.blocked.size - np.count_nonzero(world.blocked)) * world.grid.resolution**2
        else:
            probes = _within(world.bounds, even_points(2000, world.dimension, 0))
            free = volume * np.mean(world.clearance(probes, 1e-6) > 0)
        wanted = samples or np.clip(free / (1.5 * radius + margin / 4) ** world.dimension, *_DEFAULT_NODES)
        count = min(wanted * density * volume / max(free, 1e-9 * volume), _MAX_PROBES / _PROBES_PER_NODE)
        # In steps of 4%, so that a small change of map rarely changes the layout.
        rounded = math.ceil(2 ** (round(16 * math.log2(count)) / 16))
        return cls(tuple((low, high) for low, high in world.bounds.tolist()), rounded, radius, margin, seed)

    @property
    def spacing(self) -> float:
        return float((np.prod(np.diff(self.bounds)) / self.count) ** (1 / len(self.bounds)))

    @property
    def narrow(self) -> float:
        """Half the width of the widest passage that gets nodes of its own."""
        return self.radius + self.margin + self.spacing


@dataclass(frozen=True, eq=False)
class Samples:
    """Probes with what `examine` found of each, and `further` middles of passages with their clearance."""

    layout: Layout
    probes: Floats
    findings: Floats
    further: Floats

    @classmethod
    def of(cls, world: World, layout: Layout) -> "Samples":
        spread = even_points(_PROBES_PER_NODE * layout.count, world.dimension, layout.seed)
        probes = lifted(_within(world.bounds, spread))
        return cls(layout, probes, examine(world, probes, layout.narrow), _from_surfaces(world, layout))

    def updated(self, world: World, changed: Floats) -> "Samples":
        """The samples of `world`, which differs from theirs only in the box `changed`. Same as fresh ones."""
        reach = 3 * self.layout.narrow
        near = np.ones(len(self.probes), dtype=bool)
        for axis, (low, high) in enumerate(changed):
            near &= (self.probes[:, axis] >= low - reach) & (self.probes[:, axis] <= high + reach)
        findings = self.findings.copy()
        findings[near] = examine(world, self.probes[near], self.layout.narrow)
        return Samples(self.layout, self.probes, findings, _from_surfaces(world, self.layout))

    def nodes(self) -> tuple[Floats, Floats]:
        """Positions where the robot fits, neighbours near each other in memory, and their clearances."""
        layout = self.layout
        spread = np.flatnonzero(self.findings[: layout.count, 0] > layout.radius)
        middles = np.vstack([_middles(self.findings, layout, layout.spacing / 2), self.further])
        low = lifted(np.array(layout.bounds).T)[0]
        positions = np.vstack([self.probes[spread], middles[:, :3]])
        order = np.argsort(_cells(positions - low, 8 * layout.spacing), kind="stable")
        return positions[order], np.concatenate([self.findings[spread, 0], middles[:, 3]])[order]


def _within(bounds: Floats, fractions: Floats) -> Floats:
    return bounds[:, 0] + fractions * (bounds[:, 1] - bounds[:, 0])


def _cells(offsets: Floats, size: float) -> Floats:
    return (offsets / size).astype(np.int64) @ np.array([1 << 42, 1 << 21, 1])


def _from_surfaces(world: World, layout: Layout) -> Floats:
    """Middles of passages found from the obstacles' sides. On a map, only where the probes are too sparse."""
    width = layout.radius + layout.margin
    if world.grid is not None and layout.spacing < 2 * width:
        return np.zeros((0, 4))
    findings = examine(world, surface_probes(world, layout.spacing, width / 100), layout.narrow)
    middles = _middles(findings, layout, min(layout.spacing / 2, width))
    middles = middles[middles[:, 3] < 2 * width]
    if layout.spacing < width:
        return middles
    points = approaches(world, middles[middles[:, 3] < width, :3], width).clip(*lifted(world.bounds.T))
    further = np.vstack([middles, np.column_stack([points, world.clearance(points, layout.narrow)])])
    return further[further[:, 3] > layout.radius]


def _middles(findings: Floats, layout: Layout, apart: float) -> Floats:
    """Those where the robot fits, each with its clearance, and one to a cell of side `apart`."""
    middles = findings[findings[:, 4] > layout.radius, 1:]
    offsets = middles[:, :3] - lifted(np.array(layout.bounds).T)[0]
    return middles[np.unique(_cells(offsets, apart), return_index=True)[1]]
