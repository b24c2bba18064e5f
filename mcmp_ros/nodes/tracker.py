"""The tracker node: a process of its own, so that planning never delays a command."""

import math
import sys
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.clock import Clock, ClockType
from rclpy.qos import qos_profile_sensor_data
from std_msgs.msg import Header

from mcmp_ros.control.drive import Command
from mcmp_ros.control.localiser import LocaliserFault
from mcmp_ros.control.map_guard import MapGuard
from mcmp_ros.control.reference import Activity, policy_of
from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.control.robots.factory import robot_model
from mcmp_ros.errors import McmpError
from mcmp_ros.mission.robot_state import NO_STATE
from mcmp_ros.nodes.components.blank_map import BLANK_MAP_SIZE, BlankMap
from mcmp_ros.nodes.components.command_output import AT_REST, CommandOutput
from mcmp_ros.nodes.components.frames import FRAME_OPTIONS, Frames
from mcmp_ros.nodes.components.map_guard_input import MapGuardInput
from mcmp_ros.nodes.components.mover_input import MOVER_OPTIONS, MoverInput, UnusedMovers
from mcmp_ros.nodes.components.reference_input import ReferenceInput
from mcmp_ros.nodes.components.rest import Rest, stands_still
from mcmp_ros.nodes.components.scan_input import SCAN_OPTIONS, UnusedScans
from mcmp_ros.nodes.components.tracker_lidar import TrackerLidar, warm_up_perception
from mcmp_ros.nodes.messages.geometry import seconds_of, stamp_of
from mcmp_ros.nodes.messages.movers import account_values, mover_values
from mcmp_ros.nodes.messages.plans import diagnostics, report_values
from mcmp_ros.nodes.runtime.qos import ODOMETRY
from mcmp_ros.nodes.runtime.running import run_node
from mcmp_ros.nodes.runtime.settings_node import PAUSE_TIMEOUT, PLANAR, ClockWatch, Option, SettingsNode
from mcmp_ros.perception.tracker import LidarTracker, tracker_for

