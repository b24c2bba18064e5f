"""What happens during a trip. Nothing appears within the robot's stopping distance, and only boxes stay."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from .draws import Trouble, pick
from .geometry import CELL, Body, Cells, Floats, Pose, block, cast, cells_in, centres, moved, wrapped
from .goals import Spot, is_clear_of
from .lidars import corners_of
from .reach import Reach
from .simulator import Simulator

_RETRY_DISTANCE = 0.7  # m that the robot drives before an event that would have been unfair is tried again
_WIDEST_DOOR = 2.0  # m


class Event:
    """It begins once the robot has driven a random part of the trip, and ends with the trip at the latest."""

    name = ""
    seconds = (0.0, 0.0)  # the least and the most that it lasts

    def __init__(self, rng: Generator, simulator: Simulator, goals: list[Spot], distance: float) -> None:
        """`goals` are this trip's and all later ones, and `distance` is this trip's shortest."""
        self.rng, self.simulator, self.goals = rng, simulator, goals
        self.due = simulator.driven + rng.uniform(0.05, 0.7) * distance
        self.duration = rng.uniform(*self.seconds)
        self.began: float | None = None
        self.ended: float | None = None
        self.pose = simulator.base.pose  # the robot's, when it began
        self.cells: Cells | None = None  # that it filled

    @property
    def is_active(self) -> bool:
        return self.began is not None and self.ended is None

    def update(self) -> None:
        simulator = self.simulator
        if self.began is None and simulator.driven >= self.due:
            self.pose = simulator.base.pose
            if self.begin():
                self.began = simulator.time
            else:
                self.due = simulator.driven + _RETRY_DISTANCE
        elif self.is_active and self.is_over():
            self.finish()

    def finish(self) -> None:
        if self.is_active:
            self.ended = self.simulator.time
            self.end()

    def begin(self) -> bool:
        """False if it would be unfair now."""
        raise NotImplementedError

    def is_over(self) -> bool:
        return self.simulator.time >= self.began + self.duration

    def end(self) -> None:
        """Undo it."""

    def hindrance(self) -> float:
        """The share of the present time that it takes from the robot."""
        return 0.0


class ScannerHold(Event):
    name, seconds = "scanner holds", (2.0, 25.0)
    factor = 0.0

    def begin(self) -> bool:
        if self.simulator.base.speed_factor < 1:
            return False
        self.simulator.base.speed_factor = self.factor
        return True

    def end(self) -> None:
        self.simulator.base.speed_factor = 1.0

    def hindrance(self) -> float:
        return 1 - self.factor


class ScannerSlowdown(ScannerHold):
    name, seconds = "scanner slows", (15.0, 25.0)

    def begin(self) -> bool:
        self.factor = self.rng.uniform(0.25, 0.6)
        self._until = self.simulator.driven + self.rng.uniform(1, 3)
        return super().begin()

    def is_over(self) -> bool:
        return self.simulator.driven > self._until or super().is_over()


class CoveredLidar(Event):
    name, seconds = "lidar covered", (0.3, 5.0)

    def begin(self) -> bool:
        self.simulator.is_lidar_covered = True
        return True

    def end(self) -> None:
        self.simulator.is_lidar_covered = False

    def hindrance(self) -> float:
        return 1.0


class LocaliserJump(Event):
    name, seconds = "localiser jumps", (1.0, 8.0)
    metres = (0.3, 1.5)

    def begin(self) -> bool:
        if any(self.simulator.localiser.jump):
            return False
        x, y, _ = moved((0.0, 0.0, self.rng.uniform(0, math.tau)), self.rng.uniform(*self.metres))
        self.simulator.localiser.jump = (x, y, self.rng.normal(0, 0.1))
        return True

    def end(self) -> None:
        self.simulator.localiser.jump = (0.0, 0.0, 0.0)


class WrongStart(LocaliserJump):
    """The localiser is as far off as the next aisle, until the robot has driven a metre."""

    name, seconds = "localiser starts wrong", (5.0, 10.0)
    metres = (2.0, 3.5)

    def __init__(self, rng: Generator, simulator: Simulator, goals: list[Spot], distance: float) -> None:
        super().__init__(rng, simulator, goals, distance)
        self.due = simulator.driven

    def is_over(self) -> bool:
        return self.simulator.driven > self.due + 1 or super().is_over()


class Obstruction(Event):
    def poses_ahead(self) -> list[Pose]:
        """Along the shortest way to the goal, and beyond the stopping distance."""
        route = self.simulator.reach.route(self.pose, self.goals[0].gate)[1:-1]
        directions = route[4:] - route[:-4]
        poses = np.column_stack([route[2:-2], np.arctan2(directions[:, 1], directions[:, 0])]).tolist()
        return [tuple(pose) for pose in poses if self.is_fair(np.array([pose[:2]]), must_be_seen=False)]

    def is_fair(self, points: Floats, must_be_seen: bool = True) -> bool:
        """Whether the points are beyond the stopping distance, and not in a blind sector."""
        offsets, lidar = points - self.pose[:2], self.simulator.scene.lidar
        bearing = wrapped(math.atan2(*offsets.mean(axis=0)[::-1]) - self.pose[2])
        is_seen = abs(bearing) < lidar.field_of_view / 2 - lidar.blanked - 0.3
        is_far = np.hypot(*offsets.T).min() > self.simulator.stopping_distance + CELL
        return bool(is_far and (is_seen or not must_be_seen))


class ShutDoor(Obstruction):
    """It shuts the first narrow place ahead, when the robot is within a few metres of that."""

    name, seconds = "door shuts", (5.0, 40.0)

    def begin(self) -> bool:
        simulator, solid = self.simulator, self.simulator.solid
        doors = [door for pose in self.poses_ahead() if (door := self._narrowest(pose))]
        doors = [door for door in doors if math.dist(door[1][:2], doors[0][1][:2]) < 1.5]
        if not doors:
            return False
        width, middle = min(doors)
        rows, columns = cells_in(solid.shape, block(width + 2 * CELL, 0.11), middle)
        cells = rows[~solid[rows, columns]], columns[~solid[rows, columns]]
        is_near = math.dist(middle[:2], self.pose[:2]) < simulator.stopping_distance + 4
        if not (is_near and self.is_fair(centres(cells))):
            return False
        self.cells, solid[cells] = cells, True
        return True

    def end(self) -> None:
        self.simulator.solid[self.cells] = False

    def hindrance(self) -> float:
        return float(self.simulator.base.is_still)

    def _narrowest(self, pose: Pose) -> tuple[float, Pose] | None:
        """The width and the middle of the shortest line from wall to wall across the way."""
        angles = pose[2] + math.pi / 2 + np.linspace(-0.8, 0.8, 17)
        rays = np.concatenate([angles, angles + math.pi])
        xs, ys = np.full(len(rays), pose[0]), np.full(len(rays), pose[1])
        left, right = cast(self.simulator.solid, xs, ys, rays, _WIDEST_DOOR).reshape(2, -1)
        best = (left + right).argmin()
        if not 0 < left[best] + right[best] < _WIDEST_DOOR:
            return None
        return left[best] + right[best], moved((*pose[:2], angles[best]), (left[best] - right[best]) / 2)


class DroppedBox(Obstruction):
    """It lies on the shortest way for the rest of the shift, and leaves a way to every goal."""

    name = "box dropped"

    def begin(self) -> bool:
        simulator, body = self.simulator, self.simulator.body
        poses, box = self.poses_ahead()[2:16], block(*self.rng.uniform(0.25, 0.7, 2))
        if not poses:
            return False
        pose = moved(pick(self.rng, poses), 0.0, self.rng.normal(0, 0.1), self.rng.uniform(0, math.pi))
        cells = cells_in(simulator.solid.shape, box, pose)
        points = centres(cells)
        if simulator.solid[cells].any() or not (
            self.is_fair(points) and is_clear_of(points, self.goals, body)
        ):
            return False
        floor = simulator.floor.copy()
        floor[cells] = True
        reach, here = Reach(floor, body, self.goals[0].gate), simulator.reach.nearest_place(self.pose)
        if not all(reach.includes(goal.gate) for goal in self.goals) or reach.nearest_place(here) != here:
            return False
        self.cells, simulator.solid[cells], simulator.floor, simulator.reach = cells, True, floor, reach
        return True


class Cart(Event):
    """The robot sets off with a cart on its back, whose legs the lidars see, if that can reach the goal."""

    name, seconds = "cart picked up", (1e9, 1e9)

    def __init__(self, rng: Generator, simulator: Simulator, goals: list[Spot], distance: float) -> None:
        super().__init__(rng, simulator, goals, distance)
        self.due, self._lidars = simulator.driven, simulator.lidars

    def begin(self) -> bool:
        simulator, goal = self.simulator, self.goals[0]
        if not simulator.base.is_still:
            return False
        cart = Body(*(np.add(simulator.body[:3], self.rng.uniform(0.03, 0.15, 3))).round(3).tolist())
        reach = Reach(simulator.floor, cart, goal.gate)
        is_roomy = (
            math.dist(reach.nearest_place(each, True), each[:2]) < CELL * 2 for each in (self.pose, goal.pose)
        )
        if not (reach.roomy.any() and all(is_roomy)):
            return False
        legs = corners_of(cart.grown(-0.02))
        simulator.body, simulator.reach = cart, reach
        simulator.lidars = [replace(lidar, posts=lidar.posts + legs) for lidar in self._lidars]
        return True

    def end(self) -> None:
        simulator = self.simulator
        simulator.body, simulator.lidars = simulator.scene.robot.body, self._lidars
        simulator.reach = Reach(simulator.floor, simulator.body, self.goals[0].gate)


TROUBLES = (
    Trouble("carts", 0.2, Cart),
    Trouble("scanner", 0.15, ScannerHold),
    Trouble("scanner", 0.2, ScannerSlowdown),
    Trouble("lidar-faults", 0.05, CoveredLidar),
    Trouble("localiser-jumps", 0.08, LocaliserJump),
    Trouble("localiser-jumps", 0.02, WrongStart),
    Trouble("doors", 0.2, ShutDoor),
    Trouble("boxes", 0.2, DroppedBox),
)
