"""The tracker: which certified plan runs, when another takes over, and when the robot stops."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmp_ros.robots.base.model import MobileBase
from mcmp_ros.robots.base.plant import POSE
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.robots.model import RobotModel
from mcmp_ros.robots.monitor import Monitor
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.robots.regulator import Jump, Motion
from mcmp_ros.settings import policy_of
from mcmp_ros.tracking.checks.check import SafetyCheck
from mcmp_ros.tracking.reference import Activity, Reference, Report
from mcmp_ros.tracking.stopping import StoppingTrajectory

_HELD = 0.05  # A base that makes less of its commands stands, which adds no risk.


@dataclass(eq=False)
class _Run:
    reference: Reference
    motion: Motion
    model: RobotModel
    stop_step: int | None = None


class Tracker:
    """Call `tick` once per `robot.dt`. It counts steps, so the planner's clock need not be its own."""

    def __init__(self, model: RobotModel, checks: Sequence[SafetyCheck] = ()) -> None:
        self._stated, self.checks, self.learnt = model, checks, dict[str, float]()
        self.model, self._regulator = model, model.regulator()
        self._dt, self._policy = model.settings.robot.dt, policy_of(model.settings)
        self._built = self.learnt, model
        self._sensing, self._lingered = self._regulator.sensing, 0.0
        self._run: _Run | None = None
        self._next: _Run | None = None
        self._braking: Motion | None = None
        self._seen: deque[int] = deque(maxlen=64)
        self._activity, self._reason, self._plan_id, self._step = Activity.IDLE, "", 0, 0
        self._renewed = self._last_tick = -math.inf

    def report(self) -> Report:
        return Report(
            self._activity,
            self._plan_id,
            self._step,
            self._regulator.estimate,
            self._reason,
            self.monitor.saturated_steps,
            self.monitor.refutation,
            lingered=self._lingered,
        )

    @property
    def monitor(self) -> Monitor:
        return self._regulator.monitor

    @property
    def is_steering(self) -> bool:
        """Whether it is following a path, which it does for a while after some stops."""
        return self._regulator.is_engaged and (self._run or self._braking) is not None

    @property
    def is_idle(self) -> bool:
        return not (self._run or self._next or self._braking)

    @property
    def pose_time(self) -> float:
        """Of the newest pose that it has."""
        return self._sensing.newest_time

    def model_for(self, learnt: dict[str, float]) -> RobotModel:
        """Raises InvalidInput for settings that do not fit."""
        if (built := self._built)[0] != learnt:
            model = robot_model(self._stated.settings.updated(learnt), self._stated.dimension)
            self._built = built = learnt, model
        return self.model if learnt == self.learnt else built[1]

    def observe(self, odometry: Odometry) -> None:
        self._sensing.observe(odometry)

    def renew(self, plan_id: int, stop_step: int | None, now: float) -> bool:
        """Extend the lease of a plan, and tell whether it is known. One that has ended stays ended."""
        for run in (self._run, self._next):
            if run and run.reference.plan_id == plan_id:
                self._renewed = now
                run.stop_step = run.stop_step if stop_step is None else stop_step
        return plan_id in self._seen

    def receive(self, reference: Reference, now: float) -> bool:
        """Take a renewal or a new plan, and tell if it is new. One that cannot be run stops the robot."""
        if self.renew(reference.plan_id, reference.stop_step, now):
            return False
        if refusal := self._refusal(reference, now):
            self.decline(reference.plan_id, *refusal)
            return False
        self._seen.append(reference.plan_id)
        model = self.model_for(reference.learnt)
        gains = model.gains(reference.trajectory, reference.filter_covariance)
        self._next = _Run(reference, Motion(reference.trajectory, gains), model)
        self._renewed = now
        return True

    def decline(self, plan_id: int, activity: Activity, reason: str) -> None:
        """Stop, and report why the plan `plan_id` will not be run."""
        self._seen.append(plan_id)
        self.brake(reason)
        self._activity, self._reason, self._plan_id, self._step = activity, reason, plan_id, 0

    def brake(self, reason: str, activity: Activity = Activity.STOPPED) -> None:
        """Stop, but keep a robot that needs some way for that on its path."""
        run, slowing = self._run, self._braking
        if run and (trajectory := self.model.braking(run.motion.trajectory, self._step)):
            gains = self.model.gains(trajectory, run.motion.gains.filter_covariance[self._step])
            slowing = Motion(trajectory, gains, fraction=run.motion.fraction)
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

    def check(self, checks: Sequence[SafetyCheck], now: float) -> bool:
        """Stop for the first of the `checks` that gives a reason, and tell whether one did."""
        if not (self._run and checks):
            return False
        assert isinstance(self.model, MobileBase)
        regulator, motion, reference = self._regulator, self._run.motion, self._run.reference
        stopping = StoppingTrajectory(
            self.model, motion, reference, regulator.estimate[:POSE], not regulator.is_engaged, now
        )
        for check in checks:
            if reason := check.stop_reason(stopping):
                (self.stop if reason.is_off_path else self.brake)(reason.message, reason.activity)
                return True
        return False

    def tick(self, now: float, no_pose: str = "", rate: float = 1.0) -> Command:
        """The command for the next `dt`; zero unless a certified plan is running.

        `no_pose` is why no pose comes, where that is known. The base now makes the `rate` of its commands.
        """
        overrun, self._last_tick = now - self._last_tick - self._dt, now
        if now - self._renewed > self._policy.lease:
            self.brake(f"The planner has been silent for {self._policy.lease:g} s.")
        if fault := self._fault(now, overrun, no_pose):
            self.stop(fault)
        self._take_over(now)
        if self._run and self._run.stop_step is not None and self._step >= self._run.stop_step:
            self.brake("The plan became void, and no replacement came in time.")
        self.check(self.checks, now)

        motion = self._run.motion if self._run else self._braking
        if motion and motion.step < motion.trajectory.steps:
            motion.rate = rate
            try:
                command = self._regulator.step(motion, now)
            except Jump as jump:
                self.stop(str(jump), Activity.STRAYED if self.monitor.blames_wheels else Activity.STOPPED)
            else:
                if self._run:
                    self._step, self._lingered = motion.step, self._lingered + (1 - rate) * (rate > _HELD)
                return command
        self._braking = None
        if self._run:
            self.stop("", Activity.ARRIVED)
        return self._regulator.hold(Command(np.zeros(self.model.dimension)), now)

    def _refusal(self, reference: Reference, now: float) -> tuple[Activity, str] | None:
        if mismatch := self._stated.spec.mismatch(reference.fingerprint):
            return Activity.REFUSED, mismatch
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

    def _fault(self, now: float, overrun: float, no_pose: str) -> str:
        timeout = self._policy.odometry_timeout
        if (self._run or self._braking) and overrun > timeout:
            return f"The control loop stalled for {overrun:.1f} s."
        if now - self._sensing.newest_time > timeout:
            return no_pose or f"No usable odometry is newer than mission.odometry_timeout, {timeout:g} s."
        return ""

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
        if self._run and reference.continues:
            self._next.motion.advance(self._step + self._run.motion.fraction - reference.handover_step)
        else:
            self._start(self._next)
        self._run, self._next, self._braking = self._next, None, None
        self._activity, self._reason, self._plan_id, self._step = (
            Activity.DRIVING,
            "",
            reference.plan_id,
            self._run.motion.step,
        )
        self._lingered = 0.0

    def _start(self, run: _Run) -> None:
        """Only a plan that takes over from no other may be for another model."""
        if run.model is not self.model:
            self.model, self.learnt, self._regulator = run.model, run.reference.learnt, run.model.regulator()
            self._regulator.sensing = self._sensing
        elif self._activity is Activity.ARRIVED:
            self.monitor.reset()
        self._regulator.start(run.reference.trajectory.velocities[0])
