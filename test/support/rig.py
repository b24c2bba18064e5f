"""The nodes as real processes, and an outside program that plays their map server, robot and user."""

import itertools
import math
import os
import signal
import subprocess
import sys
import threading
import time
from array import array
from contextlib import suppress
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import OccupancyGrid, Odometry
from nav_msgs.msg import Path as PathMessage
from nav_msgs.srv import GetPlan
from rcl_interfaces.srv import SetParameters
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger
from support import cases
from support.rooms import GOAL, START, room
from support.unknown_base import FAULTLESS
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from mcmp_ros.nodes.messages.geometry import seconds_of
from mcmp_ros.nodes.runtime.processes import node_command, start_node, stop_processes

PATIENCE = 90.0  # s; only a failing test waits this long
NEAR = 0.25  # m; an arrival is within six deviations of its goal, however late the last command was
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
VOLATILE = QoSProfile(depth=100)
BEST_EFFORT = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
# A loaded machine must not trip the timeouts that a test is not about.
LENIENT = {
    "mission.lease": 3.0,
    "mission.odometry_timeout": 1.5,
    "pause_timeout": 2.0,
    "localiser_timeout": 1.5,
    "map_check_timeout": 2.0,
}
LOCKSTEP = {"use_sim_time": True, "step_on_odometry": True, "pause_timeout": 0.0, "mission.lease": 20.0}
_numbers = itertools.count()


def pose(x, y, yaw=0.0, frame="map"):
    message = PoseStamped()
    message.header.frame_id = frame
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def map_message(grid):
    message = OccupancyGrid(data=array("b", grid.cells.tobytes()))
    message.header.frame_id = "map"
    message.info.height, message.info.width = grid.cells.shape
    message.info.resolution, message.info.origin = grid.resolution, pose(*grid.origin).pose
    return message


def positions(path):
    return np.array([[each.pose.position.x, each.pose.position.y] for each in path.poses])


def values(message):
    """A DiagnosticArray's only status as a dictionary, with its text and its stamp."""
    (status,) = message.status
    extra = {"message": status.message, "level": status.level, "stamp": message.header.stamp}
    return {pair.key: pair.value for pair in status.values} | extra


def assert_confirmed(world, settings, path, certificate):
    """A round base that slides strays as the paper's single integrator does.

    Its certificate also covers the noise within a step, by a continuity correction to its radius.
    """
    variance = np.max(settings.noise.process) * settings.robot.dt
    grown = settings.updated({"robot.radius": settings.robot.radius + 0.5826 * math.sqrt(variance)})
    cases.assert_confirmed(world, grown, path, certificate)


class Base:
    """A noiseless robot that keeps its last velocity for ever. `tamper` may change or drop its odometry."""

    def __init__(self):
        self.place(*START)
        self.twist, self.tamper, self._time = Twist(), lambda message: message, None

    def place(self, x, y, yaw=0.0):
        self.position, self.yaw, self.track = np.array([x, y], float), yaw, []
        self.yaws = []

    def advance(self, now):
        elapsed, self._time = max(0.0, now - (self._time or now)), now
        turn = self.twist.angular.z * elapsed
        moved = (
            complex(self.twist.linear.x, self.twist.linear.y) * np.exp(1j * (self.yaw + turn / 2)) * elapsed
        )
        self.position, self.yaw = self.position + np.array([moved.real, moved.imag]), self.yaw + turn
        self.track.append(self.position)
        self.yaws.append(self.yaw)

    def odometry(self, stamp):
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp, "map"
        message.pose.pose = pose(*self.position, self.yaw).pose
        twist = message.twist.twist
        twist.linear.x, twist.linear.y, twist.angular.z = (
            self.twist.linear.x,
            self.twist.linear.y,
            self.twist.angular.z,
        )
        return self.tamper(message)

    @property
    def moving(self):
        return self.twist != Twist()


