"""A robot among people who keep to their tracks, and two robots that hear each other."""

import math
import time
from typing import NamedTuple

import numpy as np
import shapely
from support.scanning import Lidar, Scene
from support.scanning_cases import lidar, mapped, walled
from support.unknown_base import calibrated
from support.wheeled import SUBSTEPS, Base
from support.wheeled_cases import JACKAL

from mcmp_ros import Navigator

ROBOT = JACKAL | {"robot.speed": 0.8, "robot.max_speed": 1.1, "robot.dt": 0.1, "robot.delay": 0.0}
ROBOT |= {"movers.alpha": 0.05, "planner.slack": 0.0}
LIDAR = lidar(15.0, 360, 360, 0.1)
PERSON = 0.25  # m
MOVING = 0.03  # m/s, of any point of the body
SUDDEN = 0.8  # s from a track's beginning: one step, and the robot's stop
_SAMPLING = 0.4  # s over which a reported velocity is taken


class Crowd:
    """`tracks` has the times and the places, as x + iy, of each person by name."""

    def __init__(self, tracks):
        self.tracks, self._names = tracks, list(tracks)
        self._spans = np.reshape([(times[0], times[-1]) for times, _ in tracks.values()], (-1, 2))

    @classmethod
    def walking(cls, *walks):
        """Each walk is rows of time, x and y."""
        return cls(
            {name: (rows[:, 0], rows[:, 1:] @ [1, 1j]) for name, rows in enumerate(map(np.array, walks))}
        )

    def present(self, now):
        return [
            self._names[each]
            for each in np.flatnonzero((self._spans[:, 0] <= now) & (now <= self._spans[:, 1]))
        ]

    def place(self, name, when):
        return np.interp(when, *self.tracks[name])

    def velocity(self, name, now):
        """From the past alone, as a tracker of people has it. The first is that of the first stride."""
        until = max(now, self.tracks[name][0][0] + _SAMPLING)
        return (self.place(name, until) - self.place(name, until - _SAMPLING)) / _SAMPLING


class Crossing(NamedTuple):
    """`hit` is a contact in motion, and `bumped` one with the standing robot. `decisions` are CPU times.

    It is `ambushed` in place of `hit` by one whose track began so near that it had no time to stop.
    """

    arrived: bool
    hit: bool
    ambushed: bool
    bumped: bool
    touched: bool
    time: float
    risk_spent: float
    speeds: np.ndarray
    track: np.ndarray
    messages: dict[str, float]
    decisions: list[float]


def gaps_to(values, poses, places):
    """From the body, a rectangle, at each column of `poses` to the `places` of the same column."""
    corners = np.array(values["robot.footprint"])
    local = (places - poses[0] - 1j * poses[1]) * np.exp(-1j * poses[2])
    (left, low), (right, high) = corners.min(axis=0), corners.max(axis=0)
    return np.abs(local - local.real.clip(left, right) - 1j * local.imag.clip(low, high))


def cross(values, walls, world, start, goal, crowd, begin=0.0, seed=0, patience=90.0, navigator=None):
    """One trip from the crowd's time `begin`. With a lidar nobody is reported, and it sees them as discs."""
    rng, dt = np.random.default_rng(seed), values["robot.dt"]
    navigator, base = navigator or Navigator(calibrated(values), world), Base(values, start, rng)
    scanner, scene = Lidar(values, rng) if values.get("lidar.range") else None, Scene(walls)
    navigator.set_goal(goal)
    track, speeds, messages, decisions = [base.pose[:, :1]], [], {}, []
    hit = ambushed = bumped = False
    for step in range(round(patience / dt)):
        now, people = step * dt, crowd.present(begin + step * dt)
        places = [crowd.place(name, begin + now) for name in people]
        if scanner:
            scene.discs = np.reshape([(place.real, place.imag, PERSON) for place in places], (-1, 3))
            scan = scanner.scan(scene, base.pose[:, 0])
            is_covered = any(abs(place - complex(*base.pose[:2, 0])) < PERSON for place in places)
            scan[0][is_covered | (scan[0] <= 0.02)] = -np.inf
        reports = [] if scanner else [(name, crowd.velocity(name, begin + now)) for name in people]
        pose, clock = base.localise()[:, 0], time.process_time()
        navigator.observe_pose(now, pose, base.twist[:, 0])
        if scanner:
            navigator.observe_scan(now, *scan)
        for (name, velocity), place in zip(reports, places, strict=False):
            navigator.observe_mover(
                now, name, (place.real, place.imag), (velocity.real, velocity.imag), PERSON
            )
        command = navigator.step(now)
        decisions.append(time.process_time() - clock)
        messages = dict.fromkeys(filter(None, [navigator.message, *navigator.warnings]), now) | messages
        before = base.twist[:, 0]
        track.append(base.step(command, any(command))[:, :, 0])
        speeds.append(math.hypot(*base.twist[:2, 0]))
        twists = np.linspace(before, base.twist[:, 0], SUBSTEPS + 1)[1:]
        is_moving = np.hypot(*twists[:, :2].T) + 0.33 * np.abs(twists[:, 2]) > MOVING
        times = begin + now + dt * np.arange(1, SUBSTEPS + 1) / SUBSTEPS
        for name in people:
            touches = gaps_to(values, track[-1], crowd.place(name, times)) < PERSON
            appeared = crowd.tracks[name][0][0]
            is_sudden = (appeared > begin) & (times < appeared + SUDDEN)
            hit |= bool(np.any(touches & is_moving & ~is_sudden))
            ambushed |= bool(np.any(touches & is_moving & is_sudden))
            bumped |= bool(np.any(touches & ~is_moving))
        if navigator.phase in ("arrived", "failed"):
            break
    poses = np.hstack(track)
    return Crossing(
        navigator.phase == "arrived", hit, ambushed, bumped, _touches(values, walls, poses), now,
        navigator.mover_risk_spent, np.array(speeds), poses, messages, decisions,
    )  # fmt: skip


