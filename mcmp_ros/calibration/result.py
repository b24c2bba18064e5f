"""What a calibration found."""

from dataclasses import dataclass

import numpy as np

from mcmp_ros.settings import Matrix

YAW_MEASUREMENT, YAW_INITIAL = "noise.measurement[yaw]", "noise.initial[yaw]"
"""The yaw's entries in those two settings."""


@dataclass(frozen=True)
class Fitted:
    """One setting: its estimate, the 90% interval around that, and the cautious `value` to use."""

    estimate: float
    low: float
    high: float
    value: float

    def mapped(self, scale: float = 1.0, power: float = 1.0) -> "Fitted":
        return Fitted(*(scale * x**power for x in (self.estimate, self.low, self.high, self.value)))


@dataclass(frozen=True)
class ReplayCheck:
    """How the held-out `stretches` went between walls at the risk `alpha`, before and after `widening`.

    That is the factor on each widened setting's standard deviation. `stops` were the tracker's, at a jump.
    The RMS tracking errors are along the heading, across it and of the yaw, in m and rad.
    """

    alpha: float
    stretches: int
    touches_before: int
    touches: int
    stops: int
    widening: dict[str, float]
    predicted_rms: tuple[float, ...]
    observed_rms: tuple[float, ...]


@dataclass(frozen=True)
class Calibration:
    """`noise` holds, by dotted name, the settings that the data could tell; `notes` say what it could not.

    `lag` is `robot.delay` plus `robot.lag`, and `driving_time` the time fitted, both in seconds.
    `problem` says why the settings should not be used, and what to do. It is empty if they passed.
    """

    noise: dict[str, Fitted]
    lag: float
    driving_time: float
    notes: tuple[str, ...]
    replay: ReplayCheck | None
    problem: str

    def values(self) -> dict[str, Matrix]:
        """The settings to use, for `Settings.updated`, rounded to three digits."""
        return setting_values(self.noise)


def setting_values(fitted: dict[str, Fitted]) -> dict[str, Matrix]:
    rounded = {name: float(f"{each.value:.3g}") for name, each in fitted.items()}
    values: dict[str, Matrix] = {name: value for name, value in rounded.items() if "[" not in name}
    for entry in rounded.keys() & {YAW_MEASUREMENT, YAW_INITIAL}:
        name = entry.partition("[")[0]
        values[name] = tuple(np.diag([rounded[name], rounded[name], rounded[entry]]).ravel().tolist())
    return values
