"""One query from search to certificate: MCMP, refinement, selection, and denser roadmaps when they fail."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.polyline import arc_lengths
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.errors import InvalidInput, PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.mcmp import Propose, mcmp
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.planning.query import Effort
from mcmp_ros.planning.refinement.refine import refine
from mcmp_ros.planning.refinement.routes import route_seeds
from mcmp_ros.planning.roadmap.graph import Roadmap
from mcmp_ros.planning.roadmap.search import Block, Search
from mcmp_ros.planning.selection import PLAIN_STREAM, REFINED_STREAM, SAFER_STREAM, Pool, fresh_certificate
from mcmp_ros.planning.slack import FLOOR, Choice, safer_choices
from mcmp_ros.planning.stopwatch import OutOfTime, Stopwatch
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.settings import Settings

DENSITIES = (1.0, 3.0, 9.0)
_RETREATS, _CAUTION = 2, 0.8
_CLEARLY_SHORTER = 0.98
_MAY_SHRINK = 1.05  # Of the slack's ceiling: dearer shapes are not worth refining.


class Attempt:
    """`roadmap(density, steered)` gives a roadmap with straight edges, or with a double integrator's."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        roadmap: Callable[[float, bool], Roadmap],
        stopwatch: Stopwatch,
    ) -> None:
        self._problem, self._settings, self._roadmap, self._stopwatch = problem, settings, roadmap, stopwatch
        self._plain = Pool(problem, settings.confidence, PLAIN_STREAM)
        self._refined = Pool(problem, settings.confidence, REFINED_STREAM, retreat=self._retreat)
        self._searches = 0
        self._latest: Search | None = None  # The one on the densest roadmap.

    def run(self, cost_to_beat: float | None) -> tuple[Choice, Certificate]:
        """The cheapest trajectory that certifies, or the safest within the slack. Raises PlanningFailed."""
        limit = math.inf if cost_to_beat is None else cost_to_beat
        candidate, certificate = self._cheapest(limit)
        cheapest = Choice(self._problem, candidate)
        ceiling = min((1 + self._settings.planner.slack) * cheapest.cost, math.nextafter(limit, 0))
        safer = self._safer(cheapest, certificate, ceiling) if ceiling > cheapest.cost else None
        return safer or (cheapest, certificate)

    def _cheapest(self, cost_to_beat: float) -> tuple[Candidate, Certificate]:
        out_of_time = False
        try:
            self._explore(cost_to_beat)
        except OutOfTime:
            out_of_time = True
        except InvalidInput:  # A detour with too many steps must not cost the plans found before it.
            if not self._plain.candidates:
                raise
        refined = self._refined.certified(math.inf, self._stopwatch)
        plain = self._plain.certified(refined[0].cost if refined else math.inf, self._stopwatch)
        if outcome := plain or refined:
            return outcome
        if out_of_time:
            budget = self._settings.planner.time_budget
            raise PlanningFailed(
                f"No plan was certified within {budget:g} s. Raise planner.time_budget.", Status.TIMEOUT
            )
        raise PlanningFailed(self._why_too_risky(), Status.TOO_RISKY)

    @property
    def effort(self) -> Effort:
        judged = {*self._plain.candidates, *self._refined.candidates}
        return Effort(
            self._searches, sum(each.particles for each in judged), sum(each.judging_s for each in judged)
        )

    def _explore(self, cost_to_beat: float) -> None:
        problem, plain = self._problem, self._plain
        if np.array_equal(problem.start, problem.goal) and (
            problem.velocity is None or not problem.velocity.any()
        ):
            resting = np.zeros((0, len(problem.start))) if problem.double else None
            plain.candidates.append(
                problem.judge(
                    Trajectory(problem.limits.dt, problem.start[None], 0 * problem.start[None], resting)
                )
            )
            return
        level, search, shortest = self._connected_search()
        self._latest = search
        if arc_lengths(shortest)[-1] / (problem.limits.speed if problem.double else 1.0) >= cost_to_beat:
            raise PlanningFailed(
                f"No path is cheaper than {cost_to_beat:.4g}, even without noise.", Status.CANCELLED
            )
        if len(shortest) == 2 and not problem.double:
            plain.candidates += self._judged(shortest)
            if plain.safe_cost < math.inf:
                return
        self._bisect(search, DENSITIES[level])
        if plain.safe_cost == math.inf and level + 1 < len(DENSITIES) and not self._risk_is_at_an_end():
            search = self._latest = self._search(DENSITIES[level + 1], steered=False)
            self._bisect(search, DENSITIES[level + 1])
        if not plain.candidates:
            plain.candidates += self._judged(shortest)
        if self._settings.planner.refine:
            self._refine(search, arc_lengths(shortest)[-1])

    def _connected_search(self) -> tuple[int, Search, Floats]:
        """The sparsest roadmap with a path when there is no noise, and that path."""
        problem = self._problem
        for level, density in enumerate(DENSITIES):
            search = self._search(density, steered=False)
            if (shortest := search.path(0.0, ())) is not None:
                return level, search, shortest
        unknown = (
            "" if problem.world.grid is None else " and that no unknown cells close the way (world.unknown)"
        )
        raise PlanningFailed(
            f"No route from {place(problem.start)} to {place(problem.goal)} was found that is wide enough "
            f"for a radius of {problem.robot.planning_radius:g} m, even without noise. Check robot.radius"
            f"{unknown}, or raise planner.samples.",
            Status.NO_PATH,
        )

    def _search(self, density: float, steered: bool) -> Search:
        problem = self._problem
        problem.checkpoint()
        start = problem.timer.origin if problem.can_brake and not steered else problem.start
        velocity = 0 * start if problem.velocity is None else problem.velocity
        return Search(
            problem.world, self._roadmap(density, steered), start, problem.goal, velocity, problem.spread / 20
        )

    def _bisect(self, search: Search, density: float) -> None:
        """A double integrator falls back on straight edges, which pass narrower gaps than its own roadmap."""
        if self._problem.double and density == DENSITIES[0]:
            self._run_mcmp(self._steered_paths(self._search(density, steered=True)), self._plain)
        if self._plain.safe_cost == math.inf:
            self._run_mcmp(self._straight_paths(search), self._plain)

    def _run_mcmp(self, propose: Propose, pool: Pool) -> None:
        def counted(inflation: float, blocks: Sequence[Block]) -> Candidate | None:
            self._problem.checkpoint()
            self._searches += 1
            return propose(inflation, blocks)

        for candidate in mcmp(counted, self._problem.max_inflation, self._problem.target):
            pool.candidates.append(candidate)

    def _straight_paths(self, search: Search) -> Propose:
        return lambda inflation, blocks: next(iter(self._judged(search.path(inflation, blocks))), None)

    def _steered_paths(self, search: Search) -> Propose:
        def propose(inflation: float, blocks: Sequence[Block]) -> Candidate | None:
            trajectory = search.trajectory(inflation, blocks, self._problem.limits)
            return None if trajectory is None else self._problem.judge(trajectory)

        return propose

    def _judged(self, path: Floats | None) -> list[Candidate]:
        """The candidate along a path, if there is a path and it can be timed."""
        trajectory = None if path is None else self._problem.timed(path)
        return [] if trajectory is None else [self._problem.judge(trajectory, path)]

    def _refine(self, search: Search, least_length: float) -> None:
        problem, refined = self._problem, self._refined
        # A gap that is narrow where the noise is small closes at the inflations that MCMP tries.
        for share in (0.15, 0.3, 0.5) if problem.double else (0.15,):
            refined.candidates += self._judged(search.path(share * problem.max_inflation, ()))
        inflation = 0.15 * problem.max_inflation
        while (inflation := inflation / 2.5) > problem.leeway and self._misses_a_shortcut(least_length):
            refined.candidates += self._judged(search.path(inflation, ()))
        for seed in route_seeds(problem, self._plain.candidates + refined.candidates):
            for candidate in refine(problem, seed, min(self._plain.safe_cost, refined.safe_cost)):
                refined.candidates.append(candidate)

    def _misses_a_shortcut(self, least_length: float) -> bool:
        """Whether the path without noise is clearly shorter than any that refinement can start from."""
        usable = (
            each for each in self._plain.candidates + self._refined.candidates if each.crossings < math.inf
        )
        lengths = (arc_lengths(each.trajectory.positions)[-1] for each in usable)
        return least_length < _CLEARLY_SHORTER * min(lengths, default=math.inf)

    def _retreat(self, refused: Candidate) -> None:
        """The search's samples flattered a shape. A slightly safer one keeps its route in the running."""
        refined = self._refined
        if len(refined.refused) <= _RETREATS:
            with contextlib.suppress(OutOfTime, InvalidInput):
                caution = _CAUTION ** len(refined.refused)
                refined.candidates.extend(refine(self._problem, refused, self._plain.safe_cost, caution))

    def _safer(
        self, cheapest: Choice, certificate: Certificate, ceiling: float
    ) -> tuple[Choice, Certificate] | None:
        """A choice up to the cost `ceiling` whose whole bound is below the estimate of `certificate`."""
        alpha, risk = self._problem.alpha, certificate.collision_probability
        floor = FLOOR * alpha
        if risk <= floor:
            return None
        try:
            strictest = self._problem.at_alpha(floor)
        except PlanningFailed:  # The limits cannot correct so rare a start error.
            return None
        explore = partial(self._explore_stricter, ceiling)
        error_left = self._problem.error_share - self._plain.error_spent - self._refined.error_spent
        for attempt, choice in enumerate(safer_choices(cheapest, risk, strictest, ceiling, explore)[:2]):
            level, confidence = min(3 * choice.risk, risk), self._settings.confidence
            found = fresh_certificate(
                *choice, level, confidence, error_left / 2, (SAFER_STREAM, attempt), self._stopwatch
            )
            if found.upper_bound < risk:
                return choice, replace(found, alpha=alpha)
        return None

    def _explore_stricter(
        self, ceiling: float, problem: Problem, seeds: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        assert self._latest
        stricter = Attempt(problem, self._settings, self._roadmap, self._stopwatch)
        refines = self._settings.planner.refine
        if not (seeds and refines):  # Once a roomier route is known, refinement can adjust it.
            stricter._run_mcmp(stricter._straight_paths(self._latest), stricter._plain)
            yield from stricter._plain.candidates
        if not refines:
            return
        if not seeds:
            met = (*self._plain.candidates, *self._refined.candidates, *stricter._plain.candidates)
            seeds = route_seeds(problem, [each for each in met if each.cost <= _MAY_SHRINK * ceiling])
        for seed in seeds:
            yield from refine(problem, problem.judge(seed.trajectory, seed.path), _MAY_SHRINK * ceiling)

    def _risk_is_at_an_end(self) -> bool:
        lowest = self._plain.lowest_risk()
        return lowest is not None and self._end_near(lowest[1].riskiest) is not None

    def _end_near(self, point: Floats) -> str | None:
        problem = self._problem
        ends = (("start", problem.start), ("goal", problem.goal))
        distance, name = min((math.dist(point, end), name) for name, end in ends)
        return name if distance <= 2 * problem.spread else None

    def _why_too_risky(self) -> str:
        problem = self._problem
        lowest = min(
            filter(None, (self._plain.lowest_risk(), self._refined.lowest_risk())),
            key=lambda pair: pair[0],
            default=None,
        )
        if lowest is None:
            return (
                f"The robot at {place(problem.start)} is too fast to brake or turn clear of the obstacles. "
                "Stop it first."
            )
        risk, candidate = lowest
        end = self._end_near(candidate.riskiest)
        unproven = ", which is too near for its upper bound to stay below" * (risk <= problem.alpha)
        return (
            f"No path certifies at alpha = {problem.alpha:.3g}. "
            f"The lowest collision probability reached is {risk:.3g}{unproven}, "
            f"with most risk near {place(candidate.riskiest)}{f', at the {end}' if end else ''}. "
            "Raise alpha, reduce the noise, "
            f"or {f'move the {end} away from obstacles' if end else 'make more room there'}."
            + ("" if self._settings.planner.refine else " Refinement, which is off, may find a plan.")
        )
