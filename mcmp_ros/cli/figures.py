"""The whole figures that `plan`, `certify` and `sweep` write."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcmp_ros.arrays import Floats
from mcmp_ros.cli.plot import (
    GOAL,
    LEGEND_BELOW,
    RISK,
    START,
    UNEXPLORED,
    draw_body,
    draw_error,
    draw_risk,
    draw_unmapped,
    draw_world,
    save_figure,
)
from mcmp_ros.cli.plot_3d import draw_perspective
from mcmp_ros.cli.plot_convergence import draw_convergence
from mcmp_ros.cli.plot_movers import draw_walks
from mcmp_ros.cli.report import cost_label, cross_track_errors, verdict
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.files.text import FilePath
from mcmp_ros.planning.query import Plan
from mcmp_ros.risk.compare import Comparison


def write_picture(figure: Figure, arguments: argparse.Namespace) -> None:
    """Save `figure` where --plot says, and tell a person so."""
    save_figure(figure, arguments.plot)
    if not arguments.json:
        print(f"Wrote {arguments.plot}.")


def plan_figure(
    scenario: Scenario, plan: Plan, scenario_path: FilePath, comparison: Comparison | None = None
) -> Figure:
    """The world with the plan, its tube and its riskiest spots; after a failure, with start and goal only."""
    widths = [11.0 if scenario.world.dimension == 3 else 8.0, *([8.0] if comparison else [])]
    figure = Figure((sum(widths), 7.5), layout="constrained")
    if comparison is None:
        draw_scene(figure, scenario, plan)
    else:
        scene, charts = figure.subfigures(1, 2, squeeze=False, width_ratios=widths)[0]
        draw_scene(scene, scenario, plan)
        draw_convergence(charts, comparison)
    outcome = f"No certified plan: {plan.status}" if plan.certificate is None else verdict(plan.certificate)
    if scenario.unmapped and plan.certificate:
        outcome += "\nThat is for the map alone, without the hatched obstacles."
    if scenario.has_movers and plan.certificate:
        outcome += "\nMovers are left out. `mcmp simulate` meets them."
    set_title(figure, scenario_path, outcome)
    return figure


def sweep_figure(scenario: Scenario, plans: dict[float, Plan], scenario_path: FilePath) -> Figure:
    """Cost against alpha, beside the paths in the same colours. A 3D world is seen from above."""
    figure = Figure((12.0, 5.5), layout="constrained")
    chart, scene = figure.subplots(1, 2)
    draw_world(scene, scenario.world)
    draw_unmapped(scene, scenario.unmapped)
    costs = [np.nan if plan.cost is None else plan.cost for plan in plans.values()]
    chart.plot(list(plans), costs, color=UNEXPLORED)
    colors = colormaps["viridis"](np.linspace(0.9, 0, len(plans)))
    for (alpha, plan), color in zip(plans.items(), colors, strict=True):
        if plan.trajectory is None or plan.cost is None:
            edge = chart.get_xaxis_transform()
            chart.plot(alpha, 0.96, "x", color=RISK, transform=edge)
            chart.text(
                alpha, 0.93, plan.status.value, color=RISK, transform=edge, rotation=90, ha="center", va="top"
            )
        else:
            chart.plot(alpha, plan.cost, "o", color=color, markersize=8)
            scene.plot(*plan.trajectory.positions[:, :2].T, color=color, linewidth=1.3)
    chart.set(xscale="log", xlim=(2 * max(plans), min(plans) / 2), ylabel=cost_label(scenario.settings))
    chart.set_xlabel("α, the collision probability accepted (safer to the right)")
    chart.grid(alpha=0.3)
    _draw_ends(scene, scenario, (0, 1))
    set_title(figure, scenario_path, "The cost of a certified plan against α")
    return figure


def draw_scene(panel: Any, scenario: Scenario, plan: Plan) -> None:
    """Fill a figure or subfigure: one view in 2D; in 3D, a perspective with views from above and the side."""
    if scenario.world.dimension == 2:
        views = [(panel.add_subplot(), (0, 1))]
    else:
        layout = panel.add_gridspec(2, 2, width_ratios=(2, 1))
        draw_perspective(panel.add_subplot(layout[:, 0], projection="3d"), scenario, plan)
        views = [(panel.add_subplot(layout[0, 1]), (0, 1)), (panel.add_subplot(layout[1, 1]), (0, 2))]
    for axes, plane in views:
        draw_world(axes, scenario.world, plane)
        draw_unmapped(axes, scenario.unmapped, plane)
        draw_walks(axes, (walk.places for walk in scenario.movers))
        if plan.trajectory is not None:
            positions, covariances = plan.trajectory.positions[:, plane], plan.covariances
            if covariances is not None:
                covariances = covariances[:, plane][:, :, plane]
            draw_body(axes, positions, plan.trajectory.yaws, covariances, scenario.settings.robot)
            if plan.trajectory.steps and (errors := cross_track_errors(plan)) is not None:
                draw_error(axes, positions, errors)
            if plan.certificate is not None:
                draw_risk(axes, positions, plan.certificate.risk_by_step)
        _draw_ends(axes, scenario, plane)
    if plan.trajectory is not None and scenario.world.dimension == 2:
        _close_in(axes, plan.trajectory.positions, scenario.settings.robot.planning_radius)
    panel.legend(*axes.get_legend_handles_labels(), ncols=5, **LEGEND_BELOW)


def _close_in(axes: Axes, positions: Floats, radius: float) -> None:
    """Show only the surroundings of a path that would be a speck in the whole world."""
    reach = np.ptp(positions, axis=0).max() + 10 * radius
    if 0 < 8 * reach < max(axes.dataLim.size):
        x, y = (positions.min(axis=0) + positions.max(axis=0)) / 2
        axes.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))


def _draw_ends(axes: Axes, scenario: Scenario, plane: tuple[int, int]) -> None:
    axes.plot(*scenario.start[list(plane)], **START)
    axes.plot(*scenario.goal[list(plane)], **GOAL)


def set_title(figure: Any, scenario_path: FilePath, line: str) -> None:
    """The scenario's file name above `line`. The name is the user's text, never mathtext."""
    name = "".join(letter if letter.isprintable() else "?" for letter in Path(scenario_path).name)
    figure.suptitle(f"{name}\n{line}", parse_math=False, usetex=False, fontsize=11)
