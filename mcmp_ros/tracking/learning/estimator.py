"""Proposes the robot's next description, from its odometry and from the monitor's verdicts."""

import math
from collections import deque
from operator import attrgetter

import numpy as np

from mcmp_ros.robots.base.prior import prior
from mcmp_ros.robots.base.pulses import ARM
from mcmp_ros.robots.command import Command
from mcmp_ros.robots.monitor import Diagnosis
from mcmp_ros.robots.odometry import Odometry
from mcmp_ros.settings import RULES, Settings
from mcmp_ros.tracking.learning.deadband import DEADBAND, DeadbandDetector
from mcmp_ros.tracking.learning.factors import FactorEstimator, Factors
from mcmp_ros.tracking.learning.response import Response, ResponseEstimator
from mcmp_ros.tracking.learning.throttle import Throttle
from mcmp_ros.tracking.learning.widening import widened
from mcmp_ros.world.se2 import rotated

_LEAST_LATENCY = 0.015  # s. No middleware keeps the delay any more exactly.
_LEAST_SCALE = 0.01  # No floor keeps the factors any more exactly.
_LEAST_TOLERANCE = 0.1  # Of the speed.
_WEAKEST = 0.6  # Of robot.max_speed. A lower limit is taken for a scanner's, which will pass.
_SATURATED_FOR = 1.0  # s
_CONFIRMED_AFTER = 0.5  # s
_TIMED_STEPS = 100
_NOTICED = 1.2  # The ratio by which a measured setting must have changed, to replace the one in use.
# For each: below what it makes no difference, and the ratio to the planned value at which the robot stops.
# The check of localisability stops it for the rest, where they matter.
_SENSED = {
    "lidar.range": (1e-3, 1 / _NOTICED), "lidar.field_of_view": (1e-3, 1 / _NOTICED),
    "lidar.beams": (1.0, 0.0), "lidar.period": (0.05, 2.5), "lidar.noise": (1e-3, math.inf),
    "lidar.map_error": (1e-3, math.inf), "lidar.surface_error": (4e-3, 2.5),
    "noise.offset": (0.05, math.inf),
}  # fmt: skip


