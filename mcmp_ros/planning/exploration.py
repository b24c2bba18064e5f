"""How candidates are found: what every robot's search has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np
from scipy.special import ndtri

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.blockage import no_route
from mcmp_ros.planning.mcmp import Propose, mcmp
from mcmp_ros.planning.problem import Candidate, Problem
from mcmp_ros.planning.refinement.routes import is_same_route
from mcmp_ros.planning.roadmap.graph import Roadmap
from mcmp_ros.planning.roadmap.search import Block, Search
from mcmp_ros.planning.roadmap.steering import Steering
from mcmp_ros.planning.selection import Pool
from mcmp_ros.world.barriers import is_walled_off
from mcmp_ros.world.polyline import arc_lengths

DENSITIES = (1.0, 3.0, 9.0)
MAY_SHRINK = 1.05  # Of the slack's ceiling: dearer shapes are not worth refining.
_ROOMY = 0.7  # Of the largest inflation: about what a plan within alpha keeps.

Roadmaps = Callable[[float, Steering | None], Roadmap]
"""The roadmap of a density, with straight edges or with steered ones."""

AnyProblem = TypeVar("AnyProblem", bound=Problem)


class Exploration(ABC, Generic[AnyProblem]):
    """Fills the pools `plain` and `refined`, and counts its `searches` of the roadmap."""

    _steadiest = 1.0  # The least share of a straight cruise's error that a plan may have.

    def __init__(
        self,
        problem: AnyProblem,
        roadmaps: Roadmaps,
        plain: Pool,
        refined: Pool,
        time_left: Callable[[], float],
    ) -> None:
        self.problem, self._roadmaps, self._plain, self._refined = problem, roadmaps, plain, refined
        self._time_left, self.searches = time_left, 0
        self._connection: tuple[int, Search, Floats] | None = None

    @abstractmethod
    def explore(self, cost_to_beat: float) -> None:
        """Raises PlanningFailed where there is no route, or none cheaper than `cost_to_beat`."""

    @abstractmethod
    def refine(
        self, problem: AnyProblem, seed: Candidate, cost_to_beat: float, caution: float = 1.0
    ) -> Iterator[Candidate]:
        """Shapes along the route of `seed`, towards the share `caution` of the problem's target."""

    @abstractmethod
    def stricter(
        self, ceiling: float, problem: AnyProblem, seeds: Sequence[Candidate]
    ) -> Iterator[Candidate]:
        """After `explore`: candidates for a stricter alpha, along `seeds` or else from a new search."""

    @abstractmethod
    def _search(self, density: float) -> Search:
        """The query on the roadmap of that density, with straight edges."""

    @abstractmethod
    def _roomy_seed(self, strictest: AnyProblem, search: Search, ceiling: float) -> Candidate | None:
        """One with the room that `strictest` needs, if it may cost no more than `ceiling`."""

    def safest_within(self, slack: float, strictest: AnyProblem) -> Candidate | None:
        """Before `explore`: one for `strictest` within `slack` of the cheapest, if that is easily had."""
        _, search, shortest = self._connected_search(math.inf)
        ceiling = (1 + slack) * self.problem.model.least_cost(arc_lengths(shortest)[-1])
        seed = self._roomy_seed(strictest, search, ceiling * (1 + slack / 4))  # Refinement gains as much.
        if not seed and (seed := self._nearly_cheapest()):
            ceiling = (1 + slack) * seed.cost
        found = self.refine(strictest, seed, ceiling, 0.8) if seed else ()
        return next((each for each in found if each.cost <= ceiling and each.risk <= strictest.alpha), None)

    @property
    def _sides(self) -> float:
        """The inflation that makes the roadmap's disc as wide as the body."""
        return 0.0

    def _bisection(self, problem: AnyProblem, propose: Propose, is_taut: bool = True) -> Iterator[Candidate]:
        """The paper's search. Only along a path that `is_taut` does the risk follow a Gaussian tail."""

        def counted(inflation: float, blocks: Sequence[Block]) -> Candidate | None:
            problem.checkpoint()
            self.searches += 1
            return propose(inflation, blocks)

        def is_one_route(first: Candidate, second: Candidate) -> bool:
            return is_same_route(problem, first.trajectory.positions, second.trajectory.positions)

        if not is_taut:
            return mcmp(counted, problem.max_inflation, problem.target, 0.0, None)
        least_length = arc_lengths(self._connection[2])[-1] if self._connection else 0.0
        return mcmp(counted, problem.max_inflation, problem.target, least_length, is_one_route)

    def _roomy_path(self, problem: AnyProblem, search: Search) -> Floats | None:
        """With about the room that a plan for `problem` keeps."""
        self.searches += 1
        return search.path(self._sides + _ROOMY * problem.max_inflation, ())

    def _nearly_cheapest(self) -> Candidate | None:
        """One that costs hardly more than the cheapest plan, where that takes much less than `explore`."""
        return None

    def _is_too_narrow(self) -> bool:
        """Whether every route has a gap whose crossing alone is above alpha."""
        problem = self.problem
        radius = problem.model.inner_radius + self._least_room
        return problem.alpha <= 0.1 and is_walled_off(problem.world, problem.start, problem.goal, radius)

    @property
    def _least_room(self) -> float:
        """On either side of the body in a gap, where the error is smallest: midway between two waypoints."""
        problem, deviation = self.problem, self.problem.typical_deviation
        axes, here = deviation.dimension, deviation.position_covariance
        lagged = deviation.transition[:, :axes] @ deviation.covariance[:-1, :, :axes]
        midway = (here[:-1] + here[1:] + lagged + lagged.swapaxes(1, 2)) / 4
        narrowest = math.sqrt(max(np.linalg.eigvalsh(np.vstack([here, midway]))[:, 0].min(), 0.0))
        # With more room than its radius, the body could pass a post on the wrong side.
        return min(-self._steadiest * ndtri(problem.alpha / 2) * narrowest, problem.model.inner_radius)

    def _connected_search(self, cost_to_beat: float) -> tuple[int, Search, Floats]:
        self._connection = self._connection or self._connect()
        if self.problem.model.least_cost(arc_lengths(self._connection[2])[-1]) >= cost_to_beat:
            raise PlanningFailed(
                f"No path is cheaper than {cost_to_beat:.4g}, even without noise.", Status.CANCELLED
            )
        return self._connection

    def _connect(self) -> tuple[int, Search, Floats]:
        """The level of the sparsest roadmap with a path when there is no noise, its search, and that path."""
        problem = self.problem
        for level, density in enumerate(DENSITIES):
            search = self._search(density)
            if (shortest := search.path(0.0, ())) is not None:
                return level, search, shortest
            if level == 0 and is_walled_off(
                problem.world, problem.start, problem.goal, problem.model.inner_radius
            ):
                break
        raise no_route(problem)
