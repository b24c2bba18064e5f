"""The pictures of `mcmp simulate`: a campaign's contacts, and one trip. A 3D world is seen from above."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon, Rectangle

from mcmp_ros.arrays import Floats
from mcmp_ros.cli import plot
from mcmp_ros.cli.figures import set_title
from mcmp_ros.cli.plot_movers import NO_PREDICTION, MoverArtists, draw_walks
from mcmp_ros.cli.simulate_summary import conclusion, trip_summary
from mcmp_ros.files.text import FilePath
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.episode import Episode
from mcmp_ros.sim.outcome import Outcome
from mcmp_ros.sim.trip_log import TripLog
from mcmp_ros.world.footprint import Footprint

_DRIVEN = "#111111"
_CLOSE_UP = 0.04  # of the world's size, at least
_MOST_WALKS = 150


class _Shown(NamedTuple):
    """The moment at which a trip's picture has the robot and the movers."""

    time: float
    pose: Floats
    label: str
    is_harmless: bool = False


def campaign_figure(campaign: Campaign, outcome: Outcome) -> Figure:
    figure, axes = plot.new_figure()
    _draw_scene(axes, campaign)
    for index, track in enumerate(outcome.tracks):
        label = None if index else f"the first {len(outcome.tracks)} tracks"
        axes.plot(*track.T[:2], color=plot.PATH, linewidth=0.6, alpha=0.3, label=label)
    if outcome.contacts:
        positions = np.array([each.position for each in outcome.contacts])
        axes.plot(*positions.T[:2], "x", color=plot.RISK, label="centre at first contact")
    draw_walks(
        axes, (walk.places for walk in (*campaign.scenario.movers, *campaign.scenario.tracks[:_MOST_WALKS]))
    )
    if outcome.mover_contacts:
        positions = np.array([each.position for each in outcome.mover_contacts])
        axes.plot(*positions.T, "P", color=plot.RISK, mec="white", ms=9, label="on touching a mover")
    _draw_ends(axes, campaign)
    axes.set_title(conclusion(outcome, campaign.scenario), size=11, wrap=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def trip_figure(
    campaign: Campaign, episode: Episode, log: TripLog, trip: int, scenario_path: FilePath
) -> Figure:
    """The whole trip, beside a close-up of where it touched or gave up. Only movers need the `log`."""
    scenario, figure = campaign.scenario, Figure((12.0, 5.8), layout="constrained")
    shown = _moment_shown(episode, log)
    if shown is None or shown.is_harmless:
        whole = figure.add_subplot()
        _draw_trip(whole, campaign, episode, log, shown)
    else:
        whole, close = figure.subplots(1, 2, width_ratios=(3, 2))
        for axes in (whole, close):
            _draw_trip(axes, campaign, episode, log, shown)
        x, y = shown.pose[:2]
        reach = max(3 * scenario.settings.robot.planning_radius, _CLOSE_UP * max(whole.dataLim.size))
        reach += 3 * scenario.settings.movers.radius * scenario.has_movers
        close.set(xlim=(x - reach, x + reach), ylim=(y - reach, y + reach))
        close.plot(*episode.track.T[:2], ".", color=_DRIVEN, ms=4)
        whole.add_artist(
            Rectangle((x - reach, y - reach), 2 * reach, 2 * reach, fill=False, ec="grey", zorder=3)
        )
    handles, labels = whole.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))  # Each plan brings the same labels.
    figure.legend(entries.values(), entries.keys(), ncols=6, **plot.LEGEND_BELOW)
    set_title(figure, scenario_path, textwrap.fill(trip_summary(episode, trip, scenario), 130))
    return figure


def _draw_trip(axes: Axes, campaign: Campaign, episode: Episode, log: TripLog, shown: _Shown | None) -> None:
    robot = campaign.scenario.settings.robot
    _draw_scene(axes, campaign)
    for plan in episode.plans:
        axes.plot(*plan.require()[0].positions.T[:2], "--", color=plot.PATH, linewidth=1.0, label="plans")
    axes.plot(*episode.track.T[:2], color=_DRIVEN, linewidth=1.2, label="driven")
    if shown and episode.meetings:
        crowd, movers = episode.meetings.crowd, MoverArtists(axes, bool(log.predictions.times))
        draw_walks(axes, crowd.paths_until(log.poses.times[-1]))
        movers.show(crowd.places_at(shown.time), crowd.radius, log.predictions.at(shown.time, NO_PREDICTION))
    if shown:
        pose, color = shown.pose, plot.PATH if shown.is_harmless else plot.RISK
        if robot.outline is None:
            body: Patch = Circle(tuple(pose[:2]), robot.planning_radius)
        else:
            body = Polygon(Footprint.polygon(robot.outline).placed(pose[None])[0])
        body.set(facecolor=(*to_rgb(color), 0.25), edgecolor=color, zorder=2.5)
        axes.add_artist(body)
        axes.plot(*pose[:2], "x", color=color, zorder=3, label=f"the robot {shown.label}")
    _draw_ends(axes, campaign)


def _moment_shown(episode: Episode, log: TripLog) -> _Shown | None:
    """Where the trip touched, or else gave up, or else came nearest to a mover."""
    meetings = episode.meetings
    if contact := episode.contact or (meetings and meetings.contact):
        return _Shown(contact.time, np.append(contact.position[:2], contact.yaw), "at first contact")
    if not episode.arrived:
        end = max(log.poses.times, default=0.0)
        return _Shown(end, np.append(episode.track[-1, :2], episode.yaws[-1]), "at the end")
    if meetings is None:
        return None
    gaps = [
        np.abs(meetings.crowd.places_at(time) - complex(*place)).min(initial=np.inf)
        for time, place in zip(log.poses.times, episode.track, strict=True)
    ]
    step = int(np.argmin(gaps))
    pose, time = np.append(episode.track[step], episode.yaws[step]), log.poses.times[step]
    return (
        _Shown(time, pose, f"nearest to a mover, at {time:.1f} s", is_harmless=True)
        if gaps[step] < np.inf
        else None
    )


def _draw_scene(axes: Axes, campaign: Campaign) -> None:
    plot.draw_world(axes, campaign.scenario.world, is_mapped=campaign.has_map)
    plot.draw_unmapped(axes, campaign.scenario.unmapped)


def _draw_ends(axes: Axes, campaign: Campaign) -> None:
    axes.plot(*campaign.scenario.start[:2], **plot.START)
    axes.plot(*campaign.scenario.goal[:2], **plot.GOAL)
