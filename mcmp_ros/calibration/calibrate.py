"""From a recording to a base's settings: fit, check on held-out halves, widen, and explain."""

import math
from dataclasses import replace

import numpy as np

from mcmp_ros.calibration.pose_fit import BaseFit, fit_base
from mcmp_ros.calibration.recording import Recording
from mcmp_ros.calibration.residuals import STRETCH_TIME, stretches_of
from mcmp_ros.calibration.result import Calibration, Fitted, ReplayCheck, setting_values
from mcmp_ros.calibration.screening import (
    brevity_notes,
    driving_samples,
    leap_notes,
    mismatch_notes,
    outlier_notes,
)
from mcmp_ros.calibration.widening import Fold, check, widened
from mcmp_ros.errors import InvalidInput
from mcmp_ros.robots.factory import robot_model
from mcmp_ros.settings import RULES, Settings

_CHECKED_RISKS = (0.01, 0.1)  # A recording of minutes says nothing of rarer touches.
_FEWEST_STRETCHES = 3  # in each half
_LEAST_TURNING = 2 * math.pi  # rad in all, to tell what turning does
_LARGE_SCALE = 0.05
_LASTING = {
    "noise.slip_time": ("noise.slip", "noise.yaw_slip"),
    "noise.bias_time": ("noise.bias", "noise.yaw_bias"),
}
# Poses from the wheels' own odometry show neither slip nor scale, and no poses show their own slow errors.
_SEEN_WITH_TRUTH = (
    "noise.scale", "noise.slip", "noise.yaw_slip", "noise.bias", "noise.yaw_bias", "noise.offset",
)  # fmt: skip
_SEEN_WHEN_TURNING = ("noise.scale", "noise.turning")


def calibrate(recording: Recording, settings: Settings) -> Calibration:
    """Fit the errors of the base `settings.as_base()`.

    Raises InvalidInput for too little data, or for a base that no settings describe.
    """
    settings = settings.as_base()
    robot = settings.robot
    times, restarts, leaps = driving_samples(recording, settings)
    driving_time = float(np.diff(times)[~restarts[1:]].sum())
    step = max(robot.dt, recording.odometry.period)
    fit = fit_base(recording, robot, times, restarts)
    fitted = fit.settings(step)
    _check_described(fit, fitted, settings)

    middle = float(np.median(times))
    halves = fit.between(-math.inf, middle), fit.between(middle, math.inf)
    folds = [
        Fold(other.settings(step), stretches_of(recording, robot, held_out.motion))
        for held_out, other in (halves, halves[::-1])
    ]
    replayed, problem = _checked(folds, fitted, settings)
    fitted = widened(fitted, replayed.widening if replayed else {})

    turns = np.abs(fit.motion.terms.response.motions(recording.commands, times)[~restarts[1:], 2]).sum()
    unseen = _SEEN_WITH_TRUTH * (recording.truth is None) + _SEEN_WHEN_TURNING * bool(turns < _LEAST_TURNING)
    kept = _kept(fitted, settings, unseen)
    fitted |= kept
    problem = _refusal(settings.updated(setting_values(fitted))) or problem

    notes = [*recording.notes, *_blind_spots(recording, turns, kept), *brevity_notes(driving_time)]
    notes += _findings(fit, replayed, driving_time, settings)
    notes += mismatch_notes(recording, robot) + leap_notes(leaps)
    lag = fit.motion.terms.delay + fit.motion.terms.lag
    return Calibration(fitted, lag, driving_time, tuple(notes), replayed, problem)


def _check_described(fit: BaseFit, fitted: dict[str, Fitted], settings: Settings) -> None:
    terms = fit.motion.terms
    if max(abs(terms.speed_scale), abs(terms.turn_scale)) > RULES["noise.scale"].high:
        raise InvalidInput(
            f"{_scales(fit)}, which is beyond noise.scale. Check that the topics are this robot's, that the "
            "commands stay within its limits, and the wheel radius and separation in its driver."
        )
    try:
        settings.updated(setting_values(fitted))
    except InvalidInput as error:
        raise InvalidInput(f"The fit gives settings that cannot be used: {error}") from None


def _scales(fit: BaseFit) -> str:
    terms = fit.motion.terms
    return (
        f"The base makes {1 + terms.speed_scale:.0%} of the commanded speed and {1 + terms.turn_scale:.0%} "
        "of the turn rate"
    )


