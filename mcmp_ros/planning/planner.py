"""The planner: one call from a world and a query to a certified plan, or a named failure."""

import copy
import math
import threading
from collections.abc import Callable
from dataclasses import replace

from mcmp_ros.errors import McmpError, PlanningFailed, Status
from mcmp_ros.planning.attempt import Attempt
from mcmp_ros.planning.deadline import Deadlines
from mcmp_ros.planning.endpoints import MOST_STAND_INS, check_goal, check_start, goals_within, place
from mcmp_ros.planning.exploration import Exploration
from mcmp_ros.planning.point.exploration import PointExploration
from mcmp_ros.planning.point.problem import PointProblem
from mcmp_ros.planning.pose.exploration import PoseExploration
from mcmp_ros.planning.pose.plain import PlainPoseExploration
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Problem, widest_spread
from mcmp_ros.planning.query import Effort, MissionQuery, Plan, Query
from mcmp_ros.planning.roadmap.cache import Recipe, RoadmapCache
from mcmp_ros.planning.roadmap.graph import Roadmap
from mcmp_ros.planning.roadmap.steering import Steering
from mcmp_ros.planning.slack import Choice
from mcmp_ros.planning.stopwatch import OutOfTime, Stopwatch
from mcmp_ros.planning.warm_up import warm_up
from mcmp_ros.risk.certificate import Certificate
from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import RULES, Rule, Settings
from mcmp_ros.world.shapes import coordinates
from mcmp_ros.world.world import World

_MOVABLE_GOAL = (Status.GOAL_OCCUPIED, Status.GOAL_OUTSIDE_MAP, Status.NO_PATH, Status.TOO_RISKY)
# What is left of a mission's budget may be below any alpha that a user can set.
_QUERY_ALPHA = replace(RULES["alpha"], low=1e-30)
_warm = threading.Event()


