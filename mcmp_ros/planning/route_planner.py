"""A planner that also keeps a base to a given route, to a speed limit, and to the space that it has seen."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.escape import Whereabouts, escape_plan
from mcmp_ros.planning.looking import commanded_plan, looking_plan
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.pose.escapes import can_leave
from mcmp_ros.planning.pose.problem import PoseProblem
from mcmp_ros.planning.problem import Problem
from mcmp_ros.planning.query import MissionQuery, Plan, Query
from mcmp_ros.planning.route import METRIC, SPACING, Route, joined, polylines, posed, rest_of
from mcmp_ros.planning.selection import PLAIN_STREAM, Pool
from mcmp_ros.planning.stopwatch import Stopwatch
from mcmp_ros.robots.base.paths import respaced
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.world.world import World

_MOST_SLIDING = 0.015  # Of the top speed. The certificate takes a unicycle's plan to have none.


@dataclass(frozen=True, eq=False)
class RouteQuery(MissionQuery):
    """Along `route`, if there is one, and at up to `speed_share` of the top speed and turn rate.

    With its `whereabouts`, the robot asks only for a way out of the tight place where it stands.
    """

    route: Route | None = None
    speed_share: float = 1.0
    whereabouts: Whereabouts | None = None

    @classmethod
    def of(cls, query: MissionQuery, route: Route | None, speed_share: float = 1.0) -> "RouteQuery":
        """It keeps the route's progress as it is now."""
        query = replace(query, goal_tolerance=0.0) if route else query
        return cls(**vars(query), route=copy.copy(route), speed_share=speed_share)


class RoutePlanner(Planner):
    def _problem(self, world: World, query: Query, stopwatch: Stopwatch) -> Problem:
        problem = super()._problem(world, query, stopwatch)
        if isinstance(query, RouteQuery) and query.speed_share < 1:
            return replace(problem, model=problem.model.slowed(query.speed_share))
        return problem

    def _within_tolerance(self, problem: Problem, query: Query, stopwatch: Stopwatch) -> Plan:
        if not (isinstance(query, RouteQuery) and query.whereabouts and isinstance(problem, PoseProblem)):
            return super()._within_tolerance(problem, query, stopwatch)
        timed = (
            next(_timings(problem, query.route), None) if query.route and query.route.is_straight else None
        )
        return escape_plan(problem, query.whereabouts, query.coverage, timed.states if timed else None)

    def _solve(self, problem: Problem, query: Query, stopwatch: Stopwatch, note: str) -> Plan:
        route = query.route if isinstance(query, RouteQuery) else None
        if route and isinstance(query, RouteQuery) and query.cost_to_beat is not None:
            raise PlanningFailed("The route is given, so there is no cheaper one.", Status.CANCELLED)

        def solve(way: Problem) -> Plan:
            if route:
                return self._along(way, route, stopwatch)
            plan = Planner._solve(self, way, query, stopwatch, note)
            if isinstance(query, MissionQuery) and isinstance(way, PoseProblem):
                _check_way_on(way, plan.require()[0].states[-1])
            return plan

        if not (isinstance(query, MissionQuery) and query.coverage and isinstance(problem, PoseProblem)):
            return solve(problem)
        if route and route.is_straight:
            return commanded_plan(problem, query.coverage, solve)
        return looking_plan(
            problem, query.coverage, solve, is_given=bool(route), is_needed=query.cost_to_beat is None
        )

    def _along(self, problem: Problem, route: Route, stopwatch: Stopwatch) -> Plan:
        assert isinstance(problem, PoseProblem)
        pool = Pool(problem, self.settings.confidence, PLAIN_STREAM)
        for timed in _timings(problem, route):
            pool.add([problem.judge(timed)])
            if found := pool.certified(np.inf, stopwatch):
                trajectory, deviation = problem.tracked(found[0].trajectory)
                cost, covariances = problem.model.cost(trajectory), deviation.position_covariance.copy()
                return Plan(Status.OK, "Following the given path.", cost, trajectory, found[1], covariances)
        raise _refusal(pool)


def _check_way_on(problem: PoseProblem, end: Floats) -> None:
    """A robot that may back out can leave as it came. Any other needs room to turn, there or further on."""
    model = problem.model
    if (
        model.footprint.reach
        and not model.may_back_out
        and not can_leave(problem.world, model, end, problem.spread)
    ):
        raise PlanningFailed(
            f"The robot could not leave {place(end[:2])} again, since it has no room to turn there, and "
            "robot.reverse forbids it to back out.",
            Status.GOAL_OCCUPIED,
        )


def _timings(problem: PoseProblem, route: Route) -> Iterator[Trajectory]:
    lead, kinematics, limits = problem.lead.copy(), problem.model.kinematics, problem.model.limits
    slides = kinematics.is_holonomic
    if problem.faces_any_way:
        lead[-1, 2] = route.ahead[0, 2]
    start = lead[-1]
    ahead = route.ahead.copy()
    if (
        route.is_exact and not route.is_straight
    ):  # A spin is made where the robot is, which may have moved clear.
        ahead[:, :2] = start[:2]
    rest = rest_of(ahead, start[:2], start[2] if route.is_oriented or not slides else None)
    shapes = [rest] * route.is_oriented
    if not route.is_exact:
        shapes += [posed(path, start[2], problem.goal_yaw, kinematics) for path in polylines(rest[:, :2])]
    for shape in shapes:
        poses = np.vstack([lead[:-1], joined(shape, start, problem.is_moving, slides)])
        trajectory = problem.timed(respaced(poses, METRIC, SPACING))
        if trajectory is not None:
            sliding = kinematics.sliding(trajectory.states).max(initial=0.0)
            if sliding <= _MOST_SLIDING * limits.speed * limits.dt:
                yield trajectory


def _refusal(pool: Pool) -> PlanningFailed:
    problem, lowest = pool.problem, pool.lowest_risk()
    if lowest is None:
        why = (
            "is too fast to join the path" if problem.is_moving else "cannot drive the path within its limits"
        )
        return PlanningFailed(f"The robot at {place(problem.start)} {why}.", Status.NO_PATH)
    risk, candidate = lowest
    if warning := problem.model.range_warning(problem.tracked(candidate.trajectory)[1]):
        return PlanningFailed(warning, Status.TOO_RISKY)
    return PlanningFailed(
        f"The path does not certify at alpha = {problem.alpha:.3g}. Its collision probability is about "
        f"{risk:.3g}, with most near {place(candidate.riskiest)}. Give it more room there, or raise alpha.",
        Status.TOO_RISKY,
        candidate.riskiest,
        risk,
    )
