"""One query from search to certificate: exploration, the cheapest that certifies, and the slack."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from mcmp_ros.errors import InvalidInput, PlanningFailed, Status
from mcmp_ros.planning.endpoints import place, way_out
from mcmp_ros.planning.exploration import Exploration, Roadmaps
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.planning.query import Effort
from mcmp_ros.planning.selection import PLAIN_STREAM, REFINED_STREAM, SAFER_STREAM, Pool, fresh_certificate
from mcmp_ros.planning.slack import FLOOR, Choice, safer_choices
from mcmp_ros.planning.stopwatch import OutOfTime, Stopwatch
from mcmp_ros.risk.certificate import Certificate

_RETREATS, _CAUTION = 2, 0.8
_LONG = 4.0  # deviations of the position that the slack must be worth
_SURELY = 0.85  # Of the slack, since the roadmap's shortest path is not quite the shortest.
_CERTIFYING = 3.0  # times as long as the search took to judge the candidate


class Attempt:
    """`keep` is told of a certified choice before time is spent on a better one."""

    def __init__(
        self, problem: Problem, exploration: type[Exploration], roadmaps: Roadmaps, stopwatch: Stopwatch,
        keep: Callable[[Choice, Certificate], None],
    ) -> None:  # fmt: skip
        self._problem, self._settings, self._stopwatch = problem, problem.model.settings, stopwatch
        self._plain = Pool(problem, self._settings.confidence, PLAIN_STREAM)
        self._refined = Pool(problem, self._settings.confidence, REFINED_STREAM, retreat=self._retreat)
        self._exploration = exploration(problem, roadmaps, self._plain, self._refined, stopwatch.time_left)
        self._keep, stopwatch.reserve = keep, self._certifying_s

    def run(self, cost_to_beat: float | None, is_due: Callable[[], bool]) -> tuple[Choice, Certificate]:
        """The cheapest trajectory that certifies, or the safest within the slack. Raises PlanningFailed."""
        if cost_to_beat is None and (safest := self._safest_at_once()):
            return safest
        limit = math.inf if cost_to_beat is None else cost_to_beat
        candidate, certificate = self._cheapest(limit)
        cheapest = Choice(self._problem, candidate)
        self._keep(cheapest, certificate)
        ceiling = min((1 + self._settings.planner.slack) * cheapest.cost, math.nextafter(limit, 0))
        safer = self._safer(cheapest, certificate, ceiling, is_due) if ceiling > cheapest.cost else None
        return safer or (cheapest, certificate)

    def _safest_at_once(self) -> tuple[Choice, Certificate] | None:
        """On a long trip the floor of risk costs so little that the cheapest plan need not be found.

        Under a time budget that comes first all the same, to have an answer.
        """
        problem, planner = self._problem, self._settings.planner
        is_long = planner.slack * math.dist(problem.start, problem.goal) > _LONG * problem.spread
        if planner.time_budget or problem.is_moving or not is_long:
            return None
        try:
            strictest = problem.stricter(FLOOR * problem.alpha)
            candidate = self._exploration.safest_within(_SURELY * planner.slack, strictest)
        except (PlanningFailed, InvalidInput) as failure:
            if failure.status is Status.NO_PATH:
                raise
            return None
        if candidate is None:
            return None
        choice, share = Choice(strictest, candidate), problem.error_share / 2
        found = fresh_certificate(
            *choice, 3 * choice.risk, self._settings.confidence, share, (SAFER_STREAM, 2), self._stopwatch
        )
        if found.upper_bound <= problem.alpha:
            return choice, replace(found, alpha=problem.alpha)
        self._problem = self._plain.problem = self._refined.problem = replace(problem, error_share=share)
        return None

    def _cheapest(self, cost_to_beat: float) -> tuple[Candidate, Certificate]:
        out_of_time = False
        try:
            self._exploration.explore(cost_to_beat)
        except OutOfTime:
            out_of_time = True
        except InvalidInput:  # A detour with too many steps must not cost the plans found before it.
            if not self._plain.candidates:
                raise
        refined = self._refined.certified(math.inf, self._stopwatch)
        if refined:
            self._keep(Choice(self._problem, refined[0]), refined[1])
        plain = self._plain.certified(refined[0].cost if refined else math.inf, self._stopwatch)
        if outcome := plain or refined:
            return outcome
        if out_of_time:
            raise self._stopwatch.timeout()
        raise self._too_risky()

    def _certifying_s(self) -> float:
        """About how long that would take, or 0 while no candidate is worth it."""
        queued = self._plain.queue() + self._refined.queue()
        return _CERTIFYING * max((each.judging_s for each in queued), default=0.0)

    @property
    def effort(self) -> Effort:
        judged = {*self._plain.candidates, *self._refined.candidates}
        return Effort(
            self._exploration.searches,
            sum(each.particles for each in judged),
            sum(each.judging_s for each in judged),
        )

    def _retreat(self, refused: Candidate) -> None:
        """The search's samples flattered a shape. A slightly safer one keeps its route in the running."""
        refined = self._refined
        if len(refined.refused) <= _RETREATS:
            with contextlib.suppress(OutOfTime, InvalidInput):
                caution = _CAUTION ** len(refined.refused)
                refined.add(self._exploration.refine(self._problem, refused, self._plain.safe_cost, caution))

    def _safer(
        self, cheapest: Choice, certificate: Certificate, ceiling: float, is_due: Callable[[], bool]
    ) -> tuple[Choice, Certificate] | None:
        """A choice up to the cost `ceiling` whose whole bound is below the estimate of `certificate`."""
        alpha, risk = self._problem.alpha, certificate.collision_probability
        floor = FLOOR * alpha
        if risk <= floor or cheapest.candidate.trajectory.steps == 0:
            return None

        def checkpoint() -> None:
            self._problem.checkpoint()
            if is_due():
                raise OutOfTime

        try:
            strictest = replace(self._problem.stricter(floor), checkpoint=checkpoint)
        except PlanningFailed:  # The limits cannot correct so rare a start error.
            return None
        explore = partial(self._exploration.stricter, ceiling)
        error_left = self._problem.error_share - self._plain.error_spent - self._refined.error_spent
        for attempt, choice in enumerate(safer_choices(cheapest, risk, strictest, ceiling, explore)[:2]):
            level, confidence = min(3 * choice.risk, risk), self._settings.confidence
            found = fresh_certificate(
                *choice, level, confidence, error_left / 2, (SAFER_STREAM, attempt), self._stopwatch
            )
            if found.upper_bound < risk:
                return choice, replace(found, alpha=alpha)
        return None

    def _too_risky(self) -> PlanningFailed:
        problem = self._problem
        lowest = min(
            filter(None, (self._plain.lowest_risk(), self._refined.lowest_risk())),
            key=lambda pair: pair[0],
            default=None,
        )
        if lowest is None:
            return PlanningFailed(
                f"The robot at {place(problem.start)} is too fast to brake or turn clear of the obstacles. "
                "Stop it first.",
                Status.TOO_RISKY,
            )
        risk, candidate = lowest
        end = problem.end_near(candidate.riskiest)
        unproven = ", which is too near for its upper bound to stay below" * (risk <= problem.alpha)
        message = (
            f"No path certifies at alpha = {problem.alpha:.3g}. "
            f"The lowest collision probability reached is {risk:.3g}{unproven}, "
            f"with most risk near {place(candidate.riskiest)}{f', at the {end}' if end else ''}. "
            "Raise alpha, reduce the noise, "
            f"or {f'move the {end} away from obstacles' if end else 'make more room there'}."
            + (f" {way_out(problem)}" if end == "start" and not problem.is_moving else "")
            + ("" if self._settings.planner.refine else " Refinement, which is off, may find a plan.")
        )
        return PlanningFailed(message, Status.TOO_RISKY, candidate.riskiest, risk)
