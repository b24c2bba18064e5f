"""Robots, errors and rooms for the simulation in wheeled.py, and the package's plans and controller on it."""

from typing import NamedTuple

import numpy as np
import shapely
from support.unknown_base import calibrated
from support.wheeled import Base, Body, drive, saturated

from mcmp_ros import Box, Circle, Navigator, Planner, Query, Settings, World
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.regulator import Jump, Motion
from mcmp_ros.world.se2 import rotated


def rectangle(ahead, behind, aside):
    return [[ahead, aside], [-behind, aside], [-behind, -aside], [ahead, -aside]]


JACKAL = {
    "robot.model": "unicycle", "robot.footprint": rectangle(0.254, 0.254, 0.215), "planner.slack": 0.02,
    "robot.speed": 1.6, "robot.max_speed": 2.0, "robot.max_acceleration": 4.0,
    "robot.max_turn_rate": 4.0, "robot.max_turn_acceleration": 10.0,
    "robot.dt": 0.05, "robot.lag": 0.1, "robot.delay": 0.05,
    "noise.process": 2e-4, "noise.heading": 4e-4, "noise.measurement": 5e-6, "noise.initial": 1e-4,
    "noise.bias": 0.01, "noise.yaw_bias": 0.01, "noise.scale": 0.02,
}  # fmt: skip
BURGER = {
    "robot.model": "unicycle", "robot.footprint": rectangle(0.04, 0.1, 0.089), "planner.slack": 0.02,
    "robot.speed": 0.17, "robot.max_speed": 0.22, "robot.max_acceleration": 2.5, "robot.max_turn_rate": 2.84,
    "robot.dt": 0.1, "robot.lag": 0.05,
    "noise.process": 1e-5, "noise.heading": 2e-4, "noise.measurement": 1e-5, "noise.initial": 4e-4,
    "noise.bias": 0.025, "noise.yaw_bias": 0.04, "noise.scale": 0.015,
}  # fmt: skip
DEFAULT = {
    "robot.model": "unicycle", "robot.radius": 0.2, "robot.dt": 0.1,
    "noise.process": 9e-4, "noise.measurement": 2.5e-4, "noise.initial": 1.6e-3,
}  # fmt: skip

# So little noise that each error in turn is what matters.
_QUIET = {
    "robot.model": "unicycle", "robot.dt": 0.1, "robot.speed": 0.5, "robot.max_speed": 0.8,
    "robot.max_acceleration": 2.0, "robot.max_turn_rate": 2.0,
    "noise.process": 2e-5, "noise.measurement": 2e-6, "noise.initial": 2e-5,
}  # fmt: skip
_LONG = {"robot.footprint": rectangle(0.55, 0.25, 0.15)}
_FORK = [[0.5, 0.2], [-0.2, 0.2], [-0.2, -0.2], [0.5, -0.2], [0.5, -0.1], [0.1, -0.1], [0.1, 0.1], [0.5, 0.1]]
ROBOTS = {
    "round": _QUIET | {"robot.radius": 0.2},
    "long": _QUIET | _LONG,
    "forked": _QUIET | {"robot.footprint": _FORK},
    "holonomic": _QUIET | _LONG | {"robot.model": "single_integrator"},
}
ERRORS = {
    "process": {"noise.process": 5e-4},
    "delay": {"robot.delay": 0.25},
    "lag": {"robot.lag": 0.25},
    "scale": {"noise.scale": 0.05},
    "heading": {"noise.heading": 3e-3},
    "bias": {"noise.bias": 0.03},
    "yaw_bias": {"noise.yaw_bias": 0.05},
    "offset": {"noise.offset": 0.03},
}
ERRORS["all"] = {name: value for error in ERRORS.values() for name, value in error.items()}


class Room(NamedTuple):
    """The same obstacles for the package and for Shapely."""

    world: World
    obstacles: shapely.Geometry
    start: tuple
    goal: tuple

    @classmethod
    def of(cls, bounds, start, goal, boxes=(), discs=()):
        shapes = [Box(box[:2], box[2:]) for box in boxes] + [Circle(disc[:2], disc[2]) for disc in discs]
        solids = [shapely.box(*box) for box in boxes]
        # The polygon is drawn around the disc.
        solids += [shapely.Point(x, y).buffer(radius / np.cos(np.pi / 32), 8) for x, y, radius in discs]
        return cls(World.from_shapes(bounds, shapes), shapely.union_all(solids), start, goal)


def slalom():
    """A turn at the start, and two wall ends to round. A plan can take as much risk there as it may."""
    walls = [(1.4, -1.0, 1.6, 1.7), (3.0, 1.3, 3.2, 4.0)]
    return Room.of([[0, 4.6], [0, 3]], (0.5, 0.8, 2.2), (4.0, 1.8), walls)


def corner():
    """An ordinary trip of about 5 m: through a room, and around the end of a wall."""
    return Room.of([[0, 5], [0, 4]], (0.7, 1.0, 0.0), (4.2, 1.2), [(2.4, -1.0, 2.6, 2.0)])


def door(width):
    walls = [(2.0, -1.0, 2.1, 1.5 - width / 2), (2.0, 1.5 + width / 2, 2.1, 4.0)]
    return Room.of([[0, 4], [0, 3]], (0.8, 0.9, 0.0), (3.2, 2.0), walls)