class ErrorEstimator:
    """`learnt` has the settings that differ from the `stated` ones. It is replaced, and never changed.

    `news` says why the last change cannot wait for the robot's next start, if it cannot. An `objection` is a
    lasting warning that no change would cover.
    """

    def __init__(self, stated: Settings, remembered: dict[str, float]) -> None:
        self._stated, self._settings, self.learnt, self.news = stated, stated, dict[str, float](), ""
        self._propose(prior(stated) | remembered, "")
        self._response = ResponseEstimator(self._in_use)
        self.throttle = Throttle(max(_LEAST_TOLERANCE, 3 * self._settings.noise.scale))
        robot, self._least_scale = self._settings.robot, _LEAST_SCALE
        scale = max(self._settings.noise.scale, _LEAST_SCALE)
        self._factors = FactorEstimator(Factors(robot.speed_factor, robot.turn_factor, scale))
        self._twist_lag = 0.0  # By which the twist is later than the poses.
        self._warned, self.objection = math.inf, ""
        self._deadband = DeadbandDetector()
        self._overruns, self._lateness, self._stepped = deque[float](maxlen=_TIMED_STEPS), 0.0, math.inf
        self._fastest, self._saturated, self._time = 0.0, 0.0, -math.inf

    def forget(self) -> None:
        """Drop all that has a time. What has been learnt stays."""
        self._response.forget()
        self._factors.forget()
        self._deadband.forget()
        self._time, self._stepped = -math.inf, math.inf

    def command(self, now: float, command: Command) -> None:
        self._response.command(now, np.array([*command.linear, ARM * command.turn_rate]))
        if command.linear.any() or command.turn_rate:
            if now > self._stepped:
                self._weigh_overrun(max(now - self._stepped - self._stated.robot.dt, 0.0))
            self._stepped = now
        else:
            self._stepped = math.inf

    def observe(self, odometry: Odometry) -> None:
        twist = np.append(rotated(odometry.velocity, -odometry.yaw), ARM * odometry.turn_rate)
        before = self._response.estimate
        expected, plausible = self._response.observe(odometry.time, twist, self.throttle.rate == 1)
        self.throttle.observe(odometry.time, twist, expected, plausible, self._response.noise)
        if self._response.estimate is not before:
            self._weigh_response(self._response.estimate)
        if self.throttle.rate < 1 or not self.throttle.has_moved:
            self._deadband.forget()
        else:
            self._weigh_deadband(*self._deadband.observe(odometry.time, twist, plausible))
        elapsed, self._time = min(odometry.time - self._time, self._stated.robot.dt), odometry.time
        self._watch_top_speed(math.hypot(*twist[:2]), float(np.hypot(*plausible[:, :2].T).min()), elapsed)

    def observe_pose(self, odometry: Odometry) -> None:
        """Take the pose that the robot is steered by: the scans', or else the localiser's."""
        before, twist = self._factors.estimate, self._response.expected(odometry.time + self._twist_lag)
        if self.throttle.rate < 1 or self._saturated:
            self._factors.forget()
        else:
            self._factors.observe(
                odometry.time, np.append(odometry.position, odometry.yaw), twist / [1, 1, ARM]
            )
        if self._factors.estimate is not before:
            self._weigh_factors(self._factors.estimate)

    def hear(self, diagnoses: list[Diagnosis], judged: dict[str, float], now: float) -> None:
        """Take the warnings about the `judged` settings, once they last. A hold soon has one withdrawn."""
        self._warned, self.objection = min(self._warned, now) if diagnoses else math.inf, ""
        is_current = judged == self.learnt
        self.news = "" if is_current else self.news
        if now - self._warned < _CONFIRMED_AFTER:
            return
        text, remedy = diagnoses[0]
        if not is_current:  # What it has learnt since may cover it.
            self.news = self.news or text
        elif remedy and remedy.get("noise.scale", 0.0) < RULES["noise.scale"].high:
            self._widen(remedy, text)
        self.objection = text if judged == self.learnt else ""

    def hear_sensor(self, measured: dict[str, float]) -> None:
        """Take the settings that the scans show. It is news if a plan counts on much more than they give."""
        values, news = {}, ""
        for name, value in measured.items():
            used, (least, tolerated) = attrgetter(name)(self._settings), _SENSED[name]
            ratio = max(value, least) / max(used, least)
            if not 1 / _NOTICED < ratio < _NOTICED or (name not in self.learnt and value != used):
                values[name] = value
            if not self._settings.lidar.range:
                news = "Scans have begun to come, so the robot will use them."
            elif (ratio > tolerated) if tolerated > 1 else (ratio < tolerated):
                news = f"{name} is {value:.3g}, and the plan counted on {used:.3g}."
        if values:
            self._propose(values, news)

    def _widen(self, remedy: dict[str, float], news: str) -> None:
        """The monitor goes by the poses, which outrank the twist."""
        if "robot.delay" in remedy:
            seen, total = self._response.estimate, remedy["robot.delay"] + remedy["robot.lag"]
            self._twist_lag, is_seen = seen.delay + seen.lag - total, self._response.has_evidence
            lag = min(seen.lag, total) if is_seen else remedy["robot.lag"]  # Poses show little but the sum.
            self._propose(
                {"robot.delay": total - lag, "robot.lag": lag, "noise.latency": 2 * _LEAST_LATENCY}, news
            )
        else:
            self._least_scale = max(self._least_scale, remedy.get("noise.scale", 0.0) / 3)
            self._propose(widened(self._settings, remedy), news)

    @property
    def _in_use(self) -> Response:
        return Response(self._settings.robot.delay, self._settings.robot.lag, self._settings.noise.latency)

    def _weigh_response(self, seen: Response) -> None:
        used = self._in_use
        if abs(seen.delay + seen.lag - used.delay - used.lag) < abs(self._twist_lag) / 2:
            self._twist_lag = 0.0  # The twist agrees with the poses after all.
        total = max(seen.delay + seen.lag - self._twist_lag, 0.0)
        latency, lag = math.hypot(seen.latency, _LEAST_LATENCY, self._lateness), min(seen.lag, total)
        # A driver may report the mean twist of its last period, which is half of that late.
        tolerance = 3 * max(used.latency, _LEAST_LATENCY) + 2 * seen.latency + self._stated.robot.dt / 2
        is_refuted = abs(total - used.delay - used.lag) > tolerance
        if is_refuted or latency < used.latency / 2:
            values = {"robot.delay": total - lag, "robot.lag": lag, "noise.latency": latency}
            news = f"The base obeys after a delay of {total - lag:.2f} s, with a lag of {lag:.2f} s."
            self._propose(values, news if is_refuted else "")

    def _weigh_overrun(self, overrun: float) -> None:
        """A step that comes late delays its command as the base itself would."""
        self._overruns.append(overrun**2)
        self._lateness, used = math.sqrt(sum(self._overruns) / _TIMED_STEPS), self._settings.noise.latency
        if self._lateness > 2 * max(used, _LEAST_LATENCY):
            news = f"Control steps come late, by {self._lateness:.2f} s as a rule."
            self._propose({"noise.latency": math.hypot(used, self._lateness)}, news)

    def _weigh_deadband(self, ignores_motion: bool, ignores_turn: bool) -> None:
        robot = self._settings.robot
        if ignores_motion and not robot.min_speed:
            self._propose({"robot.min_speed": DEADBAND}, "")
        if ignores_turn and not robot.min_turn_rate:
            values = {
                "robot.min_speed": max(robot.min_speed, DEADBAND),
                "robot.min_turn_rate": DEADBAND / ARM,
            }
            self._propose(values, "The base ignores slow turns, so they will be sent as pulses.")

    def _weigh_factors(self, seen: Factors) -> None:
        robot, used = self._settings.robot, self._settings.noise.scale
        error = max(abs(seen.speed / robot.speed_factor - 1), abs(seen.turn / robot.turn_factor - 1))
        scale = math.hypot(seen.deviation, self._least_scale)
        is_refuted = error > 3 * max(used, _LEAST_SCALE) + 2 * seen.deviation
        if is_refuted or _NOTICED * scale < used:
            values = {"robot.speed_factor": seen.speed, "robot.turn_factor": seen.turn, "noise.scale": scale}
            news = f"The base drives at {seen.speed:.0%} and turns at {seen.turn:.0%} of what is commanded."
            self._propose(values, news if is_refuted else "")

    def _watch_top_speed(self, speed: float, expected: float, elapsed: float) -> None:
        """A base that stays at the most it has ever made, while more is asked for, can make no more."""
        self._fastest, limit = max(self._fastest, speed), self._settings.robot.max_speed
        margin = 6 * self._response.noise
        is_weak = _WEAKEST * self._stated.robot.max_speed < speed < 0.95 * limit
        is_saturated = is_weak and self._fastest - margin < speed < 0.95 * expected
        self._saturated = self._saturated + elapsed if is_saturated else 0.0
        if self._saturated >= _SATURATED_FOR:
            cruise = self._stated.robot.speed * speed / self._stated.robot.max_speed
            news = f"The base makes only {speed:.2f} m/s."
            self._propose({"robot.max_speed": speed, "robot.speed": cruise}, news)

    def _propose(self, values: dict[str, float], news: str) -> None:
        rounded = {
            name: float(np.clip(float(f"{value:.3g}"), RULES[name].low, RULES[name].high))
            for name, value in values.items()
        }
        if rounded.get("robot.delay", 0.0) > self._stated.longest_delay:
            rounded["robot.delay"] = self._stated.longest_delay
        self.learnt, self.news = self.learnt | rounded, news or self.news
        self._settings = self._stated.updated(self.learnt)
