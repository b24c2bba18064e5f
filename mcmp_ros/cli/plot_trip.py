"""A trip, as a still picture and as an animation."""

import io
import itertools
import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon
from matplotlib.path import Path as Outline
from PIL import Image
from scipy.spatial import ConvexHull

from mcmp_ros.arrays import Floats
from mcmp_ros.cli import plot
from mcmp_ros.cli.plot_movers import NO_PREDICTION, MoverArtists
from mcmp_ros.cli.report import probability
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.files.text import FilePath, write_file
from mcmp_ros.settings import RobotSettings
from mcmp_ros.sim.crowd import Crowd
from mcmp_ros.sim.trip_log import TripLog

_SCAN, _REMEMBERED, _DRIVEN = "#00b8a9", "#c2185b", "#546e7a"
_NO_POINTS = np.zeros((0, 2))
_FRAME_TIME, _LAST_FRAME_TIME = 0.1, 2.0  # s
_SPEED_UP = 2.0  # at least
_MOST_FRAMES = 200
_COLORS = 96


def write_still(scenario: Scenario, log: TripLog, path: FilePath) -> None:
    """The first plan, and the track within the tubes of the plans that were driven."""
    figure, axes = _background(scenario, 10.0, 6.5)
    _add_tube(axes).set_path(_tube_outline(log.driven_tube()))
    first = next((positions for positions in log.paths.values if len(positions)), _NO_POINTS)
    axes.plot(*first.T, color=plot.PATH, linewidth=1.2, linestyle="--", label="first plan")
    axes.plot(*np.transpose(log.poses.values)[:2], color=plot.RISK, linewidth=1.2, label="driven")
    if scenario.settings.lidar.range:
        remembered = log.obstacles.at(math.inf, _NO_POINTS)
        axes.plot(*remembered.T, ".", color=_REMEMBERED, ms=4, label="remembered")
    axes.set_title(_caption(log.certificates.at(math.inf, {}), scenario.settings.alpha))
    _finish(axes, scenario)
    plot.save_figure(figure, path)