STAMPED_CMD_VEL = Option(False, "cmd_vel is a TwistStamped, not a Twist.")
OPTIONS = {
    **FRAME_OPTIONS,
    **SCAN_OPTIONS,
    **MOVER_OPTIONS,
    "pause_timeout": PAUSE_TIMEOUT,
    "blank_map_size": BLANK_MAP_SIZE,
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


class TrackerNode(SettingsNode):
    def __init__(self) -> None:
        super().__init__("mcmp_tracker", OPTIONS)
        model = robot_model(self.settings, PLANAR)
        _warm_up(model)
        guard = MapGuard(model, self.options["map_check_timeout"])
        self._tracker, self._frames = tracker_for(self.settings, model, guard), Frames(self)
        self._lidar: TrackerLidar | None = None
        blank = BlankMap(self)
        if isinstance(self._tracker, LidarTracker):
            self._lidar = TrackerLidar(self, self._tracker, self._frames, blank, self._take_scan)
        else:
            UnusedScans(self)
        self._movers: MoverInput | None = None
        if self._tracker.mover_guard:
            self._movers = MoverInput(self, self._tracker.mover_guard, self._frames)
        else:
            UnusedMovers(self)
        self._maps = MapGuardInput(self, guard, self._lidar.worlds.take if self._lidar else None)
        self._watch = ClockWatch(self.options["pause_timeout"])
        self._odometry: deque[tuple[Odometry, float]] = deque(maxlen=50)
        self._frame = self._odometry_problem = self._localiser_fault = ""
        self._last_step = self._last_odometry = -math.inf
        self._logged, self._closed = (Activity.IDLE, 0), False
        self._commands = CommandOutput(self)
        self._states = self.create_publisher(DiagnosticArray, "tracker_state", 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        if self.options["step_on_odometry"]:  # Each is a step, so a backlog must stay short.
            self.create_subscription(Odometry, "odom", self._take_odometry, qos_profile_sensor_data)
        else:
            self.inbox.subscribe(Odometry, "odom", self._take_odometry, ODOMETRY, self._is_still_resting)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        simulated = self.get_parameter("use_sim_time").value
        self._timer = self.create_timer(
            self.settings.robot.dt, self._on_timer, clock=self.get_clock() if simulated else steady
        )
        self._rest = Rest(self, self._timer)
        self._references = ReferenceInput(self, self._tracker, model, self._use_frame, self._rest.stir)
        if simulated or self.options["step_on_odometry"]:  # Steps may then stop coming.
            self.create_timer(0.25, self._watch_clock, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)
        self.get_logger().info("Ready.")

    def recover(self, trace: str) -> None:
        super().recover(trace)
        self._tracker.stop("Internal error; see the tracker's log.")
        self._halt()

    def close(self) -> None:
        self._tracker.stop("The tracker is shutting down.")
        self._halt()
        self._closed = True

    def _use_frame(self, frame: str) -> str:
        """With a lidar the frame is the map's, and otherwise the plan's."""
        if self._lidar:
            own = f"its map is in {self._frame!r}" if self._frame else "it has no map"
            return "" if frame == self._frame else f"The tracker has a plan in frame {frame!r}, and {own}."
        if self._frame not in ("", frame):
            self._reset(f"The plan's frame changed to {frame!r}.")
        self._frame = frame
        return ""

    def _reset(self, reason: str) -> None:
        self._tracker.reset(reason)
        if self._lidar:
            self._lidar.clear()
        if self._movers:
            self._movers.clear()

    def _take_scan(self) -> None:
        """Match it between two steps, and brake at once for what it shows. Later steps count from there."""
        if self.options["step_on_odometry"]:
            return
        self._watch_clock()
        if self._closed or self._watch.paused:
            return
        self._read_sensors(self.now())
        if isinstance(self._tracker, LidarTracker) and self._tracker.brake_for_obstacle(self.now()):
            self._timer.reset()
            self._step(self.now())

    def _take_odometry(self, message: Odometry, info: Mapping[str, Any]) -> None:
        if not stands_still(message):
            self._rest.stir()
        if self._lidar:
            self._lidar.hear(message)
        if self._movers:
            self._movers.hear(message)
        if self.options["step_on_odometry"]:
            time = seconds_of(message.header.stamp) or self.now()
            self._odometry.append((message, time))
            self._step(time)
        else:
            self._odometry.append((message, self.arrival(info)))

    def _is_still_resting(self, message: Odometry) -> bool:
        return self.is_resting and stands_still(message)

    def _on_timer(self) -> None:
        now = self.now()
        if not self.options["step_on_odometry"]:
            self._step(now)
            # Movers are tracked all the time, and a clock in lockstep waits for each command.
            if self._tracker.is_idle and not self._movers and self.inbox.is_deferring():
                self._rest.note_quiet(now)
            else:
                self._rest.stir()
        elif now - self._last_step > policy_of(self.settings).odometry_timeout:
            self._tracker.stop("Odometry has stopped coming.")
            self._halt()

    def _step(self, now: float) -> None:
        self._watch_clock()
        if self._closed or self._watch.paused:
            return
        self._references.deliver()
        self._maps.deliver()
        self._read_sensors(now)
        if not self.options["step_on_odometry"]:
            now = self.now()  # Reading takes a while, and a command acts from when it is sent.
        self._last_step = now
        if self._lidar:
            is_stale = now - self._last_odometry > policy_of(self.settings).odometry_timeout
            self._lidar.perceive(now, self._localiser_fault or self._odometry_problem or NO_STATE * is_stale)
        if self._movers:
            self._movers.deliver(self._frame, now)
            if self._movers.fault:
                self._tracker.brake(self._movers.fault)
        self._publish(self._tracker.tick(now), now)
        if self._movers:
            self._movers.show(self._frame, now)

    def _read_sensors(self, now: float) -> None:
        if self._lidar:
            self._lidar.deliver_map()
            self._frame = self._lidar.frame
        elif self._movers:  # The first plan must know of them too.
            self._frame = self._frame or self._maps.frame
        self._read_odometry()
        if self._lidar:
            self._lidar.deliver_scans(now)

    def _read_odometry(self) -> None:
        fault = ""
        while self._frame and self._odometry:
            message, received = self._odometry.popleft()
            try:
                if odometry := self._frames.odometry(message, self._frame, received):
                    self._tracker.observe(odometry)
                    self._last_odometry = odometry.time
                    if self._movers:
                        self._movers.observe(odometry)
                self._odometry_problem = self._localiser_fault = fault = ""
            except LocaliserFault as error:
                self._localiser_fault = fault = str(error)
                self._odometry_problem = ""
            except McmpError as error:
                self._odometry_problem = str(error)
                self.warn(f"Ignoring odometry. {error}", kind="odometry")
        if fault:
            self._tracker.brake(f"No usable odometry. {fault}")

    def _watch_clock(self) -> None:
        self.inbox.drain()  # First, so that a jump back clears what came before it.
        if self._watch.jumped_back(self.now()):
            self._reset("The clock jumped back.")
            self._frames.clear()
            self._odometry.clear()
            self._references.clear()
            self._halt()
        elif self._watch.paused:
            self._reset("The clock stands still.")
            self._halt()

    def _halt(self) -> None:
        self._rest.stir()
        self._publish(AT_REST, self.now())

    def _publish(self, command: Command, now: float) -> None:
        report, stamp = self._tracker.report(), stamp_of(now)
        is_news = self._logged != (report.activity, report.plan_id)
        if not self._tracker.is_idle:
            self._rest.stir()
        is_moving = self._tracker.is_steering or report.activity is Activity.TURNING
        self._commands.send(command, now, is_news or is_moving)
        name, values = f"{self.get_name()}: state", report_values(report)
        header = Header(stamp=stamp)
        if self._lidar:
            header.frame_id, values = self._frame, values | self._lidar.publish(now)
        if self._movers:
            header.frame_id = self._frame
            values |= account_values(report.mover_account) | mover_values(report.movers, now)
        self._states.publish(diagnostics(header, name, DiagnosticStatus.OK, report.reason, values))
        if is_news:
            self._logged = report.activity, report.plan_id
            if report.reason:
                self.warn(f"{report.activity.value.capitalize()}. {report.reason}")
                self._diagnose()

    def _diagnose(self) -> None:
        report, monitor = self._tracker.report(), self._tracker.monitor
        is_driving = report.activity is Activity.DRIVING
        # With a heading, evidence outlasts a plan, and what follows a stop sharpens it.
        doubts = monitor.doubts() if is_driving or self.settings.heading_cause else []
        level, text = DiagnosticStatus.OK, report.activity.value
        if doubts and (not report.reason or report.activity is Activity.STRAYED):
            level, text = (
                DiagnosticStatus.WARN,
                f"The certificate's assumptions do not hold. {' '.join(doubts)}",
            )
            if is_driving:
                self.warn(text, kind="assumptions")
        elif report.reason:
            level = DiagnosticStatus.ERROR if report.activity is Activity.REFUSED else DiagnosticStatus.WARN
            text = " ".join(filter(None, (report.reason, self._odometry_problem, report.refutation)))
        for sensor in (self._lidar, self._movers):
            if sensor and (warning := sensor.warning) and warning not in text:
                is_alone = level == DiagnosticStatus.OK
                level, text = (DiagnosticStatus.WARN, warning) if is_alone else (level, f"{text} {warning}")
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
    """Load the kernels, and tune the gains, which must not hold up the first plan."""
    standing = model.at_rest(np.zeros(PLANAR), 0.0).delayed(2)
    model.gains(standing, model.initial_belief.filter_covariance)
    model.braking(standing, 0)
    if model.settings.lidar.range:
        warm_up_perception(model)


def main() -> int:
    return run_node(TrackerNode)


if __name__ == "__main__":
    sys.exit(main())
