"""From a recording to a single integrator's noise settings, which err on the side of more noise.

Position less commanded motion is a random walk (the process noise). Odometry adds a slow bias and white
noise to it. Ground truth separates the two; without it one fit must tell them apart by their time scales.
"""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.arrays import Floats
from mcmp_ros.calibration.likelihood import EVIDENCE, Fit, Noise, Series, fit
from mcmp_ros.calibration.recording import Recording
from mcmp_ros.calibration.result import Calibration, Fitted
from mcmp_ros.calibration.screening import (
    CORRECTION_TIME,
    brevity_notes,
    driving_samples,
    leap_notes,
    mismatch_notes,
    outlier_notes,
)
from mcmp_ros.settings import RobotSettings, Settings

LONGEST_LAG = 1.0  # s
_LEAST_SCALE = 0.03


def calibrate_point(recording: Recording, settings: Settings) -> Calibration:
    """Fit the noise of the robot that `settings.robot` describes. Raises InvalidInput for too little data."""
    robot = settings.robot
    times, restarts, leaps = driving_samples(recording, settings)
    steps = np.diff(times)[~restarts[1:]]
    step = max(robot.dt, recording.odometry.period)
    stride = max(1, round(CORRECTION_TIME / step))
    measured = recording.odometry.point_ahead(robot.offset, times)
    truth = recording.truth
    position = Series(times, measured if truth is None else truth.point_ahead(robot.offset, times), restarts)

    lag, motion = _fit_lag(recording, robot, position)
    if truth is None:
        sensor = motion = _with_any_bias(motion)
    else:
        error = Series(times, measured - position.values, np.zeros_like(restarts))
        sensor = _with_any_bias(fit(error, Noise(white=float(np.mean(error.values**2))), ["white"]))
    # The tracker's model has no lag, and slip is not white. Both show in the drift over a longer time.
    unlagged = _unexplained(recording, robot, position, 0.0)
    drift = fit(unlagged.every(stride), motion.noise, ["walk"])
    process = _cautious(motion, "walk")
    worst_drift = _cautious(drift, "walk").value
    if truth is not None:
        in_body = _in_body_frame(unlagged, truth.latest(times)[0][:, 2]).every(stride)
        worst_drift = max(worst_drift, _cautious(fit(in_body, motion.noise, ["walk"]), "walk").value)

    white = _cautious(sensor, "white")
    noise = {
        "noise.process": replace(process, value=max(process.value, worst_drift)),
        "noise.measurement": white.mapped(scale=step),
        "noise.initial": white,  # A plan starts from one reading.
        **_bias_settings(sensor, settings.noise.bias, has_truth=truth is not None),
    }
    result = Calibration(noise, lag, float(steps.sum()), ())
    notes = _limits_of_data(result, recording, settings) + _misfits(result, recording, robot, motion, sensor)
    notes += leap_notes(leaps)
    return replace(result, notes=(*recording.notes, *notes))


def _unexplained(recording: Recording, robot: RobotSettings, position: Series, lag: float) -> Series:
    values = position.values - position.values[0] - recording.commanded(position.times, robot, lag)
    return replace(position, values=values)


def _fit_lag(recording: Recording, robot: RobotSettings, position: Series) -> tuple[float, Fit]:
    """The likeliest delay, to 10 ms, with the walk and white noise that remain. Zero without evidence."""

    def fitted(lag: float) -> Fit:
        series = _unexplained(recording, robot, position, lag)
        jitter = float(np.mean(np.diff(series.values, axis=0)[~series.restarts[1:]] ** 2))
        return fit(series, Noise(jitter / robot.dt / 2, jitter / 4), ["walk", "white"])

    fits = {lag: fitted(lag) for lag in np.linspace(0, LONGEST_LAG, 21).tolist()}
    rough = max(fits, key=lambda lag: fits[lag].log_likelihood)
    fits |= {lag: fitted(lag) for lag in (rough + 0.01 * np.arange(-4, 5)).tolist() if lag > 0}
    best = max(fits, key=lambda lag: fits[lag].log_likelihood - EVIDENCE * (lag > 0))
    return best, fits[best]


def _with_any_bias(plain: Fit) -> Fit:
    """The fit with a bias, if the data show one."""
    size = max(plain.noise.walk, plain.noise.white)
    guess = plain.noise._replace(walk=plain.noise.walk / 2, white=plain.noise.white / 2, bias=size / 2)
    free = [*plain.free, "bias", "bias_time"]
    fits = [fit(plain.series, guess._replace(bias_time=time), free) for time in (1.0, 10.0)]
    best = max(fits, key=lambda biased: biased.log_likelihood)
    return best if best.log_likelihood > plain.log_likelihood + EVIDENCE else plain


