"""What late commands do to a certificate: the round Gazebo robot's settings, in the light simulator.

python -m benchmarks.validation.late_commands [--trips N]
"""

import argparse
from collections import deque
from collections.abc import Callable

import numpy as np

from benchmarks.common import ROOT, interval, print_table
from benchmarks.gazebo.trips import Trip, random_trip, six_rooms
from mcmp_ros import Planner, World
from mcmp_ros.files.parameter_file import load_parameters
from mcmp_ros.mission.loop import Loop
from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import run_inline
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.robots.command import Command
from mcmp_ros.sim.gazebo.lateness import Lateness
from mcmp_ros.sim.robot import SimulatedRobot
from mcmp_ros.world.footprint import Footprint
from mcmp_ros.world.grid import Grid

Delay = Callable[[np.random.Generator], float]
DELAYS: dict[str, Delay] = {
    "on time": lambda rng: 0.0,
    "10 to 30 ms": lambda rng: rng.uniform(0.01, 0.03),
    "30 to 90 ms": lambda rng: rng.uniform(0.03, 0.09),
    "10 ms, and one in 20 by 0.3 s": lambda rng: 0.3 if rng.random() < 0.05 else 0.01,
}
_STANDSTILL, _LONGEST = 10, 600  # steps


def drive(planner: Planner, world: World, trip: Trip, delay: Delay) -> tuple[bool, float, bool, bool]:
    """Whether the disc touched, the risk spent, and whether the tracker and the noise node would warn."""
    settings, rng, dt = planner.settings, np.random.default_rng(trip.seed), planner.settings.robot.dt
    loop = Loop(Mission(settings, planner, run_inline, 2))
    mission, tracker = loop.mission, loop.tracking.tracker
    robot = SimulatedRobot(settings, np.array(trip.start[:2]), trip.start.yaw, rng)
    lateness = Lateness(settings.robot)
    acting, queue = (Command(np.zeros(2)), False), deque()
    points, monitor_warned, warned = [], False, False
    for step in range(_LONGEST):
        now = 1 + step * dt
        lateness.hear_pose(now, now)
        if step == _STANDSTILL:
            mission.begin(Goal(np.array(trip.goal[:2])), now)
        command = loop.step(world, now, [robot.odometry(now, dt)])
        if step > _STANDSTILL and not mission.active:
            break
        arrival = max(now + delay(rng), queue[-1][0] if queue else now)
        queue.append((arrival, (command, tracker.is_steering)))
        if tracker.is_steering:
            lateness.hear_command(arrival, now)
            points.append(robot.position.copy())
            monitor_warned |= bool(tracker.monitor.warnings())
            warned |= bool(lateness.warning)
        moment = now
        while moment < now + dt:
            until = min(queue[0][0], now + dt) if queue else now + dt
            if until > moment:
                robot.advance(acting[0], until - moment, acting[1])
            if until < now + dt:
                acting = queue.popleft()[1]
            moment = max(moment, until)
    touched = bool(points) and world.collides(points, settings.robot.planning_radius)
    return touched, mission.spent, monitor_warned, warned


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trips", type=int, default=200)
    count = parser.parse_args().trips
    changes = {"alpha": 0.1, "mission.replan_period": 60.0}
    settings = load_parameters(ROOT / "test/gazebo/round_robot.yaml")[0].updated(changes)
    planner, grid = Planner(settings), six_rooms()
    world = World.from_grid(Grid(grid.cells, 0.08))  # Its doors then take the disc.
    trips = [random_trip(world, Footprint.disc(0.25), 0, number) for number in range(count)]
    rows = []
    for name, delay in DELAYS.items():
        outcomes = np.array([drive(planner, world, each, delay) for each in trips])
        touched, spent, monitor_warned, warned = outcomes.T
        rows.append(
            [
                name,
                interval(int(touched.sum()), count),
                f"{spent.mean():.1%}",
                int(monitor_warned.sum()),
                int(warned.sum()),
            ]
        )
    print_table(
        ["commands late by", "disc touched", "risk spent", "tracker warned", "noise node warned"], rows
    )


if __name__ == "__main__":
    main()
