"""Measures how the Gazebo 11 robot follows commands, with no noise added and no planner."""

import argparse
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from benchmarks.gazebo.server import Gazebo11
from mcmp_ros.arrays import Floats
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.files.resources import resource_path
from mcmp_ros.settings import RobotSettings
from mcmp_ros.sim.gazebo.robot import Pose
from mcmp_ros.sim.gazebo.sdf import LONGEST_PHYSICS_STEP, world_sdf
from mcmp_ros.world.se2 import motions_between
from mcmp_ros.world.world import World


@dataclass(frozen=True)
class Response:
    """`delay` and `lag` are in seconds, and `scales` the factors on speed and turn rate.

    `residuals` are the RMS of what that leaves unexplained in a control step: ahead and sideways in m/s, and
    turning in rad/s.
    """

    delay: float
    lag: float
    scales: Floats
    residuals: Floats


def random_commands(robot: RobotSettings, steps: int) -> Floats:
    """Speeds and turn rates that head for a new target each second, at up to the accelerations stated."""
    random, commands = np.random.default_rng(0), np.zeros((steps + 1, 2))
    for step in range(steps):
        if step % round(1 / robot.dt) == 0:
            target = random.uniform([0, -robot.max_turn_rate], [robot.speed, robot.max_turn_rate])
            most = random.uniform(0.2, 1) * np.array([robot.max_acceleration, robot.max_turn_acceleration])
            most = np.where(most > 0, most * robot.dt, np.inf)
        commands[step + 1] = commands[step] + np.clip(target - commands[step], -most, most)
    return commands


def measured_response(robot: RobotSettings, seconds: float) -> Response:
    """Reads the true pose at each physics step, and fits delay, lag and scales by least squares."""
    ticks = round(robot.dt / LONGEST_PHYSICS_STEP)
    tick, commands = robot.dt / ticks, np.repeat(random_commands(robot, round(seconds / robot.dt)), ticks, 0)
    sdf = world_sdf(World.from_shapes([[0, 1]] * 2), Pose(0, 0), tick, outline=robot.outline, gazebo11=True)
    with closing(Gazebo11(sdf)) as gazebo:
        poses = np.array([gazebo.state.pose, *(gazebo.drive(*command).pose for command in commands)])
    poses[:, 2] = np.unwrap(poses[:, 2])
    twists, times = motions_between(poses) / tick, np.arange(len(commands)) * tick
    spreads = twists[:, ::2].std(axis=0)

    def errors(fit: Floats) -> Floats:
        delayed = np.column_stack([np.interp(times - fit[0], times, column) for column in commands.T])
        kept = np.exp(-tick / fit[1])
        return twists[:, ::2] - fit[2:] * lfilter([1 - kept], [1, -kept], delayed, axis=0)

    start, bounds = [tick / 2, 0.02, 1, 1], ([0, 1e-6, 0, 0], np.inf)
    fit = least_squares(lambda fit: (errors(fit) / spreads).ravel(), start, bounds=bounds, x_scale=start).x
    left = np.insert(errors(fit), 1, twists[:, 1], axis=1).reshape(-1, ticks, 3).mean(axis=1)
    return Response(fit[0], fit[1], fit[2:], np.sqrt(np.mean(left**2, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--params", type=Path, default=resource_path("gazebo/parameters.yaml"))
    parser.add_argument("--seconds", type=float, default=60.0)
    arguments = parser.parse_args()
    response = measured_response(load_parameters(arguments.params)[0].robot, arguments.seconds)
    print(f"delay {response.delay:.4f} s, lag {response.lag:.4f} s")
    print("factors: speed {:.4f}, turn rate {:.4f}".format(*response.scales))
    print(
        "RMS residuals: ahead {:.4f} m/s, sideways {:.4f} m/s, turning {:.4f} rad/s".format(
            *response.residuals
        )
    )


if __name__ == "__main__":
    main()
