"""What the hypotheses that fit the data best say: what is wrong, and the settings that would cover it."""

import math
from collections.abc import Callable

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.robots.base.monitor.hypotheses import TIMING, Cause, Hypothesis, Noise
from mcmp_ros.robots.monitor import Diagnosis

_PLAUSIBLE = 0.05  # The probability from which a second cause is named.
_NOISES: dict[Cause, tuple[str, str, Callable[[Noise, float], float]]] = {
    Cause.PROCESS: ("The position drifts", "noise.process", lambda noise, _: noise.intensity[0, 0]),
    Cause.BIAS: ("The localiser's position wanders", "noise.bias", lambda noise, _: noise.bias[0] ** 0.5),
    Cause.MEASUREMENT: (
        "The localiser's position jitters", "noise.measurement", lambda noise, dt: noise.jitter[0, 0] * dt,
    ),
    Cause.HEADING: ("The heading drifts", "noise.heading", lambda noise, _: noise.intensity[2, 2]),
    Cause.YAW_BIAS: ("The localiser's yaw wanders", "noise.yaw_bias", lambda noise, _: noise.bias[2] ** 0.5),
    Cause.YAW_MEASUREMENT: (
        "The localiser's yaw jitters", "a 3×3 noise.measurement with the last entry",
        lambda noise, dt: noise.jitter[2, 2] * dt,
    ),
}  # fmt: skip


def diagnosis(candidates: list[Hypothesis], posterior: Floats, scales: Floats, dt: float) -> Diagnosis:
    """`posterior` sums to 1. `scales` has each hypothesis's estimate of the errors of speed and turn rate."""
    groups: dict[Cause, list[int]] = {}
    for index in np.flatnonzero(posterior > 1e-3 / len(posterior)).tolist():
        cause = candidates[index].cause
        groups.setdefault(Cause.DELAY_AND_LAG if cause in TIMING else cause, []).append(index)
    found: list[Diagnosis] = []
    for members in sorted(groups.values(), key=lambda members: -posterior[members].sum())[:2]:
        weights = posterior[members]
        if not found or weights.sum() > _PLAUSIBLE:
            group = [candidates[index] for index in members]
            found.append(_of_cause(candidates[0], group, weights / weights.sum(), scales[members], dt))
    others = [f"Less likely, {each.text[0].lower()}{each.text[1:]}" for each in found[1:]]
    return Diagnosis(" ".join([found[0].text, *others]), found[0].values)


def on_wheel_gain(error: float) -> Diagnosis:
    return Diagnosis(
        f"The odometry's twist shows wheels that are {abs(error):.0%} {'faster' if error > 0 else 'slower'} "
        f"than commanded. Check the base's speed control, or try noise.scale: {abs(error):.2f}.",
        {"noise.scale": abs(error)},
    )


def _of_cause(
    declared: Hypothesis, group: list[Hypothesis], weights: Floats, scales: Floats, dt: float
) -> Diagnosis:
    cause = group[0].cause
    if cause is Cause.SCALE:
        speed, turn = weights @ scales
        error = float(max(abs(speed), abs(turn)))
        return Diagnosis(
            f"The base drives at {1 + speed:.0%} and turns at {1 + turn:.0%} of what is commanded. Check the "
            f"wheels' radius and separation, or try noise.scale: {error:.2f}.",
            {"noise.scale": error},
        )
    if cause in TIMING:
        delay, lag = weights @ [(each.delay, each.lag) for each in group]
        # In gentle motion only their sum shows, so both are named: first the one that changes more.
        settings = [f"robot.delay: {delay:.2f}", f"robot.lag: {lag:.2f}"]
        if abs(lag - declared.lag) > abs(delay - declared.delay):
            settings.reverse()
        when = "later" if delay + lag > declared.delay + declared.lag else "sooner"
        text = f"The base obeys {when} than declared. Try {' and '.join(settings)}."
        return Diagnosis(text, {"robot.delay": float(delay), "robot.lag": float(lag)})
    symptom, setting, value = _NOISES[cause]
    figure = math.exp(weights @ np.log([value(each.noise, dt) for each in group]))
    # YAML 1.1 reads a number with an exponent and no point as text.
    written = f"{figure:.2g}" if figure >= 1e-3 else f"{figure:.1e}"
    if cause is Cause.YAW_MEASUREMENT:  # A slow error as large as one sample's covers that too.
        values = {"noise.yaw_bias": math.sqrt(figure / dt)}
    else:
        values = {setting: figure}
    return Diagnosis(f"{symptom} more than declared. Try {setting}: {written}.", values)
