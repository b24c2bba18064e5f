"""A mobile base's search: routes in the plane, each optimised as a path of poses, shortest first.

Where no such route certifies, a search with headings finds the manoeuvres: backing out, or turning elsewhere.
Where a route is blind and suffers for it, one that keeps the map in sight competes with it.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import tee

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
from mcmp_ros.planning.refinement.refine import refine
from mcmp_ros.planning.refinement.routes import is_same_route, one_for_each_route
from mcmp_ros.planning.roadmap.blind_zones import blind_zones, is_blind
from mcmp_ros.planning.roadmap.heading_search import HeadingSearch
from mcmp_ros.planning.roadmap.search import Block, Search

_BACKTRACKS = 2
_WIDER = 2.5  # times the usual error, from which a route counts as blind
_WORTH_A_DETOUR = 1.02  # Of the shortest route's cost.
_THERE = 1e-6  # m
_SPARING = 0.3  # Of the target.

_Shapes = tuple[Candidate, Iterator[Candidate]]  # A draft, and what refinement makes of it.


class PoseExploration(Exploration[PoseProblem]):
    _planar: Search
    _fence: Floats | None = None  # Set once a route with sight has been looked for.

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
        is_hopeless = None
        for poses in self._seeds(shortest, DENSITIES[level]):
            if shaping := self._begun.pop(poses.tobytes(), None) or self._shapes_along(poses, cost_to_beat):
                seed, shapes = shaping
                pool.add(shapes)
                if cost_to_beat == math.inf and self._fence is None and self._suffers_from_blindness(seed):
                    self._add_route_with_sight(arc_lengths(shortest)[-1], DENSITIES[level])
            if pool.safe_cost < math.inf:
                return
            if cost_to_beat < math.inf:  # The first route is the cheapest, and the running plan is safe.
                raise PlanningFailed(f"No plan is cheaper than {cost_to_beat:.4g}.", Status.CANCELLED)
            if is_hopeless is None and any(each.crossings < math.inf for each in pool.candidates):
                is_hopeless = self._is_too_narrow()
            if is_hopeless:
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
        fence = np.zeros((0, 3)) if self._fence is None else self._fence
        return refine(problem, seed, partial(PoseShaping, fence=fence), cost_to_beat, caution)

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
        """The first shape of the first route, unless it has risk to spare."""
        path = self._connected_search(math.inf)[1].path(self._tight, ())
        if path is None or not (shaping := self._shapes_along(poses := self._along(path)[0], math.inf)):
            return None
        again, shapes = tee(shaping[1])
        self._begun[poses.tobytes()], shape = (shaping[0], again), next(shapes, None)
        return shape if shape and _SPARING < shape.risk / self.problem.target < 1 / _SPARING**2 else None

    def _shapes_along(self, poses: Floats, cost_to_beat: float) -> _Shapes | None:
        seed = self.problem.draft(poses)
        return (seed, self.refine(self.problem, seed, cost_to_beat)) if seed else None

    @cached_property
    def _begun(self) -> dict[bytes, _Shapes]:
        """What `explore` goes on with, by the poses of the route."""
        return {}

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

    def _add_route_with_sight(self, shortest: float, density: float) -> None:
        problem, lidar = self.problem, self.problem.model.settings.lidar
        ends, roadmap = np.array([problem.lead[-1, :2], problem.goal]), self._roadmaps(density, None)
        longest = min(2.5 * shortest + 2 * lidar.range, self._refined.safe_cost)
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

    def _seeds(self, shortest: Floats, density: float) -> Iterator[Floats]:
        problem, model = self.problem, self.problem.model
        for path in self._routes(shortest):
            yield from self._along(path)
        if model.footprint.reach:
            ends, outer = np.array([problem.lead[-1, :2], problem.goal]), model.footprint.outer_radius
            search = HeadingSearch(
                problem.world, self._roadmaps(density, None), model, ends,
                2 * arc_lengths(shortest)[-1] + 60 * outer, problem.max_inflation, problem.checkpoint,
            )  # fmt: skip
            last = None
            for least_gap in (2 * problem.spread, 0.0, -0.25 * outer):
                poses = search.poses(self._first_yaw, problem.goal_yaw, least_gap)
                if poses is not None and (last is None or not np.array_equal(poses, last)):
                    yield (last := poses)

    def _routes(self, shortest: Floats) -> Iterator[Floats]:
        """The shortest that may be wide enough, others that avoid where those failed, and a roomy one."""
        problem, footprint = self.problem, self.problem.model.footprint
        tight = self._tight
        roomy, blocks, tried = self._sides + problem.max_inflation, list[Block](), list[Floats]()
        for inflation in (
            *[tight] * (1 + _BACKTRACKS),
            roomy + footprint.outer_radius - footprint.half_width,
        ):
            problem.checkpoint()
            self.searches += 1
            path = self._planar.path(inflation, blocks if inflation == tight else ())
            if path is None and not tried:
                path = next(
                    each for each in (self._planar.path(self._sides, ()), shortest) if each is not None
                )
            if path is None or any(is_same_route(problem, path, other) for other in tried):
                continue
            tried.append(path)
            before = len(self._refined.candidates)
            yield path
            if failed := self._refined.candidates[before:]:
                riskiest = min(failed, key=lambda each: each.risk).riskiest
                blocks.append((riskiest, 2 * (footprint.outer_radius - problem.model.inner_radius + roomy)))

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
