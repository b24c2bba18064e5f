"""Certifying the cheapest candidate on fresh samples, with the confidence spent across the tries."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.planning.stopwatch import Stopwatch
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.risk.certify import conclude, path_estimator

PLAIN_STREAM, REFINED_STREAM, SAFER_STREAM = 1, 2, 3
_WITH_A_FALLBACK = 0.02  # Of the usual effort to decide a close certificate.


def fresh_certificate(
    problem: Problem, candidate: Candidate, level: float, confidence: float, error_share: float,
    stream: tuple[int, int], stopwatch: Stopwatch, effort: float = 1.0,
) -> Certificate:  # fmt: skip
    """The certificate of a candidate for the risk `level`, from a `stream` that nothing else has used."""
    trajectory, deviation = problem.tracked(candidate.trajectory)
    places, body = problem.model.swept(trajectory)
    estimator = path_estimator(problem.world, places, deviation, body, level, (problem.seed, *stream))
    return conclude(
        estimator,
        level,
        confidence,
        problem.seed,
        error_share,
        stopwatch.check_cancelled,
        stopwatch.is_hurried,
        effort,
    )


@dataclass(eq=False)
class Pool:
    """Candidates that share half of the allowed error, and a random stream that the search never used.

    Try k gets 0.4 × 0.2ᵏ of it, which sums to 0.5. Plain and refined candidates have a pool each, so that
    refining cannot change what becomes of the plain ones.
    """

    problem: Problem
    confidence: float
    stream: int
    candidates: list[Candidate] = field(default_factory=list)
    retreat: Callable[[Candidate], None] = lambda refused: None  # May add safer candidates in its place.
    refused: dict[Candidate, Certificate] = field(default_factory=dict)
    error_spent: float = 0.0  # Of 1 - confidence.

    @property
    def safe_cost(self) -> float:
        """The least cost among candidates that the search found within its target."""
        return min(
            (each.cost for each in self.candidates if self.problem.within_target(each)), default=math.inf
        )

    def add(self, candidates: Iterable[Candidate]) -> None:
        """One at a time, so that those found before the time runs out are kept."""
        for candidate in candidates:
            self.candidates.append(candidate)

    def queue(self) -> list[Candidate]:
        """Untried candidates: likely ones and then others within alpha by cost, and the rest by risk."""
        likely, alpha = self.problem.within_target, self.problem.alpha
        tried = {each.cost for each in self.refused}  # The search often meets one path twice.
        untried = [each for each in self.candidates if each.cost not in tried and each.risk <= 1.05 * alpha]
        return sorted(untried, key=lambda each: (0.0 if likely(each) else max(each.risk, alpha), each.cost))

    def certified(self, below: float, stopwatch: Stopwatch) -> tuple[Candidate, Certificate] | None:
        """The first candidate that certifies, among those that cost less than `below`."""
        problem = self.problem
        while (queue := self.queue()) and min(each.cost for each in queue) < below:
            candidate, attempt = queue[0], len(self.refused)
            share = problem.error_share * 0.4 * 0.2**attempt
            self.error_spent += share
            certificate = fresh_certificate(
                problem, candidate, problem.alpha, self.confidence, share, (self.stream, attempt), stopwatch,
                _WITH_A_FALLBACK if self._has_fallback(candidate) else 1.0,
            )  # fmt: skip
            if certificate.holds:
                return (candidate, certificate) if candidate.cost < below else None
            self.refused[candidate] = certificate
            self.retreat(candidate)
        return None

    def _has_fallback(self, candidate: Candidate) -> bool:
        """Whether another is clearly safer and hardly dearer."""
        return any(
            each.risk < 0.8 * candidate.risk and each.cost < 1.01 * candidate.cost for each in self.queue()
        )

    def lowest_risk(self) -> tuple[float, Candidate] | None:
        """The least risky candidate, by the fresh estimate where there is one."""
        fresh = {each.cost: certificate.collision_probability for each, certificate in self.refused.items()}
        return min(
            ((fresh.get(each.cost, each.risk), each) for each in self.candidates),
            key=lambda pair: pair[0],
            default=None,
        )

    def risk_is_at_an_end(self) -> bool:
        """Whether even the safest candidate has its risk at the start or the goal, where no route helps."""
        lowest = self.lowest_risk()
        return lowest is not None and self.problem.end_near(lowest[1].riskiest) is not None
