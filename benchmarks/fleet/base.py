"""How the base answers commands, and how its wheels move it."""

import math
from collections import deque

from numpy.random import Generator

from .geometry import Pose, moved
from .robots import BaseErrors, Robot

Twist = tuple[float, float, float]

TICK = 0.01  # s, the step of the physics
STOP = (0.0, 0.0, 0.0)
_RAMP_RESERVE = 1.25  # Motors can do more than the file's accelerations.


class Base:
    """A command passes the delay, the safety scanner, the deadband, the limits and the lag, in that order."""

    def __init__(self, robot: Robot, errors: BaseErrors, pose: Pose, rng: Generator) -> None:
        self._robot, self._errors, self._rng = robot, errors, rng
        self.speed_factor = 1.0  # what the safety scanner lets through
        self.place(pose)

    def place(self, pose: Pose) -> None:
        self.pose, self.wheels, self.command = pose, STOP, STOP
        self._under_way = deque([STOP] * round(self._errors.delay / TICK))

    @property
    def is_still(self) -> bool:
        return math.hypot(*self.wheels[:2]) < 0.01 and abs(self.wheels[2]) < 0.02

    def odometry(self) -> Twist:
        """The twist that the encoders give. They read exactly zero at a standstill."""
        noise = self._rng.normal(0, self._errors.odometry_noise * (not self.is_still), 3)
        vx, vy, wz = self.wheels
        return vx + noise[0], vy + noise[1] * self._robot.is_omnidirectional, wz + noise[2]

    def advance(self) -> None:
        self._under_way.append(self.command)
        self._follow(self._target(self._under_way.popleft()))
        errors, (vx, vy, wz) = self._errors, self.wheels
        track = 1.8 * self._robot.body.half_width
        ahead = errors.wheel_scale * (vx + errors.wheel_mismatch * wz * track / 4) * TICK
        turn = errors.wheel_scale * (wz + errors.wheel_mismatch * vx / track) / errors.track_scale * TICK
        left = errors.wheel_scale * vy * TICK
        slips, distance = self._rng.normal(0, errors.slip, 3).tolist(), math.hypot(ahead, left)
        self.pose = moved(
            self.pose,
            ahead + slips[0] * math.sqrt(distance),
            left + slips[1] * math.sqrt(abs(left)),
            turn + slips[2] * math.sqrt(distance + abs(turn)),
        )

    def _target(self, command: Twist) -> Twist:
        robot, errors = self._robot, self._errors
        vx, vy, wz = (self.speed_factor * each for each in command)
        vy *= robot.is_omnidirectional
        speed, top_speed = math.hypot(vx, vy), robot.max_speed * errors.speed_share
        if speed < errors.speed_deadband and abs(wz) < errors.turn_deadband:
            return STOP
        share = top_speed / max(speed, top_speed)
        return vx * share, vy * share, max(-robot.max_turn_rate, min(wz, robot.max_turn_rate))

    def _follow(self, target: Twist) -> None:
        """Both ramps scale the change alike, so that braking keeps the curvature."""
        robot, lag = self._robot, self._errors.lag
        gain = -math.expm1(-TICK / lag) if lag else 1.0
        dx, dy, dw = (gain * (wanted - now) for wanted, now in zip(target, self.wheels, strict=True))
        demand = max(math.hypot(dx, dy) / robot.max_acceleration, abs(dw) / robot.max_turn_acceleration)
        excess, (vx, vy, wz) = max(1.0, demand / (_RAMP_RESERVE * TICK)), self.wheels
        self.wheels = vx + dx / excess, vy + dy / excess, wz + dw / excess
