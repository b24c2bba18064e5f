"""Trips for the Gazebo robot, a floor plan that makes them hard, and what is recorded of each."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.errors import McmpError
from mcmp_ros.files.parameter_file import load_parameters, parameter_text
from mcmp_ros.files.text import write_file
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid
from mcmp_ros.world.world import World

ROOM = 0.15  # m between the body and any obstacle, at a start or a goal
DISTANCES = 1.5, 2.5  # m from start to goal, as the crow flies
REST = 1.0  # s before each goal, in which the planner averages the odometry, and after each trip
LONGEST = 120.0  # s of simulated time


def six_rooms() -> Grid:
    """Rooms of 1.9 m by 1.9 m, with a door of 0.5 m or 0.55 m in each inner wall."""
    pitch, wall, random = 40, 2, np.random.default_rng(0)
    rows, columns = np.indices((2 * pitch + wall, 3 * pitch + wall))
    cells = np.where((rows % pitch < wall) | (columns % pitch < wall), 100, 0).astype(np.int8)
    for view in (cells, cells.T):
        for along, across in product(
            range(0, len(view) - wall, pitch), range(pitch, len(view.T) - wall, pitch)
        ):
            first = along + random.integers(8, 24)
            view[first : first + random.integers(10, 12), across : across + wall] = 0
    return Grid(cells, 0.05)


@dataclass(frozen=True, eq=False)
class Trip:
    """`seed` is for its noise and its planner."""

    start: Pose
    goal: Pose
    seed: int


def random_trip(world: World, body: Footprint, seed: int, number: int) -> Trip:
    """Between two poses with any yaw, which have an obstacle between them."""
    random = np.random.default_rng([seed, number])
    for _ in range(100):
        poses = random.uniform(*np.vstack([world.bounds, [-math.pi, math.pi]]).T, (300, 3))
        poses = poses[~world.overlaps(poses, body.grown(ROOM))]
        for goal in poses[1:]:
            line = np.array([poses[0, :2], goal[:2]])
            if DISTANCES[0] < math.dist(*line) < DISTANCES[1] and world.collides(line, body.half_width):
                return Trip(Pose(*poses[0].tolist()), Pose(*goal.tolist()), int(random.integers(2**62)))
    raise McmpError(f"The map has no two places {DISTANCES[0]} to {DISTANCES[1]} m apart behind an obstacle.")


@dataclass
class Outcome:
    """`contact` is Gazebo's, and `track` the true pose at each step from the goal's sending to the end.

    `bound` is the first plan's certificate. `errors` are the offsets from that plan while the tracker ran it,
    along and across the body, and `variances` are the model's predictions for them.
    """

    ending: str = "unfinished"
    message: str = ""
    contact: bool = False
    bound: float | None = None
    risk_spent: float = 0.0
    stops: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    track: Floats = field(default_factory=lambda: np.zeros((0, 3)))
    errors: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    variances: Floats = field(default_factory=lambda: np.zeros((0, 2)))

    def compare(self, position: Floats, nominal: Floats, covariance: Floats) -> None:
        """Note the true `position` at a `nominal` pose, where its `covariance` was predicted."""
        cos, sin = math.cos(nominal[2]), math.sin(nominal[2])
        axes = np.array([[cos, sin], [-sin, cos]])
        self.errors = np.vstack([self.errors, axes @ (position - nominal[:2])])
        self.variances = np.vstack([self.variances, np.diag(axes @ covariance @ axes.T)])

    def to_json(self) -> str:
        return json.dumps(vars(self), default=np.ndarray.tolist)

    @classmethod
    def from_json(cls, line: str) -> "Outcome":
        values = json.loads(line)
        for name, width in (("track", 3), ("errors", 2), ("variances", 2)):
            values[name] = np.reshape(values[name], (-1, width))
        return cls(**values)


def with_values(parameters: Path, values: Mapping[str, Any], copy: Path) -> Path:
    """Write a `copy` of a parameter file with other `values`."""
    write_file(copy, parameter_text(load_parameters(parameters)[1], values))
    return copy
