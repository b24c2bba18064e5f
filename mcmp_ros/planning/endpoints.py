"""Checking a query's start and goal, and moving a goal within its tolerance."""

import math

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.problem import Problem
from mcmp_ros.planning.roadmap.sampling import even_points
from mcmp_ros.world.barriers import is_walled_off
from mcmp_ros.world.polyline import lengths
from mcmp_ros.world.world import World

MOST_STAND_INS, _MOST_HOLLOWS = 3, 4
_PARKING = 0.1  # m of room, beyond what the noise needs
_GOAL_PROBES = 20_000
_CLEARLY = 10.0  # times alpha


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
    points = _probes(problem.world, problem.start, reach)
    roomy = _roomy_places(problem, points, problem.start, None, 0.8 * problem.max_inflation)
    if not roomy or math.dist(roomy[0], problem.start) < 1e-3:
        return "Move the robot clear, or check its localisation."
    return (
        f"Move the robot {math.dist(roomy[0], problem.start):.2f} m, to {place(roomy[0])}, by hand or by "
        "teleoperation. If it has room already, correct its pose or the map."
    )


def goals_within(problem: Problem, tolerance: float, parks: bool, failure: PlanningFailed) -> list[Floats]:
    """Stand-ins for the goal, nearest first. One with a roomy way to the goal would fare no better.

    Nor would any on the goal's side of a wall, if the `failure` was clearly far from the goal.
    A robot that `parks` there keeps more room, and enough to turn if there is any such place.
    """
    world, goal, model = problem.world, problem.goal, problem.model
    room, points = 0.8 * problem.max_inflation, _probes(world, goal, tolerance)
    if world.covers(goal) and not world.contains(goal)[0]:
        ample = model.settings.robot.planning_radius + problem.max_inflation
        is_elsewhere = (
            failure.where is not None
            and failure.least_risk > _CLEARLY * problem.alpha
            and math.dist(failure.where, goal) > tolerance + 2 * ample
        )
        points = points[_is_cut_off(world, points, goal, model.inner_radius if is_elsewhere else ample)]
    roomy = points[model.room(world, points, None, room) >= room] if parks else points[:0]
    points, yaw = (roomy, None) if len(roomy) else (points, problem.goal_yaw)
    return _roomy_places(problem, points, goal, yaw, room + _PARKING * parks)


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


def _probes(world: World, centre: Floats, radius: float) -> Floats:
    reach = min(radius, float(lengths(np.abs(world.bounds.T - centre)).sum()))
    offsets = 2 * even_points(_GOAL_PROBES, world.dimension, 0) - 1
    # Denser near the centre, so that a wide tolerance costs no precision.
    points = centre + reach * (offsets * lengths(offsets)[:, None])[lengths(offsets) <= 1]
    return points[np.all((points >= world.bounds[:, 0]) & (points <= world.bounds[:, 1]), axis=1)]


def _is_cut_off(world: World, points: Floats, place: Floats, radius: float) -> Flags:
    """From which points a disc has no straight way to the `place`."""
    if world.clearance(place)[0] <= radius:
        return np.ones(len(points), bool)
    return world.surface_gaps(points, np.broadcast_to(place, points.shape), 2 * radius)[0] <= radius


def _roomy_places(
    problem: Problem, points: Floats, goal: Floats, yaw: float | None, room: float
) -> list[Floats]:
    """Of the `points`, the nearest to `goal` that have that `room`, or as much as there is.

    They lie in different directions, since the nearest may be on the far side of a wall. None is in a hollow,
    such as that within the outline which a lidar sees of a cart.
    """
    world, radius = problem.world, problem.model.inner_radius
    spare = problem.model.room(world, points, yaw, room)
    # Enough weight on the start that it, and not the probes' spacing, settles a tie between a wall's sides.
    distances = lengths(points - goal) + 0.05 * lengths(points - problem.start)
    is_open, is_apart, chosen = spare > 0, np.ones(len(points), bool), list[Floats]()
    for _ in range(_MOST_HOLLOWS + MOST_STAND_INS):
        is_fit = is_open & is_apart & (spare >= 0.9 * spare[is_open].max(initial=0))
        if not is_fit.any() or len(chosen) == MOST_STAND_INS:
            break
        nearest = points[is_fit][distances[is_fit].argmin()]
        if is_walled_off(world, problem.start, nearest, radius):
            is_open[is_open] = _is_cut_off(world, points[is_open], nearest, 1e-6 + radius / 2)
        else:
            chosen.append(nearest)
            is_apart &= (points - goal) @ (nearest - goal) < 0
    return chosen
