"""The tracker node: a process of its own, so that planning never delays a command."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header

from mcmp_ros.nodes.inputs.blank_map import BLANK_MAP_SIZE, BlankMap
from mcmp_ros.nodes.inputs.footprint_input import FOOTPRINT_PADDING, FootprintInput
from mcmp_ros.nodes.inputs.frames import FRAME_OPTIONS, Frames
from mcmp_ros.nodes.inputs.odometry_input import OdometryInput
from mcmp_ros.nodes.messages.dynamic_obstacles import account_values, mover_values
from mcmp_ros.nodes.messages.geometry import belief_message, seconds_of, stamp_of
from mcmp_ros.nodes.messages.plans import diagnostics, report_values
from mcmp_ros.nodes.runtime.idle_mode import IdleMode, stands_still
from mcmp_ros.nodes.runtime.qos import ODOMETRY
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import PAUSE_TIMEOUT, PLANAR, Option, SettingsNode
from mcmp_ros.nodes.tracker.command_output import AT_REST, CommandOutput
from mcmp_ros.nodes.tracker.dynamic_obstacle_input import (
    MOVER_OPTIONS,
    DynamicObstacleInput,
    UnusedDynamicObstacles,
)
from mcmp_ros.nodes.tracker.lidar import TrackerLidar
from mcmp_ros.nodes.tracker.map_input import MapInput
from mcmp_ros.nodes.tracker.memory import LEARNT_FILE, Memory
from mcmp_ros.nodes.tracker.reference_input import ReferenceInput
from mcmp_ros.nodes.tracker.sensor_input import SCAN_OPTIONS, await_first_scan
from mcmp_ros.robots.base.prior import prior
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.settings import Settings, policy_of
from mcmp_ros.tracking.loop import LEAST_RANGE, TrackingLoop
from mcmp_ros.tracking.reference import Activity
from mcmp_ros.tracking.warm_up import warm_up_perception

STAMPED_CMD_VEL = Option(False, "cmd_vel is a TwistStamped, not a Twist.")
OPTIONS = {
    **FRAME_OPTIONS,
    **SCAN_OPTIONS,
    **MOVER_OPTIONS,
    "pause_timeout": PAUSE_TIMEOUT,
    "blank_map_size": BLANK_MAP_SIZE,
    "footprint_padding": FOOTPRINT_PADDING,
    "learnt_file": LEARNT_FILE,
    "map_check_timeout": Option(
        0.5, "How long the planner may take to check a map that changed near the robot, s."
    ),
    "enable_stamped_cmd_vel": STAMPED_CMD_VEL,
    "base_frame": Option("base_link", "The frame of a stamped cmd_vel, and of odometry that names none."),
    "zero_when_idle": Option(True, "Keep sending zero without a plan; false falls silent after a second."),
    "step_on_odometry": Option(
        False, "Run a step for each odometry message, which must come every robot.dt."
    ),
}
_REMEMBERING_PERIOD = 5.0  # s


class TrackerNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("mcmp_tracker", OPTIONS)
        model = robot_model(self.settings, PLANAR)
        self._memory = Memory(self)
        limits = {
            name: self.options[name] for name in ("lost_deviation", "pause_timeout", "map_check_timeout")
        }
        self._loop = loop = TrackingLoop(model, learnt=self._memory.learnt, **limits)
        self._first_learnt = loop.report().learnt or {}
        _warm_up(loop.tracker.model_for(self._first_learnt))
        self._tracker, frames, blank = loop.tracker, Frames(self), BlankMap(self)
        self._lidar: TrackerLidar | None = None
        self._movers = DynamicObstacleInput(self, loop, frames) if loop.dynamic_obstacles else None
        if not self._movers:
            UnusedDynamicObstacles(self)
        self._maps = MapInput(self, loop.map_check)
        if loop.perception or self.sensors or self.options["blank_map_size"]:
            self._add_lidar(frames, blank)
        else:
            await_first_scan(self, lambda: self._add_lidar(frames, blank))
        self._odometry, self._frame = OdometryInput(self, frames, loop.refuse), ""
        FootprintInput(self, loop.set_footprint)
        self._last_step = -math.inf
        self._logged, self._closed = (Activity.IDLE, 0), False
        self._commands = CommandOutput(self)
        self._states = self.create_publisher(DiagnosticArray, "tracker_state", 10)
        self._poses = self.create_publisher(PoseWithCovarianceStamped, "pose_estimate", 1)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if self.options["step_on_odometry"]:  # Each is a step, so a backlog must stay short.
            self.create_subscription(Odometry, "odom", self._take_odometry, qos_profile_sensor_data)
        else:
            self.inbox.subscribe(Odometry, "odom", self._take_odometry, ODOMETRY, self._is_still_idle)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        simulated = self.get_parameter("use_sim_time").value
        self._timer = self.create_timer(
            self.settings.robot.dt, self._on_timer, clock=self.get_clock() if simulated else steady
        )
        self._idle_mode = IdleMode(self, self._timer)
        self._references = ReferenceInput(self, loop, model, self._use_frame, self._idle_mode.stir)
        if simulated or self.options["step_on_odometry"]:  # Steps may then stop coming.
            self.create_timer(0.25, self._watch_clock, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)
        self.create_timer(_REMEMBERING_PERIOD, self._remember, clock=steady)
        self.get_logger().info("Ready.")

    def recover(self, trace: str) -> None:
        super().recover(trace)
        self._tracker.stop("Internal error; see the tracker's log.")
        self._halt()

    def close(self) -> None:
        self._tracker.stop("The tracker is shutting down.")
        self._halt()
        self._closed = True
        self._remember()

    def _add_lidar(self, frames: Frames, blank: BlankMap) -> None:
        if not self._loop.takes_scans:
            self.get_logger().warning("Scans are ignored, since lidar.range is 0. Leave it out to use them.")
            return
        self._lidar = TrackerLidar(self, self._loop, frames, blank, self._take_scan)
        self._maps.share_with(self._lidar.worlds.take)

    def _use_frame(self, frame: str) -> str:
        """With a lidar the frame is the map's, and otherwise the plan's."""
        if self._lidar:
            own = f"its map is in {self._frame!r}" if self._frame else "it has no map"
            return "" if frame == self._frame else f"The tracker has a plan in frame {frame!r}, and {own}."
        if self._frame not in ("", frame):
            self._loop.reset(f"The plan's frame changed to {frame!r}.")
            self._clear_sensors()
        self._frame = frame
        return ""

    def _clear_sensors(self) -> None:
        if self._lidar:
            self._lidar.clear()
        if self._movers:
            self._movers.clear()

    def _take_scan(self) -> None:
        """Match it between two steps, and brake at once for what it shows. Later steps count from there."""
        if self.options["step_on_odometry"]:
            return
        self._watch_clock()
        if self._closed or self._loop.is_paused:
            return
        self._read_sensors(self.now())
        if self._loop.brake_for_obstacle(self.now()):
            self._timer.reset()
            self._step(self.now())

    def _take_odometry(self, message: Odometry, info: Mapping[str, Any]) -> None:
        if not stands_still(message):
            self._idle_mode.stir()
        if self._lidar:
            self._lidar.hear(message)
        if self._movers:
            self._movers.hear(message)
        if self.options["step_on_odometry"]:
            time = seconds_of(message.header.stamp) or self.now()
            self._odometry.add(message, time)
            self._step(time)
        else:
            self._odometry.add(message, self.arrival(info))

    def _is_still_idle(self, message: Odometry) -> bool:
        return self.is_idle and stands_still(message)

    def _on_timer(self) -> None:
        now = self.now()
        if not self.options["step_on_odometry"]:
            self._step(now)
            # Dynamic obstacles are tracked all the time, and a clock in lockstep waits for each command.
            if self._tracker.is_idle and not self._movers and self.inbox.is_deferring():
                self._idle_mode.note_quiet(now)
            else:
                self._idle_mode.stir()
        elif now - self._last_step > policy_of(self.settings).odometry_timeout:
            self._tracker.stop("Odometry has stopped coming.")
            self._halt()

    def _step(self, now: float) -> None:
        self._watch_clock()
        if self._closed or self._loop.is_paused:
            return
        self._references.deliver()
        self._maps.deliver()
        self._read_sensors(now)
        if not self.options["step_on_odometry"]:
            now = self.now()  # Reading takes a while, and a command acts from when it is sent.
        self._last_step = now
        if self._movers:
            self._movers.deliver(self._frame, now)
        self._loop.perceive(now)
        self._publish(self._loop.step(now), now)
        if self._movers:
            self._movers.show(self._frame, now)

    def _read_sensors(self, now: float) -> None:
        if self._lidar:
            self._lidar.deliver_map()
            self._frame = self._lidar.frame
        elif self._movers:  # The first plan must know of them too.
            self._frame = self._frame or self._maps.frame
        for odometry in self._odometry.read(self._frame):
            if self._loop.observe(odometry, max(now, self.now())) and self._movers:
                self._movers.observe(odometry)
        if self._lidar:
            self._lidar.deliver_readings(now)

    def _watch_clock(self) -> None:
        self.inbox.drain()  # First, so that a jump back clears what came before it.
        if self._loop.keep_time(self.now()):
            self._clear_sensors()
            if not self._loop.is_paused:
                self._odometry.clear()
                self._references.clear()
            self._halt()

    def _halt(self) -> None:
        self._idle_mode.stir()
        self._publish(AT_REST, self.now())

    def _publish(self, command: Command, now: float) -> None:
        report, stamp = self._loop.report(), stamp_of(now)
        is_news = self._logged != (report.activity, report.plan_id)
        if not self._tracker.is_idle:
            self._idle_mode.stir()
        self._commands.send(command, now, is_news or self._tracker.is_steering)
        name, values = f"{self.get_name()}: state", report_values(report)
        header = Header(stamp=stamp)
        if self._lidar:
            header.frame_id, values = self._frame, values | self._lidar.publish(now)
        if self._movers:
            header.frame_id = self._frame
            values |= account_values(report.mover_account) | mover_values(report.movers, now)
        self._states.publish(diagnostics(header, name, DiagnosticStatus.OK, report.reason, values))
        if self._poses.get_subscription_count() and (belief := self._loop.belief(now)):
            self._poses.publish(
                belief_message(Header(stamp=stamp, frame_id=self._frame or self._maps.frame), *belief)
            )
        if is_news:
            self._logged = report.activity, report.plan_id
            if report.reason:
                self.warn(f"{report.activity.value.capitalize()}. {report.reason}")
                self._diagnose()

    def _remember(self) -> None:
        if (learnt := self._loop.report().learnt) and learnt is not self._first_learnt:
            self._memory.keep(learnt)

    def _diagnose(self) -> None:
        report, monitor = self._loop.report(), self._tracker.monitor
        text = " ".join(self._loop.warnings(self.now()))
        level = DiagnosticStatus.WARN if text else DiagnosticStatus.OK
        if self._loop.model_warnings():
            text = f"The certificate's assumptions do not hold. {text}"
            if report.activity is Activity.DRIVING:
                self.warn(text, kind="assumptions")
        elif report.activity is Activity.REFUSED:
            level = DiagnosticStatus.ERROR
        text = text or report.activity.value
        values = {
            "activity": report.activity.value,
            "innovation_ratio": monitor.innovation_ratio,
            "steps": monitor.steps,
            "saturated_steps": monitor.saturated_steps,
            "late_steps": monitor.late_steps,
        }
        name = f"{self.get_fully_qualified_name().lstrip('/')}: tracking"
        self._diagnostics.publish(diagnostics(Header(stamp=stamp_of(self.now())), name, level, text, values))


def _warm_up(model: RobotModel) -> None:
    """Load the kernels, also for errors that it may yet learn, and tune the gains before the first plan."""
    for each in (robot_model(Settings().as_base().updated(prior(Settings())), PLANAR), model):
        standing = each.at_rest(np.zeros(PLANAR), 0.0).delayed(2)
        each.gains(standing, each.initial_belief.filter_covariance)
        each.braking(standing, 0)
    if model.settings.may_have_lidar:
        warm_up_perception(robot_model(model.settings.updated({"lidar.range": LEAST_RANGE}), PLANAR))


def main() -> int:
    return run_node(TrackerNode)
