"""Nav2's tasks on the real mission, planner and tracker, with a noiseless robot in simulated time."""

import itertools
from functools import cache

import numpy as np
from support.rooms import START, room

from mcmp_ros.mission.mission import Mission
from mcmp_ros.mission.replanning import run_inline
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.nav2.runner import TaskRunner
from mcmp_ros.nav2.tasks import PathFollowing
from mcmp_ros.planning.route import Route
from mcmp_ros.planning.route_planner import RoutePlanner
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import Settings
from mcmp_ros.tracking.tracker import Tracker
from mcmp_ros.world.se2 import rotated
from mcmp_ros.world.world import World

DT = 0.1
LIMITS = {"robot.max_speed": 0.7, "robot.max_acceleration": 2.0, "mission.replan_period": 3.0}
QUIET = {"noise.process": 1e-4, "noise.measurement": 1e-5, "noise.initial": 2e-4}
BOX = "[[0.2, 0.15], [-0.2, 0.15], [-0.2, -0.15], [0.2, -0.15]]"
ROBOTS = {
    "unicycle": {"robot.model": "unicycle", "robot.max_turn_rate": 2.0, "robot.footprint": BOX},
    "holonomic": {"robot.max_turn_rate": 2.0, "robot.footprint": BOX},
    "disc": {},
}


@cache
def planner_for(robot, **changes):
    return RoutePlanner(Settings().updated(LIMITS | QUIET | ROBOTS[robot] | changes).as_base())


def goals(*places):
    return [Goal(np.array(place[:2], float), *place[2:]) for place in places]


def polyline(*corners, yaw=0.0, spacing=0.05):
    """As NavFn gives one: close poses with no yaw, but for the last."""
    legs = [
        np.linspace(a, b, round(np.hypot(*np.subtract(b, a)) / spacing), endpoint=False)
        for a, b in itertools.pairwise(corners)
    ]
    return np.vstack([np.pad(np.vstack(legs), ((0, 0), (0, 1))), [*corners[-1], yaw]])


class Robot:
    def __init__(self, *boxes, robot="unicycle", pose=(*START, 0.0), **changes):
        self.planner = planner_for(robot, **changes)
        self.settings = self.planner.settings
        self.mission = Mission(self.settings, self.planner, run_inline, 2)
        self.runner, self.tracker = TaskRunner(self.mission), Tracker(self.planner.model(2))
        self.now, self.pose, self.twist = 0.0, np.array(pose, float), np.zeros(3)
        self.outcomes, self.track, self.speeds, self.plans = [], [], [], set()
        self.show(*boxes)
        self.run(0.5)

    def show(self, *boxes):
        self.world = World.from_grid(room(*boxes))

    def start(self, task):
        self.runner.start(task, self.outcomes.append, self.now)
        return task

    def follow(self, poses):
        return self.start(PathFollowing.along(Route(poses, self.mission.model.spec.kinematics)))

    def run(self, seconds):
        for _ in range(round(seconds / DT)):
            self._step()
        return self

    def finish(self):
        while self.runner.task and self.now < 200:
            self._step()
        return self.outcomes[-1]

    def nearest(self, point):
        return np.linalg.norm(np.array(self.track)[:, :2] - point, axis=1).min()

    def _step(self):
        x, y, yaw = self.pose
        odometry = Odometry(self.now, np.array([x, y]), yaw, rotated(self.twist[:2], yaw), self.twist[2])
        self.mission.hear(self.tracker.report(), self.now)
        self.mission.observe(odometry, self.now)
        self.tracker.observe(odometry)
        updates = self.mission.update(self.world, self.now)
        for update in updates:
            if update.reference:
                self.plans.add(update.reference.plan_id)
                self.tracker.receive(update.reference, self.now)
            elif update.stops:
                self.tracker.brake("The planner sent a stop.")
        self.runner.update(updates, self.now)
        command = self.tracker.tick(self.now)
        self.twist = np.append(command.linear, command.turn_rate)
        moved = rotated(command.linear, yaw + command.turn_rate * DT / 2)
        self.pose, self.now = self.pose + DT * np.append(moved, command.turn_rate), self.now + DT
        self.track.append(self.pose)
        self.speeds.append(np.linalg.norm(command.linear))
