"""A differential drive whose errors `Navigator` is not told. It shares no code with the package's model."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from support.rooms import distance_to, room

from mcmp_ros import Navigator, Settings, World

TICK = 0.01  # s
RADIUS = 0.2
TOLD = {
    "robot.model": "unicycle", "robot.radius": RADIUS, "robot.speed": 0.5, "robot.max_speed": 0.6,
    "robot.max_acceleration": 2.5, "robot.max_turn_rate": 2.0, "planner.slack": 0.02,
}  # fmt: skip
WEST, EAST = (1.5, 1.2), (8.5, 2.8)
# A robot that has no error but those of the planner's defaults, for tests of something else.
FAULTLESS = {
    "robot.delay": 0.0, "robot.lag": 0.0, "noise.process": 9e-4, "noise.heading": 0.0, "noise.scale": 0.0,
    "noise.bias": 0.0, "noise.yaw_bias": 0.0,
}  # fmt: skip


def calibrated(values):
    """Settings in which an error that `values` leave out is known to be its default."""
    settings = Settings().updated(dict(values)).as_base()
    return settings.updated(settings.values())


def door(width):
    return (4.9, 0.0, 5.1, 2.0 - width / 2), (4.9, 2.0 + width / 2, 5.1, 4.0)


@dataclass
class Truth:
    """It may be changed on the way. `allowed` is the share of each command that a safety scanner passes."""

    delay: float = 0.0
    lag: float = 0.0
    speed_factor: float = 1.0
    turn_factor: float = 1.0
    top_speed: float = math.inf
    deadband: tuple = (0.0, 0.0)
    wander: float = 0.01  # m, of the localiser, for 5 s at a time
    starved: float = 0.0  # The chance that a step comes up to 0.2 s late.
    allowed: float = 1.0


class Robot:
    def __init__(self, truth, boxes=(), told=TOLD, seed=0, start=WEST):
        self.truth, self._boxes, self._random = truth, boxes, np.random.default_rng(seed)
        world = World.from_grid(room(*boxes, size=(10.0, 4.0)))
        self.navigator = Navigator(Settings().updated(told), world)
        self.time, self.pose, self.wheels = 0.0, np.array([*start, 0.0]), np.zeros(2)
        self._sent, self._command = deque(), np.zeros(2)
        self._error = truth.wander * self._random.normal(size=2)
        self.track, self.commands, self.messages = [], [], {}

    def run(self, seconds):
        end = self.time + seconds - TICK / 2
        while self.time < end:
            self._step()
        return self

    def drive_to(self, goal, patience=120.0):
        self.navigator.set_goal(goal)
        return self.finish(patience)

    def finish(self, patience=120.0):
        end = self.time + patience
        while self.navigator.phase in ("waiting", "driving") and self.time < end:
            self._step()
        return self.navigator.phase

    @property
    def clearance(self):
        return min(distance_to(box, self.track) for box in self._boxes) - RADIUS

    def _step(self):
        truth, random = self.truth, self._random
        seen = self.pose + np.append(self._error, 0.0) + 0.002 * random.normal(size=3)
        speed, turn = self.wheels + 0.002 * random.normal(size=2) * (np.abs(self.wheels) > 1e-3)
        self.navigator.observe_pose(self.time, seen, (speed, 0.0, turn))
        ahead, _, turning = self.navigator.step(self.time)
        self.commands.append((ahead, turning))
        self.messages[self.navigator.message] = None
        self._sent.append((self.time + truth.delay, np.array([ahead, turning])))
        lateness = random.uniform(0.0, 0.2) if random.random() < truth.starved else 0.0
        for _ in range(round((0.1 + lateness) / TICK)):
            self._tick()
        self.track.append(self.pose[:2].copy())

    def _tick(self):
        truth = self.truth
        while self._sent and self._sent[0][0] <= self.time + TICK / 2:
            self._command = self._sent.popleft()[1]
        wanted = truth.allowed * self._command
        wanted = wanted * (np.abs(wanted) >= truth.deadband)
        wanted[0] = np.clip(wanted[0], -truth.top_speed, truth.top_speed)
        self.wheels = wanted + (self.wheels - wanted) * math.exp(-TICK / max(truth.lag, 1e-9))
        way, turn = self.wheels * (truth.speed_factor, truth.turn_factor) * TICK
        yaw = self.pose[2] + turn / 2
        self.pose = self.pose + np.array([way * math.cos(yaw), way * math.sin(yaw), turn])
        kept = math.exp(-TICK / 5.0)
        self._error = kept * self._error + truth.wander * math.sqrt(1 - kept**2) * self._random.normal(size=2)
        self.time += TICK
