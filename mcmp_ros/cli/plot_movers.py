"""Draws movers: their walks, their bodies, and what the robot predicts of them."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from mcmp_ros.arrays import Floats
from mcmp_ros.risk.dynamic_obstacles.regions import COVERED, HORIZONS

MOVER = "#7b1fa2"
NO_PREDICTION = np.zeros((0, len(HORIZONS)), complex), np.zeros((0, len(HORIZONS)))
_RIM = np.exp(1j * np.linspace(0, 2 * np.pi, 41))


def draw_walks(axes: Axes, walks: Iterable[Floats]) -> None:
    """Each is places, as x + iy. They do not widen the view."""
    if lines := [np.column_stack([places.real, places.imag]) for places in walks]:
        drawn = LineCollection(lines, colors=MOVER, linewidths=0.8, linestyles=":", alpha=0.6, zorder=1.5)
        drawn.set_label("movers' walks")
        axes.add_collection(drawn, autolim=False)


class MoverArtists:
    """The movers at one time. `artists` are in the order of drawing."""

    def __init__(self, axes: Axes, has_predictions: bool) -> None:
        *later, bodies = self.artists = [
            PathPatch(_discs(np.zeros(0), 0.0), facecolor=MOVER, linewidth=0, alpha=alpha, zorder=2.2)
            for alpha in (*[0.09] * (len(HORIZONS) - 1), 1.0)
        ]
        bodies.set_label("mover")
        if has_predictions:
            later[0].set_label(f"{COVERED:.0%} sure, up to {HORIZONS[-1]:g} s ahead")
        for artist in self.artists:
            axes.add_artist(artist).set_in_layout(False)

    def show(self, places: Floats, radius: float, prediction: tuple[Floats, Floats]) -> None:
        """The true `places`, and the centres and radii of `predicted_discs`."""
        *later, bodies = self.artists
        for artist, centres, radii in zip(later, prediction[0].T[1:], prediction[1].T[1:], strict=True):
            artist.set_path(_discs(centres, radii[:, None]))
        bodies.set_path(_discs(places, radius))


def _discs(centres: Floats, radii: Floats | float) -> Outline:
    rims = centres[:, None] + radii * _RIM
    return Outline.make_compound_path_from_polys(np.stack([rims.real, rims.imag], axis=-1))