class Planner:
    """Plans for one robot, in any world. It keeps roadmaps and gains between queries, and is thread-safe.

    The same settings, world and query give the same plan, unless a time budget cuts it short.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()
        self._roadmaps = RoadmapCache()
        self._deadlines = Deadlines()
        self._models: dict[int, RobotModel] = {}
        self._first: Planner | None = None

    @property
    def settings(self) -> Settings:
        return self._settings

    def model(self, dimension: int) -> RobotModel:
        """The robot that plans are made for. Raises InvalidInput if the settings do not fit."""
        if dimension not in self._models:
            model = robot_model(self.settings, dimension)
            _ = model.limits  # Refuses limits that leave the feedback no room.
            self._models[dimension] = model
        return self._models[dimension]

    def for_robot(self, settings: Settings) -> "Planner":
        """A planner for other errors or another body, which shares this one's roadmaps where they fit."""
        other = copy.copy(self)
        other._settings, other._models, other._first = settings, {}, self._first or self
        return other

    def warm_up(self) -> None:
        """Compile or load every kernel now, instead of in the first query."""
        if not _warm.is_set():
            warm_up(_plan_cold)
            _warm.set()

    def plan(self, world: World, query: Query, cancelled: Callable[[], bool] = lambda: False) -> Plan:
        """The cheapest certified plan found. Failures are returned as a status with a message, not raised.

        `cancelled` is polled every few milliseconds of search, from any thread, but not while a roadmap is
        built. `planner.time_budget` covers all of the call but `warm_up`.
        """
        self.warm_up()
        return self._plan(world, query, cancelled)

    def _plan(self, world: World, query: Query, cancelled: Callable[[], bool]) -> Plan:
        stopwatch = Stopwatch(self.settings.planner.time_budget, cancelled)

        def search() -> Plan:
            try:
                return self._within_tolerance(self._problem(world, query, stopwatch), query, stopwatch)
            except OutOfTime:
                raise stopwatch.timeout() from None

        try:
            plan = self._deadlines.run(search, stopwatch) if self.settings.planner.time_budget else search()
        except PlanningFailed as failure:
            plan = Plan(failure.status, str(failure), blocked_at=failure.where, least_risk=failure.least_risk)
        except McmpError as error:
            plan = Plan(error.status, str(error))
        offline_s, online_s = stopwatch.split()
        return replace(plan, offline_s=offline_s, online_s=online_s)

    def _problem(self, world: World, query: Query, stopwatch: Stopwatch) -> Problem:
        settings, shape = self.settings, (world.dimension,)
        with stopwatch.offline():
            model = self.model(world.dimension).in_world(world)
        alpha = settings.alpha if query.alpha is None else _QUERY_ALPHA.checked("alpha", query.alpha)
        seed = RULES["planner.seed"].checked(
            "seed", settings.planner.seed if query.seed is None else query.seed
        )
        velocity = None if query.velocity is None else coordinates("velocity", query.velocity, shape)
        (start, heading), (goal, goal_yaw) = model.end("start", query.start), model.end("goal", query.goal)
        if heading is None and query.heading is not None:
            heading = float(coordinates("heading", query.heading, ()))
        if not isinstance(query, MissionQuery):  # A mission's robot need not stand at the start.
            world, query = model.with_body_free(world, start, heading), MissionQuery(start, goal)
        return _search_for(model)[0](
            world, model, start, goal, velocity, heading, query.belief, alpha, seed, stopwatch.check,
            query.error_share, goal_yaw, query.committed, query.speed_scale, query.creeps,
        ).at_alpha(alpha)  # fmt: skip

    def _within_tolerance(self, problem: Problem, query: Query, stopwatch: Stopwatch) -> Plan:
        """Plan to the goal, or failing that to a point within its tolerance."""
        tolerance = (
            self.settings.planner.goal_tolerance if query.goal_tolerance is None else query.goal_tolerance
        )
        tolerance = Rule(0.0, "", high=math.inf).checked("goal tolerance", tolerance)
        check_start(problem)
        share = problem.error_share / (2 if tolerance else 1)
        try:
            return self._solve(replace(problem, error_share=share), query, stopwatch, "")
        except PlanningFailed as failure:
            if failure.status not in _MOVABLE_GOAL or tolerance == 0:
                raise
            least_risk = failure.least_risk
            for goal in goals_within(problem, tolerance, isinstance(query, MissionQuery), failure):
                note = (
                    f"The goal was moved {math.dist(goal, problem.goal):.3f} m to {place(goal)}, "
                    f"within its tolerance ({failure.status})."
                )
                try:
                    moved = replace(problem, goal=goal, error_share=share / MOST_STAND_INS)
                    return self._solve(moved, query, stopwatch, note)
                except PlanningFailed as again:
                    if again.status not in _MOVABLE_GOAL:
                        raise
                    least_risk = min(least_risk, again.least_risk)
            raise PlanningFailed(
                f"{failure} No point within {tolerance:g} m of the goal will do either.",
                failure.status,
                failure.where,
                least_risk,
            ) from None

    def _solve(self, problem: Problem, query: Query, stopwatch: Stopwatch, note: str) -> Plan:
        check_goal(problem)

        def roadmap(density: float, steering: Steering | None) -> Roadmap:
            with stopwatch.offline():
                return self._roadmap(problem, density, steering)

        def keep(choice: Choice, certificate: Certificate) -> None:
            if self.settings.planner.time_budget:
                stopwatch.best = _plan_of(choice, certificate, note, attempt.effort)

        asked = query if isinstance(query, MissionQuery) else MissionQuery(query.start, query.goal)
        attempt = Attempt(problem, _search_for(problem.model)[1], roadmap, stopwatch, keep)
        return _plan_of(*attempt.run(asked.cost_to_beat, asked.is_due), note, attempt.effort)

    def _roadmap(self, problem: Problem, density: float, steering: Steering | None) -> Roadmap:
        """It depends on the settings and the world only, so that every query shares it."""
        planner, world = self.settings.planner, problem.world
        model = self._first.model(world.dimension).in_world(world) if self._first else problem.model
        margin = 4 * widest_spread(model.cruise_deviation(200), problem.world)
        recipe = Recipe(problem.model.inner_radius, margin, planner.samples, density, planner.seed, steering)
        return self._roadmaps.get(problem.world, recipe)


def _search_for(model: RobotModel) -> tuple[type[Problem], type[Exploration]]:
    if not isinstance(model, MobileBase):
        return PointProblem, PointExploration
    is_plain = not (model.settings.planner.refine or model.footprint.reach)
    return PoseProblem, PlainPoseExploration if is_plain else PoseExploration


def _plan_of(choice: Choice, certificate: Certificate, note: str, effort: Effort) -> Plan:
    problem, candidate = choice
    if problem.model.limits.cramped:
        note += (
            f" The feedback has little headroom under {' and '.join(problem.model.limits.cramped)} "
            "while the robot manoeuvres, and the certificate does not cover saturation. "
            "Raise that limit, or tracking.control_weight."
        )
    if problem.wait:
        note += (
            f" The robot waits {problem.wait * problem.model.limits.dt:.3g} s at the start, "
            "while the feedback corrects its initial error within the limits."
        )
    trajectory, deviation = problem.tracked(candidate.trajectory)
    cost, covariances = problem.model.cost(trajectory), deviation.position_covariance.copy()
    return Plan(Status.OK, note.strip(), cost, trajectory, certificate, covariances, effort=effort)


def _plan_cold(settings: Settings, world: World, query: Query) -> Plan:
    return Planner(settings)._plan(world, query, lambda: False)
