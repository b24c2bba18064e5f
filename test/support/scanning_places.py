"""Places that differ from their maps as real ones do, drawn afresh for each trip."""

from typing import NamedTuple

import numpy as np
import shapely
from shapely import affinity
from support.scanning import Scene
from support.scanning_cases import mapped, walled

from mcmp_ros import World


class Site(NamedTuple):
    world: World
    scene: Scene
    start: tuple
    goal: tuple


def site(rng, drawn, real, start, goal):
    """All of it turned and shifted at random, so that the map's cells cut its walls anywhere."""
    turn, shift = rng.uniform(0, 2 * np.pi), rng.uniform(0, 1, 2)

    def moved(geometry):
        return affinity.translate(affinity.rotate(geometry, turn, (0, 0), use_radians=True), *shift)

    start, goal = (moved(shapely.Point(end)).coords[0] for end in (start, goal))
    return Site(mapped(moved(drawn)), Scene(moved(real)), (*start, turn), goal)


def corridor(rng):
    """Smooth walls for twice the lidar's range and more, and then a door in the side."""
    walls = walled(11, 2.4, (0, 1.0, 9.0, 1.1), (9.7, 1.0, 11, 1.1))
    return site(rng, walls, walls, (0.6, 0.5), (8.3, 1.7))


def hall(rng):
    """Nothing is in range for 3 m, and the way on is round the end of a wall."""
    walls = walled(13, 10, (10.8, 0, 11.0, 5.3))
    return site(rng, walls, walls, (0.8, 5.0), (11.7, 4.2))


def _furnished(rng, moved):
    spots = np.array([(x, y) for x in np.arange(1.3, 5.5, 1.0) for y in (0.9, 2.1)]) + rng.uniform(
        -0.15, 0.15, (10, 2)
    )
    sizes = rng.uniform(0.1, 0.22, (10, 2))
    shifts = np.zeros((10, 2))
    for piece in rng.choice(10, moved, replace=False):
        angle = rng.uniform(0, 2 * np.pi)
        shifts[piece] = rng.uniform(0.03, 0.5) * np.array([np.cos(angle), np.sin(angle)])
    drawn, real = (walled(6.6, 3, *np.hstack([at - sizes, at + sizes])) for at in (spots, spots + shifts))
    return site(rng, drawn, real, (0.35, 0.5), (6.25, 2.5))


def furniture(rng):
    return _furnished(rng, 0)


def moved_furniture(rng):
    """One piece of ten stands 3 to 50 cm from its place on the map."""
    return _furnished(rng, 1)


PLACES = {each.__name__: each for each in (corridor, hall, furniture, moved_furniture)}
