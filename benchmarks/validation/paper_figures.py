"""The paper's figures: each approximation against the number of waypoints, and routes against α."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.common import IMAGES, first_plan, scenario
from mcmp_ros.cli.plot import draw_plan, draw_world, save_figure
from mcmp_ros.planning.planner import Planner
from mcmp_ros.risk.approximations import NAMES, approximations
from mcmp_ros.risk.certify import path_estimator
from mcmp_ros.world.polyline import interpolated

PLAIN = {"planner.refine": False}


def write() -> list[Path]:
    figures = {IMAGES / "waypoints.png": against_waypoints(), IMAGES / "homotopy.png": against_alpha()}
    for path, figure in figures.items():
        save_figure(figure, path)
    return [path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path for path in figures]


def against_waypoints() -> Figure:
    figure = Figure((10, 7.5), layout="constrained")
    rows = figure.subplots(2, 2, width_ratios=(2, 3))
    for name, (scene, chart) in zip(("paper_si2_a", "paper_di2"), rows, strict=True):
        _draw_discretisations(name, scene, chart)
    rows[0, 1].legend()
    return figure


def _draw_discretisations(name: str, scene: Axes, chart: Axes) -> None:
    """One path at one speed, tracked with ever shorter control periods."""
    case = scenario(name)
    plan = first_plan(case, PLAIN)
    trajectory = plan.require()[0]
    draw_world(scene, case.world)
    draw_plan(scene, trajectory.positions, plan.covariances, 0.0)
    scene.set_title(name)
    counts, curves = np.geomspace(20, 2000, 14).astype(int), []
    for steps in counts:
        ticks = np.linspace(0, trajectory.steps, steps + 1)
        path = interpolated(ticks, np.arange(trajectory.steps + 1), trajectory.positions)
        lqg = (
            Planner(case.settings.updated({"robot.dt": trajectory.dt * trajectory.steps / steps}))
            .model(2)
            .lqg
        )
        deviation = lqg.deviation(steps)
        truth = path_estimator(case.world, path, deviation, 0.0, 0.01, (0,)).extend(10_000).probability
        curves.append([*approximations(case.world, path, deviation, 0.0).values(), truth])
    for label, curve in zip((*NAMES, "Monte Carlo"), np.transpose(curves), strict=True):
        chart.loglog(counts + 1, curve, ".-", label=label.replace("_", " "))
    chart.set(xlabel="waypoints", ylabel="collision probability")
    chart.grid(alpha=0.3)


def against_alpha() -> Figure:
    case, figure = scenario("paper_si2_b"), Figure((12, 3.6), layout="constrained")
    for axes, alpha in zip(figure.subplots(1, 4, sharey=True), (0.002, 0.01, 0.02, 0.1), strict=True):
        plain, refined = first_plan(case, {**PLAIN, "alpha": alpha}), first_plan(case, {"alpha": alpha})
        draw_world(axes, case.world)
        draw_plan(axes, plain.require()[0].positions, plain.covariances, 0.0)
        axes.plot(*refined.require()[0].positions.T, "--", color="#ef6c00")
        axes.set_title(f"α = {alpha:g}\nplain {plain.cost:.3f}, refined (dashed) {refined.cost:.3f}", size=10)
        axes.label_outer()
    return figure
