"""An integrator's search: MCMP, then refinement, and a denser roadmap when they fail."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.planning.exploration import DENSITIES, MAY_SHRINK, Exploration
from mcmp_ros.planning.mcmp import CLOSE_ENOUGH, TIGHT, Propose
from mcmp_ros.planning.point.problem import PointProblem
from mcmp_ros.planning.point.shaping import Shaping
from mcmp_ros.planning.problem import Candidate
from mcmp_ros.planning.refinement.refine import refine
from mcmp_ros.planning.refinement.routes import is_same_route, one_for_each_route, route_seeds
from mcmp_ros.planning.roadmap.search import Block, Search
from mcmp_ros.planning.roadmap.steering import Steering
from mcmp_ros.world.polyline import arc_lengths

_CLEARLY_SHORTER = 0.98
_TIGHTEST = 0.15  # Of the largest inflation. Refinement may make such a route safe.
_STEERED_EFFORT = 100.0  # A steered roadmap and its search take up to about this many straight searches.


class PointExploration(Exploration[PointProblem]):
    _densest: Search

    def explore(self, cost_to_beat: float) -> None:
        problem, plain = self.problem, self._plain
        if np.array_equal(problem.start, problem.goal) and not problem.is_moving:
            plain.candidates.append(problem.judge(problem.model.standing(problem.start)))
            return
        level, self._densest, shortest = self._connected_search(cost_to_beat)
        if len(shortest) == 2 and not problem.model.has_momentum:
            plain.candidates += _judged(problem, shortest)
            if plain.safe_cost < math.inf:
                return
        self._bisect(DENSITIES[level])
        is_hopeless = plain.safe_cost == math.inf and bool(plain.candidates) and self._is_too_narrow()
        may_gain = not (plain.safe_cost < math.inf or is_hopeless or plain.risk_is_at_an_end())
        if may_gain and level + 1 < len(DENSITIES):
            self._densest = self._search(DENSITIES[level + 1])
            self._bisect(DENSITIES[level + 1])
        if not plain.candidates:
            plain.candidates += _judged(problem, shortest)
        if not problem.model.settings.planner.refine:
            return
        safest = min(plain.candidates, key=lambda each: each.risk, default=None)
        if is_hopeless and safest and safest.crossings < math.inf:  # Only to tell how low the risk gets.
            self._refined.add(self.refine(problem, safest, math.inf))
        else:
            self._refine_routes(arc_lengths(shortest)[-1])

    def refine(
        self, problem: PointProblem, seed: Candidate, cost_to_beat: float, caution: float = 1.0
    ) -> Iterator[Candidate]:
        return refine(problem, seed, Shaping, cost_to_beat, caution)

    def stricter(
        self, ceiling: float, problem: PointProblem, seeds: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        refines, met = (
            problem.model.settings.planner.refine,
            self._plain.candidates + self._refined.candidates,
        )
        if refines and not seeds:
            seeds = self._roomier_on_the_same_route(problem)
        if not (seeds and refines):  # Once a roomier route is known, refinement can adjust it.
            for candidate in self._mcmp(problem, self._straight_paths(problem)):
                met.append(candidate)
                yield candidate
        if refines:
            cheap = [each for each in met if each.cost <= MAY_SHRINK * ceiling]
            for seed in one_for_each_route(problem, seeds) or route_seeds(
                problem, cheap, problem.model.has_momentum
            ):
                yield from self.refine(
                    problem, problem.judge(seed.trajectory, seed.path), MAY_SHRINK * ceiling
                )

    def _roomier_on_the_same_route(self, problem: PointProblem) -> list[Candidate]:
        """A seed for that stricter problem, if the cheapest route has the room. Then no other is needed."""
        queue = self._refined.queue() or self._plain.queue()
        if problem.model.has_momentum or not queue:
            return []
        path = self._roomy_path(problem, self._densest)
        is_same = path is not None and is_same_route(problem, path, queue[0].trajectory.positions)
        return _judged(problem, path) if is_same else []

    def _roomy_seed(self, strictest: PointProblem, search: Search, ceiling: float) -> Candidate | None:
        if strictest.model.has_momentum or not strictest.model.settings.planner.refine:
            return None
        path = self._roomy_path(strictest, search)
        is_short = path is not None and len(path) > 2 and arc_lengths(path)[-1] <= ceiling
        return next(iter(_judged(strictest, path)), None) if is_short else None

    def _search(self, density: float, steering: Steering | None = None) -> Search:
        problem = self.problem
        problem.checkpoint()
        start = problem.timer.origin if problem.can_brake and not steering else problem.start
        velocity = 0 * start if problem.velocity is None else problem.velocity
        roadmap = self._roadmaps(density, steering)
        return Search(problem.world, roadmap, start, problem.goal, velocity, problem.spread / 20)

    def _bisect(self, density: float) -> None:
        """A robot with momentum falls back on straight edges, which pass narrower gaps than its curves."""
        problem, plain = self.problem, self._plain
        if problem.model.has_momentum and density == DENSITIES[0] and self._has_time_to_steer():
            plain.add(self._mcmp(problem, self._steered_paths(density)))
        if plain.safe_cost == math.inf:
            plain.add(self._mcmp(problem, self._straight_paths(problem)))

    def _has_time_to_steer(self) -> bool:
        """Under a budget, a search over straight edges tells the machine's pace. Its judging is kept."""
        if (before := self._time_left()) == math.inf:
            return True
        found = list(self._mcmp(self.problem, self._straight_paths(self.problem)))
        left = self._time_left()
        return left > _STEERED_EFFORT * (before - left) or not any(map(self.problem.within_target, found))

    def _mcmp(self, problem: PointProblem, propose: Propose) -> Iterator[Candidate]:
        """With momentum, paths are not taut."""
        return self._bisection(problem, propose, is_taut=not problem.model.has_momentum)

    def _straight_paths(self, problem: PointProblem) -> Propose:
        return lambda inflation, blocks: next(
            iter(_judged(problem, self._densest.path(inflation, blocks))), None
        )

    def _steered_paths(self, density: float) -> Propose:
        model = self.problem.model
        steering = Steering(model.settings.robot.effort_weight, model.limits.speed, model.limits.acceleration)
        search = self._search(density, steering)

        def propose(inflation: float, blocks: Sequence[Block]) -> Candidate | None:
            trajectory = search.trajectory(inflation, blocks, model.limits)
            return None if trajectory is None else self.problem.judge(trajectory)

        return propose

    def _refine_routes(self, least_length: float) -> None:
        problem, refined, search = self.problem, self._refined, self._densest
        # A gap that is narrow where the noise is small closes at the inflations that MCMP tries.
        if problem.model.has_momentum:
            for share in (_TIGHTEST, 0.3, 0.5):
                refined.candidates += _judged(problem, search.path(share * problem.max_inflation, ()))
        elif self._plain.safe_cost > CLOSE_ENOUGH * least_length:
            self._add_tighter_routes()
        inflation = _TIGHTEST * problem.max_inflation
        while (inflation := inflation / 2.5) > problem.leeway and self._misses_a_shortcut(least_length):
            refined.candidates += _judged(problem, search.path(inflation, ()))
        for seed in route_seeds(
            problem, self._plain.candidates + refined.candidates, problem.model.has_momentum
        ):
            refined.add(self.refine(problem, seed, min(self._plain.safe_cost, refined.safe_cost)))

    def _add_tighter_routes(self) -> None:
        """Those that the inflations tried so far have closed, each with as much room as it has."""
        if self._new_route(_TIGHTEST) is not None:
            for share in (TIGHT, _TIGHTEST):  # The second counts only on yet another route.
                self._refined.candidates += _judged(self.problem, self._new_route(share))

    def _new_route(self, share: float) -> Floats | None:
        """The path at that share of the largest inflation, unless refinement has a seed on its route."""
        path = self._densest.path(share * self.problem.max_inflation, ())
        is_known = path is None or any(
            is_same_route(self.problem, path, each.trajectory.positions) for each in self._usable()
        )
        return None if is_known else path

    def _usable(self) -> list[Candidate]:
        return [
            each for each in self._plain.candidates + self._refined.candidates if each.crossings < math.inf
        ]

    def _misses_a_shortcut(self, least_length: float) -> bool:
        """Whether the path without noise is clearly shorter than any that refinement can start from."""
        lengths = (arc_lengths(each.trajectory.positions)[-1] for each in self._usable())
        return least_length < _CLEARLY_SHORTER * min(lengths, default=math.inf)


def _judged(problem: PointProblem, path: Floats | None) -> list[Candidate]:
    """The candidate along a path, if there is a path and it can be timed."""
    trajectory = None if path is None else problem.timed(path)
    return [] if trajectory is None else [problem.judge(trajectory, path)]
