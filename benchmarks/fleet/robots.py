"""A robot as its Nav2 file describes it, and the errors of its base, which the file does not know."""

from dataclasses import dataclass

from numpy.random import Generator

from .draws import Draws, Trouble, pick
from .geometry import Body


@dataclass(frozen=True)
class Robot:
    kind: str
    body: Body
    max_speed: float
    max_acceleration: float
    max_turn_rate: float
    max_turn_acceleration: float
    reverses: bool  # at full speed, in a plan
    period: float
    goal_tolerance: float

    @property
    def is_omnidirectional(self) -> bool:
        return self.kind == "omnidirectional"


@dataclass(frozen=True)
class BaseErrors:
    lag: float = 0.0  # s
    delay: float = 0.0  # s
    wheel_scale: float = 1.0  # true radius over the nominal one
    wheel_mismatch: float = 0.0  # share by which the right wheel is larger than the left
    track_scale: float = 1.0
    speed_deadband: float = 0.0  # m/s
    turn_deadband: float = 0.0  # rad/s
    speed_share: float = 1.0  # of the file's top speed that the base makes
    slip: float = 0.0  # m or rad of random error, after 1 m or rad
    odometry_noise: float = 0.0  # m/s and rad/s
    jitter: float = 0.0  # s, the mean lateness of a control step
    stall_rate: float = 0.0  # stalls of up to 0.2 s, per second


def draw_robot(draws: Draws) -> Robot:
    rng = draws.stream("robot")
    kind = pick(rng, ("round", "round", "rectangular", "rectangular", "long", "omnidirectional"))
    if kind == "round" or (kind == "omnidirectional" and rng.random() < 0.5):
        radius = round(rng.uniform(0.11, 0.35), 3)
        body = Body(radius, radius, radius, is_round=True)
    else:
        width = rng.uniform(0.35, 0.6) if kind == "long" else rng.uniform(0.2, 0.75)
        length = width * (rng.uniform(1.7, 2.3) if kind == "long" else rng.uniform(1.0, 1.4))
        ahead = 0.5 if kind == "omnidirectional" else pick(rng, (0.5, 0.5, 0.35, 0.65))
        body = Body(*(round(each, 3) for each in (length * ahead, length * (1 - ahead), width / 2)))
    speed = round(0.2 * 7.5 ** rng.random(), 2)
    return Robot(
        kind,
        body,
        max_speed=speed,
        max_acceleration=round(rng.uniform(0.5, 2.5), 1),
        max_turn_rate=round(rng.uniform(0.8, 2.0), 1),
        max_turn_acceleration=round(rng.uniform(1.0, 3.5), 1),
        reverses=bool(rng.random() < 0.3),
        period=pick(rng, (0.05, 0.1, 0.1)),
        goal_tolerance=pick(rng, (0.25, 0.5)),
    )


def lag(rng: Generator) -> dict[str, float]:
    return {"lag": rng.triangular(0.02, 0.1, 0.4)}


def delay(rng: Generator) -> dict[str, float]:
    return {"delay": round(rng.triangular(0.01, 0.05, 0.3), 2)}


def wrong_wheels(rng: Generator) -> dict[str, float]:
    return {"wheel_scale": rng.triangular(0.9, 1, 1.1), "track_scale": rng.triangular(0.92, 1, 1.08)}


def unequal_wheels(rng: Generator) -> dict[str, float]:
    return {"wheel_mismatch": rng.triangular(-0.02, 0, 0.02)}


def deadband(rng: Generator) -> dict[str, float]:
    return {"speed_deadband": rng.uniform(0.01, 0.05), "turn_deadband": rng.uniform(0.04, 0.2)}


def weak_motors(rng: Generator) -> dict[str, float]:
    return {"speed_share": rng.uniform(0.7, 0.95)}


def noisy_wheels(rng: Generator) -> dict[str, float]:
    return {"slip": rng.uniform(0.003, 0.02), "odometry_noise": rng.uniform(0.001, 0.008)}


def jitter(rng: Generator) -> dict[str, float]:
    return {"jitter": rng.uniform(0.003, 0.015)}


def starvation(rng: Generator) -> dict[str, float]:
    return {"stall_rate": rng.uniform(0.05, 0.5)}


TROUBLES = (
    Trouble("base-errors", 0.9, lag),
    Trouble("base-errors", 0.8, delay),
    Trouble("base-errors", 0.6, wrong_wheels),
    Trouble("base-errors", 0.5, unequal_wheels),
    Trouble("base-errors", 0.25, deadband),
    Trouble("base-errors", 0.15, weak_motors),
    Trouble("base-errors", 0.9, noisy_wheels),
    Trouble("late-steps", 0.4, jitter),
    Trouble("late-steps", 0.15, starvation),
)


def draw_base_errors(draws: Draws) -> BaseErrors:
    return draws.spoil(BaseErrors(), TROUBLES)