def _bodies(values, poses):
    corners = (poses[0] + 1j * poses[1])[:, None] + np.exp(1j * poses[2])[:, None] * (
        np.array(values["robot.footprint"]) @ [1, 1j]
    )
    return shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))


def _touches(values, walls, poses):
    return bool(shapely.intersects(walls, _bodies(values, poses)).any())


def two_rooms(door):
    return walled(8, 5, (3.95, 0, 4.05, 2.5 - door / 2), (3.95, 2.5 + door / 2, 4.05, 5))


class Swap(NamedTuple):
    arrived: bool
    met: bool
    touched: bool
    time: float
    tracks: list[np.ndarray]
    messages: list[dict[str, float]]


def swap(values, walls, places, seed=0, delay=0.0, patience=150.0, world=None):
    """Two robots each go to where the other starts. The second gets its goal after `delay`."""
    rng, dt, world = np.random.default_rng(seed), values["robot.dt"], world or mapped(walls)
    values, radius = values | {"planner.slack": 0.02}, np.hypot(*np.array(values["robot.footprint"]).T).max()
    navigators = [Navigator(calibrated(values), world) for _ in places]
    bases = [Base(values, place, rng) for place in places]
    tracks, messages = [[base.pose[:, :1]] for base in bases], [{}, {}]
    for step in range(round(patience / dt)):
        now, poses = step * dt, [base.localise()[:, 0] for base in bases]
        twists = [base.twist[:, 0] for base in bases]
        for own, (navigator, base) in enumerate(zip(navigators, bases, strict=True)):
            if step == round(own * delay / dt):
                navigator.set_goal(places[1 - own][:2])
            velocity = complex(*twists[1 - own][:2]) * np.exp(1j * poses[1 - own][2])
            navigator.observe_pose(now, poses[own], twists[own])
            navigator.observe_mover(now, "other", poses[1 - own][:2], (velocity.real, velocity.imag), radius)
            command = navigator.step(now)
            messages[own].setdefault(navigator.message, now)
            tracks[own].append(base.step(command, any(command))[:, :, 0])
        phases = [navigator.phase for navigator in navigators]
        if "failed" in phases or phases == ["arrived"] * 2:
            break
    tracks = [np.hstack(track) for track in tracks]
    met = bool(shapely.intersects(*(_bodies(values, track) for track in tracks)).any())
    touched = any(_touches(values, walls, track) for track in tracks)
    return Swap(phases == ["arrived"] * 2, met, touched, now, tracks, messages)


def door_swap(seed):
    """The walls, places and delay of a swap. Every other one is symmetrical, and both set off at once."""
    rng = np.random.default_rng([seed, 1])
    first, second = (
        np.array([rng.uniform(0.8, 2.5), rng.uniform(1.0, 4.0), rng.uniform(-1, 1)]) for _ in "ab"
    )
    second, delay = (second, rng.uniform(0, 3)) if seed % 2 else (first, 0.0)
    return two_rooms(0.9), [first, np.array([8 - second[0], 5 - second[1], second[2] + math.pi])], delay


def corridor_swap(seed, width=1.8):
    rng = np.random.default_rng([seed, 2])
    first, second = width / 2 + rng.uniform(-0.2, 0.2, 2) * (seed % 2)
    return (
        walled(10, width),
        [np.array([1, first, 0]), np.array([9, second, math.pi])],
        seed % 2 * rng.uniform(0, 2),
    )
