"""A robot with drifting wheels and a lidar, on a grid. It uses nothing of the package."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage, sparse

from benchmarks.common import independent

wheeled = independent("wheeled")
Array = NDArray[np.float64]

DT = 0.1
BEAMS, RANGE_MIN, RANGE_NOISE, STEPS_PER_SCAN = 360, 0.12, 0.01, 2
MOUNT = (-0.032, 0.0, 0.0)

# The true motion less the odometry's, fitted over each second of the recordings in ../shared/amcl.
# Rows: ahead, aside, yaw. Columns: per metre driven, per radian turned.
DRIFT_MEAN = np.array([[-0.010, 0.0], [0.0, 0.0], [0.019, -0.024]])
DRIFT_VARIANCE = np.array([[6e-6, 4e-7], [1e-5, 6e-7], [7e-4, 5e-5]])

_GOAL_CLEARANCE, _PASSAGE_CLEARANCE = 0.166, 0.116  # m beyond the body
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Hardware(NamedTuple):
    """`base` has the body and the limits, as settings. The lidar sees as far as `reach`."""

    base: dict[str, Any]
    reach: float

    @property
    def radius(self) -> float:
        return self.base.get("robot.radius") or float(
            np.linalg.norm(self.base["robot.footprint"], axis=1).max()
        )


_WHEELS = {"robot.model": "unicycle", "robot.dt": DT, "robot.lag": 0.05, "robot.max_acceleration": 2.5}
_OUTLINE = [[0.04, 0.089], [-0.1, 0.089], [-0.1, -0.089], [0.04, -0.089]]
BURGER = Hardware(
    _WHEELS | {"robot.footprint": _OUTLINE, "robot.max_speed": 0.22, "robot.max_turn_rate": 2.84}, 3.5
)
STOCK = Hardware(_WHEELS | {"robot.radius": 0.22, "robot.max_speed": 0.5, "robot.max_turn_rate": 2.0}, 12.0)
"""The robot that Nav2's stock file describes, with a TurtleBot 4's range."""


def compose(first: Array, second: Array) -> Array:
    """The pose `second`, which is given in the frame of the pose `first`."""
    place = complex(*first[:2]) + cmath.rect(1, first[2]) * complex(*second[:2])
    return np.array([place.real, place.imag, first[2] + second[2]])


class Floor:
    """An unrotated map, with row 0 at the bottom. All but its free cells are solid, as is the outside."""

    def __init__(
        self,
        cells: NDArray[np.int8],
        resolution: float,
        origin: tuple[float, float],
        hardware: Hardware = BURGER,
    ) -> None:
        self.hardware = hardware
        self.solid, self.resolution = np.pad(cells != 0, 1, constant_values=True), resolution
        self.origin = np.array(origin) - resolution
        self.clearance = (ndimage.distance_transform_edt(~self.solid) - 0.5) * resolution
        regions, _ = ndimage.label(self.clearance >= hardware.radius + _PASSAGE_CLEARANCE)
        passable = regions == 1 + np.bincount(regions.ravel())[1:].argmax()
        self.places = self.origin + (np.argwhere(passable)[:, ::-1] + 0.5) * resolution
        self._roomy = np.flatnonzero(self.clearance[passable] >= hardware.radius + _GOAL_CLEARANCE)
        self._steps = _steps_between(passable) * resolution

    def start(self, rng: np.random.Generator, number: int) -> Array:
        """Successive numbers spread evenly over the floor, which a few random draws would not."""
        share = (number + 1) * _GOLDEN_RATIO % 1
        place = self.places[self._roomy[int(share * len(self._roomy))]]
        return np.append(place, rng.uniform(-math.pi, math.pi))

    def random_goal(
        self, rng: np.random.Generator, start: Array, shortest: float, longest: float
    ) -> tuple[Array, float]:
        """A pose, and the length of the way there. A start nearby nearly always draws the same."""
        nearest = np.linalg.norm(self.places - start[:2], axis=1).argmin()
        lengths = sparse.csgraph.dijkstra(self._steps, directed=False, indices=nearest, limit=longest)
        order = rng.permutation(self._roomy)
        goal = order[(lengths[order] >= shortest) & (lengths[order] <= longest)][0]
        return np.append(self.places[goal], rng.uniform(-math.pi, math.pi)), float(lengths[goal])

    def touches(self, poses: Array) -> bool:
        """Whether the body meets a solid cell at any of the columns of `poses`, which are a step's."""
        column, row = ((poses[:2, 0] - self.origin) / self.resolution).astype(int)
        reach = self.hardware.radius + np.ptp(poses[:2], axis=1).sum()
        cells = math.ceil(reach / self.resolution)
        first = np.maximum([row - cells, column - cells], 0)
        near = np.argwhere(self.solid[first[0] : row + cells + 1, first[1] : column + cells + 1]) + first
        if not len(near):
            return False
        low = self.origin + near[:, ::-1] * self.resolution
        boxes = shapely.GeometryCollection(list(shapely.box(*low.T, *(low + self.resolution).T)))
        return bool(wheeled.Body(self.hardware.base, boxes).within(poses).any())

    def cast(self, position: Array, angles: Array, reach: float) -> Array:
        """The exact distance to the first solid cell along each ray, or inf beyond `reach`."""
        start = (position - self.origin) / self.resolution
        directions = np.array([np.cos(angles), np.sin(angles)])
        lines, ranges = np.arange(math.ceil(reach / self.resolution) + 1), np.full(len(angles), np.inf)
        for axis, solid in enumerate((self.solid.T, self.solid)):
            along, across = directions[axis, :, None], directions[1 - axis, :, None]
            entered = math.floor(start[axis]) + np.where(along > 0, 1 + lines, -1 - lines)
            distances = np.abs(entered + (along <= 0) - start[axis]) / np.maximum(np.abs(along), 1e-12)
            beside = np.clip(start[1 - axis] + distances * across, 0, solid.shape[1] - 1).astype(int)
            hits = solid[np.clip(entered, 0, solid.shape[0] - 1), beside]
            ranges = np.minimum(ranges, np.where(hits, distances, np.inf).min(axis=1) * self.resolution)
        return np.where(ranges <= reach, ranges, np.inf)


