"""The thread that runs the mission on the snapshots that the callbacks store."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile
from rclpy.timer import Timer
from std_msgs.msg import Header, String

from mcmp_ros.errors import InvalidInput, McmpError, Status
from mcmp_ros.mission.mission import GRACE, Mission
from mcmp_ros.mission.replanning import failure
from mcmp_ros.mission.risk_budget import Goal
from mcmp_ros.mission.updates import MissionUpdate, Phase
from mcmp_ros.nodes.inputs.footprint_input import FootprintInput
from mcmp_ros.nodes.inputs.frames import Frames
from mcmp_ros.nodes.inputs.odometry_input import OdometryInput
from mcmp_ros.nodes.messages.geometry import frame_of, stamp_of
from mcmp_ros.nodes.messages.percepts import lidar_state_from
from mcmp_ros.nodes.messages.plans import diagnostics, report_from, values_of
from mcmp_ros.nodes.planner.map_input import MapInput, MapSnapshot
from mcmp_ros.nodes.planner.percept_input import PerceptInput
from mcmp_ros.nodes.planner.plan_publisher import PlanPublisher
from mcmp_ros.nodes.runtime.inbox import Inbox
from mcmp_ros.nodes.runtime.qos import CHECKED_MAPS
from mcmp_ros.nodes.runtime.settings_node import PLANAR, SettingsNode
from mcmp_ros.perception.perception import Percept
from mcmp_ros.planning.planner import Planner
from mcmp_ros.planning.query import Plan
from mcmp_ros.robots.base.prior import prior
from mcmp_ros.settings import Outline

# Seconds of real time between passes when nothing wakes the thread: just over a tracker's between reports.
_ACTIVE_PERIOD, _IDLE_MODE_PERIOD = 0.12, 0.35
_MATCHED_IDLE_MODE_PERIOD = 1.0  # s. Scans place the robot, so no odometry is missed that it would average.
_NEVER = 3600.0  # s
_DISCOVERY = 4.0  # s after the start within which a map server may not have been found yet


class _Request(NamedTuple):
    """A goal, or with None the end of the mission. It waits for a map or a transform until `patience`."""

    goal: PoseStamped | None
    patience: float
    is_update: bool = False


class Supervisor:
    """Re-certifies and stops the robot on its own thread, while searches run on another."""

    def __init__(
        self, node: SettingsNode, planner: Planner, frames: Frames, publisher: PlanPublisher
    ) -> None:
        self._node, self._planner, self._frames, self._publisher = node, planner, frames, publisher
        self._woken, self._ending, self.ready = threading.Event(), threading.Event(), threading.Event()
        self.maps = MapInput(node, self.wake)
        self.mission = Mission(
            node.settings, planner, self._submit, PLANAR, time.time_ns() // 1000,
            node.options["lost_deviation"], node.options["pause_timeout"],
        )  # fmt: skip
        self.has_heard_odometry = self.has_heard_tracker = False
        self.mission.assume(prior(node.settings))
        self._odometry = OdometryInput(node, frames, self.mission.refuse)
        self._requests: deque[_Request] = deque()
        self._report: deque[tuple[DiagnosticArray, float]] = deque(maxlen=1)
        self._frame, self._logged = "", (Phase.ARRIVED, 0)
        self._discovered = time.monotonic() + _DISCOVERY
        self._heartbeat = node.create_publisher(DiagnosticArray, "planner_state", 10)
        self._checked_maps, self._checked = node.create_publisher(String, "checked_map", CHECKED_MAPS), 0
        self._percepts = PerceptInput(node)
        self._outline: Outline | None = None
        FootprintInput(node, self._take_footprint)
        self._is_matched = False  # The tracker's scans place the robot.
        self._watched = 0  # dynamic obstacles
        self._timer: Timer | None = None
        self._askers: deque[threading.Event] = deque()
        self._reports = Inbox(node, lambda: node.is_idle)
        self._reports.subscribe(DiagnosticArray, "tracker_state", self._take_report, QoSProfile(depth=1))
        self._searches = ThreadPoolExecutor(1, thread_name_prefix="search")
        self._thread = threading.Thread(target=self._run, name="supervisor", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def pace_by(self, timer: Timer) -> None:
        """One that wakes the thread. It is stopped while a tracker's reports do that."""
        self._timer = timer

    def catch_up(self) -> None:
        """Wait until the mission knows the robot as it is now. For other threads, before they read it."""
        self.ready.wait()
        if self._node.is_idle:
            self._askers.append(answered := threading.Event())
            self.wake()
            answered.wait(_MATCHED_IDLE_MODE_PERIOD)

    def needs_only(self, _: Odometry) -> bool:
        """Whether only the newest odometry is of use, since scans place the robot."""
        return self._is_matched

    def patience(self) -> float:
        """Until when, on the monotonic clock, a request made now waits for a map or a transform."""
        return max(time.monotonic() + GRACE, self._discovered)

    def take_odometry(self, message: Odometry, info: Mapping[str, Any]) -> None:
        self._odometry.add(message, self._node.arrival(info))
        self.has_heard_odometry = True
        self.maps.blank.hear(message)
        self.wake()

    def _take_report(self, message: DiagnosticArray, info: Mapping[str, Any]) -> None:
        self._report.append((message, self._node.arrival(info)))
        self.has_heard_tracker = True
        self.wake()

    def _take_footprint(self, outline: Outline) -> None:
        self._outline = outline
        self.wake()

    def take_goal(self, message: PoseStamped | None) -> None:
        """Queue a goal, or with None the end of the mission."""
        self._requests.append(_Request(message, self.patience()))
        self.wake()

    def take_goal_update(self, message: PoseStamped) -> None:
        self._requests.append(_Request(message, self.patience(), is_update=True))
        self.wake()

    def read_goal(self, message: PoseStamped, frame: str, what: str) -> Goal:
        """Every pose has a yaw, so only a parameter can leave it open. Raises as `Frames.pose` does."""
        position, yaw = self._frames.pose(message, frame, what)
        is_open = self._node.options["use_final_approach_orientation"]
        return Goal.asked(position, None if is_open else yaw, self._node.settings.mission)

    def close(self) -> None:
        self._ending.set()
        self.wake()
        if self.ready.is_set():
            self._thread.join(5.0)
        self._searches.shutdown(wait=False)

    def _submit(self, job: Callable[[], Plan]) -> "Future[Plan]":
        future = self._searches.submit(job)
        future.add_done_callback(lambda _: self.wake())
        return future

    def _run(self) -> None:
        self._guarded(self._planner.warm_up)
        self.ready.set()
        self._node.get_logger().info("Ready.")
        while not self._ending.is_set():
            idle_period = _MATCHED_IDLE_MODE_PERIOD if self._is_matched else _IDLE_MODE_PERIOD
            self._woken.wait(idle_period if self._node.is_idle else _ACTIVE_PERIOD)
            self._guarded(self._reports.drain)
            self._guarded(self._node.inbox.drain)
            self._woken.clear()
            askers = [self._askers.popleft() for _ in range(len(self._askers))]
            self._guarded(self._pass)
            for asker in askers:
                asker.set()
            self._guarded(self._idle_if_free)
        if self.mission.active:
            self._abort(Plan(Status.CANCELLED, "The planner is shutting down."))

    def _idle_if_free(self) -> None:
        node, timer = self._node, self._timer
        is_paced, was_idle = self.mission.has_tracker and node.inbox.is_deferring(), node.is_idle
        node.is_idle = is_paced and not self._is_busy()
        if was_idle and not node.is_idle and node.executor:
            node.executor.wake()  # It must hear the reports again.
        # A timer that was cancelled would be overdue, and wake the executor at each reading of the clock.
        period = round(1e9 * (_NEVER if is_paced else node.settings.robot.dt))
        if timer and node.sim_clock and abs(timer.timer_period_ns - period) > 1:
            timer.timer_period_ns = period
            timer.reset()
            node.sim_clock.rouse()

    def _is_busy(self) -> bool:
        return self.mission.active or bool(self._requests)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            outcome = failure(error)
            self._node.warn(outcome.message)
            if self.mission.active:
                self._abort(outcome)

    def _abort(self, outcome: Plan) -> None:
        self.mission.abort(outcome.status, outcome.message, self._node.now())
        self._publish(self.mission.update(None, self._node.now()))

    def _end_task(self, reason: str, now: float) -> None:
        """The mission has been reset. Only a node that takes tasks has anything to end."""

    def _pass(self) -> None:
        mission = self.mission
        snapshot = self.maps.snapshot() if self.maps.frame else None
        world, frame = (snapshot.world, snapshot.frame) if snapshot else (None, "")
        now, mission.alpha = self._node.now(), self._node.settings.alpha
        if reason := mission.keep_time(now):
            self._end_task(reason, now)
            self._odometry.clear()
            self._report.clear()
        elif self._frame not in ("", frame):
            mission.reset(reason := f"The map's frame changed to {frame!r}. Send the goal again.", now)
            self._end_task(reason, now)
        self._frame = frame
        if self._outline:
            mission.set_footprint(self._outline)
            self._publisher.spec = mission.model.spec
        self._read_robot()
        self._read_requests(now)
        self._publish(mission.update(world, now))
        if snapshot:
            self._confirm(snapshot)
        if self._heartbeat.get_subscription_count():
            values = {
                "busy": mission.searching,
                "active": mission.active,
                "risk_spent": mission.spent,
                "risk_imposed": mission.risk_imposed,
                "risk_total": mission.risk_total,
                "replans": mission.counts.replans,
                "located": mission.start_filter.estimate is not None,
                "has_tracker": mission.has_tracker,
            }
            name = f"{self._node.get_name()}: state"
            self._heartbeat.publish(
                diagnostics(Header(stamp=stamp_of(now)), name, DiagnosticStatus.OK, "", values)
            )

    def _confirm(self, snapshot: MapSnapshot) -> None:
        """Tell the tracker that the plans hold on this map, as far as they have not just been withdrawn."""
        if snapshot.number != self._checked:
            self._checked = snapshot.number
            self._checked_maps.publish(String(data=snapshot.digest))

    def _read_robot(self) -> None:
        self._is_matched &= self.mission.has_tracker
        perceived, trusted = self._read_report(), self._node.options["use_odometry_covariance"]
        for odometry in self._odometry.read(self._frame):
            sample = odometry if trusted else replace(odometry, covariance=None, yaw_variance=None)
            if self.mission.observe(sample, self._node.now()) and not self._is_matched:
                self._publisher.show_robot(odometry, self._frame)
        if perceived:
            self.mission.perceive(*perceived)
            if matched := perceived[0].odometry:
                self._publisher.show_robot(matched, self._frame)

    def _read_report(self) -> tuple[Percept, float] | None:
        """Returns what the tracker has perceived, and when that came."""
        if not self._report:
            return None
        state, received = self._report.pop()
        try:
            report = report_from(state, self.mission.model.estimate_size)
            lidar = lidar_state_from(values_of(state), received)
        except InvalidInput as error:
            self._node.warn(str(error), kind="tracker_state")
            return None
        self.mission.hear(report, received)
        self._watched = len(report.movers)
        if not (lidar and self._frame):
            return None
        percept = self._percepts.percept(lidar, frame_of(state.header), self._frame)
        self._is_matched = percept.odometry is not None
        return percept, received

    def _read_requests(self, now: float) -> None:
        for _ in range(len(self._requests)):
            request = self._requests.popleft()
            if request.goal is None:
                remark = "" if self.mission.active else " No mission was running."
                self.mission.abort(Status.CANCELLED, f"Cancelled on request.{remark}", now)
                continue
            topic = "goal_update" if request.is_update else "goal_pose"
            try:
                goal = self.read_goal(request.goal, self._frame or self.maps.snapshot().frame, topic)
            except McmpError as error:
                may_come = error.status in (Status.NO_MAP, Status.TF_ERROR)
                if may_come and not self._requests and time.monotonic() < request.patience:
                    self._requests.appendleft(request)
                elif request.is_update:  # One bad message must not end a stream of good ones.
                    self._node.warn(f"Ignoring a goal_update, and keeping the last goal. {error}", kind=topic)
                else:
                    self.mission.abort(error.status, str(error), now)
            else:
                if not request.is_update:
                    self.mission.begin(goal, now)
                elif not self.mission.move_goal(goal, now):
                    self._node.warn("Ignoring goal_update after a cancel. Start a trip on goal_pose.")

    def _publish(self, updates: list[MissionUpdate]) -> None:
        for update in updates:
            self._publisher.announce(update, self._frame, self._watched if self.mission.has_tracker else None)
            plan, reference = update.plan, update.reference
            if update.stops:
                self._node.warn(f"Mission {update.phase.value}, {plan.status}: {plan.message}")
            elif reference and plan.certificate and self._logged != (update.phase, reference.plan_id):
                self._logged = update.phase, reference.plan_id
                x, y = reference.trajectory.positions[-1]
                self._node.get_logger().info(
                    f"Mission {update.phase.value}, goal ({x:.2f}, {y:.2f}): "
                    f"risk spent {update.spent:.2g}, ahead at most {plan.certificate.upper_bound:.2g}, "
                    f"of alpha {update.alpha:g}. {plan.message}"
                )
