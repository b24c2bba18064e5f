"""The problem of an integrator, whose plan is the path of a point."""

from dataclasses import dataclass
from functools import cached_property

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.problem import NEGLECTED_SHARE, Candidate, Problem
from mcmp_ros.risk.half_planes import half_planes
from mcmp_ros.risk.planes import HalfPlanes
from mcmp_ros.robots.integrators.model import Integrator
from mcmp_ros.robots.integrators.timing import Timer
from mcmp_ros.robots.lqg import Deviation
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.polyline import turning

_LONG = 10_000  # steps


@dataclass(frozen=True, eq=False)
class PointProblem(Problem[Integrator]):
    @property
    def deepest_cut(self) -> float:
        return self.timer.deepest_cut

    def cost_of_safety(self, candidate: Candidate) -> float:
        """A path grows by its turning times the room that it adds, which is a fraction of a deviation."""
        if self.model.has_momentum:
            return super().cost_of_safety(candidate)
        return (0.3 + turning(candidate.trajectory.positions)) * self.spread / 4

    @cached_property
    def timer(self) -> Timer:
        return self.model.timer(self.start, self.velocity, self.leeway)

    @cached_property
    def can_brake(self) -> bool:
        """Whether the way from the start to `timer.origin` is clear."""
        origin, radius = self.timer.origin, self.model.inner_radius
        return self.velocity is None or (
            self.world.covers(origin) and not self.world.collides([self.start, origin], radius)
        )

    def timed(self, path: Floats) -> Trajectory | None:
        """A trajectory along a path that begins at `timer.origin`."""
        return self.model.timed(self.timer, path) if self.can_brake else None

    def planes(self, positions: Floats, lookout: float) -> HalfPlanes | None:
        """The half-planes of a candidate's positions, out to `lookout` metres more than their risk needs."""
        deviation, neglect = self._proxy_deviation(positions), NEGLECTED_SHARE * self.alpha
        return half_planes(
            self.world, positions, deviation, self.model.inner_radius, neglect, lookout=lookout
        )

    def _proxy_deviation(self, positions: Floats) -> Deviation:
        """On a long path that of a longer one stands in. It differs only in the last gains."""
        last = self.wait + len(positions) - 1
        for known in self.memo.deviations.values():
            if _LONG < last <= len(known.transition):
                return known.between(self.wait, last)
        return self.tracked(Trajectory.through(positions, self.model.limits.dt))[1].after(self.wait)
