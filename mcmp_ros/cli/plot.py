"""Draws worlds and plans. Matplotlib is slow to import, so import this only when asked to draw."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Circle as CirclePatch
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.patches import Polygon as PolygonPatch
from matplotlib.path import Path as Outline
from matplotlib.transforms import Affine2D

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.cli.destinations import picture_format
from mcmp_ros.cli.report import probability
from mcmp_ros.files.text import FilePath, write_file
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.shapes import Box, Circle, Shape
from mcmp_ros.world.world import World

OBSTACLE, UNEXPLORED, PATH, RISK = "#3d434b", "#c9cdd2", "#1565c0", "#d32f2f"
UNMAPPED = "#e3b877"
START: dict[str, Any] = {
    "marker": "o",
    "color": "#2e7d32",
    "mec": "white",
    "ms": 9,
    "ls": "",
    "label": "start",
}
GOAL: dict[str, Any] = {
    "marker": "*",
    "color": "#ef6c00",
    "mec": "white",
    "ms": 15,
    "ls": "",
    "label": "goal",
}
# For a figure's legend. Matplotlib 3.6, which ROS 2 Jazzy comes with, has no "outside" locations.
LEGEND_BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "frameon": False}
SIGMAS = 3.0
_MOST_TUBE_SECTIONS = 4000
_MOST_OUTLINES = 150
_MOST_PIXELS = 2000


def new_figure(width: float = 9.0, height: float = 7.0) -> tuple[Figure, Axes]:
    """A figure, in inches, that needs no display."""
    figure = Figure((width, height), layout="constrained")
    return figure, figure.add_subplot()


def save_figure(figure: Figure, path: FilePath) -> None:
    """Write `figure` in the format of the path's suffix, PNG without one. Raises InvalidInput."""
    picture = io.BytesIO()
    figure.savefig(picture, format=picture_format(path), dpi=130, bbox_inches="tight")
    write_file(path, picture.getvalue())


def draw_world(axes: Axes, world: World, plane: tuple[int, int] = (0, 1), is_mapped: bool = True) -> None:
    """Draw the obstacles, to scale. A 3D world is projected on the axes `plane`."""
    color = OBSTACLE if is_mapped else UNMAPPED
    if not is_mapped:
        axes.add_artist(Rectangle((0, 0), 0, 0, color=color, lw=0, label="unknown to the robot"))
    axes.set(aspect="equal", xlabel=f"{'xyz'[plane[0]]}, m", ylabel=f"{'xyz'[plane[1]]}, m")
    if world.grid is not None and world.blocked is not None:
        view = _draw_grid(axes, world.grid, world.blocked, color)
    else:
        view = world.bounds[list(plane)].T
        for shape in world.obstacles:
            patch = _patch(shape, list(plane))
            patch.set(color=color, linewidth=0.5, alpha=1.0 if world.dimension == 2 else 0.15)
            axes.add_artist(patch)
        axes.add_artist(Rectangle(view[0], *(view[1] - view[0]), fill=False, color=UNEXPLORED, ls="--"))
    axes.update_datalim(view)
    axes.margins(0.02)
    axes.ticklabel_format(style="plain", useOffset=False)


def draw_unmapped(axes: Axes, shapes: Sequence[Shape], plane: tuple[int, int] = (0, 1)) -> None:
    """Draw the obstacles that the map lacks, hatched."""
    for index, shape in enumerate(shapes):
        patch = _patch(shape, list(plane))
        patch.set(facecolor=UNMAPPED, edgecolor="#a9772a", hatch="///", linewidth=0.8, zorder=0.9)
        patch.set_label(None if index else "not on the map")
        axes.add_artist(patch)


def draw_plan(axes: Axes, positions: Floats, covariances: Floats | None, radius: float) -> None:
    """Draw a planar path, the band that the body sweeps, and that band widened by three deviations."""
    if covariances is not None:
        label = f"{'body + ' if radius > 0 else ''}{SIGMAS:g}σ of tracking error"
        _draw_tube(axes, positions, SIGMAS**2 * covariances, radius, label)
    if radius > 0:
        _draw_tube(axes, positions, np.zeros((len(positions), 2, 2)), radius, None)
    axes.plot(*positions.T, color=PATH, linewidth=1.4, label="plan")


def draw_body(
    axes: Axes, positions: Floats, yaws: Floats | None, covariances: Floats | None, robot: RobotSettings
) -> None:
    """`draw_plan` for the robot's own body: a footprint is outlined along the way, within its tube."""
    if robot.outline is None or yaws is None:
        draw_plan(axes, positions, covariances, robot.planning_radius)
        return
    footprint, poses = Footprint.polygon(robot.outline), np.column_stack([positions, yaws])
    if covariances is not None:
        label = f"body + {SIGMAS:g}σ of position error"
        _draw_tube(
            axes, positions, SIGMAS**2 * covariances, 0.0, label, footprint.placed(poses) - positions[:, None]
        )
    outlines = footprint.placed(poses[footprint.spaced(poses, _MOST_OUTLINES)])
    axes.add_collection(LineCollection(list(outlines), colors=PATH, linewidths=0.6, label="footprint"))
    axes.plot(*positions.T, color=PATH, linewidth=1.4, label="plan")


