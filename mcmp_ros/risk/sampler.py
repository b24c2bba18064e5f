"""Particles of the tracked robot, drawn plainly or from a mixture with one component per half-plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.compiled import in_parallel, kernel, subkernel
from mcmp_ros.risk.draws import Draws
from mcmp_ros.risk.planes import FRACTION, SPREAD, HalfPlanes
from mcmp_ros.risk.process import Process, innovations_form, mix, run_forward
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.index import Index, touches
from mcmp_ros.world.sweep import footprint_inside, footprint_touches
from mcmp_ros.world.vectors import Vector, lifted
from mcmp_ros.world.world import World

_DEFENSIVE_SHARE = 0.05  # Of a shifted mixture, drawn plainly so that no weight exceeds 20.
_BATCH_NUMBERS = 100_000  # Random numbers per batch: about what the second-level cache holds.
_WORTH_THREADS = 300_000  # Random numbers. With fewer, handing batches over costs more than it saves.


class Proposal(Enum):
    """How a component pushes its particle towards its half-plane."""

    PLAIN = "not at all"
    SHIFTED = "by moving the mean onto the plane (the paper's section 5.2)"
    CONDITIONED = "by conditioning on crossing the plane"


@dataclass(frozen=True, eq=False)
class Particles:
    """Per particle: the step of its first contact (-1 for none), h, and the likelihood ratio P/Q."""

    contact: Integers
    crossings: Floats
    weight: Floats

    @classmethod
    def joined(cls, parts: "list[Particles]") -> "Particles":
        return cls(
            *(
                np.concatenate([getattr(part, name) for part in parts])
                for name in ("contact", "crossings", "weight")
            )
        )


class _Tests(NamedTuple):
    """Half-plane k is crossed where loading[k] · (δp at waypoint slot[k], and at the next) ≥ score[k]."""

    slot: Integers
    loading: Floats
    score: Floats
    share: Floats


class Sampler:
    """Draws particles along one path. Only steps that have a half-plane are simulated and checked.

    Without `planes` (the mean path collides), every step is. The path's first steps may have been `driven`
    already, each among its own obstacles. Steps are then counted from the first that has not, and a particle
    that touched something before it has no first contact to come.
    """

    def __init__(
        self, world: World, positions: Floats, deviation: Deviation, body: float | Footprint,
        planes: HalfPlanes | None, driven: Sequence[Index] = (), batch: int = 256,
    ) -> None:  # fmt: skip
        self._index, self._exhaustive = world.index, planes is None
        self._body = body if isinstance(body, Footprint) else Footprint.disc(body)
        self._driven, last = driven, len(positions) - 1
        self._planes = planes = planes or HalfPlanes(np.zeros((0, 7)), 0.0)
        steps = np.arange(max(1, last - len(driven))) if self._exhaustive else planes.steps
        self._steps = np.unique(np.concatenate([np.arange(-len(driven), bool(driven)), steps, steps + 1]))
        waypoints = np.minimum(self._steps + len(driven), last)  # A lone position is a step of no length.
        self._centres = lifted(positions[waypoints] + deviation.mean[waypoints, : deviation.pose_size])
        self._process = innovations_form(deviation, waypoints)
        normals, fractions = (
            planes.table[:, :3] / planes.table[:, SPREAD, None],
            planes.table[:, FRACTION, None],
        )
        self._tests = _Tests(
            np.searchsorted(self._steps, planes.steps),
            np.hstack([normals * (1 - fractions), normals * fractions]),
            planes.scores,
            planes.probabilities / max(planes.total, 1e-300),
        )
        self._cumulative_share = np.cumsum(self._tests.share)
        self._shape = (len(waypoints), deviation.pose_size)
        self.batch_size = min(max(_BATCH_NUMBERS // (8 * self.normals_each) * 8, 32), batch)

    @property
    def work(self) -> int:
        """Roughly the effort of one particle, in waypoints."""
        return self._shape[0] + len(self._tests.slot) // 4

    @property
    def normals_each(self) -> int:
        return self._shape[0] * self._shape[1]

    def draw(self, proposal: Proposal, draws: Draws, batches: range) -> list[Particles]:
        if len(batches) * self.batch_size * self.normals_each < _WORTH_THREADS:
            return [self._batch(proposal, draws, number) for number in batches]
        return in_parallel(lambda number: self._batch(proposal, draws, number), batches)

    def _batch(self, proposal: Proposal, draws: Draws, number: int) -> Particles:
        return self.simulate(proposal, *draws.batch(number, self.batch_size, self.normals_each))

    def simulate(self, proposal: Proposal, uniforms: Floats, normals: Floats) -> Particles:
        """From numbers as `Draws.batch` gives them. It spends the `normals`."""
        size, tests = uniforms.shape[1], self._tests
        noise = normals.reshape(*self._shape, size)
        work = np.zeros((2, self._process.jump.shape[1], size))
        if proposal is not Proposal.PLAIN:
            chosen = np.searchsorted(self._cumulative_share[:-1], np.sort(uniforms[0]), side="right")
            chance = 1.0 - uniforms[1]
            if proposal is Proposal.CONDITIONED:
                amount = -ndtri(chance * self._planes.probabilities[chosen])
            else:
                amount = tests.score[chosen] * (chance > _DEFENSIVE_SHARE)
            replace = proposal is Proposal.CONDITIONED
            _push(self._process, tests, chosen, amount, replace, noise, np.empty_like(noise), work)
        run_forward(self._process, noise, work)

        crossings, density = np.zeros((2, size))
        suspect = np.full((len(noise), size), self._exhaustive, dtype=np.float32)
        _count_crossings(tests, noise, proposal is Proposal.SHIFTED, work[0, 0], crossings, density, suspect)
        contact = self._first_contacts(noise, suspect)
        if proposal is Proposal.CONDITIONED:  # Q = P h / θ
            return Particles(contact, crossings, self._planes.total / np.maximum(crossings, 1))
        if proposal is Proposal.SHIFTED:
            return Particles(contact, crossings, 1 / (_DEFENSIVE_SHARE + (1 - _DEFENSIVE_SHARE) * density))
        return Particles(contact, crossings, np.ones(size))

    def _first_contacts(self, deviations: Floats, suspect: Floats) -> Integers:
        contact, now = np.full(suspect.shape[1], -1), len(self._driven)
        centres, steps, body = self._centres, self._steps, self._body
        _find_contacts(
            self._index, centres[now:], steps[now:], body, deviations[now:], suspect[now:], contact
        )
        for step, obstacles in enumerate(self._driven):
            _clear_touching(obstacles, centres, step, body, deviations, contact)
        return contact


@kernel
def _push(
    process: Process, tests: _Tests, chosen: Integers, amount: Floats, replace: bool,
    noise: Floats, direction: Floats, work: Floats,
) -> None:  # fmt: skip
    """Move each particle's innovations so that its plane's score rises by `amount`, or to it (`replace`).

    The score is a unit linear function of the innovations. One backward sweep finds its gradient, which is
    the least-squares shift of the paper's section 5.2. `chosen` is in order.
    """
    adjoint, earlier = work[0], work[1]
    axes, size = noise.shape[1], noise.shape[2]
    last = tests.slot[chosen[size - 1]] + 1
    waiting = size
    for j in range(last, -1, -1):
        while waiting and tests.slot[chosen[waiting - 1]] > j:
            waiting -= 1
        for p in range(waiting - 1, -1, -1):
            lag = j - tests.slot[chosen[p]]
            if lag > 1:
                break
            for axis in range(axes):
                adjoint[axis, p] += tests.loading[chosen[p], 3 * lag + axis]
        mix(process.gain[j], True, adjoint, direction[j])
        mix(process.jump[j], True, adjoint, earlier)
        adjoint, earlier = earlier, adjoint
        if j % 8 == 0:
            for i in range(len(adjoint)):
                for p in range(size):
                    adjoint[i, p] = adjoint[i, p] if abs(adjoint[i, p]) > 1e-30 else 0.0  # No denormals.
    if replace:
        for j in range(last + 1):
            for axis in range(axes):
                along, values = direction[j, axis], noise[j, axis]
                for p in range(size):
                    amount[p] -= along[p] * values[p]
    for j in range(last + 1):
        for axis in range(axes):
            along, values = direction[j, axis], noise[j, axis]
            for p in range(size):
                values[p] += along[p] * amount[p]


@kernel
def _count_crossings(
    tests: _Tests,
    deviations: Floats,
    shifted: bool,
    scores: Floats,
    crossings: Floats,
    density: Floats,
    suspect: Floats,
) -> None:
    """Count each particle's crossed planes, mark their steps as suspect, and sum the shifted Q/P."""
    for k in range(len(tests.slot)):
        j, threshold, loading = tests.slot[k], tests.score[k], tests.loading[k]
        x0, y0, x1, y1 = deviations[j, 0], deviations[j, 1], deviations[j + 1, 0], deviations[j + 1, 1]
        wx0, wy0, wz0, wx1, wy1, wz1 = loading[0], loading[1], loading[2], loading[3], loading[4], loading[5]
        for p in range(len(scores)):
            scores[p] = wx0 * x0[p] + wy0 * y0[p] + wx1 * x1[p] + wy1 * y1[p]
        if deviations.shape[1] == 3:
            z0, z1 = deviations[j, 2], deviations[j + 1, 2]
            for p in range(len(scores)):
                scores[p] += wz0 * z0[p] + wz1 * z1[p]
        marks = suspect[j]
        for p in range(len(scores)):
            crossed = np.float32(scores[p] >= threshold)
            crossings[p] += crossed
            marks[p] += crossed
        if shifted:
            for p in range(len(scores)):
                density[p] += tests.share[k] * math.exp(threshold * (scores[p] - threshold / 2))


