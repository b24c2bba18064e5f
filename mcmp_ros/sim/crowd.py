"""Simulated movers. They keep to their walks, whatever the robot does."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcmp_ros.arrays import Floats, Integers
from mcmp_ros.files.scenario import Scenario
from mcmp_ros.files.tracks import Walk
from mcmp_ros.perception.obstacles.reports import Detection
from mcmp_ros.robots.spec import footprint_of
from mcmp_ros.settings import MoverSettings, RobotSettings
from mcmp_ros.world.footprint import Footprint

_SAMPLING = 0.4  # s over which a reported velocity is taken
_MOVING = 0.03  # m/s, of any point of the robot's body
_CHECKED_EVERY = 0.02  # s
_TRIP = 2.0  # times as long as a straight line at full speed


class Touches(NamedTuple):
    """When a mover first touched the robot while that moved, if ever, and whether one did while it stood."""

    in_motion: float | None
    at_rest: bool


class Crowd:
    """Discs of movers.radius, each there from the first time of its walk to the last."""

    def __init__(self, walks: Sequence[Walk], settings: MoverSettings) -> None:
        self.walks, self.radius, self._noise = walks, settings.radius, settings.noise
        self._spans = np.reshape([walk.times[[0, -1]] for walk in walks], (-1, 2))

    @classmethod
    def of(cls, scenario: Scenario, rng: np.random.Generator) -> "Crowd":
        """For one trip: the scenario's own movers, and its tracks from a moment that leaves time to cross."""
        walks = list(scenario.movers)
        if tracks := scenario.tracks:
            first, last = min(walk.times[0] for walk in tracks), max(walk.times[-1] for walk in tracks)
            trip = _TRIP * math.dist(scenario.start[:2], scenario.goal[:2]) / scenario.settings.robot.speed
            moment = first + rng.random() * max(last - first - trip, 0.0)
            walks += [Walk(walk.times - moment, walk.places) for walk in tracks if walk.times[-1] >= moment]
        return cls(walks, scenario.settings.movers)

    def places_at(self, time: float) -> Floats:
        return np.array([np.interp(time, *self.walks[each]) for each in self._present(time, time)], complex)

    def paths_until(self, time: float) -> list[Floats]:
        """Where each has walked since 0."""
        walks = (self.walks[each] for each in self._present(0.0, time))
        return [np.interp(walk.times.clip(0.0, time), *walk) for walk in walks]

    def detections(self, time: float, rng: np.random.Generator) -> list[Detection]:
        """As a detector has them: with movers.noise, and the velocity of the last 0.4 s, or of the first."""
        detections = []
        for each in self._present(time, time):
            walk = self.walks[each]
            until = min(max(time, walk.times[0] + _SAMPLING), walk.times[-1])
            since = max(until - _SAMPLING, walk.times[0])
            place, before, after = np.interp([time, since, until], *walk)
            place += self._noise * complex(*rng.standard_normal(2))
            detections.append(
                Detection(time, str(each), place, (after - before) / (until - since), self.radius)
            )
        return detections

    def ranges(self, pose: Floats, angles: Floats, time: float) -> Floats:
        """How far each ray from `pose` gets before it meets one; 0 from within."""
        centres = (self.places_at(time)[:, None] - complex(*pose[:2])) * np.exp(-1j * (pose[2] + angles))
        halves = np.sqrt(np.maximum(self.radius**2 - centres.imag**2, 0.0))
        is_met = (halves > 0) & (centres.real + halves > 0)
        return np.maximum(centres.real - halves, 0.0).min(axis=0, where=is_met, initial=math.inf)

    def touches(self, robot: RobotSettings, poses: Floats, rates: Floats) -> Touches:
        """With a robot at these true `poses`, one for each step from 0, and its speeds and turn rates."""
        steps, body = robot.dt * np.arange(len(poses)), footprint_of(robot)
        times = np.linspace(0.0, steps[-1], 1 + (len(poses) - 1) * math.ceil(robot.dt / _CHECKED_EVERY))
        x, y, yaw, speed = (
            np.interp(times, steps, each) for each in (*poses.T, np.abs(rates) @ [1.0, body.outer_radius])
        )
        is_touched = np.zeros(len(times), bool)
        for each in self._present(0.0, steps[-1]):
            offsets = (np.interp(times, *self.walks[each]) - x - 1j * y) * np.exp(-1j * yaw)
            is_there = (self._spans[each, 0] <= times) & (times <= self._spans[each, 1])
            near = is_there & (np.abs(offsets) < body.outer_radius + self.radius)
            is_touched[near] |= body.distances(offsets[near]) <= self.radius
        hits = times[is_touched & (speed > _MOVING)]
        return Touches(float(hits[0]) if len(hits) else None, bool(np.any(is_touched & (speed <= _MOVING))))

    def touches_at(self, body: Footprint, pose: Floats, time: float) -> bool:
        offsets = (self.places_at(time) - complex(*pose[:2])) * np.exp(-1j * pose[2])
        return bool(np.any(body.distances(offsets) <= self.radius))

    def _present(self, since: float, until: float) -> Integers:
        return np.flatnonzero((self._spans[:, 0] <= until) & (since <= self._spans[:, 1]))


class RepeatingCrowd(Crowd):
    """Begins at the time `start`, and again whenever the last walk has ended."""

    def __init__(self, walks: Sequence[Walk], settings: MoverSettings, start: float) -> None:
        super().__init__(walks, settings)
        self._start = start

    def places_at(self, time: float) -> Floats:
        return super().places_at(self._own(time))

    def detections(self, time: float, rng: np.random.Generator) -> list[Detection]:
        return [each._replace(time=time) for each in super().detections(self._own(time), rng)]

    def _own(self, time: float) -> float:
        return self._spans.min() + (time - self._start) % np.ptp(self._spans)