def _cautious(fitted: Fit, name: str) -> Fitted:
    """A variance whose value is its interval's upper end, in the direction where it is largest."""
    low, high = fitted.interval(name)
    return Fitted(getattr(fitted.noise, name), low, high, high * fitted.unevenness(name))


def _in_body_frame(series: Series, yaw: Floats) -> Series:
    """The walk with each step turned into the robot's frame, where sideways slip has one direction."""
    steps = np.diff(series.values @ [1, 1j], prepend=0) * np.exp(-1j * yaw) * ~series.restarts
    return replace(series, values=np.cumsum(np.stack([steps.real, steps.imag], axis=1), axis=0))


def _bias_settings(sensor: Fit, given_bias: float, has_truth: bool) -> dict[str, Fitted]:
    """Without ground truth, a bias that the user gave is never lowered."""
    if "bias" not in sensor.free:
        if not has_truth:
            return {}
        slow = fit(
            sensor.series, sensor.noise._replace(bias=sensor.noise.white / 100, bias_time=5.0), ["bias"]
        )
        return {"noise.bias": Fitted(0.0, 0.0, math.sqrt(slow.interval("bias")[1]), 0.0)}
    bias, time = _cautious(sensor, "bias").mapped(power=0.5), sensor.noise.bias_time
    if has_truth:  # A fixed offset is not Gauss-Markov, and the fit would understate it.
        errors = sensor.series.values
        seen = np.linalg.eigvalsh(errors.T @ errors / len(errors))[-1] - sensor.noise.white
        bias = replace(bias, value=math.sqrt(max(bias.value**2, seen)))
    elif bias.value <= given_bias:
        return {}
    return {"noise.bias": bias, "noise.bias_time": Fitted(time, *sensor.interval("bias_time"), time)}


def _limits_of_data(result: Calibration, recording: Recording, settings: Settings) -> list[str]:
    notes, bias_time = [], result.noise.get("noise.bias_time")
    if recording.truth is None:
        outcome = "is a lower limit" if bias_time else f"stays at {settings.noise.bias:g} m, unchecked"
        notes.append(
            "Without ground truth, a constant or slow error of the localiser cannot be told from the robot's "
            f"own motion, so noise.bias {outcome}. Certificates are too hopeful if the real bias is larger: "
            "record ground truth, or set noise.bias to what you know of your localiser."
        )
    notes += brevity_notes(result.driving_time)
    if bias_time and result.driving_time < 20 * bias_time.estimate:
        notes.append(
            f"The recording spans only {result.driving_time / bias_time.estimate:.1f} correlation times of "
            "the bias, so noise.bias and noise.bias_time are rough. Record longer; look for a fixed offset."
        )
    return notes


def _misfits(result: Calibration, recording: Recording, robot: RobotSettings, *fits: Fit) -> list[str]:
    """Where the robot departs from the model that certificates assume."""
    notes, process = [], result.noise["noise.process"]
    if result.lag > 0:
        notes.append(
            f"The robot follows commands {result.lag:.2f} s late. The model has no lag, so noise.process "
            "covers its effect for changes of velocity like the recorded ones, and not for sharper ones."
        )
    if process.value > 3 * process.high:
        notes.append(
            f"Over {CORRECTION_TIME:g} s the robot drifts more than its step-to-step noise explains (lag, "
            "slip, saturation or a wrong wheel size), so noise.process was raised to cover that."
        )
    scale = _wheel_scale(fits[0].series, recording.commanded(fits[0].series.times, robot, result.lag))
    if scale:
        notes.append(f"The robot makes {1 + scale:.0%} of the commanded speed, which this model leaves out.")
    if scale or result.lag > 0 or process.value > 3 * process.high:
        remedy = "robot.model: unicycle" + " (for a holonomic base, robot.footprint)" * robot.is_holonomic
        notes.append(f"To have lag, slip and wheel scale in the model, set {remedy} and fit again.")
    largest = max(float(np.abs(each.series.filtered(each.noise)[1]).max()) for each in fits)
    return notes + outlier_notes(largest) + mismatch_notes(recording, robot)


def _wheel_scale(unexplained: Series, commanded: Floats) -> float:
    """By what share the robot is too fast. Zero unless that is clear, and large enough to matter."""
    stride = max(1, round(CORRECTION_TIME / float(np.median(np.diff(unexplained.times)))))
    both = replace(unexplained, values=np.hstack([unexplained.values, commanded])).every(stride)
    extra, wanted = np.hsplit(np.diff(both.values, axis=0)[~both.restarts[1:]], 2)
    if not wanted.any():
        return 0.0
    scale = float(np.sum(extra * wanted) / np.sum(wanted**2))
    error = math.sqrt(stride * np.mean((extra - scale * wanted) ** 2) / np.sum(wanted**2))
    return scale if abs(scale) > max(_LEAST_SCALE, 4 * error) else 0.0
