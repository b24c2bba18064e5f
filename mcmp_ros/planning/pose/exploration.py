"""A mobile base's search: routes in the plane, each optimised as a path of poses, shortest first.

A route with a bottleneck waits until the others have been tried. Where none certifies, a search with
headings finds the manoeuvres: backing out, or turning elsewhere. Where a route is blind and suffers for it,
one that keeps the map in sight competes with it.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.exploration import DENSITIES, MAY_SHRINK, Exploration
from mcmp_ros.planning.pose.blind_zones import blind_zones, is_blind
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.pose.seeds import THERE, manoeuvres, too_risky_start, turns_on_the_spot, ways_along
from mcmp_ros.planning.pose.shaping import PoseShaping
from mcmp_ros.planning.problem import Candidate, widest_spread
from mcmp_ros.planning.refinement.refine import first_price, refine, shapes
from mcmp_ros.planning.refinement.routes import is_same_route, one_for_each_route
from mcmp_ros.planning.roadmap.search import Search
from mcmp_ros.world.polyline import arc_lengths

_BACKTRACKS = 2
_WIDER = 2.5  # times the usual error, from which a route counts as blind
_WORTH_A_DETOUR = 1.02  # Of the shortest route's cost.
_SPARING = 0.3  # Of the target.


class _Route(NamedTuple):
    draft: Candidate
    shaping: PoseShaping


class PoseExploration(Exploration[PoseProblem]):
    _planar: Search
    _fence: Floats | None = None  # Set once a route that is localisable has been looked for.
    _begun: Iterator[Candidate] | None = None  # The shapes that `explore` goes on with.
    _is_hopeless: bool | None = None
    _steadiest = 0.9  # A slower base strays less.

    def explore(self, cost_to_beat: float) -> None:
        problem, pool = self.problem, self._refined
        if warning := problem.model.range_warning(problem.typical_deviation):
            raise PlanningFailed(warning, Status.TOO_RISKY)
        if math.dist(problem.lead[-1, :2], problem.goal) < THERE:
            pool.add(turns_on_the_spot(problem))
            if pool.safe_cost < math.inf:
                return
        self._planar = self._connected_search(cost_to_beat)[1]
        if standing := self._too_risky_start:
            pool.candidates.append(standing)
        else:
            self._find_candidates(cost_to_beat)

    def _find_candidates(self, cost_to_beat: float) -> None:
        problem, pool = self.problem, self._refined
        level, _, shortest = self._connected_search(cost_to_beat)
        deque(self._begun or self._shapes_on_routes(cost_to_beat), maxlen=0)
        if cost_to_beat < math.inf:
            if pool.safe_cost < math.inf:
                return
            raise PlanningFailed(f"No plan is cheaper than {cost_to_beat:.4g}.", Status.CANCELLED)
        for route in self._postponed:
            if _may_beat(route, pool.safe_cost) and not self._is_walled_in():
                self._persist(route)
        if not self._is_over():
            seeds = manoeuvres(problem, self._roadmaps(DENSITIES[level], None), shortest)
            for route in filter(None, map(self._drafted, seeds)):
                self._persist(route)
                if self._is_over():
                    break
        if self._is_walled_in() and not self._has_a_fit():
            self._judge_narrowest()
        if not (problem.is_moving or self._has_a_fit()):
            warnings = [
                problem.model.range_warning(problem.tracked(each.trajectory)[1]) for each in pool.candidates
            ]
            if warnings and all(warnings):
                raise PlanningFailed(warnings[0], Status.TOO_RISKY)
            turning = (
                "" if problem.model.kinematics.may_reverse else " It may not reverse; see robot.reverse."
            )
            if problem.coverage and not turning:
                turning = " It does not back into space that no sensor has seen, unless by a `backup`."
            raise PlanningFailed(
                f"No way from {place(problem.start)} to {place(problem.goal)} was found that the body fits "
                f"along, with room to turn, even without noise.{turning}",
                Status.NO_PATH,
            )

    def refine(
        self, problem: PoseProblem, seed: Candidate, cost_to_beat: float, caution: float = 1.0
    ) -> Iterator[Candidate]:
        return refine(problem, seed, partial(PoseShaping, fence=self._discs), cost_to_beat, caution)

    def stricter(
        self, ceiling: float, problem: PoseProblem, seeds: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        known = one_for_each_route(problem, seeds or self._refined.queue()[:1])
        for seed in known:
            yield from self.refine(problem, seed, MAY_SHRINK * ceiling)
        path = self._roomy_path(problem, self._planar) if self._connection and not seeds else None
        if path is None or arc_lengths(path)[-1] >= ceiling:
            return
        is_new = not any(is_same_route(problem, path, each.trajectory.positions) for each in known)
        if is_new and (draft := problem.draft(ways_along(self.problem, path)[0])):
            yield from self.refine(problem, draft, MAY_SHRINK * ceiling)

    def safest_within(self, slack: float, strictest: PoseProblem) -> Candidate | None:
        if strictest.model.range_warning(strictest.typical_deviation) or self._too_risky_start:
            return None
        return super().safest_within(slack, strictest)

    def _nearly_cheapest(self) -> Candidate | None:
        """The first shape of the first route that is wide enough, unless it has risk to spare."""
        if math.dist(self.problem.lead[-1, :2], self.problem.goal) < THERE:
            return None
        self._planar, self._begun = self._connected_search(math.inf)[1], self._shapes_on_routes(math.inf)
        shape = next(self._begun, None)
        if not shape or any(_may_beat(route, shape.cost) for route in self._postponed):
            return None
        return shape if _SPARING < shape.risk / self.problem.target < 1 / _SPARING**2 else None

    def _shapes_on_routes(self, cost_to_beat: float) -> Iterator[Candidate]:
        """Until one is safe."""
        pool, failures = self._refined, list[Floats]()
        for path in self._routes(failures):
            tried, bottleneck = len(pool.candidates), None
            for route in filter(None, map(self._drafted, ways_along(self.problem, path))):
                yield from self._shapes_along(route, cost_to_beat)
                if route.shaping.bottleneck is not None:
                    bottleneck = route.shaping.bottleneck
                    self._postponed.append(route)
                # The first route is the cheapest, and a running plan is safe.
                if cost_to_beat < math.inf or self._is_over():
                    return
            if failed := pool.candidates[tried:]:
                failures.append(min(failed, key=lambda each: each.risk).riskiest)
            elif bottleneck is not None:
                failures.append(bottleneck)

    def _shapes_along(self, route: _Route, cost_to_beat: float) -> Iterator[Candidate]:
        """Each is added to the pool."""
        for shape in shapes(self.problem, route.draft, route.shaping, cost_to_beat):
            self._refined.candidates.append(shape)
            yield shape
        if cost_to_beat == math.inf and self._fence is None and self._suffers_from_blindness(route.draft):
            self._add_localisable_route()

    def _persist(self, route: _Route) -> None:
        route.shaping.is_patient = True
        deque(self._shapes_along(route, self._refined.safe_cost), maxlen=0)

    def _drafted(self, poses: Floats) -> _Route | None:
        if (draft := self.problem.draft(poses)) is None:
            return None
        price = first_price(self.problem, draft)
        return _Route(draft, PoseShaping(self.problem, draft, price, self._discs, is_patient=False))

    def _is_over(self) -> bool:
        return self._refined.safe_cost < math.inf or self._is_walled_in()

    def _is_walled_in(self) -> bool:
        """Whether a chain of narrow gaps leaves no hope. It is looked for once a route has proved tight."""
        pool = self._refined
        if pool.safe_cost < math.inf:
            return False
        if self._is_hopeless is None and (self._postponed or self._has_a_fit()):
            self._is_hopeless = self._is_too_narrow()
        return bool(self._is_hopeless)

    def _has_a_fit(self) -> bool:
        """Whether a candidate is free of obstacles without noise."""
        return any(each.crossings < math.inf for each in self._refined.candidates)

    def _judge_narrowest(self) -> None:
        """Only to tell how low the risk gets. Raises PlanningFailed if the body does not even fit."""
        problem, shaping = self.problem, self._postponed[0].shaping
        assert shaping.bottleneck is not None
        if trajectory := problem.timed(shaping.path):
            self._refined.candidates.append(problem.judge(trajectory, shaping.path))
        if not self._has_a_fit():
            raise PlanningFailed(
                f"No path certifies at alpha = {problem.alpha:.3g}. Every route has a gap that leaves the "
                f"body under {self._least_room:.2g} m on either side, and it may not fit at all near "
                f"{place(shaping.bottleneck)}. Make more room there, or raise alpha and reduce the noise.",
                Status.TOO_RISKY,
                shaping.bottleneck,
                1.0,
            )

    @cached_property
    def _too_risky_start(self) -> Candidate | None:
        return too_risky_start(self.problem)

    @cached_property
    def _postponed(self) -> list[_Route]:
        return []

    @property
    def _discs(self) -> Floats:
        return np.zeros((0, 3)) if self._fence is None else self._fence

    def _roomy_seed(self, strictest: PoseProblem, search: Search, ceiling: float) -> Candidate | None:
        path = self._roomy_path(strictest, search)
        if path is None or arc_lengths(path)[-1] < THERE:
            return None
        poses = ways_along(self.problem, path)[0]
        end_turns = abs(poses[1, 2] - poses[0, 2]) + abs(poses[-1, 2] - poses[-2, 2])
        least = strictest.model.path_cost(strictest.lead) + arc_lengths(path)[-1]
        return (
            strictest.draft(poses) if least + strictest.model.turn_cost * end_turns / 2 <= ceiling else None
        )

    @property
    def _sides(self) -> float:
        return max(0.0, self.problem.model.footprint.half_width - self.problem.model.inner_radius)

    @property
    def _tight(self) -> float:
        """The least inflation at which a route may certify."""
        return self._sides + self.problem.spread * float(np.clip(-0.6 * ndtri(self.problem.alpha), 0.3, 2.0))

    def _search(self, density: float) -> Search:
        problem = self.problem
        problem.checkpoint()
        roadmap, origin = self._roadmaps(density, None), problem.lead[-1, :2]
        return Search(problem.world, roadmap, origin, problem.goal, np.zeros(2), problem.spread / 4)

    def _suffers_from_blindness(self, seed: Candidate) -> bool:
        """Whether the route of `seed` is blind somewhere, and no cheap plan along it certifies."""
        problem, information = self.problem, seed.trajectory.information
        if information is None or self._refined.safe_cost < _WORTH_A_DETOUR * seed.cost:
            return False
        if not is_blind(information, problem.model.settings.lidar).any():
            return False
        return widest_spread(problem.tracked(seed.trajectory)[1], problem.world) > _WIDER * problem.spread

    def _add_localisable_route(self) -> None:
        problem, lidar = self.problem, self.problem.model.settings.lidar
        level, _, shortest = self._connected_search(math.inf)
        ends, roadmap = np.array([problem.lead[-1, :2], problem.goal]), self._roadmaps(DENSITIES[level], None)
        longest = min(2.5 * arc_lengths(shortest)[-1] + 2 * lidar.range, self._refined.safe_cost)
        self._fence = blind_zones(problem.world, roadmap, ends, longest, problem.model.inner_radius, lidar)
        problem.checkpoint()
        blocks = [(disc[:2], float(disc[2])) for disc in self._fence]
        path = self._planar.path(self._tight, blocks) if blocks else None
        if path is not None and (seed := problem.draft(ways_along(self.problem, path)[0])):
            self._refined.add(self.refine(problem, seed, self._refined.safe_cost))

    def _routes(self, failures: list[Floats]) -> Iterator[Floats]:
        """The shortest that may be wide enough, others that avoid the `failures`, and a roomy one."""
        problem, footprint, tight = self.problem, self.problem.model.footprint, self._tight
        roomy, tried = self._sides + problem.max_inflation, list[Floats]()
        radius = 2 * (footprint.outer_radius - problem.model.inner_radius + roomy)
        turnable = roomy + footprint.outer_radius - footprint.half_width
        for inflation in (*[tight] * (1 + _BACKTRACKS), turnable):
            problem.checkpoint()
            self.searches += 1
            blocks = [(failure, radius) for failure in failures] if inflation == tight else []
            path = self._planar.path(inflation, blocks)
            if path is None and not tried:
                fallbacks = self._planar.path(self._sides, ()), self._connected_search(math.inf)[2]
                path = next(each for each in fallbacks if each is not None)
            if path is not None and not any(is_same_route(problem, path, other) for other in tried):
                tried.append(path)
                yield path


def _may_beat(route: _Route, cost: float) -> bool:
    return _WORTH_A_DETOUR * arc_lengths(route.draft.trajectory.positions)[-1] < cost