class Planned:
    """A single plan through `room`, with the controller that it was certified for."""

    def __init__(self, values, room):
        planner = Planner(Settings().updated(values))
        self.values, self.room, self.model = values, room, planner.model(2)
        self.trajectory, self.certificate = planner.plan(room.world, Query(room.start, room.goal)).require()
        self.poses = self.trajectory.states
        self.law = self.model.gains(self.trajectory, self.model.initial_belief.filter_covariance)

    def base(self, rng, runs=1, truth=None, **faults):
        """Robots whose localiser read the plan's start. `truth` has the settings that are not as declared."""
        base = Base(self.values | (truth or {}), self.poses[0], rng, runs, **faults)
        base.displace()
        return base

    def tracks(self, base):
        """Each step's sub-steps, until the wheels have come to rest after the last command."""
        controller = BatchController(self, base.runs)
        for step in range(self.trajectory.steps):
            yield base.step(controller.step(step, base.localise()))
        for _ in range(round((base.values["robot.delay"] + 5 * base.values["robot.lag"]) / base.dt)):
            yield base.step(np.zeros((3, base.runs)), pushed=False)

    def touches(self, runs, rng):
        """How many of `runs` robots touch an obstacle."""
        body, count = Body(self.values, self.room.obstacles), 0
        for first in range(0, runs, 2000):
            base = self.base(rng, min(2000, runs - first))
            touched = body.touches(base.pose)
            for track in self.tracks(base):
                touched |= body.touches(track.reshape(3, -1)).reshape(-1, base.runs).any(axis=0)
            count += int(touched.sum())
        return count

    def regulate(self, base, regulator):
        """Drive one robot with the real `regulator`. Yields each reading and command. Raises Jump."""
        motion = Motion(self.trajectory, self.law)
        first = regulator.monitor.steps
        regulator.start(np.zeros(2))
        for step in range(first, first + self.trajectory.steps):
            reading, twist = base.localise()[:, 0], base.twist[:, 0]
            now, yaw = step * base.dt, reading[2]
            regulator.sensing.observe(Odometry(now, reading[:2], yaw, rotated(twist[:2], yaw), twist[2]))
            command = regulator.step(motion, now)
            base.step([*command.linear, command.turn_rate])
            yield reading, np.array([*command.linear, command.turn_rate])

    def warnings(self, base):
        """All that the monitor says on the way, and the reason if the robot is stopped."""
        regulator, said = self.model.regulator(), []
        try:
            for _ in self.regulate(base, regulator):
                said += regulator.monitor.warnings()
        except Jump as jump:
            said.append(str(jump))
        return said


class BatchController:
    """MobileRegulator for many runs at once, each with one punctual reading a step."""

    def __init__(self, planned, runs):
        self.values, self.poses, self.law = planned.values, planned.poses, planned.law
        self.plant = plant = planned.model.plant
        self.estimate, self.twist = np.zeros((plant.size, runs)), np.zeros((3, runs))
        self.wheels = np.tile(self.law.wheels[0][:, None], runs).reshape(-1, len(plant.axes), runs)
        self.twist[plant.axes] = self.law.commands[0][:, None] * np.any(self.poses[0] != self.poses[1])

    def step(self, step, reading):
        plant, law, wheels, estimate = self.plant, self.law, self.plant.wheels, self.estimate
        here, following = self.poses[step : step + 2, :, None]
        offset = reading - here
        offset[2] = (offset[2] + np.pi) % (2 * np.pi) - np.pi
        scales = estimate[plant.scale]
        factors = 1 + (scales[[0, 0, 1]] if len(scales) else 0 * reading)
        divisors = np.maximum(factors[plant.axes], 0.4)
        excess = (self.wheels - law.wheels[step].reshape(-1, len(plant.axes), 1)) * divisors
        known = np.vstack([estimate, excess.reshape(-1, reading.shape[1])])
        wanted, motion = np.zeros((2, *reading.shape))
        wanted[plant.axes] = law.commands[step][:, None] + law.feedback[step] @ known / divisors
        self.twist = saturated(self.values, wanted, self.twist)

        command = self.twist[plant.axes]
        motion[plant.axes] = np.tensordot(wheels.travel, self.wheels, 1) + wheels.direct * command
        self.wheels = np.tensordot(wheels.transition, self.wheels, 1) + wheels.input[:, None, None] * command
        motion *= factors
        facing = np.exp(1j * (here[2] + estimate[2] + motion[2] / 2)) * np.sinc(motion[2] / (2 * np.pi))
        chord = facing * (motion[0] + 1j * motion[1])
        self.estimate = plant.decay[:, None] * estimate + law.kalman[step] @ (offset - plant.C @ estimate)
        self.estimate[:3] += here + np.array([chord.real, chord.imag, motion[2]]) - following
        return self.twist


def trip(values, room, seed, truth=None, patience=100.0, **faults):
    """One trip of a new Navigator. `truth` has the settings that are not as declared."""
    navigator = Navigator(calibrated(values), room.world)
    base = Base(values | (truth or {}), room.start, np.random.default_rng(seed), **faults)
    return drive(navigator, base, Body(values, room.obstacles), room.goal, patience)