class Rig:
    """Its lists fill on a thread of their own. `sim_time`, when set, goes out on /clock at `clock_rate`."""

    def __init__(self, folder, parameters=(), *, map_qos=LATCHED, qos=VOLATILE, robot=True, namespace=None):
        self.folder, self.parameters = folder, LENIENT | dict(parameters)
        self.is_calibrated = True  # The nodes are told that the robot has no error but the given ones.
        self.namespace = namespace or f"rig_{os.getpid()}_{next(_numbers)}"
        self.base, self.processes, self._ticks_finely = Base(), {}, False
        self.sim_time, self.clock_rate = 100.0 if self.parameters.get("use_sim_time") else None, 1.0
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        node = self.node = rclpy.create_node("rig", namespace=self.namespace, context=self.context)
        self.certificates = self.record(DiagnosticArray, "certificate", values)
        self.states = self.record(DiagnosticArray, "tracker_state", values)
        self.planner_states = self.record(DiagnosticArray, "planner_state", values, qos=1)
        self.paths = self.record(PathMessage, "plan")
        self.trajectories = self.record(MultiDOFJointTrajectory, "trajectory")
        stamped = self.parameters.get("enable_stamped_cmd_vel")
        self.commands = self.record(TwistStamped if stamped else Twist, "cmd_vel", self._obey)
        self.maps = node.create_publisher(OccupancyGrid, "map", map_qos)
        self.goals = node.create_publisher(PoseStamped, "goal_pose", qos)
        self._odometry = node.create_publisher(Odometry, "odom", qos)
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self.get_plan, self._cancel = (
            node.create_client(GetPlan, "get_plan", qos_profile=QoSProfile(depth=200)),
            node.create_client(Trigger, "cancel"),
        )
        self._set = node.create_client(SetParameters, "mcmp_planner/set_parameters")
        if robot:
            node.create_timer(0.05, self._tick)
        self._executor, self._closing = SingleThreadedExecutor(context=self.context), False
        self._executor.add_node(node)
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def tick_finely(self):
        """Send /clock in steps of 4 ms, as Gazebo does, and nothing while it is paused."""

        def tick():
            if self.clock_rate:
                self.sim_time += 0.004 * self.clock_rate
                self._clock.publish(Clock(clock=Time(seconds=self.sim_time).to_msg()))

        self._ticks_finely = True
        self.node.create_timer(0.004, tick)

    def run_in_lockstep(self, period=0.05):
        """Play the robot in steps of 0.1 s that wait for the tracker, so that a busy machine adds no delay.

        It takes `robot=False` and the parameters LOCKSTEP. Commands act `late_steps` steps late. A step also
        waits for `may_step`, and takes at least the `period`.
        """
        self.clock_rate, self.late_steps, self.may_step = 2.0, 0, lambda: True
        sent, heard, overdue = [], 0, 0.0

        def step():
            nonlocal heard, overdue
            if (len(self.commands) != heard and self.may_step()) or time.monotonic() > overdue:
                heard, overdue = len(self.commands), time.monotonic() + 1.0
                (newest,) = self.commands[-1:] or [Twist()]
                sent.append(getattr(newest, "twist", newest))
                self.base.twist = sent[max(0, len(sent) - 1 - self.late_steps)]
                self._tick()

        self.node.create_timer(period, step)
        return self

    def record(self, kind, topic, read=lambda message: message, qos=1000):
        """A list that fills with what comes on `topic`."""
        heard = []
        self.node.create_subscription(kind, topic, lambda message: heard.append(read(message)), qos)
        return heard

    def markers(self):
        return self.record(MarkerArray, "markers", qos=LATCHED)

    def start(self, *names, extra=(), prefix=(), params_file=None, wait=True):
        """Start nodes. `faulty_planner`, `stuck_tracker` and `watched_NODE` are the scripts beside this."""
        for name in names:
            errors = {} if params_file or not self.is_calibrated else FAULTLESS
            command = node_command(name, errors | self.parameters | dict(extra), self.namespace, params_file)
            if name == "faulty_planner":
                command[:3] = [
                    sys.executable,
                    str(Path(__file__).with_name("faulty_planner.py")),
                    str(self.folder),
                ]
            elif name == "stuck_tracker":
                command[:3] = [sys.executable, str(Path(__file__).with_name("stuck_tracker.py"))]
            elif name.startswith("watched_"):
                script = Path(__file__).with_name("watched_node.py")
                command[:3] = [sys.executable, str(script), name.removeprefix("watched_")]
            name = name.removeprefix("faulty_").removeprefix("stuck_").removeprefix("watched_")
            name = "planner" if name == "navigation" else name
            with self._log_file(name).open("w") as log:
                self.processes[name] = start_node([*prefix, *command], log)
        if wait:
            self.planner_states.clear()
            self.until(self._connected, "the nodes to start")
        return self

    def log(self, name="planner"):
        return self._log_file(name).read_text()

    def exit_status(self, name, ending=None):
        """Send a node the signal `ending`, if any, and wait for it to end. One that hangs shows its stack."""
        process = self.processes.pop(name)
        if ending:
            process.send_signal(ending)
        try:
            return process.wait(PATIENCE)
        except subprocess.TimeoutExpired:
            process.send_signal(signal.SIGABRT)
            process.wait()
            raise AssertionError(f"The {name} did not end:\n{self.log(name)[-6000:]}") from None

    def until(self, condition, what=None):
        """Wait for `condition()` to be true, and return it."""
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            if time.monotonic() > deadline:
                logs = "\n".join(self.log(name)[-3000:] for name in self.processes)
                raise AssertionError(
                    f"Waited in vain for {what or condition}.\n{self.certificates[-2:]}\n{logs}"
                )
            time.sleep(0.02)
        return result

    def logged(self, words, name="planner"):
        self.until(lambda: words in self.log(name), f"the {name} to say {words!r}")

    def certificate(self, since=0, **wanted):
        """The first certificate from number `since` on that has the `wanted` values."""

        def found():
            return next((each for each in self.certificates[since:] if wanted.items() <= each.items()), None)

        return self.until(found, f"a certificate with {wanted}")

    def stamped(self, messages, certificate):
        """The one of `messages` that belongs to `certificate`."""
        stamp = certificate["stamp"]
        return self.until(lambda: [each for each in messages if each.header.stamp == stamp], "its message")[0]

    def show(self, grid):
        """Publish a map, and wait until the planner has it."""
        self.maps.publish(map_message(grid))
        self.settle()

    def settle(self):
        """Wait until the planner's callbacks have seen the maps sent so far."""
        self.maps.wait_for_all_acked()
        for _ in range(2):
            self.call(self._set, SetParameters.Request())

    def send(self, goal=GOAL, **wanted):
        """Send a goal, and return the first certificate that follows."""
        since = len(self.certificates)
        self.goals.publish(goal if isinstance(goal, PoseStamped) else pose(*goal))
        return self.certificate(since, source="goal_pose", **wanted)

    def ask(self, goal=GOAL, start=START, tolerance=0.0):
        """Call get_plan, and return the path with the certificate that its stamp names."""
        request = GetPlan.Request(tolerance=tolerance)
        request.goal = goal if isinstance(goal, PoseStamped) else pose(*goal)
        request.start = start if isinstance(start, PoseStamped) else pose(*start) if start else PoseStamped()
        path = self.call(self.get_plan, request).plan
        return path, self.certificate(stamp=path.header.stamp)

    def cancel(self):
        since = len(self.certificates)
        response = self.call(self._cancel, Trigger.Request())
        certificate = self.certificate(since, status="cancelled", mission="failed")
        for heard in (self.paths, self.trajectories):
            self.stamped(heard, certificate)
        return response

    def set(self, name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return self.call(self._set, request).results[0]

    def call(self, client, request):
        self.until(client.service_is_ready, client.srv_name)
        answer = client.call_async(request)
        self.until(answer.done, f"an answer from {client.srv_name}")
        return answer.result()

    def drive(self, goal=GOAL, grid=None):
        """Get the robot moving towards `goal`."""
        self.show(grid or room())
        self.send(goal, status="ok")
        self.until(lambda: self.base.moving and len(self.commands) > 3, "the robot to move")
        return self

    def stopped(self, reason=""):
        """Wait until the tracker has given `reason` and the base is at rest."""
        self.until(lambda: any(reason in state["message"] for state in self.states), f"a stop for {reason!r}")
        self.until(lambda: not self.base.moving, "a zero command")

    def stays_at_rest(self, commands=8):
        first = len(self.commands)
        self.until(lambda: len(self.commands) >= first + commands, "more commands")
        assert all(command == Twist() for command in self.commands[first:])

    def arrival(self):
        """The certificate that ends the mission, which must be an arrival."""
        ends = self.until(
            lambda: [each for each in self.certificates if each.get("mission") == "arrived"], "arrival"
        )
        self.until(lambda: not self.base.moving, "a zero command")
        return ends[-1]

    def arrival_in_step(self):
        """In lockstep. Time waits for each search too, since a robot whose detour is late brakes."""

        def is_idle():
            state = self.planner_states[-1]
            return state["busy"] == "False" and seconds_of(state["stamp"]) > self.sim_time - 0.15

        self.may_step = is_idle
        try:
            return self.arrival()
        finally:
            self.may_step = lambda: True

    def reset(self):
        self.base.tamper = lambda message: message
        self.move_to(*START)
        self.show(room())
        for heard in (self.certificates, self.paths, self.trajectories, self.states, self.commands):
            heard.clear()

    def move_to(self, x, y, yaw=0.0):
        """Carry the robot, and wait until the planner knows."""
        self.base.place(x, y, yaw)
        self.until(lambda: len(self.base.track) > 5, "odometry")
        self.settle()

    def close(self):
        """End everything, and return what went wrong with the nodes that were still meant to run."""
        died = [
            f"The {name} died:\n{self.log(name)}"
            for name, p in self.processes.items()
            if p.poll() is not None
        ]
        stop_processes(self.processes.values(), PATIENCE)
        self._closing = True
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
        logs = {name: self.log(name) for name in self.processes}
        return died + [
            log for name, log in logs.items()
            if self.processes[name].returncode or ("Traceback" in log and "on purpose" not in log)
        ]  # fmt: skip

    def _log_file(self, name):
        return self.folder / f"{self.namespace}_{name}.log"

    def _connected(self):
        """Discovery is done when each side has matched the other, and the planner hears the tracker."""
        for name, process in self.processes.items():
            assert process.poll() is None, self.log(name)
        if not all("Ready." in self.log(name) for name in self.processes):
            return False
        topics = {"planner": ("certificate", "plan", "trajectory"), "tracker": ("cmd_vel", "tracker_state")}
        heard = {each.topic for each in self.node.subscriptions if each.get_publisher_count()}
        if not all(topic in heard for name in self.processes for topic in topics.get(name, ())):
            return False
        if "tracker" in self.processes and not self.states:
            return False
        has_tracker = any(state["has_tracker"] == "True" for state in self.planner_states[-1:])
        if {"planner", "tracker"} <= self.processes.keys() and not has_tracker:
            return False
        return "planner" not in self.processes or (
            self.goals.get_subscription_count() and self._set.service_is_ready()
        )

    def _spin(self):
        while not self._closing:
            with suppress(InvalidHandle):  # A test has just destroyed a publisher.
                self._executor.spin_once(timeout_sec=0.05)

    def _now(self):
        return time.time() if self.sim_time is None else self.sim_time

    def _obey(self, command):
        self.base.advance(self._now())
        self.base.twist = getattr(command, "twist", command)
        return command

    def _tick(self):
        if self.sim_time is not None and not self._ticks_finely:
            self.sim_time += 0.05 * self.clock_rate
        now = self._now()
        stamp = Time(nanoseconds=round(now * 1e9)).to_msg()
        if self.sim_time is not None and not self._ticks_finely:
            self._clock.publish(Clock(clock=stamp))
        self.base.advance(now)
        if (message := self.base.odometry(stamp)) is not None:
            self._odometry.publish(message)
