"""A picture of one trip."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Polygon

from .geometry import CELL, Mask, centres
from .scene import Scene
from .shift import Trace
from .trips import ARRIVED, Trip

_BOTH, _ONLY_TRUE, _ONLY_MAP, _EVENT = "#b4b4b4", "#222222", "#f0b24a", "#8e44ad"
_TRUE, _BELIEVED, _GOAL, _BAD = "#1565c0", "#e0559a", "#2e8b3d", "#d62728"


def draw(scene: Scene, trip: Trip, trace: Trace, path: Path) -> None:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    axes = figure.subplot_mosaic([["plan", "end"], ["plan", "speed"]], width_ratios=[2.1, 1])
    goal = scene.spots[trip.number].pose
    true = np.array(trace.true or [scene.spots[trip.number - 1].pose])
    for name in ("plan", "end"):
        _draw_floor(axes[name], scene, trace)
        _draw_trip(axes[name], scene, trip, trace, true)
    points = np.vstack([true[:, :2], goal[:2]])
    _frame(
        axes["plan"], (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0).max() / 2 + 2.5
    )
    _frame(axes["end"], true[-1, :2], scene.robot.body.radius + 1.0)
    axes["plan"].set_title("The trip, in m", fontsize=10)
    axes["end"].set_title("Where it ended", fontsize=10)
    _draw_events(axes["plan"], axes["speed"], trace)
    _draw_speeds(axes["speed"], scene, trace)

    floors = {"solid, and mapped": _BOTH, "solid, not on the map": _ONLY_TRUE, "only on the map": _ONLY_MAP}
    handles = [Patch(color=colour, label=label) for label, colour in (floors | {"event": _EVENT}).items()]
    handles += axes["plan"].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    title = (
        f"Shift {scene.draws.seed}, goal {trip.number} ({trip.goal}): {scene.robot.kind} robot, "
        f"{scene.building.name}. "
        f"{trip.outcome.capitalize()} after {trip.seconds:.0f} s and {trip.driven:.1f} m."
    )
    message = "" if trip.outcome == ARRIVED else trip.message
    figure.suptitle("\n".join([title, *textwrap.wrap(message, 140)]), fontsize=11)
    figure.savefig(path, dpi=90)


def _frame(axes: Axes, centre: np.ndarray, half_side: float) -> None:
    low, high = centre - half_side, centre + half_side
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), facecolor=_BOTH)


def _draw_floor(axes: Axes, scene: Scene, trace: Trace) -> None:
    solid, mapped = trace.floor, scene.map.cells != 0
    image = np.ones((*solid.shape, 4))
    layers: list[tuple[Mask, str]] = [(mapped, _ONLY_MAP), (solid, _ONLY_TRUE), (solid & mapped, _BOTH)]
    for cells, colour in layers + [(each.cells, _EVENT) for each in trace.events if each.cells]:
        image[cells] = to_rgba(colour)
    axes.imshow(image, origin="lower", extent=(0, solid.shape[1] * CELL, 0, solid.shape[0] * CELL))


def _draw_trip(axes: Axes, scene: Scene, trip: Trip, trace: Trace, true: np.ndarray) -> None:
    body, believed = scene.robot.body, np.reshape(trace.believed, (-1, 3))
    axes.plot(*believed[:, :2].T, color=_BELIEVED, linewidth=0.9, label="believed path")
    axes.plot(*true[:, :2].T, color=_TRUE, linewidth=1.6, label="true path")
    for label, pose, colour, style in (
        ("start", true[0], _TRUE, "-"),
        ("goal", scene.spots[trip.number].pose, _GOAL, "--"),
        ("end", true[-1], _GOAL if trip.outcome == ARRIVED else _BAD, "-"),
    ):
        fill = to_rgba(colour, 0.3 * (label == "end"))
        axes.add_patch(Polygon(body.outline(pose), fc=fill, ec=colour, ls=style, label=label, zorder=3))
        nose = pose[:2] + body.front * np.array([np.cos(pose[2]), np.sin(pose[2])])
        axes.plot([pose[0], nose[0]], [pose[1], nose[1]], color=colour, linewidth=1)


def _draw_events(plan: Axes, speed: Axes, trace: Trace) -> None:
    events = sorted((each for each in trace.events if each.began is not None), key=lambda each: each.began)
    for number, event in enumerate(events, 1):
        began, ended = event.began - trace.began, event.ended - trace.began
        plan.plot(*event.pose[:2], "o", color=_EVENT, markersize=6)
        place = centres(event.cells).mean(axis=0) if event.cells else event.pose[:2]
        plan.plot(*np.transpose([event.pose[:2], place]), ":", color=_EVENT, linewidth=0.8)
        plan.annotate(
            f"{number}: {event.name}", place, xytext=(40, 30) if number % 2 else (-120, -40),
            textcoords="offset points", arrowprops={"arrowstyle": "-", "color": _EVENT},
            color=_EVENT, bbox={"fc": "white", "ec": _EVENT, "alpha": 0.9}, fontsize=9,
        )  # fmt: skip
        speed.axvspan(began, ended, color=_EVENT, alpha=0.15)
        speed.text(began, 1.01, str(number), color=_EVENT, transform=speed.get_xaxis_transform())


def _draw_speeds(axes: Axes, scene: Scene, trace: Trace) -> None:
    times, (commanded, wheels) = np.array(trace.times) - trace.began, np.reshape(trace.speeds, (-1, 2)).T
    axes.plot(times, commanded, color="#888888", linewidth=0.8, label="commanded")
    axes.plot(times, wheels, color=_TRUE, linewidth=1.2, label="wheels")
    axes.set(xlabel="time, s", ylabel="speed, m/s", ylim=(0, 1.2 * scene.robot.max_speed))
    axes.legend(loc="upper right", ncols=2, frameon=False, fontsize=9)
