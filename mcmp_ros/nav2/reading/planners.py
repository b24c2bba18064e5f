"""What the first planner plugin says of goals, unknown space and turning."""

from collections.abc import Iterator

from mcmp_ros.nav2.reading.tree import PLANNER_SERVER, Found, ParameterTree

_NAVFN, _HYBRID, _LATTICE = "NavfnPlanner", "SmacPlannerHybrid", "SmacPlannerLattice"
_TOLERANCES = {_NAVFN: 0.5, "SmacPlanner2D": 0.125, _HYBRID: 0.25, _LATTICE: 0.25}  # m, their defaults
_TURNING_RADIUS = 0.4  # m, the hybrid planner's default


def planning_of(tree: ParameterTree) -> Iterator[tuple[str, Found]]:
    name, kind = _planner(tree)
    yield (
        "planner.goal_tolerance",
        tree.setting(PLANNER_SERVER, f"{name}.tolerance", _TOLERANCES.get(kind, 0.0)),
    )
    unknown = tree.setting(PLANNER_SERVER, f"{name}.allow_unknown", True)
    yield "world.unknown", unknown._replace(value="free" if unknown.value else "blocked")
    if is_open := tree.first(bool, (PLANNER_SERVER, f"{name}.use_final_approach_orientation")):
        yield "use_final_approach_orientation", is_open


def turning_constraint(tree: ParameterTree) -> str:
    """What keeps the planner's paths from turning on the spot, if anything does."""
    name, kind = _planner(tree)
    if kind == _HYBRID:
        radius = tree.setting(PLANNER_SERVER, f"{name}.minimum_turning_radius", _TURNING_RADIUS)
        return f"{radius.source} is {radius.value:g} m" if radius.value > 0 else ""
    if kind == _LATTICE:
        lattice = tree.setting(PLANNER_SERVER, f"{name}.lattice_filepath", "ackermann")
        return f"{lattice.source} is an Ackermann lattice" if "ackermann" in lattice.value.lower() else ""
    return ""


def _planner(tree: ParameterTree) -> tuple[str, str]:
    name = (tree.names(PLANNER_SERVER, "planner_plugins") or ["GridBased"])[0]
    return name, tree.plugin(PLANNER_SERVER, name).rpartition("::")[2] or _NAVFN