def _checked(
    folds: list[Fold], whole: dict[str, Fitted], settings: Settings
) -> tuple[ReplayCheck | None, str]:
    """The replay, and what is wrong if it did not pass."""
    if min(len(fold.stretches) for fold in folds) < _FEWEST_STRETCHES:
        return None, (
            f"The fit is unchecked: each half of the recording needs {_FEWEST_STRETCHES} stretches of "
            f"unbroken driving to replay, best of {STRETCH_TIME:g} s. Record a few minutes with fewer stops."
        )
    alpha = float(np.clip(settings.alpha, *_CHECKED_RISKS))
    try:
        result, holds, warning = check(folds, whole, replace(settings, alpha=alpha))
    except InvalidInput as error:
        return None, f"The fit could not be replayed. {error}"
    if holds:
        return result, warning and _heading_remedy(warning)
    return result, (
        "The replay comes too near the walls even after widening, so certificates would be too hopeful. Look "
        "for bumps, wheel spin, commands beyond the base's limits or a lost localiser, and record again."
    )


def _refusal(settings: Settings) -> str:
    """Why the planner would refuse these settings, if it would."""
    model = robot_model(settings, 2)
    try:
        warning = model.range_warning(model.cruise_deviation(math.ceil(STRETCH_TIME / model.limits.dt)))
    except InvalidInput as error:
        return f"The planner would refuse these settings. {error}"
    return warning and _heading_remedy(warning)


def _heading_remedy(warning: str) -> str:
    return (
        f"The planner would refuse plans. {warning} Improve the localiser's yaw or the wheels' calibration, "
        "turn more slowly, or raise tracking.state_weight, and fit again."
    )


def _kept(fitted: dict[str, Fitted], settings: Settings, unseen: tuple[str, ...]) -> dict[str, Fitted]:
    """The user's own values of `unseen` errors where they are larger, with times that are no shorter."""
    given = settings.values()
    names = [name for name in unseen if given[name] > fitted[name].value]
    kept = {name: replace(fitted[name], value=given[name]) for name in names}
    for time, sizes in _LASTING.items():
        if time in fitted and kept.keys() & sizes and given[time] > fitted[time].value:
            kept[time] = replace(fitted[time], value=given[time])
    return kept


def _blind_spots(recording: Recording, turns: float, kept: dict[str, Fitted]) -> list[str]:
    notes = []
    if recording.truth is None:
        notes.append(
            "Without ground truth, a constant or slow error of the localiser cannot be told from the robot's "
            "own motion: noise.bias and noise.yaw_bias may be too small, noise.offset is not measured, and "
            "the replay checks only what the localiser sees. Wheel odometry alone shows no slip or scale "
            "either. Record ground truth, or set these to what you know."
        )
    if turns < _LEAST_TURNING:
        notes.append(
            f"The robot turned by only {turns:.1f} rad, so the errors of turning are not measured. Record "
            "turns at the rates that plans will use."
        )
    if kept:
        notes.append(f"Kept your {', '.join(kept)}: this recording cannot show that less is enough.")
    return notes


def _findings(
    fit: BaseFit, replayed: ReplayCheck | None, driving_time: float, settings: Settings
) -> list[str]:
    notes, terms = [], fit.motion.terms
    if max(abs(terms.speed_scale), abs(terms.turn_scale)) > _LARGE_SCALE:
        notes.append(
            f"{_scales(fit)}. noise.scale covers that; correcting it in the driver gives tighter plans."
        )
    for each, name in ((fit.motion, "slip_time"), (fit.sensor, "bias_time")):
        if name in each.errors and (spanned := driving_time / getattr(each.terms, name)) < 20:
            notes.append(
                f"The recording spans only {spanned:.1f} times noise.{name}, so the errors that last that "
                "long are rough. Record longer."
            )
    innovations = (each.series.filtered(each.terms) for each in (fit.motion, fit.sensor))
    notes += outlier_notes(
        max(float(np.abs(sizes / variances**0.5).max()) for sizes, variances in innovations)
    )
    if replayed and replayed.stops:
        notes.append(f"In {replayed.stops} replayed stretches the tracker stopped at a jump of the pose.")
    if replayed and settings.alpha < replayed.alpha:
        notes.append(
            f"The replay is at a risk of {replayed.alpha:g}. For your alpha of {settings.alpha:g}, "
            "certificates rest on Gaussian tails that no recording of this length can check."
        )
    return notes
