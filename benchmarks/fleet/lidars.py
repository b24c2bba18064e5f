"""Lidars, the habits of their drivers, and the scans that they give."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from .draws import Draws, Trouble, pick
from .geometry import Body, Floats, Mask, Pose, cast

_RANGE_MIN = 0.05  # m
_POST_RADIUS = 0.01  # m


class Scan(NamedTuple):
    """A LaserScan's fields, and the mount that the robot's description gives."""

    stamp: float
    ranges: Floats
    angle_min: float
    angle_increment: float
    time_increment: float
    range_min: float
    range_max: float
    mount: Pose
    source: str


@dataclass(frozen=True)
class Lidar:
    reach: float
    beams: int
    period: float
    noise: float
    range_in_file: float
    field_of_view: float = math.tau
    mount: Pose = (0.0, 0.0, 0.0)
    mount_error: Pose = (0.0, 0.0, 0.0)
    is_newest_first: bool = False
    stamp_lateness: float = 0.0  # s by which a scan is older than its stamp
    no_return: float = math.inf
    hides_reach: bool = False  # range_max is inf
    dropouts: float = 0.0  # share of beams
    specks: float = 0.0  # share of beams
    blanked: float = 0.0  # rad at each end of the scan
    posts: tuple[tuple[float, float], ...] = ()
    name: str = "scan"

    @property
    def sweep_time(self) -> float:
        return self.period * self.field_of_view / math.tau

    def scan(self, solid: Mask, end: float, poses_at: Callable[[Floats], Floats], rng: Generator) -> Scan:
        """Of the sweep that ends at `end`. Each beam is cast from the base's pose at its own time."""
        index, start = np.arange(self.beams), end - self.sweep_time
        angle_increment, time_increment = self.field_of_view / self.beams, self.sweep_time / self.beams
        angles = angle_increment * index - self.field_of_view / 2
        x, y, yaw = poses_at(start + time_increment * (index[::-1] if self.is_newest_first else index))
        mount = np.add(self.mount, self.mount_error)
        origins = x + 1j * y + complex(*mount[:2]) * np.exp(1j * yaw)
        ranges = cast(solid, origins.real.copy(), origins.imag.copy(), yaw + mount[2] + angles, self.reach)
        for post in self.posts:
            offsets = (complex(*post) - complex(*mount[:2])) * np.exp(-1j * (mount[2] + angles))
            hits = (offsets.real > 0) & (abs(offsets.imag) < _POST_RADIUS)
            ranges[hits] = np.minimum(ranges, offsets.real)[hits]
        ranges += rng.normal(0, self.noise, self.beams)
        chance, depth = rng.random((2, self.beams))
        ranges = np.where(chance < self.specks, depth * np.minimum(ranges, self.reach), ranges)
        ranges[(chance > 1 - self.dropouts) | (ranges > self.reach)] = self.no_return
        ranges[abs(angles) > self.field_of_view / 2 - self.blanked + 1e-9] = self.reach + 1
        stamp, range_max = start + self.stamp_lateness, math.inf if self.hides_reach else self.reach
        return Scan(
            stamp,
            ranges,
            float(angles[0]),
            angle_increment,
            time_increment,
            _RANGE_MIN,
            range_max,
            self.mount,
            self.name,
        )


def narrow_view(rng: Generator, body: Body) -> dict[str, Any]:
    degrees = pick(rng, (180, 240, 270, 270))
    return {"field_of_view": math.radians(degrees), "mount": (body.front - 0.04, 0.0, 0.0)}


def short_range_in_file(rng: Generator, body: Body) -> dict[str, Any]:
    """Most Nav2 files keep the default raytrace_max_range."""
    return {"range_in_file": 3.0}


def crooked_mount(rng: Generator, body: Body) -> dict[str, Any]:
    return {"mount_error": (*rng.uniform(-0.02, 0.02, 2).tolist(), math.radians(rng.uniform(-1.5, 1.5)))}


def newest_beam_first(rng: Generator, body: Body) -> dict[str, Any]:
    return {"is_newest_first": True}


def late_stamps(rng: Generator, body: Body) -> dict[str, Any]:
    return {"stamp_lateness": rng.uniform(0.02, 0.12)}


def odd_no_return(rng: Generator, body: Body) -> dict[str, Any]:
    return {"no_return": pick(rng, (math.nan, 0.0))}


def infinite_range_max(rng: Generator, body: Body) -> dict[str, Any]:
    return {"hides_reach": True}


def failed_readings(rng: Generator, body: Body) -> dict[str, Any]:
    return {"dropouts": rng.uniform(0.01, 0.1)}


def sunlight(rng: Generator, body: Body) -> dict[str, Any]:
    return {"specks": rng.uniform(0.001, 0.01)}


def angular_filter(rng: Generator, body: Body) -> dict[str, Any]:
    return {"blanked": math.radians(rng.uniform(5, 20))}


def own_posts(rng: Generator, body: Body) -> dict[str, Any]:
    return {"posts": corners_of(body.grown(0.02))[pick(rng, (slice(1, 3), slice(4)))]}


def corners_of(body: Body) -> tuple[tuple[float, float], ...]:
    return tuple(map(tuple, body.outline()[slice(6, None, 12) if body.is_round else slice(4)].tolist()))


TROUBLES = (
    Trouble("blind-sectors", 0.45, narrow_view),
    Trouble("lidar-faults", 0.7, short_range_in_file),
    Trouble("lidar-faults", 0.4, crooked_mount),
    Trouble("lidar-faults", 0.35, newest_beam_first),
    Trouble("lidar-faults", 0.25, late_stamps),
    Trouble("lidar-faults", 0.3, odd_no_return),
    Trouble("lidar-faults", 0.03, infinite_range_max),
    Trouble("lidar-faults", 0.3, failed_readings),
    Trouble("lidar-faults", 0.12, sunlight),
    Trouble("lidar-faults", 0.1, angular_filter),
    Trouble("lidar-faults", 0.1, own_posts),
)


def draw_lidar(draws: Draws, body: Body, max_speed: float) -> Lidar:
    """A fast robot is not built with the slowest and shortest lidars."""
    rng, is_fast = draws.stream("lidar"), max_speed > 0.8
    reach = pick(rng, (3.5, 6.0, 8.0, 12.0, 12.0, 20.0)[is_fast:])
    period = pick(rng, (0.2, 0.14, 0.1, 0.1, 0.07)[is_fast:])
    beams, noise, ahead = pick(rng, (360, 450, 720)), rng.uniform(0.005, 0.02), rng.uniform(-0.2, 0.5)
    faultless = Lidar(reach, beams, period, noise, reach, mount=(ahead * body.front, 0.0, 0.0))
    return draws.spoil(faultless, TROUBLES, body)


def draw_rear_lidar(draws: Draws, body: Body, first: Lidar) -> Lidar | None:
    """Of the same make, with faults of its own. It is likelier where the first has a blind sector."""
    rng = draws.stream("rear lidar")
    if "second-lidars" in draws.without or rng.random() > (0.5 if first.field_of_view < math.tau else 0.15):
        return None
    view, mount = math.radians(pick(rng, (180, 270))), (0.04 - body.rear, 0.0, math.pi)
    faultless = Lidar(
        first.reach, first.beams, first.period, first.noise, first.reach, view, mount, name="rear"
    )
    return draws.spoil(faultless, [each for each in TROUBLES if each.make is not narrow_view], body, index=1)