@subkernel
def _position(centres: Floats, deviations: Floats, j: int, p: int) -> Vector:
    height = centres[j, 2] + deviations[j, 2, p] if deviations.shape[1] == 3 else 0.0
    return centres[j, 0] + deviations[j, 0, p], centres[j, 1] + deviations[j, 1, p], height


@subkernel
def _touches(index: Index, body: Footprint, a: Vector, b: Vector) -> bool:
    """The third coordinate is the yaw in a plane, and the height in space."""
    return footprint_touches(index, body, a, b) if index.planar else touches(index, a, b, body.radius)


@kernel
def _find_contacts(
    index: Index,
    centres: Floats,
    steps: Integers,
    body: Footprint,
    deviations: Floats,
    suspect: Floats,
    contact: Integers,
) -> None:
    """The exact swept check, on suspect steps. Only a start can be inside without touching a surface."""
    for j in range(len(centres) - 1):
        for p in range(len(contact)):
            if suspect[j, p] > 0 and contact[p] < 0:
                start = _position(centres, deviations, j, p)
                if _touches(index, body, start, _position(centres, deviations, j + 1, p)) or (
                    steps[j] == 0 and index.planar and footprint_inside(index, body, start)
                ):
                    contact[p] = steps[j]


@kernel
def _clear_touching(
    index: Index, centres: Floats, j: int, body: Footprint, deviations: Floats, contact: Integers
) -> None:
    """Take back the contact of each particle that touches an obstacle between waypoints j and j + 1."""
    for p in range(len(contact)):
        if contact[p] >= 0 and _touches(
            index, body, _position(centres, deviations, j, p), _position(centres, deviations, j + 1, p)
        ):
            contact[p] = -1
