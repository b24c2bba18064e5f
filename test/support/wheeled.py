"""A nonlinear simulation of a wheeled base, with Shapely's collision checks.

It imports nothing from the package. Settings are a plain dictionary by their dotted names, and zero when
absent. Arrays have the runs in their last axis.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import shapely

SUBSTEPS = 10
_SUMS = np.tri(SUBSTEPS)  # Gives running sums.


class Body:
    """The robot's outline, or its disc, among `obstacles`, which is one Shapely geometry."""

    def __init__(self, values, obstacles):
        outline = values.get("robot.footprint")
        self.corners = None if outline is None else np.array(outline, dtype=float) @ [1, 1j]
        self.radius = values["robot.radius"] if outline is None else 0.0
        self.reach = 0.0 if outline is None else np.abs(self.corners).max()
        self.obstacles = obstacles
        shapely.prepare(obstacles)

    def within(self, poses, distance=0.0):
        """Whether the body comes that near an obstacle, at each column of x, y and yaw."""
        x, y, yaw = poses
        if self.corners is None:
            return shapely.dwithin(self.obstacles, shapely.points(x, y), self.radius + distance)
        points = (x + 1j * y)[:, None] + np.exp(1j * yaw)[:, None] * self.corners
        shapes = shapely.polygons(np.stack([points.real, points.imag], axis=-1))
        if distance:
            return shapely.dwithin(self.obstacles, shapes, distance)
        return shapely.intersects(self.obstacles, shapes)

    def touches(self, poses):
        """`within`, sooner: poses are binned ever finer, and a bin that is clear as a whole is dropped."""
        suspects, flags = np.arange(poses.shape[1]), np.zeros(poses.shape[1], dtype=bool)
        for cell in (0.1, 0.02, 0.005):
            if len(suspects) < 200:
                break
            sizes = np.array([[cell], [cell], [cell / self.reach if self.reach else 1e9]])
            low, high = poses.min(axis=1, keepdims=True), poses.max(axis=1, keepdims=True)
            half = (high - low)[:, 0] / 2
            if not self.within((low + high) / 2, math.hypot(*half[:2]) + self.reach * half[2])[0]:
                return flags
            shape = ((high - low) / sizes).astype(int)[:, 0] + 1
            if shape.prod() > 1e6:
                break
            x, y, yaw = ((poses - low) / sizes).astype(np.int32)
            keys = (x * shape[1] + y) * shape[2] + yaw
            near = np.bincount(keys) > 0
            centres = low + (np.array(np.unravel_index(np.flatnonzero(near), shape)) + 0.5) * sizes
            near[near.copy()] = self.within(centres, cell * (math.sqrt(0.5) + 0.5 * bool(self.reach)))
            kept = np.flatnonzero(near[keys])
            suspects, poses = suspects[kept], poses.take(kept, axis=1)
        flags[suspects] = self.within(poses)
        return flags


