"""The body that Nav2's costmaps keep clear of obstacles."""

import math

import numpy as np
from scipy.spatial import ConvexHull

from mcmp_ros.arrays import Floats
from mcmp_ros.nav2.reading.remarks import Remarks
from mcmp_ros.nav2.reading.tree import COSTMAPS, Found, ParameterTree
from mcmp_ros.settings import NO_OUTLINE, RULES

_RADIUS, _PADDING = 0.1, 0.01  # m, Nav2's defaults
_SIDES = 16


def padding_of(tree: ParameterTree) -> Found:
    """The wider of the costmaps'."""
    return max(_padding(tree, costmap) for costmap in _described(tree))


def body_of(tree: ParameterTree, remarks: Remarks) -> tuple[str, Found]:
    """The setting that covers the padded bodies of both costmaps. Raises InvalidInput."""
    bodies = stated_bodies(tree)
    if not bodies:
        remarks.warn(
            f"No costmap has a footprint or a robot_radius, so certificates are for Nav2's default radius of "
            f"{_RADIUS:g} m. Give the real body."
        )
        bodies = [(Found(_RADIUS, "Nav2's default robot_radius"), padding_of(tree))]
    elif bodies[0][0].value == bodies[-1][0].value:
        bodies = [(bodies[0][0], max(padding for _, padding in bodies))]
    padded = [
        Found(_padded(body.value, padding.value), f"{body.source}, padded by {padding.value:g} m")
        for body, padding in bodies
    ]
    if all(isinstance(each.value, float) for each in padded):
        return "robot.radius", max(padded)
    if len(padded) == 1:
        return "robot.footprint", padded[0]
    points = np.vstack([_corners(each.value) for each in padded])
    hull = points[ConvexHull(points).vertices].round(4).ravel().tolist()
    return "robot.footprint", Found(hull, f"the hull of {' and of '.join(each.source for each in padded)}")


def _described(tree: ParameterTree) -> list[str]:
    return [costmap for costmap in COSTMAPS if costmap in tree.nodes] or [COSTMAPS[0]]


def stated_bodies(tree: ParameterTree) -> list[tuple[Found, Found]]:
    """Each costmap's outline or radius, with its padding."""
    bodies = []
    for costmap in COSTMAPS:
        found = tree.get(costmap, "footprint")
        if found and (corners := RULES["robot.footprint"].checked(found.source, found.value)) != NO_OUTLINE:
            bodies.append((Found(list(corners), found.source), _padding(tree, costmap)))
        elif radius := tree.first(float, (costmap, "robot_radius")):
            RULES["robot.radius"].checked(radius.source, radius.value)
            bodies.append((radius, _padding(tree, costmap)))
    return bodies


def _padding(tree: ParameterTree, costmap: str) -> Found:
    """A negative one would leave part of the body out of the certificate."""
    padding = tree.setting(costmap, "footprint_padding", _PADDING)
    return padding._replace(value=max(padding.value, 0.0))


def _padded(body: float | list[float], padding: float) -> float | list[float]:
    """Nav2 moves each coordinate away from zero."""
    return np.round(
        np.array(body) + padding * (1.0 if isinstance(body, float) else np.sign(body)), 6
    ).tolist()


def _corners(body: float | list[float]) -> Floats:
    if isinstance(body, list):
        return np.reshape(body, (-1, 2))
    rim = np.exp(1j * math.tau * np.arange(_SIDES) / _SIDES).view(float).reshape(-1, 2)
    return rim * body / math.cos(math.pi / _SIDES)
