"""The pictures of `mcmp simulate`: a campaign's contacts, and one trip. A 3D world is seen from above."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch, Polygon, Rectangle

from mcmp_ros.arrays import Floats
from mcmp_ros.cli import plot
from mcmp_ros.cli.figures import set_title
from mcmp_ros.cli.simulate_summary import conclusion, trip_summary
from mcmp_ros.files.text import FilePath
from mcmp_ros.sim.campaign import Campaign
from mcmp_ros.sim.episode import Episode
from mcmp_ros.sim.outcome import Outcome
from mcmp_ros.world.footprint import Footprint

_DRIVEN = "#111111"
_CLOSE_UP = 0.04  # of the world's size, at least


def campaign_figure(campaign: Campaign, outcome: Outcome) -> Figure:
    figure, axes = plot.new_figure()
    _draw_scene(axes, campaign)
    for index, track in enumerate(outcome.tracks):
        label = None if index else f"the first {len(outcome.tracks)} tracks"
        axes.plot(*track.T[:2], color=plot.PATH, linewidth=0.6, alpha=0.3, label=label)
    if outcome.contacts:
        positions = np.array([each.position for each in outcome.contacts])
        axes.plot(*positions.T[:2], "x", color=plot.RISK, label="centre at first contact")
    _draw_ends(axes, campaign)
    axes.set_title(conclusion(outcome, campaign.scenario), size=11, wrap=True)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    return figure


def trip_figure(campaign: Campaign, episode: Episode, trip: int, scenario_path: FilePath) -> Figure:
    """The whole trip, beside a close-up of where it touched or gave up."""
    scenario, figure = campaign.scenario, Figure((12.0, 5.8), layout="constrained")
    if episode.arrived:
        whole = figure.add_subplot()
        _draw_trip(whole, campaign, episode)
    else:
        whole, close = figure.subplots(1, 2, width_ratios=(3, 2))
        for axes in (whole, close):
            _draw_trip(axes, campaign, episode)
        x, y = _last_pose(episode)[:2]
        reach = max(3 * scenario.settings.robot.planning_radius, _CLOSE_UP * max(whole.dataLim.size))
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


def _draw_trip(axes: Axes, campaign: Campaign, episode: Episode) -> None:
    robot = campaign.scenario.settings.robot
    _draw_scene(axes, campaign)
    for plan in episode.plans:
        axes.plot(*plan.require()[0].positions.T[:2], "--", color=plot.PATH, linewidth=1.0, label="plans")
    axes.plot(*episode.track.T[:2], color=_DRIVEN, linewidth=1.2, label="driven")
    if not episode.arrived:
        pose, label = _last_pose(episode), "at the end" if episode.contact is None else "at first contact"
        if robot.outline is None:
            body: Patch = Circle(tuple(pose[:2]), robot.planning_radius)
        else:
            body = Polygon(Footprint.polygon(robot.outline).placed(pose[None])[0])
        body.set(facecolor=(*to_rgb(plot.RISK), 0.25), edgecolor=plot.RISK, zorder=2.5)
        axes.add_artist(body)
        axes.plot(*pose[:2], "x", color=plot.RISK, zorder=3, label=f"the robot {label}")
    _draw_ends(axes, campaign)


def _last_pose(episode: Episode) -> Floats:
    """Where the trip touched, or else ended."""
    if episode.contact is None:
        return np.append(episode.track[-1, :2], episode.yaws[-1])
    return np.append(episode.contact.position[:2], episode.contact.yaw)


def _draw_scene(axes: Axes, campaign: Campaign) -> None:
    plot.draw_world(axes, campaign.scenario.world, is_mapped=campaign.has_map)
    plot.draw_unmapped(axes, campaign.scenario.unmapped)


def _draw_ends(axes: Axes, campaign: Campaign) -> None:
    axes.plot(*campaign.scenario.start[:2], **plot.START)
    axes.plot(*campaign.scenario.goal[:2], **plot.GOAL)
