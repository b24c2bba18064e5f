"""Roadmap nodes: an even spread over free space, and more along the middle of narrow passages."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.compiled import in_parallel, kernel, subkernel, thread_count
from mcmp_ros.world.index import Index, nearest
from mcmp_ros.world.vectors import Vector, dot, lifted, minus, moved, row, store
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
    """Per probe: its clearance, then the middle of its passage and the clearance there (0 for none)."""

    layout: Layout
    probes: Floats
    findings: Floats

    @classmethod
    def of(cls, world: World, layout: Layout) -> "Samples":
        spread = even_points(_PROBES_PER_NODE * layout.count, world.dimension, layout.seed)
        probes = lifted(_within(world.bounds, spread))
        return cls(layout, probes, _examine(world, probes, layout))

    def updated(self, world: World, changed: Floats) -> "Samples":
        """The samples of `world`, which differs from theirs only in the box `changed`. Same as fresh ones."""
        reach = 3 * self.layout.narrow
        near = np.ones(len(self.probes), dtype=bool)
        for axis, (low, high) in enumerate(changed):
            near &= (self.probes[:, axis] >= low - reach) & (self.probes[:, axis] <= high + reach)
        findings = self.findings.copy()
        findings[near] = _examine(world, self.probes[near], self.layout)
        return Samples(self.layout, self.probes, findings)

    def nodes(self) -> tuple[Floats, Floats]:
        """Positions where the robot fits, neighbours near each other in memory, and their clearances."""
        layout = self.layout
        spread = np.flatnonzero(self.findings[: layout.count, 0] > layout.radius)
        middles = self.findings[self.findings[:, 4] > layout.radius, 1:]
        low, high = lifted(np.array(layout.bounds).T)
        middles = middles[np.all((middles[:, :3] >= low) & (middles[:, :3] <= high), axis=1)]
        middles = middles[np.unique(_cells(middles[:, :3] - low, layout.spacing / 2), return_index=True)[1]]
        positions = np.vstack([self.probes[spread], middles[:, :3]])
        order = np.argsort(_cells(positions - low, 8 * layout.spacing), kind="stable")
        return positions[order], np.concatenate([self.findings[spread, 0], middles[:, 3]])[order]


def _within(bounds: Floats, fractions: Floats) -> Floats:
    return bounds[:, 0] + fractions * (bounds[:, 1] - bounds[:, 0])


def _cells(offsets: Floats, size: float) -> Floats:
    return (offsets / size).astype(np.int64) @ np.array([1 << 42, 1 << 21, 1])


def _examine(world: World, probes: Floats, layout: Layout) -> Floats:
    def examine(part: Floats) -> Floats:
        findings = np.zeros((len(part), 5))
        findings[:, 0] = ~world.contains(part)
        _examine_free(world.index, part, layout.narrow, findings)
        return findings

    return np.vstack(
        in_parallel(examine, np.array_split(probes, max(thread_count(), len(probes) // 100_000)))
    )


@subkernel
def _passage_middle(index: Index, contact: Vector, inward: Vector, widest: float) -> tuple[Vector, float]:
    """Shrink a ball that touches the surface at `contact` until it is free. It then touches a second point.

    Returns its centre and clearance, which is 0 unless the two points face each other.
    """
    size, facing = widest, False
    for _ in range(12):
        centre = moved(contact, inward, size)
        gap, direction = nearest(index, centre, centre, size, 0.0)
        if gap > size * 0.999:
            return centre, gap * facing
        if gap == 0.0:  # Within a solid piece, which gives no direction.
            size, facing = 0.7 * size, False
            continue
        chord = minus(moved(centre, direction, gap), contact)
        size = dot(chord, chord) / (2 * dot(chord, inward))
        facing = dot(chord, chord) > 2.5 * size * size  # More than 104° apart.
    return contact, 0.0


@kernel
def _examine_free(index: Index, probes: Floats, narrow: float, findings: Floats) -> None:
    for i in range(len(probes)):
        if findings[i, 0] > 0:
            probe = row(probes, i)
            findings[i, 0], direction = nearest(index, probe, probe, narrow, 0.0)
            if 0 < findings[i, 0] < narrow:
                contact = moved(probe, direction, findings[i, 0])
                centre, findings[i, 4] = _passage_middle(
                    index, contact, minus((0.0, 0.0, 0.0), direction), narrow
                )
                store(findings[:, 1:], i, centre)