class Base:
    """`runs` robots at rest at `pose`, each with its own draw of every error.

    `factor` multiplies the true motion beyond `noise.scale`, unseen by the wheels. `gain` multiplies the
    wheels' speed, which their twist shows.
    """

    def __init__(self, values, pose, rng, runs=1, factor=1.0, gain=1.0):
        self.values = given = defaultdict(float, {"noise.bias_time": 5.0} | values)
        self.rng, self.runs, self.gain, self.dt = rng, runs, gain, given["robot.dt"]
        self.steps_sideways = given["robot.model"] != "unicycle"
        self.pose = np.tile(np.array(pose, dtype=float)[:, None], runs)
        self.scale = factor * (1 + given["noise.scale"] * rng.standard_normal((2, runs)))[[0, 0, 1]]
        self.offset = self._normal(given["noise.offset"], 0.0)
        self.bias = self._normal(given["noise.bias"], given["noise.yaw_bias"])
        self.twist, self._accepted = np.zeros((2, 3, runs))

        self._tick = tick = self.dt / SUBSTEPS
        late = round(given["robot.delay"] / tick)
        assert math.isclose(late * tick, given["robot.delay"]), "The delay must be whole sub-steps."
        self._ages = -((np.arange(SUBSTEPS) - late) // SUBSTEPS)  # Of the command that acts in each sub-step.
        self._commands = [self._accepted] * (self._ages[0] + 1)
        self._kept = math.exp(-tick / given["robot.lag"]) if given["robot.lag"] else 0.0
        self._mean_kept = (1 - self._kept) * given["robot.lag"] / tick

    def _normal(self, position, yaw):
        return np.array([[position], [position], [yaw]]) * self.rng.standard_normal((3, self.runs))

    def displace(self):
        """Make `pose` what the localiser read, up to `noise.initial`, and put the robots where they are."""
        self.pose -= self.bias + self.offset + self._normal(math.sqrt(self.values["noise.initial"]), 0.0)

    def localise(self):
        white = self._normal(math.sqrt(self.values["noise.measurement"] / self.dt), 0.0)
        reading = self.pose + self.bias + self.offset + white
        reading[2] = (reading[2] + math.pi) % math.tau - math.pi
        return reading

    def step(self, command, pushed=True):
        """Hold the twists `command` for a step. Returns the poses on the way, (3, SUBSTEPS, runs)."""
        given = self.values
        self._accepted = saturated(given, np.reshape(command, (3, self.runs)), self._accepted)
        self._accepted[1] *= self.steps_sideways
        self._commands = [self.gain * self._accepted, *self._commands[:-1]]
        motion = np.empty((3, SUBSTEPS, self.runs))
        for tick, age in enumerate(self._ages):
            target = self._commands[age]
            gap = self.twist - target
            motion[:, tick], self.twist = target + self._mean_kept * gap, target + self._kept * gap
        motion *= self._tick * self.scale[:, None]
        pace = np.maximum(np.hypot(*self.twist[:2]), 0.3 * np.abs(self.twist[2])) / (
            given["robot.speed"] or 1
        )
        lull = np.sqrt(1 - given["noise.rolling"] * (1 - np.minimum(pace, 1)))

        def pushes(name, *shape):
            spread = math.sqrt(given[name] * self._tick) * pushed
            return spread * lull * self.rng.standard_normal((*shape, SUBSTEPS, self.runs)) if spread else 0.0

        turns = motion[2] + pushes("noise.heading")
        yaws = self.pose[2] + _SUMS @ turns
        facing = (yaws - turns / 2).astype(np.float32)  # Much faster, and good to a micrometre in a metre.
        cos, sin = np.cos(facing), np.sin(facing)
        moves = np.array([cos * motion[0] - sin * motion[1], sin * motion[0] + cos * motion[1]])
        places = self.pose[:2, None] + _SUMS @ (moves + pushes("noise.process", 2))
        track = np.concatenate([places, yaws[None]])
        self.pose = track[:, -1]

        kept = math.exp(-self.dt / given["noise.bias_time"])
        renewal = self._normal(given["noise.bias"], given["noise.yaw_bias"])
        self.bias = kept * self.bias + math.sqrt(1 - kept**2) * renewal
        return track


def saturated(values, wanted, last):
    """The twists that the base's limits let through, a step after `last`."""

    def capped(twists, linear, angular, duration):
        result = np.array(twists, dtype=float)
        if top := values.get(linear, 0) * duration:
            result[:2] *= top / np.maximum(np.hypot(result[0], result[1]), top)
        if top := values.get(angular, 0) * duration:
            result[2] = np.minimum(np.maximum(result[2], -top), top)
        return result

    change = capped(
        wanted - last, "robot.max_acceleration", "robot.max_turn_acceleration", values["robot.dt"]
    )
    return capped(last + change, "robot.max_speed", "robot.max_turn_rate", 1.0)


class Trip(NamedTuple):
    """`track` is the true pose at each sub-step. `warnings` has each text with the time it first showed."""

    phase: str
    message: str
    touched: bool
    risk_spent: float
    track: np.ndarray
    warnings: dict[str, float]


def drive(navigator, base, body, goal, patience=100.0):
    """One trip of a Navigator on a single `base`. Noise pushes the robot while it drives, and not at rest."""
    track, warnings, settled = [base.pose[:, :1]], {}, 0.0
    navigator.set_goal(goal[:2], *goal[2:])
    for step in range(round(patience / base.dt)):
        now = step * base.dt
        navigator.observe_pose(now, base.localise()[:, 0], base.twist[:, 0])
        command = navigator.step(now)
        warnings = dict.fromkeys(navigator.warnings, now) | warnings
        track.append(base.step(command, navigator.phase == "driving" or any(command))[:, :, 0])
        settled += base.dt * (navigator.phase in ("arrived", "failed") and not any(command))
        if settled > base.values["robot.delay"] + 5 * base.values["robot.lag"]:
            break
    poses = np.hstack(track)
    touched = bool(body.touches(poses).any())
    return Trip(str(navigator.phase), navigator.message, touched, navigator.risk_spent, poses, warnings)
