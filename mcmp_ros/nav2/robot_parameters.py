"""The robot that Nav2's parameters describe: its body, its drive and its limits."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull

from mcmp_ros.errors import InvalidInput
from mcmp_ros.nav2.parameter_tree import Found, ParameterTree
from mcmp_ros.settings import NO_OUTLINE, RULES

COSTMAPS = ("local_costmap", "global_costmap")
CONTROLLER, SMOOTHER = "controller_server", "velocity_smoother"
_X, _Y, _YAW = 0, 1, -1
_SIDES = 16

# The names that MPPI, DWB, Regulated Pure Pursuit and the graceful controller have, and the smoother's.
_SPEED = ("vx_max", "max_vel_x", "max_speed_xy", "desired_linear_vel", "max_linear_vel", "v_linear_max")
_VELOCITIES, _RAMPS = ("max_velocity", "min_velocity"), ("max_accel", "max_decel")
_TURN_RAMPS = ("az_max", "acc_lim_theta", "decel_lim_theta", "max_angular_accel")
_LIMITS = {
    "robot.max_speed": (_SPEED, ("max_velocity",), _X),
    "robot.max_turn_rate": (("wz_max", "max_vel_theta", "v_angular_max"), _VELOCITIES, _YAW),
    "robot.max_acceleration": (("ax_max", "ax_min", "acc_lim_x", "decel_lim_x"), _RAMPS, _X),
    "robot.max_turn_acceleration": (_TURN_RAMPS, _RAMPS, _YAW),
}
_SIDEWAYS_LIMITS = {
    "robot.max_speed": (("vy_max", "max_vel_y"), _VELOCITIES, _Y),
    "robot.max_acceleration": (("ay_max", "ay_min", "acc_lim_y", "decel_lim_y"), _RAMPS, _Y),
}
_BACKWARDS = (("vx_min", "min_vel_x"), ("min_velocity",), _X)


def body_of(tree: ParameterTree) -> Iterator[tuple[str, Found]]:
    """One that covers the bodies of both costmaps. Raises InvalidInput for a footprint that is malformed."""
    outlines, radii = [], []
    for costmap in COSTMAPS:
        found = tree.get(costmap, "footprint")
        if found and (corners := RULES["robot.footprint"].checked(found.source, found.value)) != NO_OUTLINE:
            outlines.append(Found(list(corners), found.source))
        elif radius := tree.first(float, (costmap, "robot_radius")):
            radii.append(Found(RULES["robot.radius"].checked(radius.source, radius.value), radius.source))
    if not outlines:
        yield from [("robot.radius", max(radii))] if radii else []
    elif not radii and outlines[0].value == outlines[-1].value:
        yield "robot.footprint", outlines[0]
    else:
        rim = np.exp(1j * math.tau * np.arange(_SIDES) / _SIDES).view(float).reshape(-1, 2)
        discs = (rim * radius.value / math.cos(math.pi / _SIDES) for radius in radii)
        points = np.vstack([*(np.reshape(outline.value, (-1, 2)) for outline in outlines), *discs])
        sources = " and ".join(each.source for each in outlines + radii)
        hull = points[ConvexHull(points).vertices].round(4)
        yield "robot.footprint", Found(hull.ravel().tolist(), f"the hull of {sources}")


def motion_of(tree: ParameterTree) -> Iterator[tuple[str, Found]]:
    """The first controller's limits or the smoother's, whichever are tighter. Raises InvalidInput."""
    plugin = (tree.names(CONTROLLER, "controller_plugins") or ["FollowPath"])[0]

    def tightest(keys: tuple[str, ...], lists: tuple[str, ...], axis: int) -> Found | None:
        given = [tree.first(float, (CONTROLLER, f"{plugin}.{key}")) for key in keys]
        given += [tree.entry(SMOOTHER, key, axis) for key in lists]
        return min((Found(abs(each.value), each.source) for each in given if each), default=None)

    model = tree.first(str, (CONTROLLER, f"{plugin}.motion_model"))
    if model and "ackermann" in model.value.lower():
        raise InvalidInput(
            f"{model.source} is {model.value}, and this planner needs a base that turns on the spot."
        )
    sideways = tightest(*_SIDEWAYS_LIMITS["robot.max_speed"])
    is_omni = (
        "omni" in model.value.lower() if model else tree.get(CONTROLLER, f"{plugin}.max_vel_y") is not None
    )
    slides = bool(is_omni and sideways and sideways.value)
    drive = model or sideways or Found(None, "the lack of any sideways limit")
    yield "robot.model", Found("omnidirectional" if slides else "unicycle", drive.source)

    limits = {name: [tightest(*places)] for name, places in _LIMITS.items()}
    backwards = tightest(*_BACKWARDS)
    if slides:
        limits["robot.max_speed"].append(backwards)
        for name, places in _SIDEWAYS_LIMITS.items():
            limits[name].append(tightest(*places))
    tight = {
        name: min((each for each in found if each and each.value), default=None)
        for name, found in limits.items()
    }
    yield from ((name, found) for name, found in tight.items() if found)

    # A plan may reverse at its full speed, so a lower limit for that means none.
    allowed, speed = tree.first(bool, (CONTROLLER, f"{plugin}.allow_reversing")), tight["robot.max_speed"]
    is_fast = not (backwards and speed) or backwards.value >= speed.value
    if backwards and backwards.source.startswith(CONTROLLER):
        allowed = Found(True, backwards.source)
    if not slides and allowed:
        yield "robot.reverse", Found(allowed.value and is_fast, allowed.source)
