"""One step of a mobile base's certified LQG: from odometry to a command within the limits."""

import math
from dataclasses import dataclass

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.closed_loop import TrackingLaw
from mcmp_ros.robots.base.monitor.monitor import MobileMonitor
from mcmp_ros.robots.base.plant import POSE, Plant
from mcmp_ros.robots.base.pulses import Pulses
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.monitor import Monitor
from mcmp_ros.robots.regulator import HINDSIGHT, Jump, Motion
from mcmp_ros.robots.sensing import Measurement, Sensing
from mcmp_ros.settings import RobotSettings
from mcmp_ros.world.se2 import displacement, rotated, wrapped

_AFTERMATH = 1.0  # s after a stop for late wheels, in which they still show how late they are
_LEAST_FACTOR = 0.4  # Wheels that seem slower still are stuck.


@dataclass(frozen=True, eq=False)
class _Update:
    """The last filter update: the pose that it `measured` at `time`, its `gain`, and the pose's `rate`."""

    time: float
    measured: Floats
    gain: Floats
    rate: Floats


class MobileRegulator:
    """Predicts with the true kinematics, and corrects and steers with the gains that were certified.

    `estimate` is [δx̂; a]: the filter's estimate relative to the plan, then the wheels' states.
    """

    def __init__(self, robot: RobotSettings, plant: Plant) -> None:
        self._robot, self._plant = robot, plant
        self.sensing, self._monitor = Sensing(2, plant.dt), MobileMonitor(robot, plant)
        self.monitor: Monitor = self._monitor
        self._rate, self._yaw = np.zeros(POSE), 0.0  # Of the pose, at the last command.
        self._command_time = self._sample_time = self._watch_time = self._watch_until = -math.inf
        self._deviation = np.zeros(plant.size)
        self._wheels = np.zeros((plant.wheels.size, len(plant.axes)))
        self._twist = np.zeros(3)  # The last command, as the motion that it should give.
        self._pulses = Pulses(robot)
        self._update: _Update | None = None
        self._is_fresh, self._lateness = False, 0.0

    @property
    def estimate(self) -> Floats:
        return np.concatenate([self._deviation, self._wheels.ravel()])

    @property
    def is_engaged(self) -> bool:
        """Whether the last command came from `step`."""
        return self._update is not None

    def start(self, velocity: Floats) -> None:
        """Begin afresh. The wheels are taken to move as the next motion begins."""
        self._monitor.forget()
        self._monitor.lose_track()
        self._deviation, self._update, self._is_fresh = np.zeros(self._plant.size), None, True
        self._lateness, self._pulses = 0.0, Pulses(self._robot)

    def hold(self, command: Command, now: float) -> Command:
        """Note a command that tracks nothing, and pass it on."""
        self._twist, self._update = np.array([*command.linear, command.turn_rate]), None
        if now <= self._watch_until and abs(now - self.sensing.newest_time) < _AFTERMATH:
            self._watch(self.sensing.measure(now), now)
        else:  # Nothing looks for jumps now, and one would pass for noise.
            self._monitor.lose_track()
        motion = self._monitor.command(self._twist)
        self._note_rate(now, displacement(self._yaw, *motion.tolist()) / self._plant.dt)
        return command

    def step(self, motion: Motion, now: float) -> Command:
        """u = feedforward + L s, then x̂ ← f(x̂, u) + K (y - C x̂), with the u that the limits let through.

        Raises Jump.
        """
        law, poses = motion.gains, motion.states
        assert isinstance(law, TrackingLaw)
        plant, step = law.plant, motion.step
        if self._is_fresh:
            self._wheels, self._is_fresh = law.wheels[step].reshape(self._wheels.shape), False
            self._twist[plant.axes] = law.commands[step] * bool(np.any(poses[step] != poses[step + 1]))
            if plant.wheels.size and self._twist.any():
                self._monitor.assume_moving(self._twist)
        predicted, revision, overrun, age = self._deviation.copy(), 0 * self._deviation, 0.0, 0.0
        if last := self._update:
            overrun = now - last.time - plant.dt
            predicted[:POSE] += overrun * last.rate  # The last command was held that much longer.
            predicted[:POSE] -= self._catch_up(motion, overrun)
            revision, age = self._hindsight(last, now)
        step, nominal = motion.step, motion.now(poses)
        measurement = self.sensing.measure(now)
        measured, estimate = _pose_of(measurement), predicted + revision
        self._watch(measurement, now)
        if motion.rate < 1:  # What it then makes of its commands says nothing about its model.
            self._monitor.reset()
        offset = measured - nominal
        offset[2] = wrapped(offset[2])
        covariance = law.filter_covariance[step]
        self._check(offset - plant.C @ predicted, law.about.W[step] + plant.C @ covariance @ plant.C.T)

        wanted = np.zeros(3)
        wanted[plant.axes] = self._control(law, motion, estimate)
        self._twist = self._limited(wanted)
        sent = self._pulses.of(self._twist)
        moved = self._predict(sent, estimate, nominal[2], poses[step + 1] - poses[step], motion.rate)
        if len(latency := estimate[plant.latency]):
            moved += motion.rate * law.about.A[step, :POSE, plant.latency] @ latency
        innovation = offset - plant.C @ estimate
        self._deviation = plant.decay * estimate + law.kalman[step] @ innovation
        motion.advance(motion.rate)
        self._deviation[:POSE] += nominal + moved - motion.now(poses)
        rate = moved / plant.dt
        self._update = _Update(now, measured, law.kalman[step], rate)
        self._monitor.command(sent)
        self._note_rate(now, rate)
        unseen, variance = np.trace(plant.intensity[:2, :2]) * max(0.0, age), np.trace(covariance[:2, :2])
        saturated = not np.array_equal(wanted, self._twist)
        self.monitor.count(saturated, overrun > plant.dt / 2, unseen / variance if variance else 0.0)
        sent = sent / self._robot.factors
        return Command(sent[:2], float(sent[2]))

    def _catch_up(self, motion: Motion, overrun: float) -> Floats:
        """Once late steps add up to half a step, move the plan's clock on with the robot, by this much."""
        self._lateness, before = self._lateness + overrun / self._plant.dt, motion.now(motion.states)
        if abs(self._lateness) > 0.5:
            left = motion.trajectory.steps - 1 - motion.step - motion.fraction  # The last step must be run.
            motion.advance(min(self._lateness * motion.rate, max(left, 0.0)))
            self._lateness = 0.0
        return motion.now(motion.states) - before

    def _control(self, law: TrackingLaw, motion: Motion, estimate: Floats) -> Floats:
        """The feedforward plus L s, in the wheels' own units.

        The linear model has a wrong scale act on the feedforward alone. On slow wheels it weakens the
        feedback too, unless that is divided by it.
        """
        plant = self._plant
        commands, planned = motion.now(law.commands), motion.now(law.wheels).reshape(self._wheels.shape)
        if motion.rate < 1:
            # The feedforward leads by the delay and the lag, which now cover less of the plan.
            twist = motion.now(law.about.motions)[plant.axes] / plant.dt
            commands, planned = (twist + motion.rate * (each - twist) for each in (commands, planned))
        factors = np.ones(len(plant.axes))
        if len(scales := estimate[plant.scale]):
            factors[:-1], factors[-1] = (max(1 + scale, _LEAST_FACTOR) for scale in scales.tolist())
        wheels = (self._wheels - planned) * factors
        return commands + law.feedback[motion.step] @ np.concatenate([estimate, wheels.ravel()]) / factors

    def _predict(self, sent: Floats, estimate: Floats, yaw: float, change: Floats, rate: float) -> Floats:
        """Advance the wheels by the twist `sent`, and return the change of pose that they make.

        The plan has that `yaw`, and would `change` its pose by so much.
        """
        plant, wheels, command = self._plant, self._plant.wheels, sent[self._plant.axes]
        motion = np.zeros(3)
        motion[plant.axes] = wheels.travel @ self._wheels + wheels.direct * command
        self._wheels = wheels.transition @ self._wheels + wheels.input[:, None] * command
        if len(scales := estimate[plant.scale]):
            motion *= 1 + scales[[0, 0, 1]]
        if len(slips := estimate[plant.slip]):
            motion[plant.axes] += slips * plant.dt * math.sqrt(plant.growth(change))
        return displacement(yaw + estimate[2], *(rate * motion).tolist())

    def _limited(self, wanted: Floats) -> Floats:
        robot, twist = self._robot, wanted.copy()
        for axes, factor, limits in (
            (slice(2), robot.speed_factor, (robot.max_speed, robot.max_acceleration)),
            (slice(2, 3), robot.turn_factor, (robot.max_turn_rate, robot.max_turn_acceleration)),
        ):
            top, acceleration = (factor * limit for limit in limits)
            change = twist[axes] - self._twist[axes]
            if 0 < acceleration * robot.dt < (size := math.hypot(*change)):
                twist[axes] = self._twist[axes] + change * (acceleration * robot.dt / size)
            if 0 < top < (size := math.hypot(*twist[axes])):
                twist[axes] *= top / size
        return twist

    def _note_rate(self, now: float, rate: Floats) -> None:
        self._command_time, self._rate = now, rate
        self.sensing.commanded(now, rate[:2], Command(np.zeros(2), float(rate[2])))

    def _watch(self, measurement: Measurement, now: float) -> None:
        """Show the monitor each sample once."""
        if now == self._watch_time:
            return
        dt, self._watch_time, self._yaw = self._plant.dt, now, measurement.yaw
        overrun = now - self._command_time - dt
        if abs(overrun) > dt / 2:  # Its wheels count whole steps.
            self._monitor.lose_track()
        else:
            self._monitor.overran(overrun * self._rate)
        if self.sensing.newest_time != self._sample_time:
            self._sample_time = self.sensing.newest_time
            wheels = complex(*rotated(measurement.excess, -measurement.yaw))
            self._monitor.read(_pose_of(measurement), self._robot.speed_factor * wheels)

    def _hindsight(self, last: _Update, now: float) -> tuple[Floats, float]:
        """What the estimate gains if the last update takes the samples come since, and how old those were."""
        elapsed = now - last.time
        later = self.sensing.measure(now, until=last.time + HINDSIGHT * self._plant.dt)
        change = _pose_of(later) - last.rate * elapsed - last.measured
        change[2] = wrapped(change[2])
        return last.gain @ change, later.age - elapsed

    def _check(self, innovation: Floats, covariance: Floats) -> None:
        if self.monitor.is_jump(innovation, covariance):
            if self._monitor.blames_wheels:
                self._watch_until = self._watch_time + _AFTERMATH
            else:  # What follows a localiser's jump says nothing new.
                self._monitor.lose_track()
            raise Jump(
                f"Odometry is {math.hypot(*innovation[:2]):.2f} m and {abs(innovation[2]):.2f} rad from "
                "where the robot should be, which the noise model cannot explain. "
                f"Unless it was pushed or the localiser jumped: {self._monitor.likeliest_cause()}"
            )


def _pose_of(measurement: Measurement) -> Floats:
    return np.array([*measurement.position.tolist(), measurement.yaw])
