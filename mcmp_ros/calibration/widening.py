"""Widens a fit until it holds on the parts of the recording that it was not fitted to."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcmp_ros.arrays import Flags, Floats
from mcmp_ros.calibration.replay import Replay, replay
from mcmp_ros.calibration.residuals import Stretch
from mcmp_ros.calibration.result import YAW_INITIAL, YAW_MEASUREMENT, Fitted, ReplayCheck, setting_values
from mcmp_ros.robots.spec import kinematics_of
from mcmp_ros.settings import RULES, Settings

_TAIL = 0.2  # The share of the stretches, those that came nearest to a wall, that the tail is fitted to.
_PASSES = 6
_OVERSHOOT = 1.04  # Without it the factors would only creep up to what is needed.
_LARGEST_STEP = 3.0
_LOCALISER = ("noise.measurement", YAW_MEASUREMENT, "noise.initial", YAW_INITIAL)
_GROWING = ("noise.process", "noise.heading", "noise.slip", "noise.yaw_slip")
_VARIANCES = ("noise.process", "noise.heading", *_LOCALISER)


@dataclass(frozen=True, eq=False)
class Fold:
    """Stretches, and the settings that were fitted without them."""

    fitted: dict[str, Fitted]
    stretches: Sequence[Stretch]


def widened(
    fitted: dict[str, Fitted], factors: dict[str, float], whole: dict[str, Fitted] | None = None
) -> dict[str, Fitted]:
    """With the standard deviation of each setting in `factors` that many times larger.

    A fit to a part of the recording gains the variance that the `whole` one's does, as it may lack the term.
    """
    wider = dict(fitted)
    for name, factor in factors.items():
        own, shared = fitted[name].value, (whole or fitted)[name].value
        if name == "noise.turning":  # No deviation, but a ratio of variances.
            value = own * factor
        elif name in _VARIANCES:
            value = own + (factor**2 - 1) * shared
        else:
            value = math.sqrt(own**2 + (factor**2 - 1) * shared**2)
        wider[name] = replace(fitted[name], value=min(value, RULES[name.partition("[")[0]].high))
    return wider


def check(
    folds: Sequence[Fold], whole: dict[str, Fitted], settings: Settings
) -> tuple[ReplayCheck, bool, str]:
    """Replay and widen. Also returns whether the result holds, and the planner's warning about it, if any.

    Only terms that the `whole` recording's fit has are widened.
    Raises InvalidInput if the noise is too much for the base's limits.
    """

    def replayed(factors: dict[str, float]) -> Replay:
        tried = (settings.updated(setting_values(widened(fold.fitted, factors, whole))) for fold in folds)
        return Replay.joined([replay(fold.stretches, each) for fold, each in zip(folds, tried, strict=True)])

    factors: dict[str, float] = {}
    first = last = replayed(factors)
    for done in range(_PASSES):
        needs = _needs(last, settings.alpha)
        if needs.max() <= 1 or done == _PASSES - 1:
            break
        raised: dict[str, float] = {}
        for direction in np.flatnonzero(needs > 1).tolist():
            # The blamed terms are only part of the error, so each further pass presses harder.
            factor = min((_OVERSHOOT * float(needs[direction])) ** (1 + done / 2), _LARGEST_STEP)
            for name, each in _remedy(last, direction, factor, widened(whole, factors), settings).items():
                raised[name] = max(raised.get(name, 0.0), each)
        factors |= {name: factors.get(name, 1.0) * factor for name, factor in raised.items()}
        last = replayed(factors)
    predicted, observed = (tuple(np.sqrt(x.mean(axis=0)).tolist()) for x in (last.predicted, last.observed))
    before, after, stops = (int(flags.sum()) for flags in (first.touched, last.touched, last.stopped))
    result = ReplayCheck(settings.alpha, len(last.reach), before, after, stops, factors, predicted, observed)
    return result, bool(needs.max() <= 1), last.warning


def rare_reach(reach: Floats, risk: float) -> float:
    """The reach that a new stretch exceeds with probability `risk`.

    A few minutes hold too few stretches to count one in a hundred, so an exponential tail is fitted.
    """
    ordered = np.sort(reach)[::-1]
    count = max(2, math.ceil(_TAIL * len(ordered)))
    threshold = float(ordered[count])
    return threshold + float(ordered[:count].mean() - threshold) * math.log(count / len(ordered) / risk)


def _needs(result: Replay, alpha: float) -> Floats:
    """How many times farther the walls along and across must be. Each pair has half of the risk."""
    counted = np.quantile(result.reach, 1 - alpha / 2, axis=0)
    return np.maximum([rare_reach(column, alpha / 2) for column in result.reach.T], counted)


def _remedy(
    result: Replay, direction: int, factor: float, fitted: dict[str, Fitted], settings: Settings
) -> dict[str, float]:
    """Factors on the settings behind the nearest approaches along (0) or across (1) the heading."""
    reach = result.reach[:, direction]
    weights = np.maximum(reach - np.quantile(reach, 1 - _TAIL), 0.0) ** 2

    def mostly(flags: Flags) -> bool:
        return bool(weights @ flags[:, direction] > weights.sum() / 2)

    def present(names: Sequence[str], each: float) -> dict[str, float]:
        return {name: each for name in names if fitted[name].value}

    if mostly(result.misled):
        return present(["noise.bias", "noise.offset"], factor) or present(_LOCALISER, factor)
    slides = kinematics_of(settings.robot).is_holonomic
    names = ["noise.slip"] * (direction == 0 or slides)
    if direction == 1 or slides or not fitted["noise.slip"].value:
        names.append("noise.process")
    if direction == 1:
        names += ["noise.heading", "noise.yaw_slip", "noise.yaw_bias"]
    turning = fitted["noise.turning"].value
    if turning > 1 and mostly(turning * result.turn_rates < 1):
        # Rare errors on straights would widen the turns as well. Shift weight, so that nothing gets narrower.
        return present(_GROWING, factor**0.5) | present(names, factor) | {"noise.turning": 1 / factor}
    return present(names, factor)
