"""Algorithm 1: the collision probability of one path, by variance-reduced Monte Carlo."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.bound import upper_bound
from mcmp_ros.risk.draws import Draws
from mcmp_ros.risk.planes import HalfPlanes
from mcmp_ros.risk.sampler import Particles, Proposal, Sampler
from mcmp_ros.risk.sections import SectionSampler, sections_of
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import Index
from mcmp_ros.world.world import World

_PLAIN_ABOVE = 3.0  # With more expected crossings than this, collisions are not rare.
_PLAIN_ABOVE_WITH_YAW = 30.0  # A footprint that touches has crossed many more planes.
_SPLIT = 0.1  # Of those. Below it, contacts in two sections of a long path are rare.


class Mode(Enum):
    """A proposal, and whether the control variate is used. The first four are the paper's.

    Certificates use CONDITIONED. Its weights θ/h are bounded, and they make the control variate h P/Q
    constant, so it has both of the paper's reductions built in.
    """

    PLAIN = (Proposal.PLAIN, False)
    CONTROL_VARIATE = (Proposal.PLAIN, True)
    IMPORTANCE = (Proposal.SHIFTED, False)
    BOTH = (Proposal.SHIFTED, True)
    CONDITIONED = (Proposal.CONDITIONED, False)


@dataclass(frozen=True)
class Estimate:
    probability: float
    standard_error: float
    particles: int


class Estimator:
    """Accumulates particles along one path. `planes` is None where the mean path collides.

    With `driven` steps, as in Sampler, it estimates the probability of a first contact after them.
    Particles come in batches of about `batch`.
    """

    def __init__(
        self,
        world: World,
        positions: Floats,
        deviation: Deviation,
        body: float | Footprint,
        planes: HalfPlanes | None,
        draws: Draws,
        mode: Mode = Mode.CONDITIONED,
        driven: Sequence[Index] = (),
        batch: int = 256,
    ) -> None:
        common = _PLAIN_ABOVE_WITH_YAW if deviation.has_yaw else _PLAIN_ABOVE
        if planes is None or (mode is Mode.CONDITIONED and planes.total > common):
            mode = Mode.PLAIN
        self.planes, self._may_split = (
            planes,
            planes and mode is Mode.CONDITIONED and planes.total < _SPLIT * common,
        )
        self._path, self._draws = (world, positions, deviation, body, planes, driven), draws
        (self._proposal, self._control_variate), self._batch = mode.value, batch
        self._step_count = max(1, len(positions) - 1 - len(driven))
        self._particles = Particles(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0))

    @cached_property
    def sampler(self) -> Sampler | SectionSampler:
        world, positions, deviation, body, planes, driven = self._path
        if planes and self._may_split and len(parts := sections_of(planes, deviation.after(len(driven)))) > 1:
            return SectionSampler(world, positions, deviation, body, parts, driven, self._batch)
        return Sampler(*self._path, self._batch)

    @property
    def out_of_reach(self) -> bool:
        """Whether no obstacle is near enough to leave anything to sample."""
        return self.planes is not None and self.planes.total == 0

    @property
    def neglected(self) -> float:
        """The part of the bound that no sampling lowers."""
        return 0.0 if self.planes is None else self.planes.neglected

    @property
    def work(self) -> int:
        """The particle-waypoints so far."""
        return len(self._particles.weight) * self.sampler.work

    def extend(self, particles: float) -> Estimate:
        """Sample until there are at least `particles` in all, and estimate from them."""
        if self.out_of_reach:
            return Estimate(0.0, 0.0, 0)
        size = self.sampler.batch_size
        batches = range(len(self._particles.weight) // size, math.ceil(particles / size))
        if batches:
            self._particles = Particles.joined(
                [self._particles, *self.sampler.draw(self._proposal, self._draws, batches)]
            )
        terms = self._hits()
        if self._control_variate and self.planes is not None:
            control = self._particles.crossings * self._particles.weight
            centred = control - control.mean()
            terms = terms - (centred @ terms) / max(centred @ centred, 1e-300) * (control - self.planes.total)
        probability = min(max(float(terms.mean()), 0.0), 1.0)
        return Estimate(probability, float(terms.std(ddof=1)) / math.sqrt(len(terms)), len(terms))

    def upper_bound(self, failure: float) -> float:
        """A bound that is too low with probability at most `failure`, however often it is asked for.

        What the half-planes neglect is added. Not for the shifted proposal, whose weights are too spread.
        """
        total, neglected = math.inf if self.planes is None else self.planes.total, self.neglected
        if len(self._particles.weight) == 0:
            return min(1.0, total + neglected)
        ceiling = {Proposal.CONDITIONED: total, Proposal.PLAIN: 1.0}[self._proposal]
        values, counts = np.unique(self._hits() / ceiling, return_counts=True)
        return min(1.0, min(total, ceiling * upper_bound(values, counts.astype(float), failure)) + neglected)

    def risk_by_step(self) -> Floats:
        """The estimate, split by the step of first contact."""
        contact, weight = self._particles.contact, self._particles.weight
        hit = contact >= 0
        return np.bincount(contact[hit], weight[hit], minlength=self._step_count) / max(1, len(contact))

    def _hits(self) -> Floats:
        return (self._particles.contact >= 0) * self._particles.weight
