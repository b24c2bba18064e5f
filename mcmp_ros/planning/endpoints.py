"""Checking a query's start and goal, and moving a goal within its tolerance."""

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.polyline import lengths
from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.roadmap.sampling import even_points
from mcmp_ros.world.world import World

MOST_STAND_INS = 3
_GOAL_PROBES = 20_000


def place(point: Floats) -> str:
    return "(" + ", ".join(f"{value:.3f}" for value in point) + ")"


def check_endpoint(world: World, name: str, point: Floats, radius: float) -> None:
    """Raise PlanningFailed if the robot cannot be at `point`. `name` is "start" or "goal"."""
    if not world.covers(point):
        extent = " × ".join(f"[{low:g}, {high:g}]" for low, high in world.bounds)
        raise PlanningFailed(
            f"The {name} {place(point)} is outside the map, which lies within {extent}. "
            "Check its frame and units.",
            Status(f"{name}_outside_map"),
        )
    if world.collides(point, radius):
        clearance = world.clearance(point)[0]
        cause = (
            f"is {clearance:.3f} m from an obstacle, within the robot's {radius:g} m"
            if clearance > 0
            else "is in an obstacle" + ("" if world.grid is None else " or in unknown space")
        )
        advice = (
            "Move the robot clear, or check its localisation"
            if name == "start"
            else "Move it, or give it a tolerance"
        )
        raise PlanningFailed(f"The {name} {place(point)} {cause}. {advice}.", Status(f"{name}_occupied"))


def goals_within(
    world: World, goal: Floats, tolerance: float, radius: float, margin: float, start: Floats
) -> list[Floats]:
    """Stand-ins for a goal, nearest first, each with `margin` to spare or as much as there is.

    They lie in different directions, since the nearest may be on the far side of a wall.
    """
    reach = min(tolerance, float(lengths(np.abs(world.bounds.T - goal)).sum()))
    offsets = 2 * even_points(_GOAL_PROBES, world.dimension, 0) - 1
    # Denser near the goal, so that a wide tolerance costs no precision.
    points = goal + reach * (offsets * lengths(offsets)[:, None])[lengths(offsets) <= 1]
    points = points[np.all((points >= world.bounds[:, 0]) & (points <= world.bounds[:, 1]), axis=1)]
    spare = world.clearance(points, radius + margin) - radius
    points = points[(spare > 0) & (spare >= 0.9 * spare.max(initial=0))]
    # Enough weight on the start that it, and not the probes' spacing, settles a tie between a wall's sides.
    points = points[np.argsort(lengths(points - goal) + 0.05 * lengths(points - start))]
    chosen: list[Floats] = []
    while len(points) and len(chosen) < MOST_STAND_INS:
        chosen.append(points[0])
        points = points[(points - goal) @ (points[0] - goal) < 0]
    return chosen
