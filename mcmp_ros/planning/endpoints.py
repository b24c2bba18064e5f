"""Checking a query's start and goal, and moving a goal within its tolerance."""

import math

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.problem import Problem
from mcmp_ros.planning.roadmap.sampling import even_points
from mcmp_ros.world.polyline import lengths

MOST_STAND_INS = 3
_GOAL_PROBES = 20_000


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{value:.3f}" for value in point) + ")"


def check_start(problem: Problem) -> None:
    """Raise PlanningFailed if the robot cannot be there."""
    if fault := _fault(problem, "start", problem.start, problem.heading):
        raise PlanningFailed(f"{fault} {way_out(problem)}", Status.START_OCCUPIED)


def check_goal(problem: Problem) -> None:
    if fault := _fault(problem, "goal", problem.goal, problem.goal_yaw):
        raise PlanningFailed(f"{fault} Move it, or give it a tolerance.", Status.GOAL_OCCUPIED)


def way_out(problem: Problem) -> str:
    """What to do with a robot that is too near an obstacle to set off."""
    reach = 2 * (problem.model.settings.robot.planning_radius + problem.max_inflation)
    roomy = _roomy_places(problem, problem.start, None, reach, problem.start)
    if not roomy or math.dist(roomy[0], problem.start) < 1e-3:
        return "Move the robot clear, or check its localisation."
    return (
        f"Move the robot {math.dist(roomy[0], problem.start):.2f} m, to {place(roomy[0])}, by hand or by "
        "teleoperation. If it has room already, correct its pose or the map."
    )


def goals_within(problem: Problem, tolerance: float) -> list[Floats]:
    """Stand-ins for the goal, nearest first. One with a roomy way to the goal would fare no better."""
    world, goal = problem.world, problem.goal
    room = problem.model.settings.robot.planning_radius + problem.max_inflation
    places = _roomy_places(problem, goal, problem.goal_yaw, tolerance, problem.start)
    return [each for each in places if not world.covers(goal) or world.collides([goal, each], room)]


def _fault(problem: Problem, name: str, point: Floats, yaw: float | None) -> str:
    """How the body overlaps an obstacle at an end, if it does. Raises PlanningFailed off the map."""
    world, model = problem.world, problem.model
    if not world.covers(point):
        extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in world.bounds)
        raise PlanningFailed(
            f"The {name} {place(point)} is outside the map, which lies within {extent}. "
            "Check its frame and units.",
            Status(f"{name}_outside_map"),
        )
    if not model.collides_at(world, point, yaw):
        return ""
    if (clearance := world.clearance(point)[0]) > 0:
        return f"The {name} {place(point)} is {clearance:.3f} m from an obstacle, within {model.body_name}."
    return (
        f"The {name} {place(point)} is in an obstacle{'' if world.grid is None else ' or in unknown space'}."
    )


def _roomy_places(
    problem: Problem, goal: Floats, yaw: float | None, tolerance: float, start: Floats
) -> list[Floats]:
    """Places near `goal`, nearest first, each with ample room or as much as there is.

    They lie in different directions, since the nearest may be on the far side of a wall from `start`.
    """
    world = problem.world
    reach = min(tolerance, float(lengths(np.abs(world.bounds.T - goal)).sum()))
    offsets = 2 * even_points(_GOAL_PROBES, world.dimension, 0) - 1
    # Denser near the goal, so that a wide tolerance costs no precision.
    points = goal + reach * (offsets * lengths(offsets)[:, None])[lengths(offsets) <= 1]
    points = points[np.all((points >= world.bounds[:, 0]) & (points <= world.bounds[:, 1]), axis=1)]
    spare = problem.model.room(world, points, yaw, 0.8 * problem.max_inflation)
    points = points[(spare > 0) & (spare >= 0.9 * spare.max(initial=0))]
    # Enough weight on the start that it, and not the probes' spacing, settles a tie between a wall's sides.
    points = points[np.argsort(lengths(points - goal) + 0.05 * lengths(points - start))]
    chosen: list[Floats] = []
    while len(points) and len(chosen) < MOST_STAND_INS:
        chosen.append(points[0])
        points = points[(points - goal) @ (points[0] - goal) < 0]
    return chosen
