"""Missions of the Gazebo 11 robot under the real nodes. The campaign and test/gazebo share this."""

import json
import math
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from std_srvs.srv import Trigger

from benchmarks.gazebo.lockstep import Lockstep
from benchmarks.gazebo.trips import LONGEST, REST, Outcome, Trip, random_trip
from mcmp_ros.arrays import Floats
from mcmp_ros.cli.main import main as mcmp
from mcmp_ros.errors import McmpError
from mcmp_ros.nodes.messages.geometry import pose_message, yaw_of
from mcmp_ros.nodes.messages.plans import nanoseconds_of, positions_of, values_of
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.trajectory import Trajectory
from mcmp_ros.sim.gazebo.robot import Pose, body_of

_STOP = ("driving", "waiting")


class Missions:
    """Sends goals as a user would, and judges by Gazebo's true pose and contacts."""

    def __init__(self, stack: Lockstep) -> None:
        self._stack, node = stack, stack.node
        self.plans: list[Floats] = []  # The poses of each plan of the last mission.
        self._diagnostics: dict[int, list[str]] = {}
        self._certificates: dict[int, dict[str, str]] = {}
        self._paths: dict[int, Floats] = {}
        self._reports: dict[int, dict[str, str]] = {}
        self._goals = node.create_publisher(PoseStamped, "goal_pose", 10)
        self._cancel = node.create_client(Trigger, "cancel")
        subscriptions = [
            node.create_subscription(kind, topic, self._keeper(store, read), 100)
            for kind, topic, store, read in (
                (DiagnosticArray, "certificate", self._certificates, values_of),
                (DiagnosticArray, "tracker_state", self._reports, values_of),
                (PathMessage, "plan", self._paths, _poses_of),
                (DiagnosticArray, "/diagnostics", self._diagnostics, _warnings_of),
            )
        ]
        self._require(
            lambda: (
                self._goals.get_subscription_count()
                and self._cancel.service_is_ready()
                and all(subscription.get_publisher_count() for subscription in subscriptions)
            )
        )

    def drive(self, trip: Trip) -> Outcome:
        """Carry the robot to the trip's start, and send it to the goal."""
        self._stack.gazebo.place("robot", trip.start)
        return self.run(trip.goal)

    def run(self, goal: Pose, each_step: Callable[[], None] = lambda: None) -> Outcome:
        """Drive until the mission ends or the body hits something, and come to rest."""
        stack, outcome, dt = self._stack, Outcome(), self._stack.settings.robot.dt
        self._stand_still()
        for store in (self._certificates, self._paths, self._reports, self._diagnostics):
            store.clear()
        message = PoseStamped(pose=pose_message(goal[:2], goal.yaw))
        message.header.frame_id = "map"
        self._goals.publish(message)
        self._require(lambda: self._certificates)

        first_step, track = round(stack.time / dt) + 1, [stack.gazebo.state.pose]
        while len(track) * dt < LONGEST and not outcome.contact and outcome.ending == "unfinished":
            each_step()
            outcome.contact = stack.step().touched
            track.append(stack.gazebo.state.pose)
            for values in self._certificates.values():
                if values["mission"] in ("arrived", "failed"):
                    outcome.ending, outcome.message = values["mission"], values["message"]
        outcome.track, outcome.risk_spent = np.array(track), float(stack.planner_state["risk_spent"])
        changes = pairwise(self._certificates.values())
        outcome.stops = [b["message"] for a, b in changes if (a["mission"], b["mission"]) == _STOP]
        texts = [text for each in self._diagnostics.values() for text in each]
        outcome.warnings = list({text[:60]: text for text in texts}.values())  # One of each kind.
        self._compare_with_plans(outcome, first_step)
        if outcome.ending == "unfinished":
            outcome.ending = "contact" if outcome.contact else "timeout"
            self._require(self._cancel.call_async(Trigger.Request()).done)
        if self._stand_still() and not outcome.contact:
            outcome.contact, outcome.track = True, np.vstack([track, stack.gazebo.state.pose])
        return outcome

    def _stand_still(self) -> bool:
        """Let the nodes run for a while, and tell whether the body touched anything."""
        states = [self._stack.step() for _ in range(round(REST / self._stack.settings.robot.dt))]
        return any(state.touched for state in states)

    def _compare_with_plans(self, outcome: Outcome, first_step: int) -> None:
        firsts: dict[str, tuple[Floats, dict[str, str]]] = {}
        for stamp, values in list(self._certificates.items()):
            if "plan_id" in values and values["plan_id"] not in firsts:
                self._require(lambda stamp=stamp: stamp in self._paths)
                firsts[values["plan_id"]] = self._paths[stamp], values
        self.plans = [poses for poses, _ in firsts.values()]
        if not firsts:
            return
        plan_id, (nominal, values) = next(iter(firsts.items()))
        outcome.bound = float(values["upper_bound"])
        settings = self._stack.settings.updated(json.loads(values["learnt"]))
        model, entries = robot_model(settings, 2), json.loads(values["filter_covariance"])
        covariance = np.reshape(entries, (math.isqrt(len(entries)), -1))
        belief = model.belief_given(covariance, np.zeros(model.estimate_size))
        trajectory = Trajectory.of_poses(nominal, settings.robot.dt)
        covariances = model.deviation(trajectory, belief).position_covariance
        for stamp, report in self._reports.items():
            index = round(stamp / 1e9 / settings.robot.dt) - first_step
            if report["plan_id"] == plan_id and report["activity"] == "driving" and index >= 0:
                step = int(report["step"]) - 1  # The report names the step that comes next.
                outcome.compare(outcome.track[index, :2], nominal[step], covariances[step])

    def _require(self, done: Callable[[], object]) -> None:
        if not self._stack.wait(done, 300.0):
            raise McmpError("The planner does not answer. The nodes' log may say why.")

    @staticmethod
    def _keeper(store: dict, read: Callable) -> Callable:
        return lambda message: store.update({nanoseconds_of(message.header.stamp): read(message)})


def _poses_of(path: PathMessage) -> Floats:
    return np.column_stack([positions_of(path), np.unwrap([yaw_of(p.pose.orientation) for p in path.poses])])


def _warnings_of(message: DiagnosticArray) -> list[str]:
    return [status.message for status in message.status if status.level != DiagnosticStatus.OK]


def calibrated(stack: Lockstep, parameters: Path, missions: int, folder: Path, seed: int) -> Path:
    """Record some missions to a rosbag2, and return the parameter file that `mcmp calibrate` makes of it."""
    bag, fitted, types = folder / "bag", folder / "fitted.yaml", get_typestore(Stores.ROS2_JAZZY)
    with Writer(bag, version=9) as writer:
        for topic, kind in (("/cmd_vel", TwistStamped), ("/odom", Odometry), ("/ground_truth", Odometry)):
            name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
            link = writer.add_connection(topic, name, typestore=types)

            def record(data: bytes, link: Any = link) -> None:
                writer.write(link, round(stack.time * 1e9), data)

            stack.node.create_subscription(kind, topic, record, 100, raw=True)
        # Calibration leaves out a standstill, and so does not take the move to a start for the robot's own.
        driver, body = Missions(stack), body_of(stack.settings.robot.outline)
        for number in range(missions):
            driver.drive(random_trip(stack.world, body, seed, number))
    if mcmp(["calibrate", str(bag), "--params", str(parameters), "-o", str(fitted)]) != 0:
        raise McmpError("The calibration failed.")
    return fitted
