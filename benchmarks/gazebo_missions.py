"""Missions of the Gazebo 11 robot, and what came of each. The campaign and test/gazebo share this."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from nav_msgs.msg import Odometry
from nav_msgs.msg import Path as PathMessage
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from std_srvs.srv import Trigger

from benchmarks.gazebo_lockstep import Lockstep
from mcmp_ros.arrays import Floats
from mcmp_ros.cli.main import main as mcmp
from mcmp_ros.control.drive import Drive
from mcmp_ros.control.lqg import Belief, Lqg
from mcmp_ros.control.model import LinearModel
from mcmp_ros.errors import McmpError
from mcmp_ros.files.parameter_file import load_parameters, parameter_text
from mcmp_ros.files.text import write_file
from mcmp_ros.nodes.messages.geometry import pose_message
from mcmp_ros.nodes.messages.plans import nanoseconds_of, positions_of, values_of
from mcmp_ros.sim.gazebo.robot import Pose

ROOM = 0.25  # m between the certified disc at a goal and any obstacle
REST = 1.0  # s before each goal, in which the planner averages the odometry
LONGEST = 120.0  # s of simulated time


@dataclass
class Outcome:
    """`track` is the control point's true position at each step, from the goal's sending to the end.

    `errors` are its offsets from the first plan while the tracker ran that, along and across the path, and
    `variances` are the model's predictions for them.
    """

    ending: str = "unfinished"
    message: str = ""
    contact: bool = False
    disc_touched: bool = False
    risk_spent: float = 0.0
    saturated_steps: int = 0
    plans: list[Floats] = field(default_factory=list)
    track: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    errors: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    variances: Floats = field(default_factory=lambda: np.zeros((0, 2)))


class Missions:
    """Sends goals as a user would, and judges by Gazebo's true pose and contacts."""

    def __init__(self, stack: Lockstep) -> None:
        self._stack, node = stack, stack.node
        self._drive = Drive(stack.settings.robot, 2)
        self._lqg = Lqg(LinearModel.from_settings(stack.settings, 2))
        self._certificates: dict[int, dict[str, str]] = {}
        self._paths: dict[int, PathMessage] = {}
        self._reports: dict[int, dict[str, str]] = {}
        self._goals = node.create_publisher(PoseStamped, "goal_pose", 10)
        self._cancel = node.create_client(Trigger, "cancel")
        subscriptions = [
            node.create_subscription(kind, topic, self._keeper(store, read), 100)
            for kind, topic, store, read in (
                (DiagnosticArray, "certificate", self._certificates, values_of),
                (DiagnosticArray, "tracker_state", self._reports, values_of),
                (PathMessage, "plan", self._paths, lambda path: path),
            )
        ]
        self._require(
            lambda: (
                self._goals.get_subscription_count()
                and self._cancel.service_is_ready()
                and all(subscription.get_publisher_count() for subscription in subscriptions)
            )
        )

    def point(self) -> Floats:
        """Where the control point truly is."""
        x, y, yaw = self._stack.gazebo.state.pose
        return self._drive.point(np.array([x, y]), yaw)

    def run(
        self, goal: Floats, goal_yaw: float = 0.0, each_step: Callable[[], None] = lambda: None
    ) -> Outcome:
        """Drive until the mission ends or the body hits something."""
        stack, outcome, dt = self._stack, Outcome(), self._stack.settings.robot.dt
        for _ in range(round(REST / dt)):
            stack.step()
        for store in (self._certificates, self._paths, self._reports):
            store.clear()
        message = PoseStamped(pose=pose_message(goal, goal_yaw))
        message.header.frame_id = "map"
        self._goals.publish(message)
        self._require(lambda: self._certificates)

        first_step, track = round(stack.time / dt) + 1, [self.point()]
        while len(track) * dt < LONGEST and not outcome.contact and outcome.ending == "unfinished":
            each_step()
            outcome.contact = stack.step().touched
            track.append(self.point())
            for values in self._certificates.values():
                if values["mission"] in ("arrived", "failed"):
                    outcome.ending, outcome.message = values["mission"], values["message"]
        outcome.track, outcome.risk_spent = np.array(track), float(stack.planner_state["risk_spent"])
        outcome.disc_touched = stack.world.collides(outcome.track, stack.settings.robot.planning_radius)
        self._compare_with_plans(outcome, first_step)
        if outcome.ending == "unfinished":
            outcome.ending = "contact" if outcome.contact else "timeout"
            self._require(self._cancel.call_async(Trigger.Request()).done)
        return outcome

    def _compare_with_plans(self, outcome: Outcome, first_step: int) -> None:
        firsts: dict[str, tuple[Floats, dict[str, str]]] = {}
        for stamp, values in self._certificates.items():
            if "plan_id" in values and values["plan_id"] not in firsts:
                self._require(lambda stamp=stamp: stamp in self._paths)
                firsts[values["plan_id"]] = positions_of(self._paths[stamp]), values
        outcome.plans = [positions for positions, _ in firsts.values()]
        if not firsts:
            return
        plan_id, (nominal, values) = next(iter(firsts.items()))
        size = len(self._lqg.model.A)
        belief = Belief.known(np.reshape(json.loads(values["filter_covariance"]), (size, size)))
        covariances = self._lqg.deviation(len(nominal) - 1, belief).position_covariance
        errors, variances = [], []
        for stamp, report in self._reports.items():
            index = round(stamp / 1e9 / self._stack.settings.robot.dt) - first_step
            if report["plan_id"] == plan_id and report["activity"] == "driving" and index >= 0:
                step = int(report["step"]) - 1  # The report names the step that comes next.
                angle = np.arctan2(*(nominal[step + 1] - nominal[step])[::-1])
                axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
                errors.append(axes @ (outcome.track[index] - nominal[step]))
                variances.append(np.diag(axes @ covariances[step] @ axes.T))
                outcome.saturated_steps = int(report["saturated_steps"])
        outcome.errors, outcome.variances = np.reshape(errors, (-1, 2)), np.reshape(variances, (-1, 2))

    def _require(self, done: Callable[[], object]) -> None:
        if not self._stack.wait(done, 300.0):
            raise McmpError("The planner does not answer. The nodes' log may say why.")

    @staticmethod
    def _keeper(store: dict, read: Callable) -> Callable:
        return lambda message: store.update({nanoseconds_of(message.header.stamp): read(message)})


