"""The perspective view of a 3D world and its plan."""

from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.plot import GOAL, OBSTACLE, PATH, SIGMAS, START, UNMAPPED
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.planning.query import Plan
from mcmp_ros.world.shapes import Box, Circle

_ELLIPSOIDS = 40


def draw_perspective(axes: Any, scenario: Scenario, plan: Plan) -> None:
    """Translucent obstacles, the path, and the body widened by its tracking error at points along it."""
    bounds = scenario.world.bounds
    axes.computed_zorder = False  # Matplotlib sorts whole objects by depth, which would hide the path.
    for shape in (*scenario.world.obstacles, *scenario.unmapped):
        color, alpha = (UNMAPPED, 0.3) if shape in scenario.unmapped else (OBSTACLE, 0.07)
        if isinstance(shape, Box):
            style = {"color": color, "alpha": alpha, "edgecolor": color, "linewidth": 0.5}
            axes.bar3d(*shape.min, *(shape.max - shape.min), shade=False, **style)
        elif isinstance(shape, Circle):
            _draw_surface(axes, shape.center + shape.radius * _sphere(), color, 0.25)
    if plan.trajectory is not None:
        positions, sphere = plan.trajectory.positions, _sphere()
        if plan.covariances is not None:
            for step in np.unique(np.linspace(0, len(positions) - 1, _ELLIPSOIDS).astype(int)):
                variances, directions = np.linalg.eigh(plan.covariances[step])
                radii = SIGMAS * np.sqrt(variances.clip(0)) + scenario.settings.robot.planning_radius
                _draw_surface(axes, positions[step] + (sphere * radii) @ directions.T, PATH, 0.08)
        axes.plot(*positions.T, color=PATH, linewidth=1.8)
    axes.plot(*scenario.start[:, None], **START)
    axes.plot(*scenario.goal[:, None], **GOAL)
    axes.set(xlim=bounds[0], ylim=bounds[1], zlim=bounds[2], xlabel="x, m", ylabel="y, m", zlabel="z, m")
    axes.set_box_aspect(bounds[:, 1] - bounds[:, 0], zoom=0.9)
    axes.view_init(elev=20, azim=-62)


def _sphere() -> Floats:
    around, down = np.meshgrid(np.linspace(0, 2 * np.pi, 17), np.linspace(0, np.pi, 9))
    return np.stack([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)], axis=-1)


def _draw_surface(axes: Any, points: Floats, color: str, alpha: float) -> None:
    axes.plot_surface(*np.moveaxis(points, -1, 0), color=color, alpha=alpha, linewidth=0, shade=False)
