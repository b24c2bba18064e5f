"""Sampling a long path section by section, so that a particle's cost does not grow with the path.

The chance of a contact is at most the sum of the sections' chances (Boole). A particle draws its section by
that one's expected crossings, and is simulated there alone. The sum is too high by the chance of contacts in
two sections, so a path is cut only where that is small: at a low risk, and where the robot forgets its error.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from mcmp_ros.arrays import Flags, Floats, Integers
from mcmp_ros.compiled import kernel
from mcmp_ros.risk.draws import Draws
from mcmp_ros.risk.planes import HalfPlanes
from mcmp_ros.risk.sampler import Particles, Proposal, Sampler
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.robots.matrices import multiply
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import Index
from mcmp_ros.world.world import World

_CORRELATION = 0.1  # The most that is left across a cut.
_LEAST_STEPS = 24  # with planes, in a section


def sections_of(planes: HalfPlanes, deviation: Deviation) -> list[HalfPlanes]:
    """The planes in order, in one part or several."""
    steps, firsts = np.unique(planes.steps, return_index=True)
    if len(steps) < 4 * _LEAST_STEPS:
        return [planes]
    gaps = np.flatnonzero(np.diff(steps) > 2) + 1
    forgets = np.zeros(len(gaps), dtype=bool)
    work = np.empty((2, deviation.covariance.shape[1], deviation.pose_size))
    _mark_forgetting(
        deviation.transition, deviation.covariance, steps[gaps - 1] + 1, steps[gaps], work, forgets
    )
    cuts = [0]
    for gap in gaps[forgets].tolist():
        if cuts[-1] + _LEAST_STEPS <= gap <= len(steps) - _LEAST_STEPS:
            cuts.append(gap)
    return [HalfPlanes(planes.table[a:b], 0.0) for a, b in pairwise([*firsts[cuts], len(planes.table)])]


class SectionSampler:
    """As `Sampler`, for the conditioned proposal. Only the first section looks back on `driven` steps."""

    def __init__(
        self, world: World, positions: Floats, deviation: Deviation, body: float | Footprint,
        sections: Sequence[HalfPlanes], driven: Sequence[Index], batch: int,
    ) -> None:  # fmt: skip
        self._whole, self._driven = (world, positions, deviation, body), driven
        self._ahead = world, positions[len(driven) :], deviation.after(len(driven)), body
        self._sections, self._samplers = sections, dict[int, Sampler]()
        totals = np.array([each.total for each in sections])
        self._total, self._shares = totals.sum(), totals / totals.sum()
        self.batch_size = batch * min(1 + len(sections) // 4, 4)

    @property
    def work(self) -> int:
        return math.ceil(sum(self._shares[number] * each.work for number, each in self._samplers.items()))

    def draw(self, proposal: Proposal, draws: Draws, batches: range) -> list[Particles]:
        assert proposal is Proposal.CONDITIONED
        return [part for number in batches for part in self._batch(draws, number)]

    def _batch(self, draws: Draws, number: int) -> list[Particles]:
        counts = draws.split(number, self.batch_size, self._shares).tolist()
        chosen = [(self._sampler(section), count) for section, count in enumerate(counts) if count]
        needed = sum(sampler.normals_each * count for sampler, count in chosen)
        uniforms, normals = draws.batch(number, self.batch_size, -(-needed // self.batch_size))
        parts = []
        for sampler, count in chosen:
            used = sampler.normals_each * count
            drawn = sampler.simulate(Proposal.CONDITIONED, uniforms[:, :count], normals[:used])
            parts.append(
                Particles(drawn.contact, drawn.crossings, self._total / np.maximum(drawn.crossings, 1))
            )
            uniforms, normals = uniforms[:, count:], normals[used:]
        return parts

    def _sampler(self, section: int) -> Sampler:
        if section not in self._samplers:
            path, driven = (self._ahead, ()) if section else (self._whole, self._driven)
            self._samplers[section] = Sampler(*path, self._sections[section], driven)
        return self._samplers[section]


@kernel
def _mark_forgetting(
    transition: Floats, covariance: Floats, before: Integers, after: Integers, work: Floats, forgets: Flags
) -> None:
    """Whether the pose at each waypoint `after` is nearly uncorrelated with that at the one `before`."""
    axes = work.shape[2]
    for gap in range(len(before)):
        lagged, scratch, first = work[0], work[1], before[gap]
        for i in range(len(lagged)):
            for axis in range(axes):
                lagged[i, axis] = covariance[first, i, axis]
        for step in range(first, after[gap]):
            multiply(transition[step], lagged, scratch)
            lagged, scratch, largest = scratch, lagged, 0.0
            for i in range(axes):
                for axis in range(axes):
                    variances = covariance[step + 1, i, i] * covariance[first, axis, axis]
                    largest = max(largest, lagged[i, axis] ** 2 / (variances + 1e-300))
            forgets[gap] = largest < _CORRELATION**2
            if largest < (_CORRELATION / 3) ** 2:
                break