def random_missions(stack: Lockstep, count: int, seed: int) -> Iterator[Outcome]:
    """Each starts where the last ended, and has an obstacle between it and a goal 2 to 4 m away."""
    missions, world, radius = Missions(stack), stack.world, stack.settings.robot.planning_radius
    random = np.random.default_rng([seed, 1])
    places = random.uniform(*world.bounds.T, (20_000, 2))
    places = places[world.clearance(places, cap=2 * radius + ROOM) > radius + ROOM]
    for _ in range(count):
        start = missions.point()
        distances = np.linalg.norm(places - start, axis=1)
        near = random.permutation(places[(distances > 2) & (distances < 4)])
        hidden = (goal for goal in near if world.collides([start, goal], radius))
        goal = next(hidden, random.choice(places))
        outcome = missions.run(goal)
        yield outcome
        if outcome.ending != "arrived":
            # Calibration leaves out a standstill, and so does not take the move for the robot's own.
            for _ in range(round(REST / stack.settings.robot.dt)):
                stack.step()
            stack.gazebo.place("robot", Pose(*random.choice(places)))


def with_values(parameters: Path, values: Mapping[str, Any], copy: Path) -> Path:
    """Write a `copy` of a parameter file with other `values`."""
    write_file(copy, parameter_text(load_parameters(parameters)[1], values))
    return copy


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
        for _ in random_missions(stack, missions, seed):
            pass
    if mcmp(["calibrate", str(bag), "--params", str(parameters), "-o", str(fitted)]) != 0:
        raise McmpError("The calibration failed.")
    return fitted
