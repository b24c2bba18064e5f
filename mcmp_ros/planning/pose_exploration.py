"""A mobile base's search: routes in the plane, each optimised as a path of poses, shortest first.

Where no such route certifies, a search with headings finds the manoeuvres: backing out, or turning elsewhere.
Where a route is blind and suffers for it, one that keeps the map in sight competes with it.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import wrapped
from mcmp_ros.control.mobile.paths import facing_along, turning_evenly
from mcmp_ros.control.polyline import arc_lengths
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.exploration import DENSITIES, MAY_SHRINK, Exploration
from mcmp_ros.planning.pose_problem import PoseProblem
from mcmp_ros.planning.problem import Candidate, widest_spread
from mcmp_ros.planning.refinement.pose_shaping import PoseShaping
from mcmp_ros.planning.refinement.refine import first_price, refine, shapes
from mcmp_ros.planning.refinement.routes import is_same_route, one_for_each_route
from mcmp_ros.planning.roadmap.blind_zones import blind_zones, is_blind
from mcmp_ros.planning.roadmap.heading_search import HeadingSearch
from mcmp_ros.planning.roadmap.search import Search

_BACKTRACKS = 2
_WIDER = 2.5  # times the usual error, from which a route counts as blind
_WORTH_A_DETOUR = 1.02  # Of the shortest route's cost.
_THERE = 1e-6  # m
_SPARING = 0.3  # Of the target.


class _Route(NamedTuple):
    draft: Candidate
    shaping: PoseShaping


class PoseExploration(Exploration[PoseProblem]):
    _planar: Search
    _fence: Floats | None = None  # Set once a route with sight has been looked for.
    _begun: Iterator[Candidate] | None = None  # The shapes that `explore` goes on with.
    _is_hopeless: bool | None = None

    def explore(self, cost_to_beat: float) -> None:
        problem, pool = self.problem, self._refined
        if doubt := problem.model.doubt(problem.typical_deviation):
            raise PlanningFailed(doubt, Status.TOO_RISKY)
        if math.dist(problem.lead[-1, :2], problem.goal) < _THERE:
            pool.add(self._turns_on_the_spot())
            if pool.safe_cost < math.inf:
                return
        level, self._planar, shortest = self._connected_search(cost_to_beat)
        if standing := self._too_risky_start:
            pool.candidates.append(standing)
            return
        deque(self._begun or self._shapes_on_routes(cost_to_beat), maxlen=0)
        if cost_to_beat < math.inf:
            if pool.safe_cost < math.inf:
                return
            raise PlanningFailed(f"No plan is cheaper than {cost_to_beat:.4g}.", Status.CANCELLED)
        for route in self._postponed:
            if _may_beat(route, pool.safe_cost) and not self._is_walled_in():
                self._persist(route)
        manoeuvres = self._manoeuvres(shortest, DENSITIES[level])
        while not self._is_over() and (manoeuvre := next(manoeuvres, None)):
            self._persist(manoeuvre)
        if self._is_over():
            return
        if not problem.is_moving and all(each.crossings == math.inf for each in pool.candidates):
            doubts = [problem.model.doubt(problem.tracked(each.trajectory)[1]) for each in pool.candidates]
            if doubts and all(doubts):
                raise PlanningFailed(doubts[0], Status.TOO_RISKY)
            turning = "" if problem.model.may_reverse else " It may not reverse; see robot.reverse."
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
        if is_new and (draft := problem.draft(self._along(path)[0])):
            yield from self.refine(problem, draft, MAY_SHRINK * ceiling)

    def safest_within(self, slack: float, strictest: PoseProblem) -> Candidate | None:
        if strictest.model.doubt(strictest.typical_deviation) or self._too_risky_start:
            return None
        return super().safest_within(slack, strictest)

    def _nearly_cheapest(self) -> Candidate | None:
        """The first shape of the first route that is wide enough, unless it has risk to spare."""
        if math.dist(self.problem.lead[-1, :2], self.problem.goal) < _THERE:
            return None
        self._planar, self._begun = self._connected_search(math.inf)[1], self._shapes_on_routes(math.inf)
        shape = next(self._begun, None)
        if not shape or any(_may_beat(route, shape.cost) for route in self._postponed):
            return None
        return shape if _SPARING < shape.risk / self.problem.target < 1 / _SPARING**2 else None

    def _shapes_on_routes(self, cost_to_beat: float) -> Iterator[Candidate]:
        """Until one is safe. A route with a bottleneck is postponed, since the next one is seldom worse."""
        pool, failures = self._refined, list[Floats]()
        for path in self._routes(failures):
            tried, bottleneck = len(pool.candidates), None
            for route in filter(None, map(self._drafted, self._along(path))):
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
            self._add_route_with_sight()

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
        """Whether a chain of narrow gaps leaves no hope, once a candidate tells how low the risk gets."""
        pool = self._refined
        if pool.safe_cost < math.inf:
            return False
        if self._is_hopeless is None and any(each.crossings < math.inf for each in pool.candidates):
            self._is_hopeless = self._is_too_narrow()
        return bool(self._is_hopeless)

    @cached_property
    def _postponed(self) -> list[_Route]:
        return []

    @property
    def _discs(self) -> Floats:
        return np.zeros((0, 3)) if self._fence is None else self._fence

    def _roomy_seed(self, strictest: PoseProblem, search: Search, ceiling: float) -> Candidate | None:
        path = self._roomy_path(strictest, search)
        if path is None or arc_lengths(path)[-1] < _THERE:
            return None
        poses = self._along(path)[0]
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

    def _add_route_with_sight(self) -> None:
        problem, lidar = self.problem, self.problem.model.settings.lidar
        level, _, shortest = self._connected_search(math.inf)
        ends, roadmap = np.array([problem.lead[-1, :2], problem.goal]), self._roadmaps(DENSITIES[level], None)
        longest = min(2.5 * arc_lengths(shortest)[-1] + 2 * lidar.range, self._refined.safe_cost)
        self._fence = blind_zones(problem.world, roadmap, ends, longest, problem.model.inner_radius, lidar)
        problem.checkpoint()
        blocks = [(disc[:2], float(disc[2])) for disc in self._fence]
        path = self._planar.path(self._tight, blocks) if blocks else None
        if path is not None and (seed := problem.draft(self._along(path)[0])):
            self._refined.add(self.refine(problem, seed, self._refined.safe_cost))

    def _turns_on_the_spot(self) -> Iterator[Candidate]:
        problem = self.problem
        here = problem.lead[-1].copy()
        if problem.faces_any_way:
            here[2] = problem.goal_yaw or 0.0
        turn = 0.0 if problem.goal_yaw is None else wrapped(problem.goal_yaw - here[2])
        for way in (turn, turn - math.copysign(math.tau, turn)) if abs(turn) > _THERE else (0.0,):
            if seed := problem.draft(np.array([here, here + np.array([0.0, 0.0, way])])):
                yield problem.judge(seed.trajectory, seed.path)

    @cached_property
    def _too_risky_start(self) -> Candidate | None:
        """Standing there, if that is too risky, which no route can mend."""
        problem, footprint = self.problem, self.problem.model.footprint
        if problem.is_moving:
            return None
        lead, limit = problem.lead, 1.5 * problem.alpha
        if problem.faces_any_way and footprint.reach:
            if problem.world.clearance(problem.start)[0] > footprint.outer_radius + problem.max_inflation:
                return None
            lead, limit = problem.safest_start[None], 2 * limit  # That yaw is chosen by a proxy.
        seed = problem.draft(lead)
        assert seed
        standing = problem.judge(seed.trajectory)
        return standing if standing.risk > limit else None

    def _manoeuvres(self, shortest: Floats, density: float) -> Iterator[_Route]:
        """From a search over headings, with less and less room."""
        problem, footprint = self.problem, self.problem.model.footprint
        if not footprint.reach:
            return
        ends, outer = np.array([problem.lead[-1, :2], problem.goal]), footprint.outer_radius
        search = HeadingSearch(
            problem.world, self._roadmaps(density, None), problem.model, ends,
            2 * arc_lengths(shortest)[-1] + 60 * outer, problem.max_inflation, problem.checkpoint,
        )  # fmt: skip
        last = None
        for least_gap in (2 * problem.spread, 0.0, -0.25 * outer):
            poses = search.poses(self._first_yaw, problem.goal_yaw, least_gap)
            is_new = poses is not None and (last is None or not np.array_equal(poses, last))
            if is_new and (route := self._drafted(last := poses)):
                yield route

    def _routes(self, failures: list[Floats]) -> Iterator[Floats]:
        """The shortest that may be wide enough, others that avoid the places of `failures`, and a roomy one."""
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

    @property
    def _first_yaw(self) -> float | None:
        return None if self.problem.faces_any_way else float(self.problem.lead[-1, 2])

    def _along(self, path: Floats) -> list[Floats]:
        """The ways to face along a route, the cheapest first."""
        model, ends = self.problem.model, (self._first_yaw, self.problem.goal_yaw)
        ways = [turning_evenly(path, *ends)] if model.steps_sideways else []
        if model.footprint.reach or not model.steps_sideways:
            ways.append(facing_along(path, *ends))
        if model.may_reverse and not model.steps_sideways:
            ways.append(facing_along(path, *ends, math.pi))
        backwards = 0.2 * arc_lengths(path)[-1] * (not model.steps_sideways)  # Sensors face forwards.
        costs = [model.path_cost(way) + backwards * rank for rank, way in enumerate(ways)]
        return [ways[rank] for rank in np.argsort(costs, kind="stable")]


def _may_beat(route: _Route, cost: float) -> bool:
    return _WORTH_A_DETOUR * arc_lengths(route.draft.trajectory.positions)[-1] < cost