def write_animation(
    scenario: Scenario, log: TripLog, path: FilePath, crowd: Crowd | None = None, has_map: bool = True
) -> None:
    """A GIF from the first certificate on, faster than life. Raises InvalidInput if it cannot be written."""
    first, last = log.certificates.times[0] - (0.0 if crowd else 0.4), log.poses.times[-1]
    speed_up = max(_SPEED_UP, math.ceil((last - first) / _FRAME_TIME / _MOST_FRAMES))
    view = _View(scenario, log, speed_up, crowd, has_map)
    times = [*np.arange(first, last, _FRAME_TIME * speed_up), math.inf]
    samples = np.vstack([view.frame(time) for time in times[:: max(1, len(times) // 5)]])
    # With one palette and no dithering, a frame stores only the pixels that change.
    palette = Image.fromarray(samples).quantize(_COLORS, Image.Quantize.FASTOCTREE)
    frames = [
        Image.fromarray(view.frame(time)).quantize(palette=palette, dither=Image.Dither.NONE)
        for time in times
    ]
    durations = [1000 * _FRAME_TIME] * (len(frames) - 1) + [1000 * _LAST_FRAME_TIME]
    picture = io.BytesIO()
    frames[0].save(
        picture, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0, optimize=True
    )
    write_file(path, picture.getvalue())


class _View:
    """Draws what moves over a background that is drawn once."""

    def __init__(
        self, scenario: Scenario, log: TripLog, speed_up: float, crowd: Crowd | None, has_map: bool
    ) -> None:
        self._scenario, self._log, self._crowd = scenario, log, crowd
        width, height = np.ptp(scenario.world.bounds, axis=1)
        figure, axes = _background(scenario, 8.0, min(5.9, 1.7 + 7.2 * height / width), has_map)
        self._movers = MoverArtists(axes, scenario.settings.movers.alpha > 0) if crowd else None
        self._in_sight = Polygon(np.zeros((1, 2)), facecolor=_SCAN, alpha=0.13, linewidth=0)
        axes.add_artist(self._in_sight)
        self._tube = _add_tube(axes)
        (self._plan,) = axes.plot([], [], color=plot.PATH, linewidth=1.6, label="plan")
        (self._track,) = axes.plot([], [], color=_DRIVEN, linewidth=1.2, label="driven")
        (self._scan,) = axes.plot([], [], ".", color=_SCAN, ms=5, mew=0)
        (self._remembered,) = axes.plot([], [], ".", color=_REMEMBERED, ms=6, mew=0)
        if scenario.settings.lidar.range:
            self._scan.set_label("scan")
            self._remembered.set_label("remembered")
        self._body = Polygon(np.zeros((3, 2)), facecolor=plot.PATH, edgecolor="white", linewidth=0.8)
        axes.add_artist(self._body)
        self._caption = axes.set_title("α" + "\nα" * bool(log.predictions.times), loc="left", size=11)
        axes.set_title(f"{speed_up:g}× speed", loc="right", size=9, color=_DRIVEN)
        _finish(axes, scenario)
        lines = self._plan, self._track, self._scan, self._remembered
        movers = self._movers.artists if self._movers else []
        self._moving = self._in_sight, self._tube, *movers, *lines, self._body, self._caption
        for artist in self._moving:
            artist.set_animated(True)
        self._canvas = FigureCanvasAgg(figure)
        self._canvas.draw()
        self._background = self._canvas.copy_from_bbox(figure.bbox)

    def frame(self, time: float) -> Floats:
        """Rows of RGB pixels."""
        log, settings, pose = self._log, self._scenario.settings, self._log.pose_at(time)
        self._tube.set_path(_tube_outline(log.tubes.at(time, [])))
        self._plan.set_data(log.paths.at(time, _NO_POINTS).T)
        self._track.set_data(np.array([*log.poses.values[: log.poses.count_by(time)], pose]).T[:2])
        in_sight, returns = log.scan_at(time)
        self._in_sight.set_xy(in_sight)
        self._scan.set_data(returns.T)
        self._remembered.set_data(log.obstacles.at(time, _NO_POINTS).T)
        self._body.set_xy(_body_at(settings.robot, pose))
        if self._movers and self._crowd:
            places = self._crowd.places_at(min(time, log.poses.times[-1]))
            self._movers.show(places, self._crowd.radius, log.predictions.at(time, NO_PREDICTION))
        self._caption.set_text(_caption(log.certificates.at(time, {}), settings.alpha))
        self._canvas.restore_region(self._background)
        for artist in self._moving:
            self._canvas.figure.draw_artist(artist)
        return np.array(self._canvas.buffer_rgba())[:, :, :3]


def _background(scenario: Scenario, width: float, height: float, has_map: bool = True) -> tuple[Figure, Axes]:
    figure, axes = plot.new_figure(width, height)
    figure.set_dpi(100)
    plot.draw_world(axes, scenario.world, is_mapped=has_map)
    plot.draw_unmapped(axes, scenario.unmapped)
    return figure, axes


def _finish(axes: Axes, scenario: Scenario) -> None:
    axes.plot(*scenario.start[:2], **plot.START)
    axes.plot(*scenario.goal[:2], **plot.GOAL)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=4, frameon=False)


def _add_tube(axes: Axes) -> PathPatch:
    label = f"body + {plot.SIGMAS:g}σ of error"
    tube = PathPatch(Outline(_NO_POINTS), facecolor=plot.PATH, alpha=0.22, linewidth=0, label=label)
    axes.add_artist(tube)
    return tube


def _tube_outline(sections: list[Floats]) -> Outline:
    """The union of the hulls of successive sections."""
    pairs = [np.vstack(pair) for pair in itertools.pairwise([*sections, *sections[-1:]])]
    hulls = [points[ConvexHull(points).vertices] for points in pairs]
    return Outline.make_compound_path(*(Outline(np.vstack([hull, hull[:1]]), closed=True) for hull in hulls))


def _body_at(robot: RobotSettings, pose: Floats) -> Floats:
    rim = robot.radius * np.exp(1j * np.linspace(0, math.tau, 24))
    corners = (rim if robot.outline is None else robot.outline @ [1, 1j]) * np.exp(1j * pose[2])
    return pose[:2] + np.column_stack([corners.real, corners.imag])


def _caption(certificate: dict[str, str], alpha: float) -> str:
    """The trip's phase and its risk."""
    limit = f"α = {probability(alpha)}"
    if not certificate:
        return f"Planning for {limit}"
    spent, imposed, ahead = (float(certificate[key]) for key in ("risk_spent", "risk_imposed", "upper_bound"))
    phase, risks = certificate["mission"], [f"{probability(spent, 2)} spent"]
    risks += [f"{probability(ahead, 2)} ahead"] * (phase == "driving")
    beyond = f", and {probability(imposed, 2)} imposed" * (imposed > 0)
    if "movers_alpha" in certificate:
        used, allowed = (float(certificate[key]) for key in ("movers_risk_spent", "movers_alpha"))
        beyond += f"\nRisk of touching a mover: {probability(used, 2)} spent, of {probability(allowed)}"
    return f"{phase.capitalize()}. Collision risk: {' + '.join(risks)}, of {limit}{beyond}"
