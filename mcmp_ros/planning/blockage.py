"""What closes every route between two places, and where."""

from mcmp_ros.errors import PlanningFailed, Status
from mcmp_ros.planning.endpoints import place
from mcmp_ros.planning.problem import Problem
from mcmp_ros.world.barriers import is_walled_off, last_gap_closed

_FINEST = 0.01  # m of a gap's half width


def no_route(problem: Problem) -> PlanningFailed:
    """The refusal for a query whose roadmaps have no path."""
    world, ends, radius = problem.world, (problem.start, problem.goal), problem.model.inner_radius
    opening, where = f"No route from {place(problem.start)} to {place(problem.goal)} was found", None
    unknown = "" if world.grid is None else " Unknown cells count as walls, unless world.unknown is free."
    if not is_walled_off(world, *ends, radius):
        why = (
            f" that is wide enough for {problem.model.body_name}, even without noise. "
            f"Check that size, or raise planner.samples.{unknown}"
        )
    elif world.returns and not is_walled_off(world.map, *ends, radius):
        where = last_gap_closed(world, *ends, None, radius)
        why = f". Something that the map lacks, such as a shut door, blocks the way near {place(where)}."
    elif is_walled_off(world, *ends, _FINEST):
        where = problem.goal
        why = f". The map has no opening at all between the two, as behind a shut door.{unknown}"
    else:
        fits = _FINEST
        while radius - fits > _FINEST / 2:
            middle = (fits + radius) / 2
            fits, radius = (fits, middle) if is_walled_off(world, *ends, middle) else (middle, radius)
        where = last_gap_closed(world, *ends, fits, radius)
        why = (
            f" that is wide enough for {problem.model.body_name}, even without noise. The widest has a "
            f"gap of {fits + radius:.2f} m near {place(where)}.{unknown}"
        )
    return PlanningFailed(f"{opening}{why} {world.remark}".strip(), Status.NO_PATH, where)
