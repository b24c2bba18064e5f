"""The start and the goals of a shift: on open floor, beside walls and in bays."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from .buildings import Building, bay_depth
from .draws import Draws, Trouble, pick
from .geometry import Body, Floats, Pose, moved
from .reach import HEADINGS, MARGIN, PITCH, Reach, position
from .robots import Robot

_SHORTEST, _LONGEST = 5.0, 25.0  # m
_LONGEST_TIME = 45.0  # s at top speed
_NEARBY = 3.0  # m from the open place to the wall that replaces it; a bay may be twice as far


class Spot(NamedTuple):
    """`pose` is joined by a free straight line to `gate`, which is a pose of the lattice."""

    kind: str
    pose: Pose
    gate: Pose
    has_yaw: bool = True


class Site(NamedTuple):
    """Where a tight spot is sought. A start faces out of it, and a goal into it."""

    building: Building
    body: Body
    reach: Reach
    distances: Floats
    is_start: bool


def draw_spots(draws: Draws, building: Building, robot: Robot, goals: int) -> list[Spot] | None:
    """The start, then the goals. None if the building has too little room for this body."""
    reach, spots = Reach(building.solid, robot.body), []
    longest, choices = min(_LONGEST, _LONGEST_TIME * robot.max_speed), reach.roomy
    for index in range(goals + 1):
        if not choices.any():
            return None
        rng = draws.stream("goal", index)
        place = position(pick(rng, np.argwhere(choices)))
        pose, distances = (*place, rng.uniform(-math.pi, math.pi)), reach.distances(place)
        site = Site(building, robot.body, reach, distances, index == 0)
        tight_spots = filter(None, draws.troubles(TROUBLES, site, index=index))
        spot = next((each for each in tight_spots if not spots or _are_apart(each, spots[-1])), None)
        spots.append(spot or Spot("open floor", pose, pose, has_yaw=bool(rng.random() < 0.7)))
        choices = reach.roomy & (distances >= min(_SHORTEST, 0.7 * distances[reach.places].max()))
        choices &= (distances <= longest) & (distances >= 3.0)
    return spots


def is_clear_of(points: Floats, spots: list[Spot], body: Body) -> bool:
    """Whether the points leave room at each spot, and on the line from its gate."""
    places = np.vstack([np.linspace(spot.gate[:2], spot.pose[:2], 5) for spot in spots])
    return bool(np.linalg.norm(points[:, None] - places, axis=2).min() > body.radius + 0.3)


def in_a_bay(rng: Generator, site: Site) -> Spot | None:
    body = site.body
    for mouth in site.building.bays:
        gate = moved(mouth, -round(body.radius + 0.35, 1))
        inside = moved(mouth, bay_depth(body) - 0.15 - (body.rear if site.is_start else body.front))
        if site.reach.includes(gate) and _distance(site, gate) < 2 * _NEARBY:
            pose = (*inside[:2], inside[2] + math.pi * site.is_start)
            if _is_free(site, gate, math.dist(gate[:2], pose[:2]), pose[2], 0.05):
                return Spot("in a bay", pose, gate)
    return None


def against_a_wall(rng: Generator, site: Site) -> Spot | None:
    """As at a charger or a conveyor, 2 to 15 cm from it."""
    gap = rng.uniform(0.02, 0.1) if site.is_start else rng.uniform(0.05, 0.15)
    near = site.reach.roomy & (site.distances < _NEARBY) & (site.reach.clearance < site.body.radius + 0.5)
    for cell in rng.permutation(np.argwhere(near))[:30]:
        gate = (*position(cell), float(pick(rng, HEADINGS[::4])))
        yaw, grown = gate[2] + math.pi * site.is_start, site.body.grown(gap)
        for distance in np.arange(0.0, 1.0, 0.01).tolist():
            if grown.touches(site.building.solid, (*moved(gate, distance + 0.01)[:2], yaw)):
                return Spot("against a wall", (*moved(gate, distance)[:2], yaw), gate)
    return None


def along_a_wall(rng: Generator, site: Site) -> Spot | None:
    """With its side 7 to 15 cm from it."""
    near = (site.distances < _NEARBY) & (site.reach.clearance < site.body.half_width + MARGIN + 0.07)
    poses = site.reach.poses & near[..., None]
    if site.is_start:  # It can leave forwards if it could have come from there.
        poses = np.roll(poses, len(HEADINGS) // 2, axis=2)
    if not poses.any():
        return None
    *cell, heading = pick(rng, np.argwhere(poses))
    pose = (*position(np.array(cell)), float(HEADINGS[heading]))
    return Spot("along a wall", pose, (*pose[:2], pose[2] + math.pi * site.is_start))


TROUBLES = (
    Trouble("tight-spots", 0.2, in_a_bay),
    Trouble("tight-spots", 0.15, against_a_wall),
    Trouble("tight-spots", 0.12, along_a_wall),
)


def _are_apart(one: Spot, other: Spot) -> bool:
    return math.dist(one.pose[:2], other.pose[:2]) > _NEARBY


def _distance(site: Site, gate: Pose) -> float:
    return site.distances[int(gate[1] / PITCH), int(gate[0] / PITCH)]


def _is_free(site: Site, gate: Pose, distance: float, yaw: float, margin: float) -> bool:
    poses = ((*moved(gate, ahead)[:2], yaw) for ahead in np.linspace(0, distance, 30).tolist())
    return not any(site.body.grown(margin).touches(site.building.solid, pose) for pose in poses)
