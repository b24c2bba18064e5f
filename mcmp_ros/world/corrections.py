"""A map as the lidar has corrected it: what it has seen wins both ways, and what it cannot see stays."""

import math
from functools import lru_cache

import numpy as np
from scipy.ndimage import binary_dilation

from mcmp_ros.world.returns import Returns
from mcmp_ros.world.thinning import thinned
from mcmp_ros.world.world import World

_ROUNDING = 0.25  # Of a cell. Walls that stay a little too thick cost less than points all along them.


def corrected(
    world: World, returns: Returns | None, spare_layers: int = 0, last: World | None = None
) -> World:
    """With `spare_layers` more taken off, a plan may try a gap that the map has too narrow.

    That is safe, since by the time that the robot is there, each surface is either seen or unconfirmed.
    The `last` result is returned if nothing has changed.
    """
    if returns is None:
        return world
    if grid := world.grid:
        layers = max(math.floor(returns.thickness / grid.resolution + _ROUNDING), 0) + spare_layers
        world = _redrawn(world, layers, round(returns.keepout_margin / grid.resolution))
    points, cap = returns.points, returns.tolerances.max(initial=0.0) + 2 * returns.radii.max(initial=0.0)
    depths = world.surface_gaps(points, points, cap)[0] * np.where(world.contains(points), -1, 1)
    jutting = returns.only(depths + returns.radii > returns.tolerances)
    is_unchanged = last and last.map is world and last.returns and jutting.is_like(last.returns)
    return last if last and is_unchanged else world.with_returns(jutting)


@lru_cache(maxsize=2)
def _redrawn(world: World, layers: int, keepout_layers: int) -> World:
    """Obstacles lose `layers`, and keepout zones, which no lidar sees, gain theirs."""
    blocked, visible = world.blocked, world.visible.blocked
    assert blocked is not None and visible is not None
    keepout = blocked > visible
    if keepout_layers and keepout.any():
        keepout = binary_dilation(keepout, np.ones((3, 3)), keepout_layers)
    elif not layers:
        return world
    return world.redrawn(thinned(blocked & visible, layers) | keepout)
