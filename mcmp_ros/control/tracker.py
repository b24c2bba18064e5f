"""The tracker: which certified plan runs, when another takes over, and when the robot stops."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.drive import Command, Odometry, wrapped
from mcmp_ros.control.map_guard import MapGuard
from mcmp_ros.control.mover_guard import MoverGuard
from mcmp_ros.control.reference import Activity, Reference, Report, fingerprint, mismatch, policy_of
from mcmp_ros.control.regulator import Jump, Motion
from mcmp_ros.control.robots.base import RobotModel
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.movers.account import NO_ACCOUNT, MoverAccount
from mcmp_ros.movers.prediction import NOBODY
from mcmp_ros.settings import Settings

_TURN_RATE = 1.0  # rad/s, for the final turn
_TURN_GAIN = 2.0  # 1/s


@dataclass(eq=False)
class _Run:
    reference: Reference
    motion: Motion
    stop_step: int | None = None


class Tracker:
    """Call `tick` once per `robot.dt`. It counts steps, so the planner's clock need not be its own."""

    def __init__(self, settings: Settings, model: RobotModel, map_guard: MapGuard | None = None) -> None:
        self._settings, self._model, self._map_guard, self._dt = settings, model, map_guard, settings.robot.dt
        self._fingerprint, self._policy = fingerprint(settings), policy_of(settings)
        self._regulator = model.regulator()
        self.monitor, self._sensing = self._regulator.monitor, self._regulator.sensing
        self.mover_guard = MoverGuard(model) if settings.movers.alpha else None
        self._run: _Run | None = None
        self._next: _Run | None = None
        self._braking: Motion | None = None
        self._seen: deque[int] = deque(maxlen=64)
        self._activity, self._reason, self._plan_id, self._step = Activity.IDLE, "", 0, 0
        self._zero = np.zeros(model.dimension)
        self._renewed = self._last_tick = self._turn_deadline = -math.inf

    def report(self) -> Report:
        return Report(
            self._activity,
            self._plan_id,
            self._step,
            self._regulator.estimate,
            self._reason,
            self.monitor.saturated_steps,
            self.monitor.doubts()[0] if self._model.has_heading and self.monitor.contradicted else "",
            *((guard.movers, guard.account) if (guard := self.mover_guard) else (NOBODY, NO_ACCOUNT)),
        )

    @property
    def is_steering(self) -> bool:
        """Whether it is following a path, which it does for a while after some stops."""
        return self._regulator.is_engaged and (self._run or self._braking) is not None

    @property
    def is_idle(self) -> bool:
        return not (self._run or self._next or self._braking)

    def observe(self, odometry: Odometry) -> None:
        self._sensing.observe(odometry)

    def renew(self, plan_id: int, stop_step: int | None, now: float) -> bool:
        """Extend the lease of a plan, and tell whether it is known. One that has ended stays ended."""
        for run in (self._run, self._next):
            if run and run.reference.plan_id == plan_id:
                self._renewed = now
                run.stop_step = run.stop_step if stop_step is None else stop_step
        return plan_id in self._seen

    def charge_to(self, account: MoverAccount) -> None:
        """Take the planner's word for which trip this is."""
        if self.mover_guard:
            self.mover_guard.account = self.mover_guard.account.joined(account)

    def receive(self, reference: Reference, now: float) -> None:
        """Take a new plan or a renewal. One that cannot be run as certified stops the robot."""
        self.charge_to(reference.mover_account)
        if self.renew(reference.plan_id, reference.stop_step, now):
            return
        objection = self._objection(reference, now)
        if objection:
            self.decline(reference.plan_id, *objection)
            return
        self._seen.append(reference.plan_id)
        if self._map_guard:
            self._map_guard.begin_plan()
        self._next = _Run(reference, self._motion(reference.trajectory, reference.filter_covariance))
        self._renewed = now

    def decline(self, plan_id: int, activity: Activity, reason: str) -> None:
        """Stop, and report why the plan `plan_id` will not be run."""
        self._seen.append(plan_id)
        self.brake(reason)
        self._activity, self._reason, self._plan_id, self._step = activity, reason, plan_id, 0

    def brake(self, reason: str, activity: Activity = Activity.STOPPED) -> None:
        """Stop, but keep a robot that needs some way for that on its path."""
        run, slowing = self._run, self._braking
        if run and (trajectory := self._model.braking(run.motion.trajectory, self._step)):
            slowing = self._motion(trajectory, run.motion.gains.filter_covariance[self._step])
        self.stop(reason, activity)
        self._braking = slowing

    def stop(self, reason: str, activity: Activity = Activity.STOPPED) -> None:
        """Drop every plan, and command zero. Only a new plan moves the robot again."""
        if self._next and not self._run:
            self._plan_id, self._step = self._next.reference.plan_id, 0
        if self._run or self._next:
            self._activity, self._reason = activity, reason
        self._run = self._next = self._braking = None

    def reset(self, reason: str) -> None:
        """Stop, and forget the odometry too: its times or its frame no longer apply."""
        self.stop(reason)
        self._sensing.forget()
        if self.mover_guard:
            self.mover_guard.forget()

    def tick(self, now: float) -> Command:
        """The command for the next `dt`; zero unless a certified plan is running."""
        overrun, self._last_tick = now - self._last_tick - self._dt, now
        if now - self._renewed > self._policy.lease:
            self.brake(f"The planner has been silent for {self._policy.lease:g} s.")
        if fault := self._fault(now, overrun):
            self.stop(fault)
        self._take_over(now)
        if self._run and self._run.stop_step is not None and self._step >= self._run.stop_step:
            self.brake("The plan became void, and no replacement came in time.")
        if self._run:
            self._look_ahead(self._run.motion, now)
        if self.mover_guard:
            self._mind_movers(self.mover_guard, now)
        motion = self._run.motion if self._run else self._braking
        if motion and motion.step < motion.trajectory.steps:
            try:
                command = self._regulator.step(motion, now)
            except Jump as jump:
                self.stop(str(jump), Activity.STRAYED if self.monitor.blames_wheels else Activity.STOPPED)
            else:
                self._step += self._run is not None
                return command
        self._braking = None
        command = self._turn(self._run.reference.goal_yaw, now) if self._run else Command(self._zero)
        return self._regulator.hold(command, now)

    def _motion(self, trajectory: Trajectory, filter_covariance: Floats) -> Motion:
        return Motion(trajectory, self._model.gains(trajectory, filter_covariance))

    def _objection(self, reference: Reference, now: float) -> tuple[Activity, str] | None:
        if reference.fingerprint != self._fingerprint:
            return Activity.REFUSED, mismatch(reference.fingerprint, self._fingerprint)
        if reference.first_step > 0 or reference.stop_step is not None:
            return Activity.MISSED, "The start of the plan never reached the tracker."
        if reference.continues:
            if not self._run or self._plan_id != reference.continues or self._step > reference.handover_step:
                return Activity.MISSED, "The replacement plan came after its hand-over."
        elif abs(now - reference.start_time) > self._policy.lease:
            return Activity.MISSED, (
                f"The plan's stamp is {now - reference.start_time:+.1f} s from the tracker's clock. "
                "Check use_sim_time, and that the hosts' clocks agree."
            )
        return None

    def _fault(self, now: float, overrun: float) -> str:
        mission = self._policy
        if (self._run or self._braking) and overrun > mission.odometry_timeout:
            return f"The control loop stalled for {overrun:.1f} s."
        if now - self._sensing.newest_time > mission.odometry_timeout:
            return (
                f"No usable odometry is newer than mission.odometry_timeout, {mission.odometry_timeout:g} s."
            )
        return ""

    def _look_ahead(self, motion: Motion, now: float) -> None:
        """Brake for what the running plan was not certified against."""
        tube = self._run.reference.tube if self._run else None
        if (
            self._map_guard
            and tube
            and (obstacle := self._map_guard.objection(motion.trajectory, self._step, tube, now))
        ):
            self.brake(obstacle)

    def _mind_movers(self, guard: MoverGuard, now: float) -> None:
        guard.look(now)
        if self._run and (reason := guard.objection(self._run.motion, self._regulator.estimate[:3], now)):
            self.brake(reason, Activity.YIELDED)

    def _take_over(self, now: float) -> None:
        """Start the waiting plan if it is due. A replacement inherits the estimate, so nothing jumps."""
        if not self._next:
            return
        reference = self._next.reference
        if (
            self._step < reference.handover_step
            if reference.continues
            else now < reference.start_time - self._dt
        ):
            return
        if not reference.continues:
            if self._activity is Activity.ARRIVED:
                self.monitor.reset()
            self._regulator.start(reference.trajectory.velocities[0])
        self._run, self._next, self._braking = self._next, None, None
        self._activity, self._reason, self._plan_id, self._step = Activity.DRIVING, "", reference.plan_id, 0

    def _turn(self, goal_yaw: float | None, now: float) -> Command:
        """Turn about the body's centre, which keeps the body inside the disc that was certified.

        A robot with a heading has no such disc, and its plan has made the turn.
        """
        if self._model.has_heading:
            goal_yaw = None
        top_rate = min(_TURN_RATE, self._settings.robot.max_turn_rate or math.inf)
        if self._activity is Activity.DRIVING:
            self._activity, self._turn_deadline = Activity.TURNING, now + 5.0 + 2 * math.pi / top_rate
        error = 0.0 if goal_yaw is None else wrapped(goal_yaw - self._sensing.measure(now).yaw)
        if abs(error) <= self._policy.yaw_tolerance:
            self.stop("", Activity.ARRIVED)
        elif now > self._turn_deadline:
            self.stop(
                f"The base did not turn to the goal's yaw; it is {error:.2f} rad off.", Activity.ARRIVED
            )
        else:
            rate = error * min(_TURN_GAIN, 0.5 / self._dt)
            return Command(self._zero, max(-top_rate, min(top_rate, rate)))
        return Command(self._zero)
