"""What is believed of a real robot's errors until they are measured."""

import math
from collections.abc import Mapping
from typing import Any

from mcmp_ros.errors import InvalidInput
from mcmp_ros.settings import RULES, Settings

# The mean and the standard deviation over ordinary bases, s: a delay up to 0.3, and a lag up to 0.4.
RESPONSE = {"robot.delay": (0.1, 0.07), "robot.lag": (0.15, 0.1)}
# Wheels up to 10% off, and a localiser like AMCL. noise.measurement and noise.initial have wide defaults.
_NOISE = {"noise.scale": 0.04, "noise.bias": 0.08, "noise.yaw_bias": 0.04}
# Wheels slip by the distance driven: 1.4 cm and 0.03 rad in a metre.
_FOR_EACH_METRE = {"noise.process": 2e-4, "noise.heading": 8e-4}
_ROLLING = 0.85
_SLOWEST = 0.25  # m/s
_LEARNT = (
    *RESPONSE, *_NOISE, *_FOR_EACH_METRE, "noise.latency", "noise.rolling", "noise.measurement",
    "robot.speed_factor",
    "robot.turn_factor", "robot.max_speed", "robot.speed", "robot.min_speed", "robot.min_turn_rate",
    "noise.offset", "lidar.range",
    "lidar.field_of_view", "lidar.beams", "lidar.period", "lidar.noise", "lidar.map_error",
    "lidar.surface_error", "movers.spread", "movers.standing_spread",
)  # fmt: skip


def ordinary_errors(settings: Settings) -> dict[str, float]:
    speed = max(settings.robot.speed, _SLOWEST)
    return _NOISE | {name: each * speed for name, each in _FOR_EACH_METRE.items()}


def prior(settings: Settings) -> dict[str, float]:
    """The settings that stand in for the errors which `settings` do not state."""
    unknown = {name: belief for name, belief in RESPONSE.items() if not settings.states(name)}
    values = {name: min(mean, settings.longest_delay) for name, (mean, _) in unknown.items()}
    if unknown:
        values["noise.latency"] = math.hypot(*(deviation for _, deviation in unknown.values()))
    values |= ordinary_errors(settings)
    if not any(settings.states(name) for name in (*_FOR_EACH_METRE, "noise.slip", "noise.yaw_slip")):
        values["noise.rolling"] = _ROLLING
    return {name: float(f"{value:.3g}") for name, value in values.items() if not settings.states(name)}


def checked_learnt(values: Any) -> dict[str, float]:
    """From a file or a message. Raises InvalidInput unless each is a number that a robot can learn."""
    if not isinstance(values, Mapping):
        raise InvalidInput(f"What was learnt must be settings by name, not {values!r:.80}.")
    for name, value in values.items():
        if name not in _LEARNT or not isinstance(RULES[name].checked(name, value), float | int):
            raise InvalidInput(f"{name}: {value!r:.80} is nothing that a robot learns.")
    return {name: float(value) for name, value in values.items()}