def _steps_between(passable: NDArray[np.bool_]) -> sparse.csr_matrix:
    """The lengths, in cells, between passable neighbours. The rim must be impassable."""
    numbers = np.full(passable.shape, -1)
    numbers[passable] = np.arange(count := passable.sum())
    steps = sparse.csr_matrix((count, count))
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        neighbours = np.roll(numbers, shift, (0, 1))
        both = passable & (neighbours >= 0)
        lengths = np.full(both.sum(), math.hypot(*shift))
        steps += sparse.csr_matrix((lengths, (numbers[both], neighbours[both])), (count, count))
    return steps


class DriftingRobot:
    """The wheels follow the commands and give the odometry. The true `pose` drifts away from that."""

    def __init__(self, floor: Floor, pose: Array, rng: np.random.Generator) -> None:
        self.floor, self.pose, self._rng = floor, pose, rng
        self._wheels = wheeled.Base(floor.hardware.base, (0.0, 0.0, 0.0), rng)
        self.twist = np.zeros(3)
        """The mean over the last step, as a difference of encoder counts gives it."""

    @property
    def odometry(self) -> Array:
        return self._wheels.pose[:, 0]

    def step(self, command: tuple[float, float, float]) -> bool:
        """Hold `command` for a step, and say whether the body touched. It then stays where it was."""
        before = self._wheels.pose
        x, y, yaw = np.hstack([before, self._wheels.step(command)[:, :, 0]])
        turns = np.diff(yaw)
        advances = (np.diff(x + 1j * y) * np.exp(-1j * (yaw[:-1] + turns / 2))).real
        self.twist = np.array([advances.sum(), 0.0, turns.sum()]) / DT

        counted = np.array([advances, turns])
        spread = np.sqrt(DRIFT_VARIANCE @ np.abs(counted))
        drift = DRIFT_MEAN @ counted + spread * self._rng.standard_normal(spread.shape)
        turns = turns + drift[2]
        yaws = self.pose[2] + np.cumsum(turns)
        moves = (advances + drift[0] + 1j * drift[1]) * np.exp(1j * (yaws - turns / 2))
        places = complex(*self.pose[:2]) + np.cumsum(moves)
        track = np.array([places.real, places.imag, yaws])
        if self.floor.touches(track):
            return True
        self.pose = track[:, -1]
        return False

    def scan(self) -> NDArray[np.float32]:
        """Beams from ahead, anticlockwise, all at one instant. Those out of range follow REP 117."""
        lidar, reach = compose(self.pose, np.array(MOUNT)), self.floor.hardware.reach
        ranges = self.floor.cast(lidar[:2], lidar[2] + np.arange(BEAMS) * math.tau / BEAMS, reach)
        ranges += RANGE_NOISE * self._rng.standard_normal(BEAMS)
        ranges[ranges > reach], ranges[ranges < RANGE_MIN] = np.inf, -np.inf
        return ranges.astype(np.float32)
