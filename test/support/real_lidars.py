"""Robots that are told nothing of their lidar, the habits of real drivers, and narrow doors."""

import math

import numpy as np
from support.scanning_cases import BURGER, JACKAL, drive, lidar, mapped, walled
from support.scanning_places import site

from mcmp_ros import Settings

# What the launch file makes of an ordinary Nav2 file, and the errors that it does not know.
ROUND = {
    "robot.model": "unicycle", "robot.radius": 0.22, "robot.speed": 0.45, "robot.max_speed": 0.5,
    "robot.dt": 0.1, "robot.max_acceleration": 2.5,
    "robot.max_turn_rate": 1.9, "robot.max_turn_acceleration": 3.2,
    "noise.measurement": 1e-5, "noise.initial": 4e-4, "tracking.state_weight": 1.0, "planner.slack": 0.02,
}  # fmt: skip
_ROUND_ERRORS = lidar(12.0, 360, 360, 0.1) | {
    "robot.lag": 0.1, "robot.delay": 0.05, "noise.process": 4e-5, "noise.heading": 2e-4, "noise.scale": 0.02,
    "noise.bias": 0.05, "noise.yaw_bias": 0.02,
}  # fmt: skip
WIDTHS = {"Burger": 0.178, "Jackal": 0.43, "round": 0.44}


def round_robot(world, scene, start, goal=None, seed=0, told=None, truth=None, **mounting):
    values, truth = ROUND | (told or {}), _ROUND_ERRORS | (truth or {})
    return drive(values, world, scene, start, goal, seed, truth, Settings().updated, **mounting)


def at_a_door(robot, spare, seed, told=None, is_exact=False):
    """It is that much wider than the body. Unless the map `is_exact`, its cells cut the jambs anywhere."""
    rng, half = np.random.default_rng(seed), (WIDTHS[robot] + spare) / 2
    size = 0.5 if robot == "Burger" else 1.0
    middle = 2 * size
    walls = walled(
        6 * size,
        4 * size,
        (3 * size, 0, 3 * size + 0.12, middle - half),
        (3 * size, middle + half, 3 * size + 0.12, 4 * size),
    )
    start, goal = (size * np.array([x, rng.uniform(1, 3)]) for x in (1.0, 5.0))
    place = site(rng, walls, walls, start, goal)
    if is_exact:
        place = mapped(walls, 0.005), walls, (*start, 0.0), goal
    if robot == "round":
        return round_robot(*place, seed, told)
    return drive((BURGER if robot == "Burger" else JACKAL) | (told or {}), *place, seed)


def sweeping(run, sweep=0.0, lateness=0.0):
    """Each beam is cast at its own time. A negative `sweep` lists the newest first, with the same stamps."""
    count, poses, step = len(run.lidar.angles), [run.base.pose[:, :1]], run.base.step
    increment, tick = abs(sweep) / count, run.base.dt / 10

    def recorded(*arguments):
        poses.append((way := step(*arguments))[:, :, 0])
        return way

    def look():
        track = np.hstack(poses[-6:])
        ages = lateness + (increment * np.arange(count))[:: -1 if sweep > 0 else 1]
        return run.lidar.scan(
            run.scene, [np.interp(ages, tick * np.arange(len(each)), each[::-1]) for each in track]
        )

    run.base.step, run.look = recorded, look
    run.send = lambda scan: run.navigator.observe_scan(
        run.now - increment * (count - 1), *scan, time_increment=increment
    )
    return run


def spoiling(run, spoil):
    """`spoil` takes the ranges, and returns others."""
    send = run.send
    run.send = lambda scan: send([spoil(scan[0]), *scan[1:]])
    return run


def pose_error(run):
    return math.dist(run.navigator.pose[:2], run.track[-1][:2, 0] if len(run.track) > 1 else run.pose[:2])