def _draw_tube(
    axes: Axes,
    positions: Floats,
    spreads: Floats,
    radius: float,
    label: str | None,
    arms: Floats | None = None,
) -> None:
    """Fill the hulls of successive (ellipse + disc + `arms`) shapes, each found from its support points."""
    kept = np.linspace(0, len(positions) - 1, np.clip(len(positions), 2, _MOST_TUBE_SECTIONS)).astype(int)
    angles = np.linspace(0, 2 * np.pi, 33)
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    stretched = directions @ spreads[kept]
    widths = np.sqrt(np.maximum((stretched * directions).sum(axis=2, keepdims=True), 1e-24))
    support = positions[kept, None] + stretched / widths + radius * directions
    if arms is not None:
        farthest = (arms[kept] @ directions.T).argmax(axis=1)
        support += np.take_along_axis(arms[kept], farthest[:, :, None], axis=1)
    ahead = ((support[1:] - support[:-1]) * directions).sum(axis=2, keepdims=True) > 0
    outline = Outline.make_compound_path_from_polys(np.where(ahead, support[1:], support[:-1]))
    axes.add_artist(PathPatch(outline, facecolor=PATH, alpha=0.22, linewidth=0, label=label))
    axes.update_datalim(support.reshape(-1, 2))


def draw_error(axes: Axes, positions: Floats, errors: Floats) -> None:
    """Colour a planar path by its predicted error, with a scale beside the axes."""
    segments = list(np.stack([positions[:-1], positions[1:]], axis=1))
    line = LineCollection(segments, cmap="plasma_r", linewidths=4, capstyle="round", zorder=2)
    line.set_array(100 * errors[1:])
    line.set_clim(0, None)
    axes.add_collection(line)
    bar = axes.inset_axes((1.02, 0, 0.025, 1))
    axes.figure.colorbar(line, cax=bar, label="predicted error across the path, cm (1σ)")


def draw_risk(axes: Axes, positions: Floats, risk_by_step: Floats) -> None:
    """Ring the three stretches, each a fifth of the path, that hold the most risk."""
    remaining, reach = risk_by_step.copy(), max(1, len(risk_by_step) // 10)
    for rank in range(3 if remaining.sum() > 0 else 0):
        step = int(remaining.argmax())
        stretch = remaining[max(0, step - reach) : step + reach + 1]
        if stretch.sum() < 0.05 * risk_by_step.sum():
            break
        where = positions[step : step + 2].mean(axis=0)
        axes.plot(*where, "o", mfc="none", mec=RISK, mew=1.8, ms=13, label=None if rank else "riskiest spots")
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
        text = probability(stretch.sum(), 2)
        axes.annotate(text, tuple(where), (9, 9), textcoords="offset points", color=RISK, size=9, bbox=box)
        stretch[:] = 0


def _draw_grid(axes: Axes, grid: Grid, blocked: Flags, color: str) -> Floats:
    """Draw the part of a map that is not unexplored margin, and return its corners."""
    shown = (grid.cells >= 0) | ~blocked
    if not shown.any():
        shown = blocked
    rows, columns = np.flatnonzero(shown.any(axis=1)), np.flatnonzero(shown.any(axis=0))
    window = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    shade = blocked[window].astype(np.uint8) + (blocked[window] & (grid.cells[window] >= 0))
    stride = -(-max(shade.shape) // _MOST_PIXELS)
    for axis in (0, 1):  # The darkest cell stands for its block, so that thin walls stay visible.
        shade = np.maximum.reduceat(shade, np.arange(0, shade.shape[axis], stride), axis=axis)
    left, right, bottom, top = columns[0], columns[-1] + 1, rows[0], rows[-1] + 1
    to_world = Affine2D().scale(grid.resolution).rotate(grid.origin[2]).translate(*grid.origin[:2])
    image = AxesImage(
        axes,
        cmap=LinearSegmentedColormap.from_list("map", ["white", UNEXPLORED, color]),
        origin="lower",
        extent=(left, right, bottom, top),
        transform=to_world + axes.transData,
    )
    image.set(data=shade, clim=(0, 2), clip_path=axes.patch, in_layout=False)
    axes.add_image(image)
    axes.set_facecolor(UNEXPLORED)
    return grid.to_world(np.array([[left, bottom], [right, bottom], [left, top], [right, top]]))


def _patch(shape: Shape, plane: list[int]) -> Any:
    if isinstance(shape, Circle):
        return CirclePatch(tuple(shape.center[plane]), shape.radius)
    if isinstance(shape, Box):
        return Rectangle(tuple(shape.min[plane]), *(shape.max - shape.min)[plane])
    return PolygonPatch(shape.vertices)
