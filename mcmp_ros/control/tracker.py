"""The tracking controller: runs the LQG that a certificate assumed, and stops when it cannot."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.control.braking import braking
from mcmp_ros.control.course import Activity, Course, Report, fingerprint, mismatch, policy_of
from mcmp_ros.control.drive import Command, Drive, Odometry, wrapped
from mcmp_ros.control.lqg import Belief, Gains, Lqg
from mcmp_ros.control.monitor import Monitor
from mcmp_ros.control.sensing import Sensing
from mcmp_ros.control.trajectory import Trajectory
from mcmp_ros.settings import Settings

_TURN_RATE = 1.0  # rad/s, for the final turn
_TURN_GAIN = 2.0  # 1/s
_HINDSIGHT = 0.8  # Of a step. A sample of the next step's own time must not be used twice.


@dataclass(eq=False)
class _Run:
    """A motion that is tracked, for a course: its trajectory, or the braking from that. `step` is next."""

    course: Course
    trajectory: Trajectory
    gains: Gains
    step: int = 0
    stop_step: int | None = None

    @cached_property
    def states(self) -> Floats:
        return self.trajectory.states


@dataclass(frozen=True, eq=False)
class _Reading:
    """The measurement that the last step's filter update took, at `time` and with `gain`.

    `drift` is a double integrator's estimated velocity in excess of the command.
    """

    time: float
    position: Floats
    excess: Floats
    drift: Floats
    gain: Floats


class Tracker:
    """Call `tick` once per `robot.dt`. It counts steps, so the planner's clock need not be its own."""

    def __init__(self, settings: Settings, lqg: Lqg) -> None:
        self._settings, self._lqg, self._model = settings, lqg, lqg.model
        self._fingerprint, self._policy = fingerprint(settings), policy_of(settings)
        self._drive = Drive(settings.robot, lqg.model.dimension)
        self._zero = np.zeros(lqg.model.dimension)
        self._sensing = Sensing(self._drive, lqg.model.dimension, lqg.model.dt)
        self._drift_rate = lqg.model.V.diagonal()[: lqg.model.dimension].sum() / lqg.model.dt
        self.monitor = Monitor(len(lqg.model.C))
        self._run: _Run | None = None
        self._next: _Run | None = None
        self._braking: _Run | None = None
        self._reading: _Reading | None = None
        self._seen: deque[int] = deque(maxlen=64)
        self._activity, self._reason, self._plan_id, self._step = Activity.IDLE, "", 0, 0
        self._estimate = np.zeros(len(lqg.model.A))
        self._velocity = self._integral = self._zero  # last command; a double integrator's ∫u dt
        self._lag = 0.0  # s by which the samples of the last update were older than its step
        self._renewed = self._last_tick = self._turn_deadline = -math.inf

    def report(self) -> Report:
        return Report(
            self._activity,
            self._plan_id,
            self._step,
            self._estimate,
            self._reason,
            self.monitor.saturated_steps,
        )

    @property
    def is_steering(self) -> bool:
        """Whether it is following a path, which it does for a while after some stops."""
        return self._reading is not None and (self._run or self._braking) is not None

    def observe(self, odometry: Odometry) -> None:
        self._sensing.observe(odometry)

    def renew(self, plan_id: int, stop_step: int | None, now: float) -> bool:
        """Extend the lease of a plan, and tell whether it is known. One that has ended stays ended."""
        for run in (self._run, self._next):
            if run and run.course.plan_id == plan_id:
                self._renewed = now
                run.stop_step = run.stop_step if stop_step is None else stop_step
        return plan_id in self._seen

    def receive(self, course: Course, now: float) -> None:
        """Take a new plan or a renewal. One that cannot be run as certified stops the robot."""
        if self.renew(course.plan_id, course.stop_step, now):
            return
        objection = self._objection(course, now)
        if objection:
            self.decline(course.plan_id, *objection)
            return
        self._seen.append(course.plan_id)
        self._next, self._renewed = self._prepared(course, course.trajectory, course.filter_covariance), now

    def decline(self, plan_id: int, activity: Activity, reason: str) -> None:
        """Stop, and report why the plan `plan_id` will not be run."""
        self._seen.append(plan_id)
        self.brake(reason)
        self._activity, self._reason, self._plan_id, self._step = activity, reason, plan_id, 0

    def brake(self, reason: str) -> None:
        """Stop, but keep a robot that needs some way for that on its path."""
        run, slowing = self._run, self._braking
        if run and (motion := braking(run.trajectory, run.step, self._settings.robot)):
            slowing = self._prepared(run.course, motion, run.gains.filter_covariance[run.step])
        self.stop(reason)
        self._braking = slowing

    def stop(self, reason: str, activity: Activity = Activity.STOPPED) -> None:
        """Drop every plan, and command zero. Only a new plan moves the robot again."""
        if self._next and not self._run:
            self._plan_id, self._step = self._next.course.plan_id, 0
        if self._run or self._next:
            self._activity, self._reason = activity, reason
        self._run = self._next = self._braking = None

    def reset(self, reason: str) -> None:
        """Stop, and forget the odometry too: its times or its frame no longer apply."""
        self.stop(reason)
        self._sensing = Sensing(self._drive, self._model.dimension, self._model.dt)

    def tick(self, now: float) -> Command:
        """The command for the next `dt`; zero unless a certified plan is running."""
        overrun, self._last_tick = now - self._last_tick - self._model.dt, now
        if now - self._renewed > self._policy.lease:
            self.brake(f"The planner has been silent for {self._policy.lease:g} s.")
        if fault := self._fault(now, overrun):
            self.stop(fault)
        if (self._run or self._braking) and self._reading:
            self._estimate = self._estimate + self._hindsight(self._reading, now)
            # The last command was held longer or shorter than dt, by a known amount.
            self._estimate[: len(self._zero)] += overrun * self._velocity
        else:
            overrun = 0.0
        self._reading = None
        self._take_over(now)
        if self._run and self._run.stop_step is not None and self._step >= self._run.stop_step:
            self.brake("The plan became void, and no replacement came in time.")
        command, velocity, run = Command(self._zero), self._zero, self._run or self._braking
        if run and run.step < run.trajectory.steps:
            command, velocity = self._control(run, now, late=overrun > self._model.dt / 2)
            self._step = self._run.step if self._run else self._step
        elif self._run:
            command = self._turn(self._run.course.goal_yaw, now)
        else:
            self._braking = None
        self._velocity = velocity
        self._sensing.commanded(now, velocity, command)
        return command

    def _prepared(self, course: Course, motion: Trajectory, filter_covariance: Floats) -> _Run:
        return _Run(course, motion, self._lqg.gains(motion.steps, Belief.known(filter_covariance)))

    def _objection(self, course: Course, now: float) -> tuple[Activity, str] | None:
        if course.fingerprint != self._fingerprint:
            return Activity.REFUSED, mismatch(course.fingerprint, self._fingerprint)
        if course.first_step > 0 or course.stop_step is not None:
            return Activity.MISSED, "The start of the plan never reached the tracker."
        if course.continues:
            if not self._run or self._plan_id != course.continues or self._step > course.handover_step:
                return Activity.MISSED, "The replacement plan came after its hand-over."
        elif abs(now - course.start_time) > self._policy.lease:
            return Activity.MISSED, (
                f"The plan's stamp is {now - course.start_time:+.1f} s from the tracker's clock. "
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

    def _hindsight(self, reading: _Reading, now: float) -> Floats:
        """What the estimate gains if the last update takes the samples that have come since.

        The certificate assumes a measurement of each step's very instant, and samples from before it miss
        some of the disturbance. The filter needs it only a step later, so it can wait for newer ones.
        """
        elapsed = now - reading.time
        later = self._sensing.measure(now, until=reading.time + _HINDSIGHT * self._model.dt)
        self._lag = later.age - elapsed
        then = later.position - self._velocity * elapsed + reading.drift * self._lag
        change = np.concatenate([then - reading.position, later.excess - reading.excess])
        return reading.gain @ change[: len(self._model.C)]

    def _take_over(self, now: float) -> None:
        """Start the waiting plan if it is due. A replacement inherits the estimate, so nothing jumps."""
        if not self._next:
            return
        course = self._next.course
        if (
            self._step < course.handover_step
            if course.continues
            else now < course.start_time - self._model.dt
        ):
            return
        if not course.continues:
            self.monitor.forget()
            self._estimate = np.zeros_like(self._estimate)
            self._velocity = self._integral = course.trajectory.velocities[0]
        self._run, self._next, self._braking = self._next, None, None
        self._activity, self._reason, self._plan_id, self._step = Activity.DRIVING, "", course.plan_id, 0

    def _control(self, run: _Run, now: float, late: bool) -> tuple[Command, Floats]:
        """δu = L δx̂, then δx̂ ← A δx̂ + B δu + K (δy - C δx̂), with the δu that the limits let through."""
        model, step, trajectory = self._model, run.step, run.trajectory
        position, excess, yaw, age = self._sensing.measure(now)
        accelerates, drift = trajectory.accelerations is not None, self._zero
        if accelerates:
            velocity_error = self._estimate[model.dimension : 2 * model.dimension]
            drift = trajectory.velocities[step] + velocity_error - self._integral
            position = position + drift * age
        measured = np.concatenate([position, self._integral + excess]) if accelerates else position
        innovation = measured - run.states[step] - model.C @ self._estimate
        if self.monitor.is_jump(
            innovation, model.W + model.C @ run.gains.filter_covariance[step] @ model.C.T
        ):
            self.stop(
                f"Odometry is {np.linalg.norm(innovation[: len(position)]):.2f} m from where the robot "
                "should be, which the noise model cannot explain."
            )
            return Command(self._zero), self._zero
        nominal = trajectory.controls[step]
        control = nominal + run.gains.feedback[step] @ self._estimate
        # A held velocity covers the same ground as an acceleration if it is the step's mean.
        wanted = self._integral + control * model.dt / 2 if accelerates else control
        command, velocity, saturated = self._drive.limited(wanted, self._velocity, yaw)
        self._estimate = model.A @ self._estimate + run.gains.kalman[step] @ innovation
        if accelerates:
            self._estimate += model.B @ (control - nominal)
            # What the limits withhold for a whole step, from the distance and from the velocity.
            withheld = velocity - wanted
            self._estimate[: 2 * model.dimension] += np.concatenate([withheld * model.dt, withheld])
            self._integral = velocity + control * model.dt / 2
        else:
            self._estimate += model.B @ (velocity - nominal)
        run.step, self._reading = step + 1, _Reading(now, position, excess, drift, run.gains.kalman[step])
        variance = run.gains.filter_covariance[step].diagonal()[: model.dimension].sum()
        unseen = self._drift_rate * max(0.0, self._lag)
        self.monitor.count(saturated, late, unseen / variance if variance else 0.0)
        return command, velocity

    def _turn(self, goal_yaw: float | None, now: float) -> Command:
        """Turn about the body's centre, which keeps the body inside the disc that was certified."""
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
            rate = error * min(_TURN_GAIN, 0.5 / self._model.dt)
            return Command(self._zero, max(-top_rate, min(top_rate, rate)))
        return Command(self._zero)
